"""The sketches that hold every edge with the same chance, and count their sample when asked."""

from __future__ import annotations

from typing import Any

from fleet_core.options import (
    GAMMA,
    LARGEST_WINDOW,
    MAX_EDGES,
    coin_options,
    number,
    salt_of,
    thinning_options,
    whole,
)
from fleet_core.paper._uniform import UniformSample
from fleet_core.recounting.sketch import RecountingSketch
from fleet_core.sketch import Rows
from fleet_core.state import State
from fleet_core.times import BEGINNING

_LEAST_RATE = 1e-18


class _UniformSketch(RecountingSketch):
    _sample: UniformSample

    def __init__(self, options: dict[str, Any], rate: float, least_rate: float) -> None:
        super().__init__(options)
        self._rates = (least_rate, rate)
        self._sample = UniformSample(
            salt_of(options) if "seed" in options else 0,
            rate,
            least_rate,
            options.get("gamma", GAMMA),
            options.get("max_edges", 0),
            options.get("window_edges") or 0,
        )

    def _check_mergeable(self) -> None:
        super()._check_mergeable()
        is_timed = self._sample.latest != BEGINNING or self._sample.horizon != BEGINNING
        if is_timed or self._options.get("window_edges"):
            raise ValueError(
                "a sketch with a window or with times cannot be merged; "
                "leave out `window_edges` and `time`, and keep a sketch for each window"
            )
        if self._sample.has_removals:
            raise ValueError(
                "a sketch that was given removals cannot be merged, since they may concern the "
                "other's edges; give all the rows to one sketch, in order"
            )

    def _merge(self, other: _UniformSketch) -> None:
        self._sample.merge(other._sample)

    def _rate(self, since: int) -> float:
        return self._sample.rate

    def _save(self, state: State) -> None:
        super()._save(state)
        state.fields["rate"] = self._sample.rate
        if self._sample.has_removals:
            state.fields["has_removals"] = 1

    def _load(self, state: State) -> None:
        super()._load(state)
        self._sample.rate = state.number("rate", *self._rates)
        self._sample.has_removals = "has_removals" in state.fields


class Exact(_UniformSketch):
    """Holds every edge, so its memory grows with the graph, or with the window.

    Give `update` times to ask for windows of time, or set `window_edges` to cover only that many
    of the latest rows. A repeated edge counts once, from its latest sighting.

    >>> sketch = Exact()
    >>> sketch.update(["ann", "ann", "bob", "bob"], ["tea", "jam", "tea", "jam"], [1, 2, 3, 4])
    >>> sketch.estimate().butterflies, sketch.estimate(since=2).butterflies
    (1.0, 0.0)
    """

    algorithm = "exact"
    takes_time = True
    takes_removals = True
    mergeable = True

    def __init__(self, window_edges: int | None = None) -> None:
        if window_edges is not None:
            window_edges = whole("window_edges", window_edges, 1, LARGEST_WINDOW)
        super().__init__({"window_edges": window_edges}, rate=1, least_rate=1)

    def _update(self, rows: Rows) -> None:
        if rows.time is not None and self._options["window_edges"]:
            raise ValueError("a window is of rows or of time; leave out `window_edges` or `time`")
        if self._sample.rows and (rows.time is None) != (self._sample.latest == BEGINNING):
            raise ValueError("pass `time` to every update of a sketch, or to none")
        super()._update(rows)


class Bernoulli(_UniformSketch):
    """Holds each edge with the chance `rate`, so its memory grows with the graph.

    The estimate is unbiased, and repeats do not change it. This is the edge sparsification of
    Sanei-Mehri, Sarıyüce and Tirthapura, "Butterfly Counting in Bipartite Networks" (KDD 2018).

    >>> import numpy as np
    >>> left, right = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = Bernoulli(rate=0.3, seed=1)
    >>> sketch.update(left, right)
    >>> [round(value) for value in sketch.estimate()[:3]]  # The estimate, and its 95% interval.
    [23836049, 21000801, 26849835]
    """

    algorithm = "bernoulli"
    takes_removals = True
    mergeable = True

    def __init__(self, rate: float, seed: int = 0, *, key: str | None = None) -> None:
        rate = number("rate", rate, 1e-9, 1)
        super().__init__({"rate": rate, **coin_options(seed, key)}, rate, least_rate=rate)


class Fleet1(_UniformSketch):
    """Holds at most `max_edges`, lowering its rate by `gamma` whenever it overflows.

    The estimate is unbiased, and depends on neither the order of the edges nor their repeats.
    It uses only the edges held now, so it has the largest error of the bounded sketches.
    It comes from the FLEET paper, which `Sketch` cites.

    >>> import numpy as np
    >>> left, right = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = Fleet1(max_edges=3_000, seed=1)
    >>> sketch.update(left, right)
    >>> [round(value) for value in sketch.estimate()[:3]]  # The estimate, and its 95% interval.
    [24852794, 21617860, 28311268]
    """

    algorithm = "fleet1"
    takes_removals = True
    mergeable = True

    def __init__(
        self,
        max_edges: int = MAX_EDGES,
        gamma: float = GAMMA,
        seed: int = 0,
        *,
        key: str | None = None,
    ) -> None:
        super().__init__(thinning_options(max_edges, gamma, seed, key), 1, _LEAST_RATE)


class FleetSSW(_UniformSketch):
    """Covers the last `window_edges` rows. A repeated edge counts from its latest sighting.

    It thins as Fleet1 does, until its rate is `max_edges / window_edges`, and stays there. From
    then on `max_edges` bounds the sample in expectation only. The estimate is unbiased.
    It comes from the FLEET paper, which `Sketch` cites.

    >>> import numpy as np
    >>> left, right = np.divmod(np.arange(10_000), 100)  # The last half has 6,063,750 butterflies.
    >>> sketch = FleetSSW(max_edges=2_000, window_edges=5_000, seed=1)
    >>> sketch.update(left, right)
    >>> [round(value) for value in sketch.estimate()[:3]]  # The estimate, and its 95% interval.
    [5858555, 5071935, 6702653]
    """

    algorithm = "ssw"

    def __init__(
        self,
        max_edges: int = MAX_EDGES,
        window_edges: int | None = None,
        gamma: float = GAMMA,
        seed: int = 0,
        *,
        key: str | None = None,
    ) -> None:
        options = thinning_options(max_edges, gamma, seed, key)
        options["window_edges"] = whole("window_edges", window_edges, 1, LARGEST_WINDOW)
        super().__init__(options, 1, min(1, options["max_edges"] / options["window_edges"]))
