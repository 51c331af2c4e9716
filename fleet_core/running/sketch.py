"""The base of the sketches that add up the butterflies that each edge closes as it arrives."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleet_core.options import GAMMA, MAX_EDGES, salt_of, thinning_options
from fleet_core.results import Estimate, HeldEdges, interval
from fleet_core.running._sample import RunningSample
from fleet_core.running._totals import RunningTotals
from fleet_core.sketch import SIDES, Sketch
from fleet_core.state import State

_STORED_SUMS = {
    "butterflies": "butterflies",
    "seen": "seen",
    "banked": "settled_variance",
    "arrival_variance": "arrival_variance",
    "overlap": "overlap",
}
"""The stored name of each sum in `RunningTotals`."""


class RunningSketch(Sketch):
    """Keeps its estimate up to date, so early butterflies are counted while the rate is high."""

    _sample: RunningSample

    def __init__(
        self,
        max_edges: int = MAX_EDGES,
        gamma: float = GAMMA,
        seed: int = 0,
        *,
        key: str | None = None,
    ) -> None:
        options = thinning_options(max_edges, gamma, seed, key)
        super().__init__(options)
        self._sample = self._new_sample(salt_of(options), options["max_edges"], options["gamma"])

    @abstractmethod
    def _new_sample(self, salt: int, max_edges: int, gamma: float) -> RunningSample: ...

    def _sample_bytes(self) -> int:
        return self._sample.__sizeof__()

    def _certain(self, totals: RunningTotals) -> float:
        """The butterflies that were seen whole, and are known to exist still."""
        return totals.seen

    def _estimate(self, since: int) -> Estimate:
        sample, totals = self._sample, self._sample.totals()
        lower = upper = count = totals.butterflies
        if sample.thinnings:
            rate = totals.phase["rate"]
            weight = totals.arrival_weight / (rate * rate * rate)
            lower, upper = interval(count, totals.variance(), self._certain(totals), weight)
        return Estimate(count, lower, upper, not sample.thinnings, sample.rows, sample.size)

    def _held_edges(self, since: int) -> HeldEdges:
        totals = self._sample.totals()
        left, right = (ids[ends] for ids, _, ends in map(totals.side_columns, range(2)))
        weights = totals.edge_columns()[0] * totals.phase["unit"]
        return HeldEdges(left, right, None, 1 / weights)

    def _vertices(self, side: int) -> NDArray[np.int64]:
        return self._sample.totals().side_columns(side)[0]

    def _vertex_counts(self, side: int, since: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
        return self._sample.totals().vertex_counts(side)

    def _save(self, state: State) -> None:
        totals = self._sample.totals()
        state.fields["rows"] = self._sample.rows
        for name in ("thinnings", "rate", "unit", "gain_unit"):
            state.fields[name] = totals.phase[name]
        for name, attribute in _STORED_SUMS.items():
            state.fields[name] = getattr(totals, attribute)
        for side, name in enumerate(SIDES):
            ids, shares, ends = totals.side_columns(side)
            state.put(f"{name}_ids", ids)
            state.put(f"{name}_shares", shares)
            state.put(name, ends)
        weights, supports = totals.edge_columns()
        state.put("weights", weights)
        state.put("tallies", supports)

    def _load(self, state: State) -> None:
        phase = {
            "thinnings": state.integer("thinnings"),
            "rate": state.number("rate", 1e-18, 1),
            "unit": state.number("unit", 1e-4, 1e18),
            "gain_unit": state.number("gain_unit", 1e-4, 1e18),
        }
        weights = state.integers("weights")
        if len(weights) > self._options["max_edges"]:
            raise ValueError("the sample is larger than max_edges")
        left, right = (_stored_side(state, name, len(weights)) for name in SIDES)
        self._sample.load(phase, left, right, weights, state.integers("tallies", len(weights)))
        self._sample.rows = state.integer("rows")
        for name, attribute in _STORED_SUMS.items():
            setattr(self._sample.totals(), attribute, state.number(name))


def _stored_side(
    state: State, name: str, edges: int
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
    ids = state.integers(f"{name}_ids")
    return ids, state.numbers(f"{name}_shares", len(ids)), state.integers(name, edges)
