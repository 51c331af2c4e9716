"""The default sketch for windows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.options import GAMMA, MAX_EDGES, salt_of, thinning_options, whole
from fleet_core.recent._log import FittingLog
from fleet_core.recent._sample import RecentSample
from fleet_core.recent._totals import OpenTotals, Window
from fleet_core.recent.answers import estimate_window, rank_vertices
from fleet_core.recent.stored import load_sample, save_sample
from fleet_core.recounting import RecountingSketch
from fleet_core.results import Estimate, TopVertices, Vertex
from fleet_core.sketch import HeldEdges, Rows, locked
from fleet_core.state import State
from fleet_core.times import BEGINNING, Duration, Time, read_duration, read_time

_LIMIT = 2**61
"""Times and lengths stay under this, so that their sums fit in 64 bits."""
_MOST_STARTS = 2**17
_CELLS_AN_EDGE = 6


class FleetRecent(RecountingSketch):
    """Covers sliding windows in at most `max_edges`, and counts butterflies as they are closed.

    An edge counts from its latest sighting. A window is exact while it fits, and again once it fits
    again. Otherwise every arrival is matched against a sample that favours new edges and busy
    vertices, and is added to a total for each window that it will be in. The estimate is unbiased.

    Counting on arrival against a weighted sample follows Ahmed, Duffield, Willke and Rossi, "On
    Sampling from Massive Graph Streams" (VLDB 2017). Keeping the newest edges whole follows Shin,
    "WRS: Waiting Room Sampling" (ICDM 2017).

    >>> customer, product = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = FleetRecent(max_edges=2_000, windows=[7], every=1, seed=1)
    >>> for day in range(10):  # Every day, each customer buys each product.
    ...     sketch.update(customer, product, np.full(10_000, day))
    >>> [round(value) for value in sketch.estimate(since=3)[:3]]  # With its 95% interval.
    [24684678, 22670443, 26800730]

    Args:
        max_edges: The most edges it holds.
        gamma: Each thinning frees half of `1 - gamma` of the sample.
        seed: Chooses the coins.
        key: The stream's key, which is mixed into the coins.
        windows: The lengths of the windows that will be asked for: time spans, or integers in the
            unit of the times. Edges older than the longest are evicted.
        every: The length of a tick, if windows will end only at its multiples. A window then covers
            the times from its start to just before its tick, and its estimate is a lookup.
            Without it, a window may end at any time.
        window_edges: In place of `windows`: cover this many of the latest rows, which take no time.
        top: How many vertices `top_vertices` will be asked for. It then keeps running counts for
            the busiest. Without it, or for far more, it recounts the sample, which is noisier.
    """

    algorithm = "recent"
    takes_time = True
    takes_removals = True

    _sample: FittingLog
    """Every edge, while they fit. After that, a copy of the newest, for windows that are exact."""

    def __init__(
        self,
        max_edges: int = MAX_EDGES,
        gamma: float = GAMMA,
        seed: int = 0,
        *,
        key: str | None = None,
        windows: Iterable[Duration] = (),
        every: Duration | None = None,
        window_edges: int | None = None,
        top: int | None = None,
    ) -> None:
        options = thinning_options(max_edges, gamma, seed, key)
        options["windows"] = tuple(sorted({_length("a window", window) for window in windows}))
        options["every"] = None if every is None else _length("every", every)
        if window_edges is not None:
            window_edges = whole("window_edges", window_edges, 1, _LIMIT)
        if bool(options["windows"]) == bool(window_edges):
            raise ValueError("FleetRecent needs either `windows` or `window_edges`; give one")
        top = None if top is None else whole("top", top, 1, 2**31)
        super().__init__({**options, "window_edges": window_edges, "top": top})
        self._windows = _windows_of(self._options)
        self._weighted: RecentSample | None = None
        self._sample = FittingLog(salt_of(options), options["max_edges"], self._windows[-1])
        self._copied_to = BEGINNING

    @locked
    def evict(self, before: Time) -> None:
        """Forget the edges last seen before this time, and free their memory."""
        super().evict(before)
        if self._weighted is not None:
            self._weighted.evict(read_time(before))
            if self._weighted.fits:
                self._stop_sampling(self._weighted)

    @locked
    def top_vertices(self, k: int, since: Time | None = None) -> TopVertices:
        """Each side's `k` vertices in the most butterflies, leaving out those in none."""
        start = self._window_start(since)
        sample = self._sample_for(start)
        if sample is None:
            return super().top_vertices(k, since)
        sides = rank_vertices(sample, whole("k", k, 0, 2**31), start, self._now())
        left, right = (
            [Vertex(self._name(side, vertex), count) for vertex, count in ranking]
            for side, ranking in enumerate(sides)
        )
        return TopVertices(left, right)

    def _update(self, rows: Rows) -> None:
        time, change = self._times_of(rows), rows.change
        start = 0
        while start < len(time):
            rest = rows.left[start:], rows.right[start:], time[start:]
            changes = None if change is None else change[start:]
            if self._weighted is None:
                start += self._sample.update(*rest, changes)
                if self._sample.size > self._options["max_edges"]:
                    self._start_sampling()
            else:
                start += self._weighted.update(*rest, changes)
                self._sample.horizon = self._weighted.horizon
                if start < len(time):
                    self._stop_sampling(self._weighted)
                elif changes is not None and changes.min() < 0:
                    self._empty_log()
        self._sample.rows += len(time)

    def _times_of(self, rows: Rows) -> NDArray[np.int64]:
        if self._options["window_edges"]:
            if rows.time is not None:
                raise ValueError(
                    "a window is of rows or of time; leave out `window_edges` or `time`"
                )
            return np.arange(self._sample.rows, self._sample.rows + len(rows.left))
        if rows.time is None:
            raise ValueError("FleetRecent needs each edge's time; pass `time` to update")
        if rows.time[0] <= -_LIMIT or rows.time[-1] >= _LIMIT:
            raise ValueError("FleetRecent takes times between -2^61 and 2^61; use a coarser unit")
        return rows.time

    def _new_sample(self) -> RecentSample:
        max_edges, top = self._options["max_edges"], self._options["top"]
        cells = 2 * (_CELLS_AN_EDGE * max_edges // len(self._windows) // 2 + 1)
        groups = 16 if max_edges < 4_096 else 64
        leaders = min(200 + 8 * top, max_edges) if top else 0
        totals = [OpenTotals(each, cells, groups, leaders) for each in self._windows]
        sample = RecentSample(salt_of(self._options), max_edges, self._options["gamma"], totals)
        sample.horizon = self._sample.horizon
        return sample

    def _start_sampling(self) -> None:
        """The log's edges, in order, are a stream with the same windows as the real one."""
        left, right, time = self._sample.columns()
        self._weighted = self._new_sample()
        self._weighted.update(left, right, time, None)
        self._empty_log()

    def _stop_sampling(self, sample: RecentSample) -> None:
        self._empty_log()
        self._sample.load(*sample.graph.columns(BEGINNING)[:3])
        self._weighted = None

    def _empty_log(self) -> None:
        log = FittingLog(salt_of(self._options), self._options["max_edges"], self._windows[-1])
        log.rows, log.horizon = self._sample.rows, self._sample.horizon
        self._sample, self._counts, self._copied_to = log, [], BEGINNING

    def _sample_for(self, since: int) -> RecentSample | None:
        """The sample that answers for this window, or None if the log does, and exactly."""
        sample = self._weighted
        if sample is None or since <= sample.tossed:
            return sample
        whole_since = max(sample.tossed + 1, sample.horizon)
        self._sample.evict(whole_since)
        self._sample.horizon = sample.horizon
        self._sample.load(*sample.graph.columns(max(whole_since, self._copied_to))[:3])
        self._copied_to = self._now()
        return None

    def _now(self) -> int:
        return self._sample.rows - 1 if self._options["window_edges"] else self._latest

    def _rate(self, since: int) -> float:
        return 1.0

    def _estimate(self, since: int) -> Estimate:
        held = self._sample.size if self._weighted is None else self._weighted.graph.size
        sample = self._sample_for(since)
        if sample is None:
            return super()._estimate(since)._replace(sample_edges=held)
        return Estimate(
            *estimate_window(sample, since, self._now()), False, self._sample.rows, held
        )

    def _held_edges(self, since: int) -> HeldEdges:
        if self._weighted is None:
            return super()._held_edges(since)
        left, right, time, weights = self._weighted.graph.columns(since)
        return HeldEdges(left, right, None if self._options["window_edges"] else time, 1 / weights)

    def _vertices(self, side: int) -> NDArray[np.int64]:
        if self._weighted is None:
            return super()._vertices(side)
        leaders = [(each.left_leaders, each.right_leaders)[side] for each in self._weighted.totals]
        listed = [each.columns()[0] for each in leaders if each is not None]
        return np.concatenate([self._weighted.graph.columns(BEGINNING)[:2][side], *listed])

    def _save(self, state: State) -> None:
        if self._weighted is None:
            super()._save(state)
        else:
            state.fields.update(rows=self._sample.rows, horizon=self._sample.horizon)
            save_sample(self._weighted, state)

    def _load(self, state: State) -> None:
        is_sampling = "tossed" in state.fields
        if is_sampling:
            self._sample.rows, self._sample.horizon = state.integer("rows"), state.word("horizon")
        else:
            super()._load(state)
        now, time = self._now(), self._sample.columns()[2]
        if (is_sampling or len(time)) and not -_LIMIT < now < _LIMIT:
            raise ValueError("its latest time is out of range")
        if len(time) > self._options["max_edges"]:
            raise ValueError("it holds more edges than it may")
        if len(time) and not -_LIMIT < time[0] <= time[-1] <= now:
            raise ValueError("it holds edges that it cannot have been given")
        if is_sampling:
            if self._sample.horizon < self._windows[-1].horizon(now):
                raise ValueError("it reaches further back than its longest window")
            self._weighted = self._new_sample()
            load_sample(self._weighted, state, salt_of(self._options), now)


def _length(name: str, duration: Duration) -> int:
    return whole(name, read_duration(name, duration), 1, _LIMIT)


def _windows_of(options: dict[str, Any]) -> list[Window]:
    """Each window with its starts: those of the ticks, or else some that are evenly spread."""
    starts = 60 if options["max_edges"] < 4_096 else 360
    if rows := options["window_edges"]:  # The latest row is the first of the window's.
        return [Window(rows - 1, -(-rows // starts), 0, False)]
    tick, windows = options["every"], []
    for length in options["windows"]:
        if tick is not None and length <= _MOST_STARTS * tick:
            windows.append(Window(length, tick, -length % tick, True))
        else:
            windows.append(Window(length, -(-length // starts), 0, False))
    return windows
