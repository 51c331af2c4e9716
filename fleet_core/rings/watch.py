"""Searches a stream for rings at every report, and sees more of them than its sample holds.

A sample at a rate of 0.1 keeps a tenth of a ring. But a ring usually acts in far less time than
the window is long. So every row waits in a buffer until the next report, or until there are
`max_edges` of them, and is searched whole. The edges of the vertices that this finds in a block,
however weak, are then kept for the rest of the window, up to half of `max_edges`.
"""

from __future__ import annotations

from functools import partial
from math import ceil

import numpy as np

from fleet_core.ids import Column, read_pairs
from fleet_core.names import Names
from fleet_core.results import Estimate
from fleet_core.rings._lookup import is_last, look_up
from fleet_core.rings.findings import Candidate, EdgeSet, Findings, Ids, Namer, Query
from fleet_core.rings.search import mean_rate, search
from fleet_core.sketch import SIDES, Sketch
from fleet_core.state import State
from fleet_core.times import BEGINNING

# A table of rows has these four columns. The position is the time, or else the row's number.
_COLUMNS = ("left", "right", "position", "priority")
_LEFT, _RIGHT, _POSITION, _PRIORITY = range(4)
_REMOVAL = -1
"""The priority of a row that removes its edge. That of any other new row is 0."""
_BOTH_ENDS = 1 << 40
_NO_ROWS = np.empty((4, 0), np.int64)
_NOTHING = Findings(
    EdgeSet(_NO_ROWS[_LEFT], _NO_ROWS[_RIGHT], None, 1.0), lambda *_: "", lambda: ([], False)
)
_FEWEST_BUTTERFLIES = 3
"""Those of a seed in a whole graph: two vertices that share three neighbours."""
_MOST_UNREAD = 64
_Batch = tuple[Column, Column, Ids, Column]


