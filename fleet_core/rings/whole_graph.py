"""Rings in a whole graph."""

from __future__ import annotations

from fleet_core.ids import Column
from fleet_core.paper.uniform import Exact
from fleet_core.rings.search import Ring


def find_rings(
    left: Column, right: Column, n: int, *, ignore_left: Column = (), ignore_right: Column = ()
) -> list[Ring]:
    """Up to `n` blocks of 3×3 or more that are far denser than their degrees explain, best first.

    The answer depends on neither the order of the edges nor their repeats. Real graphs have such
    blocks for innocent reasons too, so judge a score beside those of other days.

    >>> people = [(f"person {n}", f"item {n * step % 97}") for n in range(300) for step in (1, 5)]
    >>> bots = [(bot, item) for bot in "abcd" for item in ("item 1", "item 2", "item 3")]
    >>> (ring,) = find_rings(*zip(*people, *bots), 3)
    >>> sorted(ring.left), sorted(ring.right), ring.edges
    (['a', 'b', 'c', 'd'], ['item 1', 'item 2', 'item 3'], 12)

    Args:
        left: One end of each edge: integers or text, as NumPy, Arrow, pandas or a list.
        right: The other end.
        n: The most rings to return.
        ignore_left: Left ids whose edges are left out, such as known bots and staff accounts.
        ignore_right: The same for right ids.
    """
    graph = Exact()
    graph.update(left, right)
    return graph.rings(n, ignore_left=ignore_left, ignore_right=ignore_right)
