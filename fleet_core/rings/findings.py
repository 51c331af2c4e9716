"""What a search for rings takes and gives, whichever search it is."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from fleet_core._native.text import NameTable
from fleet_core.ids import Column, read_pairs, vertex_ids
from fleet_core.rings._lookup import look_up

Ids = NDArray[np.int64]
Members = tuple[frozenset[int], frozenset[int]]
"""The left and the right vertices of a ring."""
Namer = Callable[[int, int], str]
"""Gives the text of a vertex, from its side and its id."""


class _HasMembers(Protocol):
    @property
    def members(self) -> Members: ...


_Block = TypeVar("_Block", bound=_HasMembers)


class _RingFields(NamedTuple):
    left: list[str]
    right: list[str]
    edges: int
    score: float
    sampled: bool


class Ring(_RingFields):
    """Left and right vertices with far more edges between them than their degrees explain.

    It unpacks and compares as its first five attributes.

    Attributes:
        left: Ids as text. Those with the most edges in the ring come first.
        right: The same for the other side.
        edges: How many edges between them were seen.
        score: The natural logarithm of how much better a ring explains those edges than chance.
        sampled: Whether it was found in a sample, so that members and edges may be missing.
        links: Those edges, as `(left, right, time)`. The time is None where none was given.
    """

    _columns: tuple[NDArray[Any], ...] = ()
    """Those of `links`, as tuples of which they would take far more room."""

    @property
    def links(self) -> list[tuple[str, str, int | None]]:
        """The ring's edges, in order of time."""
        return list(zip(*(column.tolist() for column in self._columns), strict=True))


class Candidate(NamedTuple):
    """A ring whose vertices are still numbers. Those with the most edges in it come first."""

    score: float
    edges: int
    left: list[int]
    right: list[int]
    members: Members

    @classmethod
    def of(cls, score: float, edges: int, left: list[int], right: list[int]) -> Candidate:
        """The candidate with these vertices."""
        return cls(score, edges, left, right, (frozenset(left), frozenset(right)))

    def named(self, name: Namer) -> tuple[list[str], list[str]]:
        """`left` and `right` as they were written."""
        return [name(0, vertex) for vertex in self.left], [name(1, vertex) for vertex in self.right]


class EdgeSet(NamedTuple):
    """Distinct edges. Where they have no times, they are roughly in order of arrival."""

    left: Ids
    right: Ids
    time: Ids | None
    rate: float
    """The share of the graph that they are."""

    def ends(self, side: int) -> Ids:
        """`left` for side 0, and `right` for side 1."""
        return self.right if side else self.left

    def take(self, rows: Ids | slice) -> EdgeSet:
        """The edges with these numbers."""
        time = None if self.time is None else self.time[rows]
        return EdgeSet(self.left[rows], self.right[rows], time, self.rate)

    def between(self, left: Collection[int] | Ids, right: Collection[int] | Ids) -> Ids:
        """The numbers of the edges from one of `left` to one of `right`."""
        rows = np.flatnonzero(among(self.left, left))
        return rows[among(self.right[rows], right)]

    def by_time(self) -> EdgeSet:
        """The same edges in order of time, and then of id."""
        keys = (self.right, self.left) if self.time is None else (self.right, self.left, self.time)
        return self.take(np.lexsort(keys))


class EdgeIndex:
    """Looks up the edges of many rings, for the price of one pass over all the edges."""

    def __init__(self, edges: EdgeSet, rings: Sequence[Members]) -> None:
        left, right = ({vertex for ring in rings for vertex in ring[side]} for side in (0, 1))
        rows = edges.between(left, right)
        self._rows = rows[np.argsort(edges.left[rows])]
        self._left, self._right = edges.left[self._rows], edges.right[self._rows]

    def between(self, left: Collection[int], right: Collection[int]) -> Ids:
        """Like `EdgeSet.between`, for members of the rings."""
        ids = np.fromiter(left, np.int64)
        starts, stops = self._left.searchsorted(ids), self._left.searchsorted(ids, "right")
        sizes = stops - starts
        theirs = np.arange(sizes.sum()) + np.repeat(stops - sizes.cumsum(), sizes)
        return np.sort(self._rows[theirs[among(self._right[theirs], right)]])


