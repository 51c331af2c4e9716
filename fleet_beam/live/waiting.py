"""Edges that wait in Beam state until their tick closes.

Such an item of the state `waiting` holds edges of one pack and one tick:

    bytes 0-7    the tick, as a little-endian int64
    byte 8       format version, 3
    bytes 9-23   the algorithm of a stream that starts with these edges, padded with zeros
    then         a `KeyedBlock`

Version 2 has a `Block`, of the stream whose key is the pack's. In version 1 that `Block`, whose
first byte is 1, follows the tick at once.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import NamedTuple

from fleet_beam.model.blocks import Block, check_version
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.settings import Settings

_VERSION = 3
_TICK = struct.Struct("<q")
_HEADER = struct.Struct("<qB15s")


class Waiting(NamedTuple):
    """Edges of one pack, none of them from after `tick`."""

    tick: int
    algorithm: str
    """Empty for edges that were stored in version 1."""
    edges: KeyedBlock

    def to_bytes(self) -> bytes:
        """The stored form."""
        return _HEADER.pack(self.tick, _VERSION, self.algorithm.encode()) + self.edges.to_bytes()

    @classmethod
    def from_bytes(cls, pack: str, item: bytes) -> Waiting:
        """The edges that `to_bytes` stored, in this release or an earlier one."""
        tick, version, padded = _HEADER.unpack_from(item)
        check_version(version, _VERSION, "A block of waiting edges")
        if version == 1:
            return cls(tick, "", KeyedBlock.of_one(pack, Block.from_bytes(item[_TICK.size :])))
        algorithm, data = padded.rstrip(b"\0").decode(), memoryview(item)[_HEADER.size :]
        if version == 2:
            return cls(tick, algorithm, KeyedBlock.of_one(pack, Block.from_bytes(data)))
        return cls(tick, algorithm, KeyedBlock.from_bytes(data))

    @classmethod
    def joined(cls, pack: str, items: Sequence[bytes]) -> Waiting | None:
        """The edges of some stored items, or None if there are no items."""
        if not items:
            return None
        parts = [cls.from_bytes(pack, item) for item in items]
        tick = max(part.tick for part in parts)
        return cls(tick, parts[0].algorithm, KeyedBlock.join([part.edges for part in parts]))

    def settings_of_new_streams(self, settings: Settings) -> Settings:
        """The settings of a stream that starts with these edges."""
        settings = settings.with_removals(self.edges.block.change is not None)
        return settings.resuming(self.algorithm or settings.auto_of_version_1)


def tick_of(item: bytes) -> int:
    """The tick that a stored item waits for."""
    return int(_TICK.unpack_from(item)[0])
