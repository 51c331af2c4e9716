"""What the readers find in a batch of messages, and the `EdgeBatch` that it comes to."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.messages.batches import Messages, Unread
from fleet_beam.io.rows.columns import base_role
from fleet_beam.io.rows.convert import IdReading, RawBatch, to_edges
from fleet_beam.io.rows.times import TimeReading
from fleet_beam.io.rows.values import Mask
from fleet_beam.model.edges import REJECTED_SCHEMA, Columns, Edges
from fleet_beam.model.notices import notice

_ROWS_BEFORE_DOUBT = 100


@dataclass
class Reading:
    """How a source's messages are read."""

    columns: Columns
    times: TimeReading
    ids: IdReading
    decode: Callable[[bytes], Any] | None = None
    """Gives a message's records as a list, or its table."""
    guesses_format: bool = False
    _nulls: dict[str, float] = field(default_factory=dict)
    """For each column of `where`, how many rows have lacked it. Once one has had it, -infinity."""

    def check_tested(self, values: dict[str, pa.Array]) -> None:
        """Warn of a misspelt column in `where`. Messages have no schema that would show it."""
        for role, column in values.items():
            if base_role(role) == "where":
                lacking = len(column) if column.null_count == len(column) else -np.inf
                self._nulls[role] = self._nulls.get(role, 0) + lacking
                if self._nulls[role] >= _ROWS_BEFORE_DOUBT:
                    name = role.partition(":")[2]
                    notice(role, f"`where` tests {name!r}, but no message has had such a field.")


class Found:
    """Collects edges, and what cannot be used. It keeps nothing else of a message's rows."""

    def __init__(self, messages: Messages, reading: Reading, origin: str) -> None:
        self.messages = messages
        self.reading = reading
        self._origin = origin
        self._edges: list[Edges] = []
        self._rejected: list[pa.Table] = []
        self._refused: list[tuple[int, str, bytes | None]] = []

    def add(self, batch: RawBatch, sequence: NDArray[np.bytes_] | None = None) -> None:
        """Take rows, each numbered with its message's place. Change events have a `sequence`."""
        if not len(places := batch.numbers()):
            return
        self.reading.check_tested(batch.values)
        if sequence is not None:  # The rows are numbered singly for now, to find each one's.
            batch = replace(batch, row=np.arange(len(places)))
        edges, rejected = to_edges(batch, self.reading.times, self._origin, True, self.reading.ids)
        if sequence is not None:
            edges = replace(edges, row=places[edges.row], sequence=sequence[edges.row])
            rejected = rejected.set_column(
                2, rejected.field(2), [places[rejected["row"].to_numpy()]]
            )
        self._edges.append(edges)
        self._rejected.append(rejected)

    def refuse(self, messages: Iterable[int], reason: str, text: bytes | None = None) -> None:
        """Reject whole messages, or the row with this `text` in one."""
        self._refused += [(message, reason, text) for message in messages]

    def sift(self, unread: Unread, refused: Mask, reason: str) -> Unread:
        """Reject some messages, and give the others."""
        self.refuse(unread.places[refused].tolist(), reason)
        return unread.only(~refused)

    def to_batch(self, empty: Edges) -> EdgeBatch:
        """All of it, in the order of the messages. `empty` stands in if there is no row."""
        places, reasons, raw = zip(*self._refused, strict=True) if self._refused else ((), (), ())
        origins = [self._origin] * len(places)
        refused = pa.table([reasons, origins, places, raw], schema=REJECTED_SCHEMA)
        rejected = pa.concat_tables([*self._rejected, refused])
        return _with_sources(_in_order(self._edges or [empty]), rejected, self.messages)


def _in_order(parts: Sequence[Edges]) -> Edges:
    """All the edges, in the order of their messages."""
    if len(parts) == 1:
        return parts[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("left", "right", "row", "time", "change", "sequence")
        if getattr(parts[0], name) is not None
    }
    if parts[0].key is not None:
        keys = [getattr(part, "key").dictionary_decode() for part in parts]  # noqa: B009
        columns["key"] = pa.concat_arrays(keys).dictionary_encode()
    for side in ("left", "right"):
        sides = [(getattr(part, side), getattr(part, f"{side}_names")) for part in parts]
        if any(names is not None for _, names in sides):
            texts = [(pa.array(ids) if n is None else n).cast(pa.string()) for ids, n in sides]
            columns[f"{side}_names"] = pa.concat_arrays(texts)
    edges = Edges(origin=parts[0].origin, left_out=sum(part.left_out for part in parts), **columns)
    is_sorted = (np.diff(columns["row"]) >= 0).all()
    return edges if is_sorted else edges.take(np.argsort(columns["row"], kind="stable"))


def _with_sources(edges: Edges, rejected: pa.Table, messages: Messages) -> EdgeBatch:
    """Put what is known of each row's message in place of that message's place in the batch.

    A row keeps its message's bytes only if it is that message's only row, since each item of an
    order cannot carry the whole order. Any other row is described by its values if it is late.
    """
    used, bad = edges.row_numbers(), rejected["row"].to_numpy()
    count = len(messages.values)
    is_alone = np.bincount(used, minlength=count) + np.bincount(bad, minlength=count) == 1
    offsets = (
        pa.nulls(count, pa.int64()) if messages.offsets is None else pa.array(messages.offsets)
    )
    if len(rejected):
        whole = is_alone[bad] | rejected["raw"].is_null().to_numpy()
        raw = pc.if_else(whole, messages.values.take(pa.array(bad, mask=~whole)), rejected["raw"])
        columns = [rejected["reason"], rejected["origin"], offsets.take(bad), raw]
        rejected = pa.table(columns, schema=REJECTED_SCHEMA).take(np.argsort(bad, kind="stable"))
    if not is_alone.any():
        raw = pa.nulls(len(used), pa.binary())
    elif is_alone.all() and len(used) == count:
        raw = messages.values
    else:
        raw = messages.values.take(pa.array(used, mask=~is_alone[used]))
    origins = pa.DictionaryArray.from_arrays(np.zeros(len(used), np.int8), [edges.origin])
    sources = pa.table({"origin": origins, "row": offsets.take(used), "raw": raw})
    if edges.time is None:
        edges = replace(edges, time=messages.micros[used])
    return EdgeBatch(edges, rejected, sources)
