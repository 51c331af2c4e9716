"""Gathers the edges of many slow streams in their shard, until their tick is about to close.

Each element that reaches a pack costs a call to the runner. With thousands of keys a bundle has
only a few edges for each pack, so a shard keeps such blocks whole, and splits them once a tick.

An item of the shard's bag is a tick, as a little-endian int64, one byte of format version, and a
`KeyedBlock`.
"""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from fleet_beam.model.blocks import check_version
from fleet_beam.model.keyed_blocks import KeyedBlock

EVER = 2**63

_VERSION = 2
_HEADER = struct.Struct("<qB7x")
_LEAST_KEYS = 4
_MOST_ROWS_A_KEY = 500
_MOST_BYTES = 4 << 20


def pays(keyed: KeyedBlock) -> bool:
    """Whether it costs less to keep a block than to send each of its packs a part."""
    keys = len(keyed.keys)
    return keys >= _LEAST_KEYS and keyed.block.rows <= keys * _MOST_ROWS_A_KEY


class Gathering(NamedTuple):
    """The two states that hold a shard's gathered blocks."""

    bag: Any
    size: Any

    @property
    def is_full(self) -> bool:
        """Whether the blocks should go on now."""
        return bool(self.size.read() > _MOST_BYTES)

    def add(self, tick: int, keyed: KeyedBlock) -> None:
        """Keep a block that waits for `tick`."""
        self.bag.add(item := _HEADER.pack(tick, _VERSION) + keyed.to_bytes())
        self.size.write((self.size.read() or 0) + len(item))

    def take(self, until: int) -> Iterator[tuple[int, KeyedBlock]]:
        """Remove and yield the edges of each tick up to `until`."""
        due: dict[int, list[KeyedBlock]] = defaultdict(list)
        later = []
        for item in self.bag.read():
            tick, version = _HEADER.unpack_from(item)
            check_version(version, _VERSION, "A block of waiting edges")
            if tick <= until:
                due[tick].append(KeyedBlock.from_bytes(item[_HEADER.size :]))
            else:
                later.append(item)
        if due:
            self.bag.clear()
            for item in later:
                self.bag.add(item)
            self.size.write(sum(map(len, later)))
        for tick in sorted(due):
            yield tick, KeyedBlock.join(due[tick])
