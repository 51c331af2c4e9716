"""Finds the rings among some edges. docs/reference/rings.md explains the method."""

from __future__ import annotations

from math import isqrt

import numpy as np
from numpy.typing import NDArray

from fleet_core.rings._search import Search
from fleet_core.rings.findings import Candidate, EdgeSet, Findings, Namer, overlap
from fleet_core.rings.findings import Query as Query
from fleet_core.rings.findings import Ring as Ring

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


def search(edges: EdgeSet, query: Query, name: Namer) -> Findings:
    """The rings with a positive score, best first. There may be more than `query.n`."""
    left, right, _, rate = query.without_ignored(edges)
    effort = min(max(_SEEDS, query.n // 2), len(left))
    seeds = max(effort, isqrt(len(left)) // 16)  # A larger graph has more innocent pairs.
    if rate >= _NEARLY_WHOLE:
        # A ring that is half built shows as one thin block, or else as several small full ones.
        least, reach, plan = 3, _REACH, {DENSITY * rate: seeds, _THIN: effort // 2}
    else:
        # A sample thins a ring that came slowly, and may hold the whole of one that has just come.
        shares = [*(share for share in _SHARES if share > 1.2 * rate), rate]
        least, reach, plan = 2, _SAMPLED_REACH, {DENSITY * share: seeds for share in shares}
    graph = Search(np.ascontiguousarray(left), np.ascontiguousarray(right), least)
    found = graph.blocks(plan, reach, effort * _PASSES_A_SEED * (len(left) + 10_000))
    return Findings(distinct([Candidate.of(*each) for each in found]), edges, name)


def mean_rate(chance: NDArray[np.float64]) -> float:
    """The share of a graph that a sample is, from the chance that each of its edges had."""
    if not len(chance) or chance.min() >= 1:
        return 1.0
    # Whole numbers are summed, so the order of the edges does not matter.
    stands_for = np.ceil(1024 / np.clip(chance, 1e-6, 1)).astype(np.int64)
    return 1024 * len(chance) / int(stands_for.sum())


def distinct(found: list[Candidate]) -> list[Candidate]:
    """One of each set of overlapping blocks, best first."""
    blocks: list[Candidate] = []
    for block in sorted(found, key=_merit, reverse=True):
        if not any(overlap(block.members, better.members) for better in blocks):
            blocks.append(block)
    return sorted(blocks, key=lambda block: -block.score)


def _merit(block: Candidate) -> float:
    """A ring with its camouflage outscores the ring alone, so a thin block counts for half."""
    fullness = min(block.edges / (len(block.left) * len(block.right) * DENSITY), 1)
    return block.score * max(fullness * fullness, 0.5)
