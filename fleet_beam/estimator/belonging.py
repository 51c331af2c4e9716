"""Which incident a ring belongs to. docs/reference/rings.md states the rule for users.

A ring belongs to an incident if it is mostly the same accounts on mostly the same items. But a
window knows no order, so the search joins a crew to the next one that uses its items, or a crew's
first campaign to its second. Such a ring is divided: each incident gets its own edges, and the
times of the rest say whether they are more of the latest incident or the start of another.
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_beam.estimator.incident import Incident
from fleet_beam.model.incidents import mostly_shared
from fleet_core.rings.findings import Candidate, EdgeIndex, EdgeSet, Findings, Ids, Members, among
from fleet_core.times import BEGINNING

A_CREW = 10
"""So many latecomers are a ring of their own, however large the incident that they follow."""
MOST_EDGES = 1_000_000
"""An incident with more stops forming, which bounds it in a stream that has no window."""


class Part(NamedTuple):
    """A ring or a part of one, and the incident that it belongs to."""

    ring: Candidate
    incident: Incident | None


class _Period(NamedTuple):
    """When something happened. It goes by quantiles, so that stray times do not stretch it."""

    start: int
    end: int
    slack: int
    """A little under half of how long it took. A longer gap is a pause."""

    @classmethod
    def of(cls, times: Ids) -> _Period:
        if not len(times):
            return cls(BEGINNING, BEGINNING, 0)
        times = np.sort(times)
        start, middle, late, end = (int(times[len(times) * n // 10]) for n in (1, 5, 7, 9))
        return cls(start, min(end, 2 * middle - start), min(middle - start, 2 * (end - late)))


class Division:
    """Divides the rings of one report among a stream's incidents, which take in new members."""

    def __init__(
        self,
        findings: Findings,
        incidents: list[Incident],
        position: int,
        reach: int,
        *,
        lockstep: bool = False,
    ) -> None:
        """Incidents are oldest first. The longest window is the last `reach` before `position`."""
        self._findings, self._position, self._start = findings, position, position - reach
        self._lockstep = lockstep
        accounts = {vertex for ring in findings.candidates for vertex in ring.left}
        self._near = [each for each in incidents if not each.members[0].isdisjoint(accounts)]

    def add(self, incident: Incident) -> None:
        """Take in an incident that one of the rings has just begun."""
        self._near.append(incident)

    def edges(self, members: Members) -> EdgeSet:
        """The window's edges between some members of its rings and their incidents."""
        return self._findings.edges.take(self._index.between(*members))

    def parts(self, ring: Candidate) -> Iterator[Part]:
        """The ring, or its parts. A few latecomers that have not joined yet are in none."""
        near = (
            each for each in self._near[::-1] if not each.members[0].isdisjoint(ring.members[0])
        )
        kin = [each for each in near if self._belongs(ring, each)]
        if not kin or all(map(frozenset.issubset, ring.members, kin[0].members)):
            yield Part(ring, kin[0] if kin else None)
            return
        edges = self._timed(ring.members)
        owned = np.concatenate([edges.between(*each.members) for each in kin])
        loose = edges.take(np.delete(np.arange(len(edges.left)), owned))
        lead, new = _newcomers(loose, kin)
        if any(new):
            theirs = loose.take(np.flatnonzero(_with_an_end_in(loose, new)))
            together = self._are_together(lead, theirs, side=int(len(new[1]) > len(new[0])))
            many = [_are_many(new[s], ring.members[s], lead.members[s], together) for s in (0, 1)]
            may_join = mostly_shared(ring.members[0], lead.founders[0])
            if may_join and together and self._is_forming(lead):
                lead.admit(new, self._position, late=False)
            elif any(many) and together:
                yield Part(ring, None)
                return
            elif any(many):
                end = max(each.end + each.slack for each in map(self._period, kin))
                yield Part(_share(ring, edges, _latecomers(edges, new, many, end)), None)
            elif may_join and lead.has_room_for(new) and (together or self._are_done(lead, theirs)):
                lead.admit(new, self._position, late=True)
        yield from _known_parts(ring, edges, kin)

    def _belongs(self, ring: Candidate, incident: Incident) -> bool:
        """A ring is compared with what the alert named, so that the incident cannot drift."""
        same = [*map(mostly_shared, ring.members, incident.founders)]
        return (
            all(same)
            or (same[0] and self._is_camouflage(ring, incident))
            or self._is_left_over(ring, incident)
            or (any(same) and self._follows(ring, incident))
        )

    def _is_camouflage(self, ring: Candidate, incident: Incident) -> bool:
        """Whether the ring is what its accounts do at the same time, on other items."""
        return (
            self._is_forming(incident)
            and 2 * len(ring.members[0] & incident.members[0]) > len(ring.left)
            and self._are_together(incident, self._timed(ring.members), side=1)
        )

    def _is_left_over(self, ring: Candidate, incident: Incident) -> bool:
        """Whether the ring is those that joined, whose edges are the last to leave the window."""
        return (
            incident.grown >= self._start
            and all(map(mostly_shared, ring.members, incident.members))
            and 4 * incident.count_listed(self.edges(ring.members)) > 3 * ring.edges
        )

    def _follows(self, ring: Candidate, incident: Incident) -> bool:
        """Whether the ring has swept up a few of the incident's edges, all older than its own."""
        is_old = self._start - incident.grown > self._position - self._start
        if is_old or ring.members[1].isdisjoint(incident.members[1]):
            return False
        edges = self._timed(ring.members)
        rows, times = edges.between(*incident.members), _times(edges)
        return bool(len(rows)) and times[rows].max() < _Period.of(np.delete(times, rows)).start

    def _is_forming(self, incident: Incident) -> bool:
        return incident.opened >= self._start and len(incident.listed) < MOST_EDGES

    def _are_together(self, incident: Incident, newcomers: EdgeSet, side: int) -> bool:
        """Whether newcomers began while it was active, or came one after another as its own did."""
        if self._lockstep and side == 1 and self._is_forming(incident):
            return True  # In lockstep each item takes a moment, so a gap between items is no pause.
        own = self._timed(incident.members)
        if _Period.of(_times(newcomers)).start <= _Period.of(_times(own)).end:
            return True
        arrivals = _Period.of(_arrivals(own, side))
        return _Period.of(_arrivals(newcomers, side)).start <= arrivals.end + arrivals.slack

    def _are_done(self, incident: Incident, latecomers: EdgeSet) -> bool:
        """Until they have paused, a few latecomers may be the first of a whole new crew."""
        edges = self._findings.edges
        now = len(edges.left) if edges.time is None else max(self._position, int(edges.time.max()))
        return now - int(_times(latecomers).max()) >= self._period(incident).slack

    def _period(self, incident: Incident) -> _Period:
        return _Period.of(_times(self._timed(incident.members)))

    def _timed(self, members: Members) -> EdgeSet:
        """Like `edges`. Where there are no times, the order of arrival stands in."""
        rows = self._index.between(*members)
        edges = self._findings.edges.take(rows)
        return edges._replace(time=rows) if edges.time is None else edges

    @cached_property
    def _index(self) -> EdgeIndex:
        groups = [each.members for each in self._findings.candidates]
        return EdgeIndex(self._findings.edges, groups + [each.members for each in self._near])


