"""Follows a stream for lockstep, and loses nothing to the sketch's sample.

A row matters only if it has company: another account on the same item, at most `within` away. The
watch keeps those, and the latest `within` of rows, which may yet have some. After every `max_edges`
rows it counts them, and if there are over seven times that many, it cuts them down to four times.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from fleet_core.ids import Column, read_pairs
from fleet_core.names import Names
from fleet_core.results import Estimate
from fleet_core.rings._lookup import is_last
from fleet_core.rings.findings import Findings, Ids, Query, among
from fleet_core.sketch import SIDES, Sketch
from fleet_core.state import State
from fleet_core.suspects._lockstep import WHOLE_EDGE, Lockstep, has_company
from fleet_core.suspects.lockstep import Background, LockstepSearch, in_company, is_heeded
from fleet_core.suspects.search import Ranking, most_wedges
from fleet_core.times import BEGINNING

# A table of rows has these four columns, and is in the stream's order.
_COLUMNS = ("left", "right", "time", "number")
_LEFT, _RIGHT, _TIME, _NUMBER = range(4)
_REMOVAL = -1
"""The number of a row that removes its edge."""
_NO_ROWS = np.empty((4, 0), np.int64)
_LIMIT, _CUT_TO = 7, 4
_BATCH = 1_000
"""Fewer rows than this are not worth sorting out before they are needed."""
_CREW, _HUB = 8, 2_000
"""Sizes of crowds. When rows are cut, a crew's last longest, and a hub's go first."""


class LockstepWatch:
    """The search for lockstep beside one sketch, which is given the same rows."""

    def __init__(self, sketch: Sketch, query: Query, max_edges: int, within: int) -> None:
        """With `max_edges` of 0, for a sketch that holds every edge, it cuts nothing."""
        self._sketch, self._query, self._max_edges, self._within = sketch, query, max_edges, within
        self._names = (Names(), Names())
        self._parts = [_NO_ROWS]
        self._rows = 0
        """How many it has been given."""
        self._unsorted = 0
        """How many of those came since it last sorted them out."""
        self._lost = [BEGINNING, -1]
        """The time and the number of the latest row that was cut."""
        self._searches: dict[int | None, LockstepSearch] = {}
        """This report's, by the start of their window."""

    def __sizeof__(self) -> int:
        names = sum(side.__sizeof__() for side in self._names)
        return 500 + names + sum(150 + part.nbytes for part in self._parts)

    def update(self, left: Column, right: Column, time: Ids | None, change: Column | None) -> None:
        """Take in the rows that the sketch has just applied, with their times."""
        assert time is not None
        self._searches.clear()
        ends = read_pairs(left, right)
        start = 0
        while start < len(time):
            stop = len(time)
            if self._max_edges:
                stop = min(stop, start + self._max_edges - self._rows % self._max_edges)
            numbers = np.arange(self._rows, self._rows + stop - start)
            if change is not None:
                numbers[np.asarray(change[start:stop]) < 0] = _REMOVAL
            columns = (ends[0].numbers, ends[1].numbers, time)
            self._parts.append(np.array([*(column[start:stop] for column in columns), numbers]))
            self._rows += stop - start
            self._unsorted += stop - start
            if self._unsorted > self._parts[0].shape[1] + _BATCH:
                self._sort_out()
            if self._max_edges and self._rows % self._max_edges == 0 and self._is_overfull():
                self._cut()
            start = stop
        for side, ids in enumerate(ends):
            if ids.text is not None:
                self._names[side].note(ids.text, partial(self._vertices, side))

    def search(self, window: int, since: int | None, estimate: Estimate) -> Findings:
        """The rings of the window that starts at `since`, whose `estimate` the sketch has given."""
        return self._search(since, estimate).findings(self._name)

    def rank(self, since: int | None, estimate: Estimate, n: int) -> Ranking:
        """The best `n` suspects of the same."""
        return self._search(since, estimate).ranking(n, self._name)

    def end_report(self, since: int | None) -> None:
        """Forget what is before the longest window, which starts at `since`."""
        self._searches.clear()
        self._parts = [self._in_window(self._table(), since)]

    def to_bytes(self) -> bytes:
        """Its stored form, in the layout of a sketch's. Times and numbers are stored as steps."""
        state = State({"rows": self._rows, "lost_time": self._lost[0], "lost_row": self._lost[1]})
        rows = self._table()
        for name, column in zip(_COLUMNS, [*rows[:2], *np.diff(rows[2:], prepend=0)], strict=True):
            state.put(name, column)
        for side, name in enumerate(SIDES):
            self._names[side].save(state, name, partial(self._vertices, side))
        return state.to_bytes()

    def restore(self, data: bytes) -> None:
        """Take back what `to_bytes` gave."""
        state = State.from_bytes(data)
        rows = np.stack([state.integers(name) for name in _COLUMNS])
        rows[2:] = rows[2:].cumsum(axis=1)
        self._parts, self._rows = [rows], state.integer("rows")
        self._lost = [state.word("lost_time"), state.word("lost_row")]
        for side, name in enumerate(SIDES):
            self._names[side].restore(state, name)

    def _search(self, since: int | None, estimate: Estimate) -> LockstepSearch:
        if since not in self._searches:
            rows = in_company(self._in_window(self._table(), since), self._within, self._query)
            column, start = self._window(since)
            cut = self._lost[1] >= 0 and self._lost[column - _TIME] >= start
            background = self._background(rows, since, estimate)
            self._searches[since] = LockstepSearch(rows, self._within, background, cut=cut)
        return self._searches[since]

    def _background(self, rows: Ids, since: int | None, estimate: Estimate) -> Background:
        """The sketch's edges. Where those are a sample, the rows' own stand for themselves."""
        if not rows.size:
            return Background(rows[_LEFT], rows[_RIGHT])
        held = self._sketch._held_edges(self._sketch._window_start(since))
        if estimate.exact:
            left, right = np.ascontiguousarray(held.left), np.ascontiguousarray(held.right)
            return Background(left, right).without_ignored(self._query)
        left, right = np.append(held.left, rows[_LEFT]), np.append(held.right, rows[_RIGHT])
        weights = np.full(len(left), WHOLE_EDGE)
        weights[: len(held.left)] = np.ceil(WHOLE_EDGE / np.clip(held.chance, 1e-6, 1))
        last = is_last(left, right)
        return Background(left[last], right[last], weights[last]).without_ignored(self._query)

    def _table(self) -> Ids:
        """Every row that still matters."""
        if self._unsorted:
            self._sort_out()
        return self._parts[0]

    def _is_overfull(self) -> bool:
        limit = _LIMIT * self._max_edges
        return self._parts[0].shape[1] + self._unsorted > limit and self._table().shape[1] > limit

    def _sort_out(self) -> None:
        """Drop the rows that can never matter. So it changes no answer, whenever it is done."""
        rows = np.hstack(self._parts)
        too_old = int(rows[_TIME, -1]) - self._within - 1
        if rows[_NUMBER].min() == _REMOVAL:
            rows = _without_removed(rows)
        rows = self._in_window(rows, None)
        kept = has_company(rows[_LEFT], rows[_RIGHT], rows[_TIME], self._within)
        self._parts, self._unsorted = [rows.compress(kept | (rows[_TIME] > too_old), axis=1)], 0

    def _cut(self) -> None:
        """Keep half of the room for the rows of the best partners, and the rest for the newest.

        A row in a crowd may make a partner of each account in it, so it ages that much slower.
        """
        rows, room = self._parts[0], _CUT_TO * self._max_edges
        if (heeded := is_heeded(rows[_LEFT], rows[_RIGHT], self._query)) is not None:
            rows = rows.compress(heeded, axis=1)
        if rows.shape[1] > room:
            last = is_last(rows[_LEFT], rows[_RIGHT])
            own = Background(rows[_LEFT][last], rows[_RIGHT][last])
            work = most_wedges(rows.shape[1], is_whole=False)
            lockstep = Lockstep(rows[_LEFT], rows[_RIGHT], rows[_TIME], self._within, own, work)
            crowd, evidence = lockstep.worth()
            age = (self._rows - rows[_NUMBER]) / np.clip(crowd, 1, _CREW)
            age[rows[_TIME] >= int(rows[_TIME, -1]) - self._within] = 0
            age[crowd > _HUB] += self._rows
            paired = np.flatnonzero(evidence > -np.inf)
            age[paired[_lowest(-evidence[paired], room // 2)]] = -1
            kept = _lowest(age, room)
            latest = rows[_TIME:, np.flatnonzero(~kept)[-1]].tolist()
            self._lost = max(self._lost, latest)
            rows = rows.compress(kept, axis=1)
        self._parts = [rows]

    def _window(self, since: int | None) -> tuple[int, int]:
        """The column by which a window is measured, and where it starts."""
        if window_edges := self._sketch.options.get("window_edges"):
            return _NUMBER, self._rows - window_edges
        return _TIME, BEGINNING if since is None else since

    def _in_window(self, rows: Ids, since: int | None) -> Ids:
        column, start = self._window(since)
        first = rows[column].searchsorted(start)
        return rows[:, first:].copy() if first else rows

    def _vertices(self, side: int) -> Ids:
        return np.concatenate([rows[side] for rows in self._parts])

    def _name(self, side: int, vertex: int) -> str:
        return self._names[side].of(vertex)


def _without_removed(rows: Ids) -> Ids:
    """Drop each removal, and every earlier row of its edge."""
    removals = rows.compress(rows[_NUMBER] == _REMOVAL, axis=1)
    at_risk = among(rows[_LEFT], removals[_LEFT]) & among(rows[_RIGHT], removals[_RIGHT])
    order = np.flatnonzero(at_risk)
    order = order[np.lexsort(rows[:_TIME, order])[::-1]]  # By edge, and each edge's latest first.
    left, right, _, number = rows.take(order, axis=1)
    places = np.arange(len(order))
    is_first = np.append(True, (left[1:] != left[:-1]) | (right[1:] != right[:-1]))
    edge_start = np.maximum.accumulate(np.where(is_first, places, 0))
    last_removal = np.maximum.accumulate(np.where(number == _REMOVAL, places, -1))
    return np.ascontiguousarray(np.delete(rows, order[last_removal >= edge_start], axis=1))


def _lowest(values: np.ndarray, count: int) -> np.ndarray:
    """Marks the `count` lowest values. Of equal ones, it takes the last."""
    if len(values) <= count:
        return np.ones(len(values), np.bool_)
    bar = np.partition(values, count - 1)[count - 1]
    marked = values < bar
    marked[np.flatnonzero(values == bar)[marked.sum() - count :]] = True
    return marked
