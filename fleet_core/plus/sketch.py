"""The default sketch: right on repeated edges, and the most accurate."""

from __future__ import annotations

from fleet_core.plus._sample import PlusSample
from fleet_core.running.sketch import RunningSketch
from fleet_core.sketch import Rows
from fleet_core.state import State


class FleetPlus(RunningSketch):
    """Counts first sightings only, in a sample of at most `max_edges` that favours busy vertices.

    The estimate is unbiased in any order of edges, however often they repeat.

    >>> import numpy as np
    >>> left, right = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = FleetPlus(max_edges=3_000, seed=1)
    >>> sketch.update(left, right)
    >>> [round(value) for value in sketch.estimate()[:3]]  # The estimate, and its 95% interval.
    [25048700, 23812792, 26325388]
    >>> before = sketch.estimate().butterflies
    >>> sketch.update(left, right)  # The same edges again.
    >>> sketch.estimate().butterflies == before
    True

    It counts on arrival as Fleet3 does, and builds on this work:

    - The first-sighting filter weighs a new edge by the inverse of its chance of changing a sketch
      of distinct items. That is the estimator of Cohen, "All-Distances Sketches, Revisited: HIP
      Estimators for Massive Graphs Analysis" (PODS 2014), and of Ting, "Streamed Approximate
      Counting of Distinct Elements" (KDD 2014). Its registers are bitmaps as in Flajolet and
      Martin, "Probabilistic Counting Algorithms for Data Base Applications" (1985).
    - The importance sample uses the weights of Horvitz and Thompson (1952). Choosing an edge's
      chance from the sample so far follows Ahmed, Duffield, Willke and Rossi, "On Sampling from
      Massive Graph Streams" (VLDB 2017).
    """

    algorithm = "plus"
    _sample: PlusSample

    def _new_sample(self, salt: int, max_edges: int, gamma: float) -> PlusSample:
        return PlusSample(salt, max_edges, gamma, counts_all=True)

    def _update(self, rows: Rows) -> None:
        self._sample.update(rows.left, rows.right)

    def _save(self, state: State) -> None:
        super()._save(state)
        if self._sample.filter is not None:
            for name in ("base", "slope", "last_left", "last_right"):
                state.fields[name] = getattr(self._sample, name)
            state.fields["floor"] = self._sample.filter.floor
            state.put_bytes("registers", self._sample.filter.to_bytes())

    def _load(self, state: State) -> None:
        super()._load(state)
        if self._sample.thinnings:
            self._sample.base = state.number("base", 1e-18, 1e18)
            self._sample.slope = state.number("slope", 0, 1e18)
            self._sample.last_left = state.word("last_left")
            self._sample.last_right = state.word("last_right")
            self._sample.load_filter(state.bytes("registers"), state.integer("floor", 0, 64))