def _times(edges: EdgeSet) -> Ids:
    assert edges.time is not None
    return edges.time


def _with_an_end_in(edges: EdgeSet, members: Members) -> NDArray[np.bool_]:
    return among(edges.left, members[0]) | among(edges.right, members[1])


def _arrivals(edges: EdgeSet, side: int) -> Ids:
    """The time of the first edge of each vertex of one side."""
    ordered = edges.by_time()
    return _times(ordered)[np.unique(ordered.ends(side), return_index=True)[1]]


def _newcomers(loose: EdgeSet, kin: list[Incident]) -> tuple[Incident, Members]:
    """The incident that some edges of a ring would join, and the members that it lacks for them.

    It is the latest of those that lack about the fewest. A member of another incident needs three
    such edges to count.
    """
    ends = []
    for side in (0, 1):
        ids, degrees = np.unique(loose.ends(side), return_counts=True)
        weak = frozenset(ids[degrees < 3].tolist())
        ends.append(
            frozenset(ids.tolist()).difference(*(weak & each.members[side] for each in kin))
        )
    lacking = [(ends[0] - each.members[0], ends[1] - each.members[1]) for each in kin]
    sizes = [len(left) + len(right) for left, right in lacking]
    best = next(at for at, size in enumerate(sizes) if size <= min(sizes) + 2)
    return kin[best], lacking[best]


def _are_many(new: Set[int], ring: Set[int], incident: Set[int], together: bool) -> bool:
    """Whether one side's newcomers are too many for an incident, or most of their ring."""
    half = min(len(ring), len(incident)) // 2
    return len(new) > max(half, 2) or (len(new) >= A_CREW and not together)


def _latecomers(edges: EdgeSet, new: Members, many: list[bool], end: int) -> Ids:
    """The edges of one side's newcomers, and of those old members that came back with them."""
    sizes = [many[side] * int(among(edges.ends(side), new[side]).sum()) for side in (0, 1)]
    side = sizes.index(max(sizes))
    ids, vertex = np.unique(edges.ends(side), return_inverse=True)
    came_back = 2 * np.bincount(vertex, _times(edges) > end) > np.bincount(vertex)
    return np.flatnonzero((came_back | among(ids, new[side]))[vertex])


def _known_parts(ring: Candidate, edges: EdgeSet, kin: list[Incident]) -> Iterator[Part]:
    """Each incident's part of a ring, unless later incidents have most of that part already."""
    is_taken = np.zeros(len(edges.left), bool)
    for incident in kin:
        rows = edges.between(*incident.members)
        if len(rows) > 2 * is_taken[rows].sum():
            is_taken[rows] = True
            part = _share(ring, edges, rows)
            if min(map(len, part.members)) >= min(3, *map(len, ring.members)):
                yield Part(part, incident)


def _share(ring: Candidate, edges: EdgeSet, rows: Ids) -> Candidate:
    """The part of a ring that has these of its edges, with their share of its score."""
    if len(rows) == len(edges.left):
        return ring
    sides = []
    for ends in (edges.left, edges.right):
        ids, degrees = np.unique(ends[rows], return_counts=True)
        sides.append(ids[np.argsort(-degrees, kind="stable")].tolist())
    return Candidate.of(ring.score * len(rows) / len(edges.left), len(rows), *sides)