class Query(NamedTuple):
    """How many rings are wanted, and the vertices that are left out of them."""

    n: int
    ignored_left: Ids
    ignored_right: Ids
    thorough: bool = True
    """A graph that is searched once repays more effort than a window that is at every tick."""

    @classmethod
    def of(cls, n: int, ignore_left: Column, ignore_right: Column) -> Query:
        """The query for ids as a user gives them, in a column or a set."""
        lists = (ignore_left, ignore_right)
        left, right = (vertex_ids([*x] if isinstance(x, set | frozenset) else x) for x in lists)
        return cls(n, left, right)

    def without_ignored(self, edges: EdgeSet) -> EdgeSet:
        """The edges of which neither end is ignored."""
        if not len(self.ignored_left) and not len(self.ignored_right):
            return edges
        ignored = among(edges.left, self.ignored_left) | among(edges.right, self.ignored_right)
        return edges.take(np.flatnonzero(~ignored))


class Findings:
    """The rings among some edges. The search is made when they are first needed."""

    def __init__(
        self, edges: EdgeSet, name: Namer, search: Callable[[], tuple[list[Candidate], bool]]
    ) -> None:
        self.edges, self.name = edges, name
        self._search = search
        self._found: tuple[list[Candidate], bool] | None = None

    def find(self) -> tuple[list[Candidate], bool]:
        """`candidates` and `cut`. Any thread may call it."""
        if self._found is None:
            self._found = self._search()
        return self._found

    @property
    def candidates(self) -> list[Candidate]:
        """Best first. None overlaps a better one."""
        return self.find()[0]

    @property
    def cut(self) -> bool:
        """Whether a limit stopped the search, so that there may be more rings."""
        return self.find()[1]

    def rings(self, n: int) -> list[Ring]:
        """The best `n`, with their ids as they were written."""
        best = self.candidates[:n]
        index = EdgeIndex(self.edges, [each.members for each in best])
        return [self._ring(each, self.edges.take(index.between(*each.members))) for each in best]

    def _ring(self, found: Candidate, edges: EdgeSet) -> Ring:
        left, right = found.named(self.name)
        ring = Ring(left, right, found.edges, found.score, edges.rate < 1)
        edges = edges.by_time()
        ring._columns = (
            np.array(left, object)[places(edges.left, found.left)],
            np.array(right, object)[places(edges.right, found.right)],
            np.full(len(edges.left), None) if edges.time is None else edges.time,
        )
        return ring


def read_named(left: Column, right: Column) -> tuple[Ids, Ids, Namer]:
    """Two columns of ids as numbers, and the way back to their text."""
    ends, names = read_pairs(left, right), (NameTable(), NameTable())
    for ids, table in zip(ends, names, strict=True):
        if ids.text is not None:
            table.add(*ids.text)
    return ends[0].numbers, ends[1].numbers, lambda side, vertex: names[side].name(vertex)


def first_overlap(members: Members, others: Iterable[_Block]) -> _Block | None:
    """The first of `others` that shares a quarter of the smaller one's cells with `members`."""
    left, right = members
    for other in others:
        lefts, rights = other.members
        if not right.isdisjoint(rights) and not left.isdisjoint(lefts):
            shared = len(left & lefts) * len(right & rights)
            if 4 * shared >= min(len(left) * len(right), len(lefts) * len(rights)):
                return other
    return None


def places(ids: Ids, members: Collection[int] | Ids) -> Ids:
    """For each id, its place among `members`, or -1."""
    keys = members if isinstance(members, np.ndarray) else np.fromiter(members, np.int64)
    return look_up(np.ascontiguousarray(ids), keys, np.arange(1, len(keys) + 1)) - 1


def among(ids: Ids, members: Collection[int] | Ids) -> NDArray[np.bool_]:
    """For each id, whether it is one of `members`."""
    return places(ids, members) >= 0
