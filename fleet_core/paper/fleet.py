"""Fleet2 and Fleet3: the paper's running estimates over a uniform sample."""

from __future__ import annotations

from typing import ClassVar

from fleet_core.paper._fleet import FleetSample
from fleet_core.running._totals import RunningTotals
from fleet_core.running.sketch import RunningSketch
from fleet_core.sketch import Rows
from fleet_core.state import State


class _FleetSketch(RunningSketch):
    takes_removals = True
    _counts_all: ClassVar[bool]
    _sample: FleetSample

    def _new_sample(self, salt: int, max_edges: int, gamma: float) -> FleetSample:
        return FleetSample(salt, max_edges, gamma, self._counts_all)

    def _update(self, rows: Rows) -> None:
        self._sample.update(rows.left, rows.right, rows.change)

    def _certain(self, totals: RunningTotals) -> float:
        return 0 if self._sample.has_removals else totals.seen

    def _save(self, state: State) -> None:
        super()._save(state)
        state.fields.update(
            repeats=self._sample.repeats,
            removed=self._sample.removed,
            has_removals=int(self._sample.has_removals),
        )

    def _load(self, state: State) -> None:
        super()._load(state)
        self._sample.repeats = state.integer("repeats")
        self._sample.removed = state.integer("removed")
        self._sample.has_removals = bool(state.integer("has_removals", 0, 1))


class Fleet2(_FleetSketch):
    """Samples as Fleet1 does, and counts the butterflies that each sampled edge closes.

    The estimate is unbiased, and repeats do not change it. With removals it can fall below zero
    when the true count is small. It comes from the FLEET paper, which `Sketch` cites.

    >>> import numpy as np
    >>> left, right = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = Fleet2(max_edges=3_000, seed=1)
    >>> sketch.update(left, right)
    >>> [round(value) for value in sketch.estimate()[:3]]  # The estimate, and its 95% interval.
    [24498017, 22366929, 26741197]
    """

    algorithm = "fleet2"
    _counts_all = False


class Fleet3(_FleetSketch):
    """Samples as Fleet1 does, and counts the butterflies that every edge closes, sampled or not.

    The estimate is unbiased only if no edge repeats, and if only edges that are there are removed.
    Otherwise use FleetPlus, or Fleet2 for removals. It comes from the FLEET paper, which `Sketch`
    cites.

    >>> import numpy as np
    >>> left, right = np.divmod(np.arange(10_000), 100)  # 24,502,500 butterflies
    >>> sketch = Fleet3(max_edges=3_000, seed=1)
    >>> sketch.update(left, right)
    >>> [round(value) for value in sketch.estimate()[:3]]  # The estimate, and its 95% interval.
    [23761088, 22258700, 25323020]
    """

    algorithm = "fleet3"
    _counts_all = True

    @property
    def repeats(self) -> int:
        """How often a sampled edge came again. Unsampled repeats inflate the estimate unseen."""
        return self._sample.repeats
