"""Finds the rings among some edges. docs/reference/rings.md explains the method."""

from __future__ import annotations

from collections.abc import Callable, Collection
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_core.ids import Column, vertex_ids
from fleet_core.rings._lookup import look_up
from fleet_core.rings._search import Search

DENSITY = 0.75
"""The share of its cells that a ring is taken to fill."""

_THIN = 0.3
_SEEDS = 4
"""The fewest pairs that are grown from each of four rankings."""
_REACH = 4
_SAMPLED_REACH = 8
"""With how many vertices each is compared in a neighbour's list. See _seeds.pxd."""
_PASSES_A_SEED = 2
"""Growing stops once it has read the graph this many times for each of `_SEEDS`."""
_NEARLY_WHOLE = 0.8
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8)
"""The shares of a ring's edges that a sample is searched for, besides its own rate."""

Ids = NDArray[np.int64]
Members = tuple[frozenset[int], frozenset[int]]
"""The left and the right vertices of a block."""
Namer = Callable[[int, int], str]
"""Gives the text of a vertex, from its side and its id."""


class Ring(NamedTuple):
    """Left and right vertices with far more edges between them than their degrees explain."""

    left: list[str]
    """Ids as text. Those with the most edges in the ring come first."""
    right: list[str]
    edges: int
    """How many edges between them were seen."""
    score: float
    """The natural logarithm of how much better a ring explains those edges than chance does."""
    sampled: bool
    """Whether it was found in a sample, so that members and edges may be missing."""


class DenseBlock(NamedTuple):
    """A ring whose vertices are still numbers."""

    score: float
    edges: int
    left: list[int]
    right: list[int]
    members: Members


class Edges(NamedTuple):
    """Distinct edges, in any order."""

    left: Ids
    right: Ids
    time: Ids | None
    rate: float
    """The share of the graph that they are."""


class Query(NamedTuple):
    """How many rings are wanted, and the vertices that are left out of them."""

    n: int
    ignored_left: Ids
    ignored_right: Ids

    @classmethod
    def of(cls, n: int, ignore_left: Column, ignore_right: Column) -> Query:
        """The query for ids as a user gives them, in a column or a set."""
        lists = (ignore_left, ignore_right)
        return cls(n, *(vertex_ids([*x] if isinstance(x, set | frozenset) else x) for x in lists))


class Findings(NamedTuple):
    """The blocks among some edges, best first. None overlaps a better one."""

    blocks: list[DenseBlock]
    edges: Edges
    name: Namer

    def ring(self, block: DenseBlock) -> Ring:
        """The block, with its ids as they were written."""
        left = [self.name(0, vertex) for vertex in block.left]
        right = [self.name(1, vertex) for vertex in block.right]
        return Ring(left, right, block.edges, block.score, self.edges.rate < 1)

    def links(self, block: DenseBlock, most: int) -> list[tuple[str, str, int | None]]:
        """The block's latest `most` edges and their times, in order of time and then of id."""
        left, right, time, _ = self.edges
        rows = np.flatnonzero(_among(left, block.left) & _among(right, block.right))
        order = np.lexsort([column[rows] for column in (right, left, time) if column is not None])
        return [
            (
                self.name(0, left[at]),
                self.name(1, right[at]),
                None if time is None else int(time[at]),
            )
            for at in rows[order[-most:]]
        ]


def find_blocks(edges: Edges, query: Query) -> list[DenseBlock]:
    """The blocks with a positive score, best first. There may be more than `query.n`."""
    left, right, _, rate = edges
    if len(query.ignored_left) or len(query.ignored_right):
        kept = ~(_among(left, query.ignored_left) | _among(right, query.ignored_right))
        left, right = left[kept], right[kept]
    effort = min(max(_SEEDS, query.n // 2), len(left))
    seeds = max(effort, isqrt(len(left)) // 16)  # A larger graph has more innocent pairs.
    if rate >= _NEARLY_WHOLE:
        # A ring that is half built shows as one thin block, or else as several small full ones.
        least, reach, plan = 3, _REACH, {DENSITY * rate: seeds, _THIN: effort // 2}
    else:
        # A sample thins a ring that came slowly, and may hold the whole of one that has just come.
        shares = [*(share for share in _SHARES if share > 1.2 * rate), rate]
        least, reach, plan = 2, _SAMPLED_REACH, {DENSITY * share: seeds for share in shares}
    search = Search(np.ascontiguousarray(left), np.ascontiguousarray(right), least)
    found = search.blocks(plan, reach, effort * _PASSES_A_SEED * (len(left) + 10_000))
    return _distinct(
        [DenseBlock(*each, (frozenset(each[2]), frozenset(each[3]))) for each in found]
    )


def overlap(a: Members, b: Members) -> bool:
    """Whether two blocks share a quarter of the cells of the smaller one."""
    if a[0].isdisjoint(b[0]):
        return False
    shared = len(a[0] & b[0]) * len(a[1] & b[1])
    return 4 * shared >= min(len(a[0]) * len(a[1]), len(b[0]) * len(b[1]))


def mean_rate(chance: NDArray[np.float64]) -> float:
    """The share of a graph that a sample is, from the chance that each of its edges had."""
    if not len(chance) or chance.min() >= 1:
        return 1.0
    # Whole numbers are summed, so the order of the edges does not matter.
    stands_for = np.ceil(1024 / np.clip(chance, 1e-6, 1)).astype(np.int64)
    return 1024 * len(chance) / int(stands_for.sum())


def _among(ids: Ids, wanted: Collection[int] | Ids) -> NDArray[np.bool_]:
    keys = np.asarray(wanted, np.int64)
    return look_up(np.ascontiguousarray(ids), keys, np.ones_like(keys)) > 0


def _distinct(found: list[DenseBlock]) -> list[DenseBlock]:
    """One of each set of overlapping blocks, best first."""
    blocks: list[DenseBlock] = []
    for block in sorted(found, key=_merit, reverse=True):
        if not any(overlap(block.members, better.members) for better in blocks):
            blocks.append(block)
    return sorted(blocks, key=lambda block: -block.score)


def _merit(block: DenseBlock) -> float:
    """A ring with its camouflage outscores the ring alone, so a thin block counts for half."""
    fullness = min(block.edges / (len(block.left) * len(block.right) * DENSITY), 1)
    return block.score * max(fullness * fullness, 0.5)
