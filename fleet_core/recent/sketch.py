"""The default sketch for windows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.options import GAMMA, MAX_EDGES, salt_of, thinning_options, whole
from fleet_core.recent._log import RecentLog
from fleet_core.recent._sample import RecentSample
from fleet_core.recent._totals import Window
from fleet_core.recent.answers import estimate_window, rank_vertices
from fleet_core.recent.stored import load_sample, save_sample
from fleet_core.recounting.sketch import RecountingSketch
from fleet_core.results import Estimate, HeldEdges, TopVertices, Vertex
from fleet_core.sketch import Rows, locked
from fleet_core.state import State
from fleet_core.times import BEGINNING, Duration, Time, read_duration

_LIMIT = 2**61
"""Times and lengths stay under this, so that their sums fit in 64 bits."""
_MOST_STARTS = 2**17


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
    [24684678, 22527977, 27047351]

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

    _sample: RecentLog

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
        self._sample = RecentLog(
            salt_of(options), options["max_edges"], options["gamma"], top or 0, self._windows
        )

    @locked
    def top_vertices(self, k: int, since: Time | None = None) -> TopVertices:
        """Each side's `k` vertices in the most butterflies, leaving out those in none."""
        start = self._window_start(since)
        sample = self._sample_for(start)
        if sample is None:
            return super().top_vertices(k, since)
        sides = rank_vertices(sample, whole("k", k, 0, 2**31), start, self._sample.latest)
        left, right = (
            [Vertex(self._name(side, vertex), count) for vertex, count in ranking]
            for side, ranking in enumerate(sides)
        )
        return TopVertices(left, right)

    def _update(self, rows: Rows) -> None:
        self._sample.update(rows.left, rows.right, self._times_of(rows), rows.change)
        if self._counts and self._sample.sample is not None:
            self._counts = [count for count in self._counts if not count.is_stale]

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

    def _sample_for(self, since: int) -> RecentSample | None:
        """The sample that answers for this window, or None if the log does, and exactly."""
        sample = self._sample.sample
        if sample is None or since <= sample.tossed:
            return sample
        self._sample.copy_newest()
        return None

    @property
    def _is_timed(self) -> bool:
        return super()._is_timed and not self._options["window_edges"]

    def _rate(self, since: int) -> float:
        return 1.0

    def _estimate(self, since: int) -> Estimate:
        log, sample = self._sample, self._sample.sample
        if sample is None:
            return super()._estimate(since)
        if self._sample_for(since) is None:
            return super()._estimate(since)._replace(sample_edges=sample.graph.size)
        answer = estimate_window(sample, since, log.latest)
        return Estimate(*answer, False, log.rows, sample.graph.size)

    def _held_edges(self, since: int) -> HeldEdges:
        sample = self._sample.sample
        if sample is None:
            return super()._held_edges(since)
        left, right, time, weights = sample.graph.columns(since)
        return HeldEdges(left, right, time if self._is_timed else None, 1 / weights)

    def _vertices(self, side: int) -> NDArray[np.int64]:
        sample = self._sample.sample
        if sample is None:
            return super()._vertices(side)
        leaders = [(each.left_leaders, each.right_leaders)[side] for each in sample.totals]
        listed = [each.columns()[0] for each in leaders if each is not None]
        return np.concatenate([sample.graph.columns(BEGINNING)[:2][side], *listed])

    def _save(self, state: State) -> None:
        if self._sample.sample is None:
            super()._save(state)
        else:
            self._save_position(state)
            save_sample(self._sample.sample, state)

    def _load(self, state: State) -> None:
        is_sampling = "tossed" in state.fields
        if is_sampling:
            self._load_position(state)
        else:
            super()._load(state)
        if self._options["window_edges"]:
            self._sample.latest = self._sample.rows - 1
        now, time = self._sample.latest, self._sample.columns()[2]
        if (is_sampling or len(time)) and not -_LIMIT < now < _LIMIT:
            raise ValueError("its latest time is out of range")
        if len(time) > self._options["max_edges"]:
            raise ValueError("it holds more edges than it may")
        if len(time) and not -_LIMIT < time[0] <= time[-1] <= now:
            raise ValueError("it holds edges that it cannot have been given")
        if is_sampling:
            if self._sample.horizon < self._windows[-1].horizon(now):
                raise ValueError("it reaches further back than its longest window")
            load_sample(self._sample.open_sample(), state, salt_of(self._options), now)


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
