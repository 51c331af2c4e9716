"""The paper's sketch for windows of time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fleet_core.options import GAMMA, LARGEST_WINDOW, MAX_EDGES, salt_of, thinning_options, whole
from fleet_core.paper._levels import MAX_LEVELS, LevelledSample
from fleet_core.recounting.sketch import RecountingSketch
from fleet_core.sketch import Rows
from fleet_core.state import State
from fleet_core.times import Duration, read_duration


class FleetTSW(RecountingSketch):
    """Covers windows of time, chosen when asking, in at most `max_edges`.

    Each edge is stored once, and counts from its latest sighting. A window is answered from a
    uniform sample of it, at the highest rate at which none of its edges was let go. That rate
    falls in a burst and rises again after it. It comes from the FLEET paper, which `Sketch` cites.

    >>> customer, product = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = FleetTSW(max_edges=2_000, windows=[7], seed=1)
    >>> for day in range(10):  # Every day, each customer buys each product.
    ...     sketch.update(customer, product, np.full(10_000, day))
    >>> [round(value) for value in sketch.estimate(since=3)[:3]]  # With its 95% interval.
    [24306574, 20318438, 28647905]

    Args:
        max_edges: The most edges it holds.
        gamma: Each thinning frees a quarter of `1 - gamma` of the sample.
        seed: Chooses the coins.
        key: The stream's key, which is mixed into the coins.
        windows: The lengths of the windows that will be asked for, if they are known: time spans,
            or integers in the unit of the times. The memory goes to these, which lowers their error
            severalfold, and edges older than the longest are evicted. Otherwise it is spread over
            windows of every length.
        max_window_edges: The most edges that a window will hold, if that is known. Edges well
            beyond it are evicted, and asking for a window that reaches them is an error.
    """

    algorithm = "tsw"
    takes_time = True
    _sample: LevelledSample

    def __init__(
        self,
        max_edges: int = MAX_EDGES,
        gamma: float = GAMMA,
        seed: int = 0,
        *,
        key: str | None = None,
        windows: Iterable[Duration] = (),
        max_window_edges: int | None = None,
    ) -> None:
        options = thinning_options(max_edges, gamma, seed, key)
        lengths = tuple(sorted({read_duration("a window", window) for window in windows}))
        if max_window_edges is not None:
            max_window_edges = whole("max_window_edges", max_window_edges, 1, LARGEST_WINDOW)
        super().__init__({**options, "windows": lengths, "max_window_edges": max_window_edges})
        self._sample = LevelledSample(
            salt_of(options), options["max_edges"], options["gamma"], lengths, max_window_edges or 0
        )

    def _update(self, rows: Rows) -> None:
        if rows.time is None:
            raise ValueError("FleetTSW needs each edge's time; pass `time` to update")
        if rows.time[0] <= -LARGEST_WINDOW or rows.time[-1] >= LARGEST_WINDOW:
            raise ValueError("FleetTSW takes times between -2^62 and 2^62; use a coarser unit")
        super()._update(rows)

    def _rate(self, since: int) -> float:
        return self._sample.rate(since)

    def _save(self, state: State) -> None:
        super()._save(state)
        state.fields.update(
            floor=self._sample.floor,
            next_check=self._sample.next_check,
            admitted=self._sample.admitted,
        )
        state.put("lost", np.array(self._sample.lost, np.int64))

    def _load(self, state: State) -> None:
        super()._load(state)
        lost = state.integers("lost")
        if len(lost) > MAX_LEVELS:
            raise ValueError("there are too many levels")
        self._sample.lost = lost.tolist()
        self._sample.floor = state.integer("floor", 0, MAX_LEVELS * bool(self._options["windows"]))
        self._sample.next_check = state.word("next_check")
        self._sample.admitted = state.integer("admitted")
