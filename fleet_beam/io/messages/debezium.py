"""Debezium's change events, as additions and removals of edges.

An event is an envelope of `op`, `before` and `after`, which Kafka Connect may wrap in `schema` and
`payload`. After the ExtractNewRecordState transformation it is the row itself, with `__deleted`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.messages.batches import Found, Indices, Messages, Record, Unreadable
from fleet_beam.io.messages.objects import message_places, raw_of
from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import requested
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.json_records import load
from fleet_beam.io.rows.times import EARLIEST, LATEST, TimeReading, Times, read_times
from fleet_beam.io.rows.values import Mask, as_mask
from fleet_beam.io.scanning.splitting import holds
from fleet_beam.model.edges import Columns
from fleet_beam.model.notices import notice

NEEDS_THE_FLAG = "a change event needs --message-format debezium"
NOT_AN_EVENT = "not a Debezium change event"
NO_OLD_ROW = "change event lacks the old row: set REPLICA IDENTITY FULL on the table"
TRUNCATED = "a truncated table cannot be followed: start the job afresh"
NO_OLD_VALUES = "a flattened update lacks the old row: drop ExtractNewRecordState"

_ZEROS = (
    "A change event removes the edge (0, 0). Where a table's log has only the old row's primary "
    "key, Debezium fills in zeros, and the real edge stays: set REPLICA IDENTITY FULL on the table."
)
_PREFIX = re.compile(r"^(?:payload\.)?(?:(?:after|before)\.)?", re.IGNORECASE)
_INSERTS = ("c", "r")
_UNAVAILABLE = "__debezium_unavailable_value"
_OFFSETS_IN_A_MILLISECOND = 490  # An update takes two microseconds, and a few are spare.


class _Change(NamedTuple):
    record: Record
    picked: list[Any]
    sign: int
    millis: int | None = None
    """When an update or a delete happened, as the row's own time field does not say that."""
    step: int = 0
    """Its place among the changes of one event."""


