"""Blocks: edges as columns, the form in which they cross Beam and wait in its state.

Stored form, little-endian:

    byte 0      format version: 2 with a sequence, else 1
    byte 1      flags: 1 change, 2 left names, 4 right names, 8 sequence
    bytes 2-7   zero
    bytes 8-15  rows
    then        left, right and time, each as rows × int64
                change, as rows × int8, if flagged
                each flagged side's names: rows + 1 int64 offsets, then UTF-8
                sequence, as rows × 16 bytes, if flagged
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

import fleet_core
from fleet_beam.model.durations import MILLISECOND
from fleet_beam.model.edges import Edges
from fleet_beam.model.errors import InputError

_VERSION = 2
_HEADER = struct.Struct("<BB6xq")
_CHANGE, _LEFT_NAMES, _RIGHT_NAMES, _SEQUENCE = 1, 2, 4, 8


class Block(NamedTuple):
    """Edges of one stream, unless something beside the block says whose each row is."""

    left: NDArray[np.int64]
    right: NDArray[np.int64]
    time: NDArray[np.int64]
    """Microseconds since the Unix epoch; for input without times, the row's place in the order."""
    change: NDArray[np.int8] | None = None
    left_names: pa.Array | None = None
    """The ids as text. Without it the ids are their own names."""
    right_names: pa.Array | None = None
    sequence: NDArray[np.bytes_] | None = None
    """For change events, 16 bytes that sort as the database's log does. Empty for any other row."""

    @classmethod
    def of(cls, edges: Edges, time: NDArray[np.int64], *, names: bool) -> Block:
        """`edges` at the given times, with or without the text of their ids."""
        text = (edges.left_names, edges.right_names) if names else (None, None)
        sequence = edges.sequence
        if sequence is not None:  # Within a millisecond, only the log's order counts.
            time = np.where(sequence == b"", time, time - time % MILLISECOND)
        return cls(edges.left, edges.right, time, edges.change, *text, sequence)

    @property
    def rows(self) -> int:
        """The number of edges."""
        return len(self.left)

    def cut(self, start: int, stop: int | None = None) -> Block:
        """A range of rows, without copying."""
        return Block._make([None if column is None else column[start:stop] for column in self])

    def take(self, rows: NDArray[np.integer]) -> Block:
        """The given rows, in the given order."""
        return Block._make([None if column is None else column.take(rows) for column in self])

    def order(self) -> NDArray[np.integer]:
        """The order in which a sketch takes the rows: by time, sequence and a hash of the edge."""
        order = fleet_core.time_order(self.left, self.right, self.time, self.change)
        if self.sequence is None:
            return order
        return order[np.lexsort((self.sequence[order], self.time[order]))]

    def ordered(self) -> Block:
        """The rows in that order."""
        return self if (self.time[1:] > self.time[:-1]).all() else self.take(self.order())

    def count_before(self, time: int) -> int:
        """How many rows of an ordered block are earlier than `time`."""
        return int(self.time.searchsorted(time))

    def to_bytes(self) -> bytes:
        """The stored form."""
        flags = 0
        parts: list[Any] = [np.ascontiguousarray(column, "<i8") for column in self[:3]]
        if self.change is not None:
            flags |= _CHANGE
            parts.append(np.ascontiguousarray(self.change))
        for flag, names in ((_LEFT_NAMES, self.left_names), (_RIGHT_NAMES, self.right_names)):
            if names is not None:
                flags |= flag
                _, offsets, text = _text(names).buffers()
                ends = np.frombuffer(offsets, "<i8", self.rows + 1, 8 * _text(names).offset)
                parts += [ends - ends[0], memoryview(text or b"")[ends[0] : ends[-1]]]
        if self.sequence is not None:
            flags |= _SEQUENCE
            parts.append(self.sequence.astype("S16").tobytes())
        version = 1 if self.sequence is None else 2
        return b"".join([_HEADER.pack(version, flags, self.rows), *parts])

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> Block:
        """The block that `to_bytes` stored. It shares the memory of `data`."""
        version, flags, rows = _HEADER.unpack_from(data)
        check_version(version, _VERSION, "A block of waiting edges")
        at = _HEADER.size

        def column(dtype: str, count: int) -> NDArray[Any]:
            nonlocal at
            values = np.frombuffer(data, dtype, count, at)
            at += values.nbytes
            return values

        def names() -> pa.Array:
            ends = column("<i8", rows + 1).copy()
            text = pa.py_buffer(column("u1", ends[-1]))
            array = pa.LargeStringArray.from_buffers(rows, pa.py_buffer(ends), text)
            array.validate(full=True)
            return array

        return cls(
            left=column("<i8", rows),
            right=column("<i8", rows),
            time=column("<i8", rows),
            change=column("i1", rows) if flags & _CHANGE else None,
            left_names=names() if flags & _LEFT_NAMES else None,
            right_names=names() if flags & _RIGHT_NAMES else None,
            sequence=column("S16", rows) if flags & _SEQUENCE else None,
        )


def join(blocks: Sequence[Block]) -> Block:
    """One block of all the rows of `blocks`, of which there is at least one."""
    if len(blocks) == 1:
        return blocks[0]
    return Block(
        left=np.concatenate([block.left for block in blocks]),
        right=np.concatenate([block.right for block in blocks]),
        time=np.concatenate([block.time for block in blocks]),
        change=_join_filled([(block.rows, block.change) for block in blocks], 1, "i1"),
        left_names=_join_names([(block.left, block.left_names) for block in blocks]),
        right_names=_join_names([(block.right, block.right_names) for block in blocks]),
        sequence=_join_filled([(block.rows, block.sequence) for block in blocks], b"", "S16"),
    )


def runs(values: NDArray[np.integer]) -> Iterator[tuple[int, int, int]]:
    """Each run of equal values, as (value, start, stop)."""
    if not len(values):
        return iter(())
    starts = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()]
    return zip(values[starts].tolist(), starts, [*starts[1:], len(values)], strict=True)


def check_version(found: int, newest: int, what: str) -> None:
    """Refuse a stored format that this release does not know."""
    if not 1 <= found <= newest:
        raise InputError(
            f"{what} has format version {found}, and this fleet-beam reads up to {newest}; "
            "upgrade fleet-beam."
        )


def _join_filled(columns: list[tuple[int, Any]], absent: Any, dtype: str) -> NDArray[Any] | None:
    if all(column is None for _, column in columns):
        return None
    return np.concatenate([np.full(rows, absent, dtype) if c is None else c for rows, c in columns])


def _join_names(sides: list[tuple[NDArray[np.int64], pa.Array | None]]) -> pa.Array | None:
    if all(names is None for _, names in sides):
        return None
    return pa.concat_arrays([_text(pa.array(ids) if n is None else n) for ids, n in sides])


def _text(names: pa.Array) -> pa.Array:
    return names if names.type == pa.large_string() else names.cast(pa.large_string())
