"""Rings in a whole graph."""

from __future__ import annotations

import numpy as np

from fleet_core.ids import Column
from fleet_core.options import whole
from fleet_core.rings._lookup import is_last
from fleet_core.rings.findings import EdgeSet, Query, Ring, read_named
from fleet_core.rings.search import search
from fleet_core.suspects.whole_graph import find_lockstep_rings
from fleet_core.times import Duration, read_times


def find_rings(
    left: Column,
    right: Column,
    n: int,
    time: Column | None = None,
    within: Duration | None = None,
    *,
    ignore_left: Column = (),
    ignore_right: Column = (),
) -> list[Ring]:
    """Up to `n` blocks of 3×3 or more that are far denser than their degrees explain, best first.

    The answer depends on neither the order of the edges nor their repeats. Real graphs have such
    blocks for innocent reasons too, so judge a score beside those of other days.

    >>> people = [(f"person {n}", f"item {n * step % 97}") for n in range(300) for step in (1, 5)]
    >>> bots = [(bot, item) for bot in "abcd" for item in ("item 1", "item 2", "item 3")]
    >>> (ring,) = find_rings(*zip(*people, *bots), 3)
    >>> sorted(ring.left), sorted(ring.right), ring.edges
    (['a', 'b', 'c', 'd'], ['item 1', 'item 2', 'item 3'], 12)
    >>> len(ring.links), min(ring.links)
    (12, ('a', 'item 1', None))

    Args:
        left: One end of each edge: integers or text, as NumPy, Arrow, pandas or a list.
        right: The other end.
        n: The most rings to return. It only cuts the list: the search is the same for any `n`.
        time: Each row's time, in any order: datetime64 or integers. A ring's `links` then have
            their latest times, as integers, which are microseconds for datetime64.
        within: Two left vertices share a right one only if they touched it at most this far apart.
            A ring may then have as few as two members on one side. It is a time span, or an
            integer in the unit of integer times.
        ignore_left: Left ids whose edges are left out, such as known bots and staff accounts.
        ignore_right: The same for right ids.
    """
    query = Query.of(whole("n", n, 0, 2**31), ignore_left, ignore_right)
    if within is not None:
        return find_lockstep_rings(left, right, time, within, query)
    lefts, rights, name = read_named(left, right)
    edges = EdgeSet(lefts, rights, None, 1.0)
    if time is not None:
        edges = edges._replace(time=read_times(time, len(lefts))).by_time()
    edges = edges.take(np.flatnonzero(is_last(edges.left, edges.right)))
    return search(edges, query, name).rings(query.n)
