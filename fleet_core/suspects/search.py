"""Finds the suspects among some edges. docs/reference/suspects.md explains the method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleet_core.results import Estimate
from fleet_core.rings.findings import EdgeSet, Namer, Query
from fleet_core.sketch import Sketch
from fleet_core.suspects._pairs import find_partners
from fleet_core.suspects.results import Suspect


class Ranking(NamedTuple):
    """The suspects among some edges, best first."""

    suspects: list[Suspect]
    cut: bool
    """Whether some pairs were not compared, so that there may be more."""


def most_wedges(edges: int, *, is_whole: bool) -> int:
    """The work after which a search cuts its hubs short.

    Part of a graph gives a rough answer however long it is searched, so it gets less.
    """
    return 256 * edges + 2**26 if is_whole else 16 * edges + 2**20


def rank(edges: EdgeSet, query: Query, name: Namer) -> Ranking:
    """The best `query.n` suspects, whenever their edges came."""
    left, right, _, rate = query.without_ignored(edges)
    work = most_wedges(len(left), is_whole=rate == 1)
    partners = find_partners(np.ascontiguousarray(left), np.ascontiguousarray(right), work)
    return Ranking(partners.suspects(query.n, name, rate < 1, False), partners.is_cut)


def rank_held(sketch: Sketch, since: int | None, estimate: Estimate, query: Query) -> Ranking:
    """The same among the edges that a sketch holds of a window, whose `estimate` it has given."""
    if estimate.exact and not estimate.butterflies:
        return Ranking([], False)
    held = sketch._held_edges(sketch._window_start(since))
    # A score takes the sample as it is, so only whether it is one matters.
    return rank(EdgeSet(held.left, held.right, None, float(estimate.exact)), query, sketch._name)
