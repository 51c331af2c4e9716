"""An incident: the accounts and items that an alert named, and those that have joined them.

Accounts are left vertices, and items are right ones.
"""

from __future__ import annotations

import base64
import zlib
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fleet_core.rings.findings import EdgeSet, Ids, Members, among, places


@dataclass(eq=False)
class Incident:
    """It keeps every member that it has ever had, and knows which of their edges it has listed."""

    id: str
    time: int | None
    """That of the report in which it alerted."""
    opened: int
    """Where the stream stood then: at this time or, without a time window, at this many rows."""
    grown: int
    """The same for the last report in which it took in members."""
    last: int
    """The number of the last tick in which a ring belonged to it."""
    joined: tuple[list[int], list[int]]
    """Its accounts and its items, in the order in which they came."""
    named: tuple[int, int]
    """How many of each its alert named."""
    settled: tuple[int, int]
    """How many of each it had before any latecomer joined."""
    resembles: str | None = None
    linked: float = 0.0
    """Its score in the last report that filled `links`."""
    listed: Ids = field(default_factory=lambda: np.empty(0, np.int64))
    """The edges in its evidence, sorted. Each is the places of its ends in `joined`, as a word."""

    def __post_init__(self) -> None:
        self.members: Members = frozenset(self.joined[0]), frozenset(self.joined[1])
        left, right = (ids[:count] for ids, count in zip(self.joined, self.named, strict=True))
        self.founders: Members = frozenset(left), frozenset(right)

    def __sizeof__(self) -> int:
        return 1_500 + 150 * sum(map(len, self.joined)) + self.listed.nbytes

    def admit(self, newcomers: Members, position: int, *, late: bool) -> None:
        """Take in accounts and items."""
        for members, new in zip(self.joined, newcomers, strict=True):
            members += sorted(new)
        self.members = self.members[0] | newcomers[0], self.members[1] | newcomers[1]
        self.grown = position
        if not late:
            self.settled = self.settled[0] + len(newcomers[0]), self.settled[1] + len(newcomers[1])

    def has_room_for(self, latecomers: Members) -> bool:
        """Whether all its latecomers would add no more than half to either side."""
        return all(
            len(members) + len(new) <= settled + max(settled // 2, 2)
            for members, new, settled in zip(self.joined, latecomers, self.settled, strict=True)
        )

    def count_listed(self, edges: EdgeSet) -> int:
        """How many of some edges are in its evidence."""
        return int(among(self._cells(edges), self.listed).sum())

    def take_unlisted(self, edges: EdgeSet) -> EdgeSet:
        """Those of some edges between its members that it has not listed. Now it has."""
        cells = self._cells(edges)
        rows = np.flatnonzero(~among(cells, self.listed))
        if len(rows):
            self.listed = np.sort(np.append(self.listed, cells[rows]))
        return edges.take(rows)

    def stored(self) -> dict[str, Any]:
        """Plain values, for `restored`."""
        steps = zlib.compress(np.diff(self.listed, prepend=0).astype("<i8").tobytes(), 1)
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return values | {"listed": base64.b64encode(steps).decode()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Incident:
        """The incident that `stored` gave these values for."""
        steps = np.frombuffer(zlib.decompress(base64.b64decode(stored["listed"])), "<i8")
        values: dict[str, Any] = stored | {"listed": steps.cumsum()}
        return cls(**values)

    @classmethod
    def begun(
        cls, name: str, time: int | None, position: int, tick: int, ring: Members
    ) -> Incident:
        """The incident of a ring that alerts."""
        sizes = len(ring[0]), len(ring[1])
        joined = sorted(ring[0]), sorted(ring[1])
        return cls(name, time, position, position, tick, joined, sizes, sizes)

    def _cells(self, edges: EdgeSet) -> Ids:
        """Each edge as in `listed`, or a negative number if one of its ends is no member."""
        return places(edges.left, self.joined[0]) << 32 | places(edges.right, self.joined[1])
