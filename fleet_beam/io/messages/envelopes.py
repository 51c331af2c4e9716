"""The shapes of Debezium's change events, and how to know one where plain records are expected.

An event is an envelope of `op`, `before` and `after`, which Kafka Connect may wrap in `schema` and
`payload`. After the ExtractNewRecordState transformation it is the row itself, with `__deleted`.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.messages.batches import Unreadable
from fleet_beam.io.messages.logical_types import with_connect_types
from fleet_beam.io.rows.columns import base_role, requested
from fleet_beam.io.rows.json_records import load
from fleet_beam.io.rows.values import Mask, as_mask
from fleet_beam.io.scanning.splitting import holds
from fleet_beam.model.edges import Columns

NEEDS_THE_FLAG = "a change event needs --message-format debezium"
NOT_AN_EVENT = (
    "not a Debezium change event: if ExtractNewRecordState flattens them, drop it, or set its "
    "delete.tombstone.handling.mode=rewrite"
)
NO_OLD_VALUES = "a flattened update lacks the old row: drop ExtractNewRecordState"

_PREFIX = re.compile(r"^(?:payload\.)?(?:(?:after|before)\.)?", re.IGNORECASE)
_SOURCE = ("connector", "ts_ms", "lsn", "file", "pos")


def in_the_row(name: str | int) -> str:
    """A column's name without the way to its row, as `user` for `payload.after.user`."""
    return _PREFIX.sub("", str(name))


def envelope_of(event: Any) -> dict[str, Any] | None:
    """Any shape of event as an envelope, or None for a tombstone.

    A flattened row may not say whether it is an insert, an update or part of the snapshot. Then
    its `op` is None.
    """
    if (value := _unwrapped(event)) is None:
        return None
    if value is not event:
        value = with_connect_types(value, event.get("schema"))
    if _is_envelope(value):
        return value
    if not isinstance(value, dict) or "__deleted" not in value:
        raise Unreadable(NOT_AN_EVENT)
    if value.get("__op") == "u":
        raise Unreadable(NO_OLD_VALUES)
    return {
        "op": "d" if _is_deleted(value) else value.get("__op"),
        "before": value,
        "after": value,
        "source": {name: value.get(f"__source_{name}") for name in _SOURCE},
        "ts_ms": value.get("__ts_ms"),
    }


def _unwrapped(value: Any) -> Any:
    is_wrapped = isinstance(value, dict) and "payload" in value and "op" not in value
    return value["payload"] if is_wrapped and ("schema" in value or len(value) == 1) else value


def _is_envelope(value: Any) -> bool:
    if not isinstance(value, dict) or not isinstance(value.get("op"), str):
        return False
    rows = value.get("before"), value.get("after")
    has_a_row = any(isinstance(row, dict) for row in rows)
    return has_a_row or (isinstance(value.get("source"), dict) and "ts_ms" in value["source"])


def _is_deleted(row: Any) -> bool:
    return isinstance(row, dict) and row.get("__deleted") in (True, "true")


def is_misread(value: Any, columns: Columns) -> bool:
    """Whether it is a change event that would count wrongly if it were read as a plain record.

    An insert reads rightly if the columns are named in full, as `after.customer`.
    """
    event = _unwrapped(value)
    if columns.change is not None:
        return columns.change in ("op", "payload.op") and _is_envelope(event)
    if _is_envelope(event):
        return event["op"] in ("u", "d", "t") or (
            event["op"] in ("c", "r") and not _reaches_into_events(columns)
        )
    return _is_deleted(event)


def misread(texts: pa.BinaryArray, faulty: Mask, columns: Columns) -> Mask:
    """`is_misread`, for JSON. It loads only rows that are `faulty`, or that look like events."""
    doubted = np.zeros(len(texts), bool)
    if faulty.any():
        doubted[faulty] = as_mask(pc.match_substring(texts.filter(faulty), '"op"'))
    if _reaches_into_events(columns):
        doubted |= as_mask(pc.match_substring_regex(texts, r'"op"\s*:\s*"[udt]"'))
    if holds(texts, "__deleted"):
        doubted |= as_mask(pc.match_substring_regex(texts, r'"__deleted"\s*:\s*"?true'))
    loaded = map(load, texts.filter(doubted).to_pylist()) if doubted.any() else ()
    doubted[doubted] = [is_misread(value, columns) for value in loaded]
    return doubted


@lru_cache(maxsize=16)
def _reaches_into_events(columns: Columns) -> bool:
    sides = (w for role, w in requested(columns).items() if base_role(role) in ("left", "right"))
    return any(in_the_row(want) != str(want) for want in sides)
