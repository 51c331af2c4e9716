"""A pack's journal: the edges that wait for a tick, and the ticks closed since its snapshot.

Storing whole sketches at every tick would cost the same whether one edge had come or a million. So
edges stay in the bag after they have been applied, and a closed tick only adds a mark. The snapshot
is written every few ticks. A worker that lacks the pack rebuilds it, to the bit, from the two.

An item of the bag is `Waiting` edges, or a mark, which is little-endian:

    bytes 0-7    the tick, as an int64
    byte 8       0, where edges have their format version
    bytes 9-16   the last tick for which a timer has been set, as an int64
    bytes 17-24  a random token
    then         the CRC-32 of each item that was applied at the tick, as uint32s
"""

from __future__ import annotations

import os
import struct
import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from typing import Any

from fleet_beam.live.waiting import Waiting, tick_of

_MARK = struct.Struct("<qxq8s")
_NEVER = -(2**63)


class Journal:
    """The items of one pack's bag. Its methods that take the bag keep the two alike."""

    def __init__(self, key: str, items: Iterable[bytes]) -> None:
        self.key = key
        marks: list[bytes] = []
        edges: list[bytes] = []
        for item in items:
            (edges if item[8] else marks).append(item)
        self.closed, self.timers_until = _NEVER, _NEVER
        self.token: bytes | None = None
        """Changes at each closed tick, so it tells whether a pack in memory is up to date."""
        if marks:
            self.closed, self.timers_until, self.token = max(map(_MARK.unpack_from, marks))
        self.marks = sorted(map(tick_of, marks))
        """The tick of the snapshot, and those that have closed since."""
        self._applied: list[bytes] = []
        self._due: list[bytes] = []
        self._waiting: dict[int, list[bytes]] = defaultdict(list)

        # A bag has no order, and late edges can follow the mark of their tick.
        sums = b"".join(mark[_MARK.size :] for mark in marks)
        unmatched: dict[int, int] = defaultdict(int)
        for (checksum,) in struct.iter_unpack("<I", sums):
            unmatched[checksum] += 1
        for item in edges:
            tick = tick_of(item)
            if tick <= self.closed and unmatched[checksum := zlib.crc32(item)]:
                unmatched[checksum] -= 1
                self._applied.append(item)
            else:
                self._waiting[tick].append(item)

    @property
    def waiting_ticks(self) -> Set[int]:
        """The ticks that edges wait for."""
        return self._waiting.keys()

    @property
    def applied_bytes(self) -> int:
        """The size of the edges that have been taken since the snapshot."""
        return sum(map(len, self._applied)) + sum(map(len, self._due))

    def closed_ticks(self) -> Iterator[tuple[int, Waiting | None]]:
        """Each tick that has closed since the snapshot, with the edges that it applied."""
        applied: list[list[bytes]] = [[] for _ in self.marks]
        for item in self._applied:
            applied[bisect_left(self.marks, tick_of(item))].append(item)
        for tick, items in zip(self.marks[1:], applied[1:], strict=True):
            yield tick, Waiting.joined(self.key, items)

    def take_due(self, tick: int) -> Waiting | None:
        """The edges that `tick` covers. `mark` or `restart` must follow, if any."""
        ticks = sorted(at for at in self._waiting if at <= tick)
        self._due = [item for at in ticks for item in self._waiting.pop(at)]
        return Waiting.joined(self.key, self._due)

    def can_mark(self, tick: int) -> bool:
        """Whether `tick` and its edges come after the last mark, and there is one."""
        return self.token is not None and min(map(tick_of, self._due), default=tick) > self.closed

    def mark(self, bag: Any, tick: int) -> None:
        """Record that `tick` has closed, with the edges that were last taken."""
        self.closed, self.token = tick, os.urandom(8)
        sums = struct.pack(f"<{len(self._due)}I", *map(zlib.crc32, self._due))
        bag.add(_MARK.pack(tick, self.timers_until, self.token) + sums)
        self._applied += self._due
        self._due = []
        self.marks.append(tick)

    def restart(self, bag: Any, closed: int | None) -> None:
        """Drop all that a snapshot up to `closed` covers. None means that no stream is left."""
        bag.clear()
        for items in self._waiting.values():
            for item in items:
                bag.add(item)
        self._applied, self._due = [], []
        self.closed, self.token, self.marks = _NEVER, None, []
        if closed is not None:
            self.mark(bag, closed)