class RingWatch:
    """The search for rings beside one sketch, which is given the same rows."""

    def __init__(self, sketch: Sketch, query: Query, max_edges: int) -> None:
        """With `max_edges` of 0, for a sketch that holds every edge, it holds none itself."""
        self._sketch, self._query, self._max_edges = sketch, query, max_edges
        self._names = (Names(), Names())
        self._rows = 0
        """The rows since it last held none."""
        self._kept = _NO_ROWS
        self._buffer: list[Ids] = []
        self._unread: list[_Batch] = []
        """The end of the buffer. Most reports are exact, and drop it without a look."""
        self._buffered = 0
        self._found: list[Candidate] = []
        """What this report's searches of a sample have found."""
        self._latest: dict[int, tuple[object, int, Findings]] = {}
        """For each window, what its last search depended on, its oldest time, and its result."""

    def __sizeof__(self) -> int:
        columns = [column for known in self._latest.values() for column in known[2].edges[:3]]
        held = sum(each.nbytes for each in (self._kept, *columns, *self._names) if each is not None)
        return 1_000 + held + 32 * self._buffered + 500 * (len(self._buffer) + len(self._unread))

    def update(self, left: Column, right: Column, time: Ids | None, change: Column | None) -> None:
        """Take in the rows that the sketch has just applied. They must not change afterwards."""
        if not self._max_edges:
            return
        # Only a time window is sure to report soon. A batch may be part of a far larger one.
        if time is not None and self._buffered + len(time) < self._max_edges:
            self._unread.append((left, right, time, change))
            self._rows += len(time)
            self._buffered += len(time)
            if len(self._unread) > _MOST_UNREAD:
                self._read_buffer()
            return
        self._read_buffer()
        rows = self._read(left, right, time, change)
        self._rows += rows.shape[1]
        while rows.size:
            room = self._max_edges - self._buffered
            part, rows = rows[:, :room], rows[:, room:]
            self._buffer.append(part)
            self._buffered += part.shape[1]
            if self._buffered == self._max_edges:
                own = self._own_edges()
                edges = EdgeSet(own[_LEFT], own[_RIGHT], None, 0.5)
                brisk = self._query._replace(thorough=False)
                self._keep(own, search(edges, brisk, self._namer(exact=False)).candidates)
        self._trim_names()

    def search(self, window: int, since: int | None, estimate: Estimate) -> Findings:
        """The findings of the window with this number, whose `estimate` the sketch has given."""
        if estimate.exact and estimate.butterflies < _FEWEST_BUTTERFLIES:
            self._latest.pop(window, None)
            return _NOTHING
        start = BEGINNING if since is None else since
        facts = estimate, 0 if estimate.exact else self._buffered
        known = self._latest.get(window)
        if known is None or known[0] != facts or known[1] < start:
            edges = self._edges(since, estimate)
            findings = search(edges, self._query, self._namer(exact=estimate.exact))
            oldest = start if edges.time is None or not len(edges.time) else int(edges.time.min())
            known = self._latest[window] = facts, oldest, findings
        if not estimate.exact:
            self._found += known[2].candidates
        return known[2]

    def end_report(self, since: int | None) -> None:
        """Empty the buffer once every window is searched. The longest starts at `since`."""
        if self._buffered and (self._found or self._kept.size):
            self._keep(self._own_edges(), self._found)
        self._buffer, self._unread, self._buffered, self._found = [], [], 0, []
        if self._kept.size:
            self._kept = self._in_window(self._kept, since)
        if not self._kept.size:
            self._rows = 0

    def to_bytes(self) -> bytes:
        """Its stored form, in the layout of a sketch's. Empty if it holds nothing."""
        if not self._rows:
            return b""
        self._read_buffer()
        state = State({"rows": self._rows, "buffered": self._buffered})
        for name, column in zip(_COLUMNS, np.hstack([self._kept, *self._buffer]), strict=True):
            state.put(name, column)
        for side, name in enumerate(SIDES):
            self._names[side].save(state, name, partial(self._vertices, side))
        return state.to_bytes()

    def restore(self, data: bytes) -> None:
        """Take back what `to_bytes` gave."""
        state = State.from_bytes(data)
        rows = np.stack([state.integers(name) for name in _COLUMNS])
        self._rows, self._buffered = state.integer("rows"), state.integer("buffered")
        self._kept, buffer = np.hsplit(rows, [rows.shape[1] - self._buffered])
        self._buffer = [buffer] if self._buffered else []
        for side, name in enumerate(SIDES):
            self._names[side].restore(state, name)

    def _read(self, left: Column, right: Column, time: Ids | None, change: Column | None) -> Ids:
        """A batch as a table of rows. Its names are noted."""
        ends = read_pairs(left, right)
        rows = np.zeros((4, len(ends[0].numbers)), np.int64)
        rows[_LEFT], rows[_RIGHT] = ends[0].numbers, ends[1].numbers
        rows[_POSITION] = self._rows + np.arange(rows.shape[1]) if time is None else time
        if change is not None:
            rows[_PRIORITY] = np.where(np.asarray(change) < 0, _REMOVAL, 0)
        for names, ids in zip(self._names, ends, strict=True):
            if ids.text is not None:
                names.add(ids.text)
        return rows

    def _read_buffer(self) -> None:
        if self._unread:
            self._buffer.append(np.hstack([self._read(*batch) for batch in self._unread]))
            self._unread = []
            self._trim_names()

    def _trim_names(self) -> None:
        for side, names in enumerate(self._names):
            names.trim(partial(self._vertices, side))

    def _edges(self, since: int | None, estimate: Estimate) -> EdgeSet:
        """The sketch's edges of a window, and where those are a sample, the watch's too."""
        held = self._sketch._held_edges(self._sketch._window_start(since))
        if estimate.exact:
            return EdgeSet(held.left, held.right, held.time, 1.0)
        own = self._in_window(self._own_edges(), since)
        if held.time is None:
            # The watch's edges come last, which keeps a ring's in their order of arrival.
            left, right = np.append(held.left, own[_LEFT]), np.append(held.right, own[_RIGHT])
        else:
            # A kept edge may have been seen again since, so the sketch's time for it prevails.
            left, right = np.append(own[_LEFT], held.left), np.append(own[_RIGHT], held.right)
        distinct = is_last(left, right)
        time = None if held.time is None else np.append(own[_POSITION], held.time)[distinct]
        return EdgeSet(left[distinct], right[distinct], time, min(mean_rate(held.chance), 0.999))

    def _own_edges(self) -> Ids:
        """The kept edges and then the buffer's, each once, without those that were removed."""
        self._read_buffer()
        rows = np.ascontiguousarray(np.hstack([self._kept, *self._buffer]))
        return rows.compress(is_last(rows[_LEFT], rows[_RIGHT]) & (rows[_PRIORITY] >= 0), axis=1)

    def _keep(self, rows: Ids, blocks: list[Candidate]) -> None:
        """Empty the buffer, keeping the rows that have an end in a block.

        When room is short, those with both ends in blocks stay, then those of the better blocks.
        """
        blocks = sorted(blocks, key=lambda block: -block.score)
        left = _scores(rows[_LEFT], [(block.left, block.score) for block in blocks])
        right = _scores(rows[_RIGHT], [(block.right, block.score) for block in blocks])
        priority = left + right + _BOTH_ENDS * ((left > 0) & (right > 0))
        rows[_PRIORITY] = np.maximum(rows[_PRIORITY], priority)
        wanted = np.flatnonzero(rows[_PRIORITY])
        if (excess := len(wanted) - self._max_edges // 2) > 0:
            wanted = np.sort(wanted[np.argsort(rows[_PRIORITY, wanted], kind="stable")[excess:]])
        self._kept, self._buffer, self._buffered = rows.take(wanted, axis=1), [], 0

    def _in_window(self, rows: Ids, since: int | None) -> Ids:
        if window_edges := self._sketch.options.get("window_edges"):
            since = self._rows - window_edges
        return rows if since is None else rows.compress(rows[_POSITION] >= since, axis=1)

    def _vertices(self, side: int) -> Ids:
        return np.concatenate([rows[side] for rows in (self._kept, *self._buffer)])

    def _namer(self, *, exact: bool) -> Namer:
        """Names the vertices that are held now. In an exact window, the sketch holds them all."""
        held = [names.as_of_now() for names in self._sketch._names]
        if exact:
            return lambda side, vertex: held[side](vertex)
        own = [names.as_of_now() for names in self._names]

        def name(side: int, vertex: int) -> str:
            text = held[side](vertex)
            return own[side](vertex) if text == str(vertex) else text

        return name


def _scores(ids: Ids, blocks: list[tuple[list[int], float]]) -> Ids:
    """For each id, the score of the first block that has it, rounded up, or 0."""
    keys = np.array([vertex for members, _ in blocks for vertex in members], np.int64)
    values = np.array([ceil(score) for members, score in blocks for _ in members], np.int64)
    return look_up(ids, keys, values)
