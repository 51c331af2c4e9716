"""Finds suspects and rings where sharing an item means touching it at nearly the same time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleet_core.rings._lookup import is_last
from fleet_core.rings.findings import Candidate, EdgeSet, Findings, Ids, Namer, Query, among
from fleet_core.rings.search import distinct
from fleet_core.suspects._crews import CrewSearch
from fleet_core.suspects._lockstep import Lockstep, has_company
from fleet_core.suspects.search import Ranking, most_wedges


class Background(NamedTuple):
    """The distinct edges of a whole window, which say how likely each coincidence is."""

    left: Ids
    right: Ids
    weights: Ids | None = None
    """In a sample, how many edges each stands for, in `WHOLE_EDGE`s."""

    def without_ignored(self, query: Query) -> Background:
        """The edges of which neither end is ignored."""
        kept = is_heeded(self.left, self.right, query)
        if kept is None:
            return self
        weights = None if self.weights is None else self.weights[kept]
        return Background(self.left[kept], self.right[kept], weights)


def is_heeded(left: Ids, right: Ids, query: Query) -> np.ndarray | None:
    """For each edge, whether neither end is ignored. None if the query ignores nothing."""
    if not len(query.ignored_left) and not len(query.ignored_right):
        return None
    return ~(among(left, query.ignored_left) | among(right, query.ignored_right))


def in_company(rows: Ids, within: int, query: Query) -> Ids:
    """The rows whose item another account touched at most `within` away.

    `rows` is a table in order of time, whose first three columns are left, right and time.
    """
    if (kept := is_heeded(rows[0], rows[1], query)) is not None:
        rows = rows.compress(kept, axis=1)
    return rows.compress(has_company(rows[0], rows[1], rows[2], within), axis=1)


class LockstepSearch:
    """One search of the rows that are `in_company`, for suspects and rings alike."""

    def __init__(self, rows: Ids, within: int, background: Background, *, cut: bool) -> None:
        """`background` has the rows' own edges too. `cut` says that some rows are missing."""
        self._rows, self._cut = rows, cut
        self._sampled = background.weights is not None
        work = most_wedges(rows.shape[1], is_whole=not cut)
        self._lockstep = Lockstep(rows[0], rows[1], rows[2], within, background, work)

    def ranking(self, n: int, name: Namer) -> Ranking:
        """The best `n` suspects."""
        partners = self._lockstep.partners
        suspects = partners.suspects(n, name, self._sampled, self._cut)
        return Ranking(suspects, self._cut or partners.is_cut)

    def findings(self, name: Namer) -> Findings:
        """The rings. An edge that came more than once has the time at which it was in lockstep."""
        crews, is_stopped = CrewSearch(self._lockstep).crews()
        candidates = distinct([Candidate.of(*crew[:4]) for crew in crews])
        in_crews = np.unique(np.array([row for crew in crews for row in crew[4]], np.int64))
        rows = np.hstack([self._rows[:3], self._rows[:3].take(in_crews, axis=1)])
        left, right, time = rows.compress(is_last(rows[0], rows[1]), axis=1)
        edges = EdgeSet(left, right, time, 0.5 if self._cut else 1.0)
        cut = self._cut or is_stopped or self._lockstep.partners.is_cut
        return Findings(edges, name, lambda: (candidates, cut))
