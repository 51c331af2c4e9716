"""Suspects and lockstep rings in a whole graph."""

from __future__ import annotations

import numpy as np

from fleet_core.ids import Column
from fleet_core.options import whole
from fleet_core.rings._lookup import is_last
from fleet_core.rings.findings import EdgeSet, Ids, Query, Ring, read_named
from fleet_core.suspects.lockstep import Background, LockstepSearch, in_company
from fleet_core.suspects.results import Suspect
from fleet_core.suspects.search import rank
from fleet_core.times import Duration, read_duration, read_times, time_order


def find_suspects(
    left: Column,
    right: Column,
    n: int,
    time: Column | None = None,
    within: Duration | None = None,
    *,
    ignore_left: Column = (),
    ignore_right: Column = (),
) -> list[Suspect]:
    """Up to `n` left vertices whose partners chance explains least, best first.

    A partner is another left vertex with which one shares two or more right vertices. The answer
    depends on neither the order of the rows nor their repeats. A score is a lead, not a verdict.

    >>> people = [(f"person {n}", f"item {n * step % 97}") for n in range(90) for step in (1, 5)]
    >>> bots = [(bot, item) for bot in ("ann", "bob") for item in ("item 1", "item 2", "item 3")]
    >>> suspects = find_suspects(*zip(*people, *bots), 2)
    >>> sorted((suspect.id, *suspect.partners) for suspect in suspects)
    [('ann', Partner(id='bob', shared=3)), ('bob', Partner(id='ann', shared=3))]

    Args:
        left: One end of each edge: integers or text, as NumPy, Arrow, pandas or a list.
        right: The other end.
        n: The most suspects to return.
        time: Each row's time, in any order: datetime64 or integers. Only `within` uses it.
        within: Two left vertices share a right one only if they touched it at most this far apart.
            A time span, or an integer in the unit of integer times.
        ignore_left: Left ids whose edges are left out, such as known bots and staff accounts.
        ignore_right: The same for right ids.
    """
    query = Query.of(whole("n", n, 0, 2**31), ignore_left, ignore_right)
    lefts, rights, name = read_named(left, right)
    if within is not None:
        return _lockstep(lefts, rights, time, within, query).ranking(query.n, name).suspects
    last = is_last(lefts, rights)
    return rank(EdgeSet(lefts[last], rights[last], None, 1.0), query, name).suspects


def find_lockstep_rings(
    left: Column, right: Column, time: Column | None, within: Duration, query: Query
) -> list[Ring]:
    """What `find_rings` returns when it is given `within`."""
    lefts, rights, name = read_named(left, right)
    return _lockstep(lefts, rights, time, within, query).findings(name).rings(query.n)


def _lockstep(
    left: Ids, right: Ids, time: Column | None, within: Duration, query: Query
) -> LockstepSearch:
    if time is None:
        raise ValueError("`within` needs each row's time; pass `time` as well")
    times, reach = read_times(time, len(left)), read_duration("within", within)
    order = time_order(left, right, times)
    rows = in_company(np.array([left[order], right[order], times[order]]), reach, query)
    last = is_last(left, right)
    background = Background(left[last], right[last]).without_ignored(query)
    return LockstepSearch(rows, reach, background, cut=False)
