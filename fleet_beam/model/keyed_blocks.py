"""Blocks that hold the edges of many streams, and how those are told apart by key."""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.model.blocks import Block, join, runs
from fleet_beam.model.edges import REJECTED_SCHEMA, Edges
from fleet_beam.model.reports import LATE

NO_KEY = ""
"""The key of the only stream of input that has no keys. A real key is never empty."""
COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
"""For an Arrow stream that is written once and read once."""

_LENGTH = struct.Struct("<q")


class KeyedBlock(NamedTuple):
    """A block of several streams. Row `i` belongs to `keys[codes[i]]`."""

    keys: list[str]
    codes: NDArray[np.integer]
    block: Block

    @classmethod
    def of(cls, edges: Edges, time: NDArray[np.int64], *, names: bool) -> KeyedBlock:
        """`edges` at the given times, with or without the text of their ids."""
        block = Block.of(edges, time, names=names)
        if edges.key is None:
            return cls.of_one(NO_KEY, block)
        return cls(edges.key.dictionary.to_pylist(), edges.key.indices.to_numpy(), block)

    @classmethod
    def of_one(cls, key: str, block: Block) -> KeyedBlock:
        """The edges of one stream."""
        return cls([key], np.zeros(block.rows, np.uint8), block)

    @classmethod
    def join(cls, parts: Sequence[KeyedBlock]) -> KeyedBlock:
        """All the rows of `parts`, under one list of keys."""
        if len(parts) == 1:
            return parts[0]
        numbers: dict[str, int] = {}
        codes = []
        for part in parts:
            renumbered = [numbers.setdefault(key, len(numbers)) for key in part.keys]
            codes.append(np.array(renumbered, np.int32).take(part.codes))
        return cls(list(numbers), np.concatenate(codes), join([part.block for part in parts]))

    def take(self, rows: NDArray[np.integer]) -> KeyedBlock:
        """The given rows."""
        return KeyedBlock(self.keys, self.codes.take(rows), self.block.take(rows))

    def cut(self, start: int, stop: int) -> KeyedBlock:
        """A range of rows, without copying."""
        return KeyedBlock(self.keys, self.codes[start:stop], self.block.cut(start, stop))

    def without_unused_keys(self) -> KeyedBlock:
        """The same rows, with only the keys that they have."""
        used = np.bincount(self.codes, minlength=len(self.keys)) > 0
        if used.all():
            return self
        keys = [self.keys[code] for code in np.flatnonzero(used).tolist()]
        return KeyedBlock(keys, (np.cumsum(used) - 1).take(self.codes), self.block)

    def ordered_by_key(self) -> Iterator[tuple[str, Block]]:
        """Each stream that has rows, with those rows in the order that its sketch needs."""
        if len(self.keys) == 1:
            return self._replace(block=self.block.ordered()).by_key()
        return self._runs(self.grouped(self.block.order()))

    def grouped(self, order: NDArray[np.integer]) -> NDArray[np.integer]:
        """The rows of `order`, one stream after another, and still in that order within each."""
        return order.take(_stable_order(self.codes.take(order), len(self.keys)))

    def by_key(self) -> Iterator[tuple[str, Block]]:
        """Each stream that has rows, with those rows in their present order."""
        if len(self.keys) == 1 and self.block.rows:
            return iter([(self.keys[0], self.block)])
        return self._runs(_stable_order(self.codes, len(self.keys)))

    def _runs(self, order: NDArray[np.integer]) -> Iterator[tuple[str, Block]]:
        grouped = self.take(order)
        for code, start, stop in runs(grouped.codes):
            yield self.keys[code], grouped.block.cut(start, stop)

    def by_group(
        self, groups: NDArray[np.integer]
    ) -> Iterator[tuple[int, KeyedBlock, NDArray[np.intp]]]:
        """Share the streams out, `keys[i]` to `groups[i]`. Yields (group, part, its rows here)."""
        if self.block.rows and (groups == groups[0]).all():
            yield int(groups[0]), self, np.arange(self.block.rows)
            return
        limit = int(groups.max(initial=0)) + 1
        members = _stable_order(groups, limit)
        keys: dict[int, list[str]] = {}
        places = np.empty(len(groups), np.int32)
        for group, start, stop in runs(groups[members]):
            keys[group] = [self.keys[member] for member in members[start:stop].tolist()]
            places[members[start:stop]] = np.arange(stop - start)
        row_groups = _narrow(groups, limit).take(self.codes)
        order = np.argsort(row_groups, kind="stable")
        for group, start, stop in runs(row_groups.take(order)):
            rows = order[start:stop]
            codes = places.take(self.codes.take(rows))
            yield group, KeyedBlock(keys[group], codes, self.block.take(rows)), rows

    def to_bytes(self) -> bytes:
        """The form for shuffles and for state. Each part starts on a multiple of eight bytes.

        The parts are the length of the head; the head, a JSON list of the rows, the keys and the
        bytes of a code, which are 4 if absent; the codes; and the block.
        """
        width = np.min_scalar_type(len(self.keys)).itemsize
        head = json.dumps([self.block.rows, self.keys, width], separators=(",", ":")).encode()
        head += b" " * (-len(head) % 8)
        codes = self.codes.astype(f"<u{width}").tobytes()
        padding = bytes(-len(codes) % 8)
        return b"".join([_LENGTH.pack(len(head)), head, codes, padding, self.block.to_bytes()])

    @classmethod
    def from_bytes(cls, data: bytes | memoryview) -> KeyedBlock:
        """The inverse of `to_bytes`."""
        at = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        rows, keys, *rest = json.loads(bytes(data[_LENGTH.size : at]))
        width = rest[0] if rest else 4
        block = Block.from_bytes(memoryview(data)[at + -(-rows * width // 8) * 8 :])
        return cls(keys, np.frombuffer(data, f"<u{width}", rows, at), block)


def shards_of(keys: Sequence[str], shards: int) -> NDArray[np.int64]:
    """A number below `shards` for each key, the same in every process and every release."""
    return np.array([zlib.crc32(key.encode()) % shards for key in keys], np.int64)


def row_hashes(start: NDArray[np.uint64], *columns: NDArray[np.integer]) -> NDArray[np.uint64]:
    """`start`, with each row's values mixed in. It is the same in every process and release."""
    for column in columns:
        start = (start ^ column.astype(np.int64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        start ^= start >> np.uint64(29)
    return start


def late_rows(sources: pa.Table) -> pa.Table:
    """Rejected rows for late edges, given their `origin`, `row` and `raw`."""
    return rejected_rows(LATE, sources)


def rejected_rows(reason: str, sources: pa.Table) -> pa.Table:
    """The same for any reason."""
    columns = [pa.repeat(reason, len(sources)), *sources.select(["origin", "row", "raw"]).columns]
    return pa.table(columns, names=REJECTED_SCHEMA.names).cast(REJECTED_SCHEMA)


def table_to_bytes(table: pa.Table, options: pa.ipc.IpcWriteOptions | None = None) -> bytes:
    """`table` as an Arrow stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def values_of(keys: pa.Array | None, block: Block) -> pa.Array:
    """Each edge as text: its key if it has one, its ids and its time, with tabs between."""
    columns = [
        keys,
        pa.array(block.left) if block.left_names is None else block.left_names,
        pa.array(block.right) if block.right_names is None else block.right_names,
        pa.array(block.time, pa.timestamp("us")),
        None if block.change is None else pa.array(block.change),
    ]
    text = [column.cast(pa.string()) for column in columns if column is not None]
    return pc.binary_join_element_wise(*text, "\t").cast(pa.binary())


def _stable_order(codes: NDArray[np.integer], limit: int) -> NDArray[np.intp]:
    return np.argsort(_narrow(codes, limit), kind="stable")


def _narrow(codes: NDArray[np.integer], limit: int) -> NDArray[np.integer]:
    # NumPy sorts 8-bit and 16-bit values by radix, several times as fast as wider ones.
    return codes.astype(np.min_scalar_type(limit), copy=False)
