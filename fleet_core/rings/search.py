"""Finds the rings among some edges. docs/reference/rings.md explains the method."""

from __future__ import annotations

from functools import partial
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_core.rings._search import grow_blocks
from fleet_core.rings.findings import Candidate, EdgeSet, Findings, Namer, Query, first_overlap

DENSITY = 0.75
"""The share of its cells that a ring is taken to fill."""
MOST_RINGS = 1_000
"""The search is cut when it has found more notable rings than this at one density."""
NOTABLE = 30.0
"""The search goes on for as long as it finds rings with this score."""

_THIN = 0.3
_REACH = 4
_SAMPLED_REACH = 8
"""With how many vertices each is compared in a neighbour's list. See _seeds.pxd."""
_NEARLY_WHOLE = 0.8
_SHARES = (1, 1 / 2, 1 / 4, 1 / 8)
"""The shares of a ring's edges that a sample is searched for, besides its own rate."""
_MOST_WORK = 2_000_000_000
"""The edges that growing may read at one density, which takes a few seconds."""
_NEVER = 1_000


class _Effort(NamedTuple):
    """How hard to try. `Effort` in _growth.pxd has the details."""

    turns: int
    """The fewest pairs that are grown from each of four rankings."""
    patience: int
    passes: int
    """Growing stops when it has read the graph this many times without a notable ring."""
    hope: int


_BRISK = _Effort(turns=4, patience=6, passes=6, hope=3)
_THOROUGH = _Effort(turns=256, patience=64, passes=200, hope=_NEVER)


def search(edges: EdgeSet, query: Query, name: Namer) -> Findings:
    """The rings with a positive score, best first. `query.n` has no part in finding them."""
    return Findings(edges, name, partial(_find, edges, query))


def _find(edges: EdgeSet, query: Query) -> tuple[list[Candidate], bool]:
    left, right, _, rate = query.without_ignored(edges)
    turns, patience, passes, hope = _THOROUGH if query.thorough else _BRISK
    more = max(turns, isqrt(len(left)) // 16)  # A larger graph has more innocent pairs.
    if rate >= _NEARLY_WHOLE:
        # A ring that is half built shows as one thin block, or else as several small full ones.
        least, reach, plan = 3, _REACH, {DENSITY * rate: more, _THIN: turns // 2}
    else:
        # A sample thins a ring that came slowly, and may hold the whole of one that has just come.
        shares = [*(share for share in _SHARES if share > 1.2 * rate), rate]
        least, reach, plan = 2, _SAMPLED_REACH, {DENSITY * share: more for share in shares}
        hope = _NEVER  # A thinned ring takes many steps to gather its evidence.
    effort = {
        "notable": NOTABLE,
        "patience": patience,
        "work": min(passes * (len(left) + 10_000), _MOST_WORK // 10),
        "hope": hope,
        "most_blocks": MOST_RINGS,
        "most_work": _MOST_WORK,
    }
    ends = np.ascontiguousarray(left), np.ascontiguousarray(right)
    found, cut = grow_blocks(*ends, least, reach, plan, effort)
    return distinct([Candidate.of(*each) for each in found]), cut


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
        if first_overlap(block.members, blocks) is None:
            blocks.append(block)
    return sorted(blocks, key=lambda block: -block.score)


def _merit(block: Candidate) -> float:
    """A ring with its camouflage outscores the ring alone, so a thin block counts for half."""
    fullness = min(block.edges / (len(block.left) * len(block.right) * DENSITY), 1)
    return block.score * max(fullness * fullness, 0.5)