def to_changes(
    events: Sequence[Record], messages: Messages, columns: Columns, found: Found
) -> None:
    """Add the events' rows, each with a `change` and a `time`."""
    names = {role: _PREFIX.sub("", str(want)) for role, want in requested(columns).items()}
    columns = replace(columns, **names)
    changes: list[_Change] = []
    for event in events:
        try:
            changes += _changes_of(event, columns, int(messages.micros[event.message]) // 1000)
        except Unreadable as error:
            found.refused.append((event.message, str(error), event.text()))
    rows = [change.record for change in changes]
    places = message_places(rows)
    values, faults = records.to_columns([c.picked for c in changes], records.roles_of(columns))

    times = messages.micros[places]
    if columns.time is not None:
        times, unreadable = read_times(values["time"], TimeReading.from_format(columns.time_format))
        faults |= unreadable
        about_time = [reason for reason in faults if "time" in reason.split()]
        untimed = [np.zeros(len(rows), bool), *(faults[reason] for reason in about_time)]
        is_known = ~np.logical_or.reduce(untimed)
        is_later = np.array([change.millis is not None for change in changes], bool)
        happened = np.array([1000 * (change.millis or 0) for change in changes], np.int64)
        times = np.where(is_later & ~(is_known & (times > happened)), happened, times)
        faults |= {reason: faults[reason] & ~is_later for reason in about_time}
    offsets = None if messages.offsets is None else messages.offsets[places]
    times = _in_log_order(times, changes, offsets, 2 + (columns.key is not None))
    values["time"] = pa.array(times, pa.timestamp("us"))
    values["change"] = pa.array([change.sign for change in changes], pa.int8())
    found.batches.append(RawBatch(values, places, faults, partial(raw_of, rows)))


def _in_log_order(
    times: Times, changes: Sequence[_Change], offsets: Indices | None, ids: int
) -> Times:
    """The times, with microseconds that keep an edge's changes within a millisecond in order.

    A sketch takes an addition before a removal of the same time, but a transaction may delete a
    row and insert it again. The offset gives the microseconds, as it does not depend on the batch.
    Where it wraps round, or is unknown, a change follows the edge's last one in this batch.
    """
    if offsets is not None:
        times = times + np.where(times % 1000, 0, 2 * (offsets % _OFFSETS_IN_A_MILLISECOND))
    ordered, latest = times.tolist(), dict[tuple[str, int], int]()
    for index, change in enumerate(changes):
        single_ids = [cell for cell in change.picked[:ids] if not isinstance(cell, list)]
        edge = repr(single_ids), ordered[index] // 1000
        ordered[index] = latest[edge] = max(
            ordered[index] + change.step, latest.get(edge, EARLIEST) + 1
        )
    return np.array(ordered, np.int64)


def _changes_of(event: Record, columns: Columns, stamp: int) -> Iterator[_Change]:
    envelope = _unwrapped(event.value)
    if envelope is None:
        return  # A tombstone in a schema envelope.
    if not _is_envelope(envelope):
        yield from _flattened_change(event, envelope, columns, stamp)
        return
    operation = envelope["op"]
    if operation in _INSERTS:
        yield _Change(event, _pick(envelope, "after", columns), +1)
    elif operation in ("u", "d"):
        old, millis = _pick(envelope, "before", columns), _millis(envelope, stamp)
        ids = slice(2 + (columns.key is not None))
        was_an_edge = None not in old[ids] and "" not in old[ids]
        if records.Missing in old[ids] or (operation == "d" and not was_an_edge):
            raise Unreadable(NO_OLD_ROW)
        if old[:2] == [0, 0]:
            notice(_ZEROS, _ZEROS)
        if operation == "d":
            yield _Change(event, old, -1, millis)
            return
        new = _pick(envelope, "after", columns)
        new = [was if cell == _UNAVAILABLE else cell for was, cell in zip(old, new, strict=True)]
        if new[ids] != old[ids]:
            if was_an_edge:
                yield _Change(event, old, -1, millis)
            yield _Change(event, new, +1, millis, step=1)
    else:
        raise Unreadable(TRUNCATED if operation == "t" else NOT_AN_EVENT)


def _flattened_change(event: Record, row: Any, columns: Columns, stamp: int) -> Iterator[_Change]:
    if not isinstance(row, dict) or "__deleted" not in row:
        raise Unreadable(NOT_AN_EVENT)
    if row.get("__op") == "u":
        raise Unreadable(NO_OLD_VALUES)
    picked = records.pick(row, columns)
    if _is_deleted(row):
        times = {"source": {"ts_ms": row.get("__source_ts_ms")}, "ts_ms": row.get("__ts_ms")}
        yield _Change(event, picked, -1, _millis(times, stamp))
    else:
        yield _Change(event, picked, +1)


def _pick(envelope: dict[str, Any], side: str, columns: Columns) -> list[Any]:
    """Each role's value in the old or the new row, or else in the envelope, as `source.table`."""
    row = envelope.get(side)
    if isinstance(row, str):  # MongoDB's rows are JSON in a string.
        row = load(row.encode(errors="replace"))
    picked = records.pick(row, columns)
    for place, cell in enumerate(picked):
        if cell is records.Missing and (name := getattr(columns, records.roles_of(columns)[place])):
            picked[place] = records.locate(envelope, name)[1]
    return picked


def _millis(envelope: dict[str, Any], stamp: int) -> int:
    """When the database made the change; else when Debezium or the broker saw it."""
    for holder in (envelope.get("source"), envelope):
        millis = holder.get("ts_ms") if isinstance(holder, dict) else None
        if type(millis) is int and millis and EARLIEST <= 1000 * millis <= LATEST:
            return millis
    return stamp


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
            event["op"] in _INSERTS and not _reaches_into_events(columns)
        )
    return _is_deleted(event)


def misread(texts: pa.BinaryArray, faulty: Mask, columns: Columns) -> Mask:
    """`is_misread`, for JSON. It loads only rows that are `faulty` or look like trouble."""
    suspects = np.zeros(len(texts), bool)
    if faulty.any():
        suspects[faulty] = as_mask(pc.match_substring(texts.filter(faulty), '"op"'))
    if _reaches_into_events(columns):
        suspects |= as_mask(pc.match_substring_regex(texts, r'"op"\s*:\s*"[udt]"'))
    if holds(texts, "__deleted"):
        suspects |= as_mask(pc.match_substring_regex(texts, r'"__deleted"\s*:\s*"?true'))
    loaded = map(load, texts.filter(suspects).to_pylist()) if suspects.any() else ()
    suspects[suspects] = [is_misread(value, columns) for value in loaded]
    return suspects


def _reaches_into_events(columns: Columns) -> bool:
    return any(_PREFIX.sub("", str(want)) != str(want) for want in (columns.left, columns.right))
