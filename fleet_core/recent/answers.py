"""What FleetRecent answers for a window that it holds only a sample of."""

from __future__ import annotations

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from fleet_core.recent._recount import recount
from fleet_core.recent._sample import RecentSample
from fleet_core.recent._totals import OpenTotals
from fleet_core.results import interval

TopCounts = list[tuple[int, float]]
"""Vertices and their butterflies, largest first."""
_DOUBT = 1.15
"""The variance is estimated from the same finds as the total, so it is low just when that is."""
_MOST_UNUSUAL = 3
"""Where finds were made, they already show most of what novelty and weight can add to one."""


def estimate_window(sample: RecentSample, since: int, now: int) -> tuple[float, float, float]:
    """The estimate and its 95% interval, for a window that starts no later than `now`."""
    graph, totals = sample.graph, _totals_for(sample, since, now)
    start = totals.window.next_start(since)
    total, variance, typical_find = totals.total(start)
    variance = max(variance, 0.0)
    if start != since:
        older, older_variance, _, _ = recount(graph, since, start, sample.arrivals)
        total, variance = total + older, variance + older_variance
    mean_weight = graph.weight / graph.size if graph.size else 1.0
    find = _next_find(typical_find, mean_weight)
    if share := _recount_share(totals, since):
        held, held_variance, own, _ = recount(graph, since, now + 1, sample.arrivals)
        total += share * (held - total)
        spread = (1 - share) * sqrt(variance) + share * sqrt(held_variance)
        variance, find = spread * spread, max(find, own / held if held else find * mean_weight)
    total, heavy = max(total, 0.0), graph.heavy_weight(since)
    # A find weighs at least the search's stride, and more for its novelty or a heavy edge.
    boost = totals.largest_novelty(start) * min(heavy, 2)
    unusual = max(totals.worth * boost, min((typical_find + 1) * boost, _MOST_UNUSUAL * find))
    # An edge that was lost takes its butterflies with it, and leaves no trace in the variance.
    lost = (heavy - 1) * max(4 * total / max(graph.weight, 1), 1)
    return total, *interval(total, _DOUBT * variance, 0.0, max(find, unusual) + lost)


def rank_vertices(sample: RecentSample, k: int, since: int, now: int) -> list[TopCounts]:
    """For each side, the `k` vertices that are in the most butterflies.

    The leaders' running counts reach back to the start of an epoch, and a recount adds what is
    older. Where the leaders cannot serve, the whole window is recounted.
    """
    totals = _totals_for(sample, since, now)
    leaders = totals.left_leaders, totals.right_leaders
    epoch, until = totals.next_epoch(since)
    if leaders[0] is None or 4 * k > leaders[0].capacity or _recount_share(totals, since) > 0.5:
        leaders, until = (None, None), now + 1
    parts: list[list[tuple[NDArray[np.int64], NDArray[np.float64]]]] = [[], []]
    if since < until:
        supports = recount(sample.graph, since, until, sample.arrivals)[3]
        found = supports > 0
        for part, ends in zip(parts, sample.graph.columns(since)[:2], strict=True):
            part.append((ends[found], supports[found] / 2))
    for part, side in zip(parts, leaders, strict=True):
        if side is not None:
            ids, counts = side.columns()
            part.append((ids, counts[:, epoch].astype(np.float64)))
    return [_largest(k, *map(np.concatenate, zip(*part, strict=True))) for part in parts]


def _totals_for(sample: RecentSample, since: int, now: int) -> OpenTotals:
    """Those of the shortest window that has this start, or else that reaches back to it."""
    serving = [each for each in sample.totals if each.window.horizon(now) <= since]
    return min(serving, key=lambda each: each.window.next_start(since) != since)


def _recount_share(totals: OpenTotals, since: int) -> float:
    """How far to trust a recount in place of the total.

    A total keeps the noise of butterflies that were counted and then removed. A recount is the
    better once about half of them have been. Changing over gradually keeps the bias small.
    """
    return min(max((totals.removed_share(since) - 0.3) / 0.5, 0.0), 1.0)


def _next_find(typical_find: float, mean_weight: float) -> float:
    """How many butterflies the one more find that `upper` allows for would stand for.

    A small sample finds light butterflies, and may have missed every heavy one. So this is at least
    the geometric mean of a typical find and of one whose three held edges have the mean weight.
    """
    ordinary = mean_weight * mean_weight * mean_weight
    if typical_find <= 0:
        return ordinary
    return max(typical_find + 1, sqrt((typical_find + 1) * ordinary))


def _largest(k: int, ids: NDArray[np.int64], counts: NDArray[np.float64]) -> TopCounts:
    vertices, places = np.unique(ids, return_inverse=True)
    sums = np.bincount(places, counts, len(vertices))
    top = np.argsort(-sums, kind="stable")[:k]
    top = top[sums[top] > 1e-3]  # Less is rounding error.
    return list(zip(vertices[top].tolist(), sums[top].tolist(), strict=True))
