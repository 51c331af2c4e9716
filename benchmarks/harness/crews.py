"""Crews that act in lockstep, planted in real streams."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.harness.graphs import Graph
from benchmarks.harness.planting import DAY, WARM_UP, WEEK, Planted, between

MINUTE = 60_000_000
ACCOUNTS, ITEMS, BUSIEST = 8, 5, 20


def crews(graph: Graph, count: int) -> Iterator[Planted]:
    """Real accounts of a week on some of its busiest items, each item within a minute.

    The minutes are drawn from the last two hours to four days of the week.
    """
    random = np.random.default_rng(0)
    while count:
        end = int(random.integers(graph.times[0] + WARM_UP + 5 * DAY, graph.times[-1]))
        week = between(graph, end - WEEK, end).distinct
        active, (ids, degrees) = np.unique(week.left), np.unique(week.right, return_counts=True)
        if len(active) < 2 * ACCOUNTS or len(ids) < BUSIEST:
            continue
        accounts = random.choice(active, ACCOUNTS, replace=False)
        items = random.choice(ids[np.argsort(-degrees, kind="stable")[:BUSIEST]], ITEMS, False)
        span = int(random.uniform(1 / 12, 4) * DAY)
        starts = end - MINUTE - random.integers(span, size=ITEMS)
        time = np.repeat(starts, ACCOUNTS) + random.integers(MINUTE, size=ACCOUNTS * ITEMS)
        edges = Graph(graph.name, np.tile(accounts, ITEMS), np.repeat(items, ACCOUNTS), time)
        yield Planted(accounts, items, edges, int(time.max()))
        count -= 1
