"""The base of the sketches whose estimate is the count in their sample, scaled up."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fleet_core._native.order import first_fall
from fleet_core.ids import Column
from fleet_core.recounting._count import count_whole
from fleet_core.recounting._log import EdgeLog
from fleet_core.recounting._pairs import PairCount
from fleet_core.recounting._supports import SupportCount
from fleet_core.results import Estimate, HeldEdges, interval
from fleet_core.sketch import Rows, Sketch, locked
from fleet_core.state import State
from fleet_core.times import BEGINNING, Time, read_time, read_times

_Count = TypeVar("_Count", bound=PairCount | SupportCount)
_MOST_COUNTS = 8
_FEW_EDGES = 64
"""Up to this many are counted afresh at each question, which spares a small stream the memory."""


class RecountingSketch(Sketch):
    """Counts nothing until asked, then keeps each window's count up to date between questions."""

    _sample: EdgeLog

    def __init__(self, options: dict[str, Any]) -> None:
        super().__init__(options)
        self._counts: list[PairCount | SupportCount] = []

    @abstractmethod
    def _rate(self, since: int) -> float:
        """The chance that an edge of this window is held."""

    @locked
    def evict(self, before: Time) -> None:
        """Forget the edges last seen before this time, and free their memory."""
        self._require_times()
        self._sample.evict(read_time(before))

    def is_empty(self, since: Time | None = None) -> bool:
        """Whether no row, sampled or not, falls in the window of time."""
        self._require_times()
        start = BEGINNING if since is None else read_time(since)
        return not self._sample.rows or self._sample.latest < max(start, self._sample.horizon)

    @property
    def _is_timed(self) -> bool:
        return self._sample.latest != BEGINNING

    def _rising(self, time: Column, rows: int) -> NDArray[np.int64]:
        if not self.takes_time:
            raise self._no_time()
        times = read_times(time, rows)
        fall = first_fall(times, max(self._sample.latest, BEGINNING + 1))
        if fall >= 0:
            raise ValueError(
                f"time falls at index {fall:,}; sort the rows first, as time_order does"
            )
        return times

    def _update(self, rows: Rows) -> None:
        self._sample.update(*rows)

    def _sample_bytes(self) -> int:
        return self._sample.__sizeof__() + sum(count.__sizeof__() for count in self._counts)

    def _require_times(self) -> None:
        if not self.takes_time:
            raise self._no_time()
        if self._sample.rows and not self._is_timed:
            raise ValueError("this sketch was given no times; pass `time` to every update")

    def _window_start(self, since: Time | None) -> int:
        if since is None:
            return self._sample.horizon
        self._require_times()
        start = read_time(since)
        if start < self._sample.horizon and self._sample.rows:
            raise ValueError(
                f"the window starts at {start}, but edges before {self._sample.horizon} were "
                "evicted, or lie beyond `windows` or `max_window_edges`; ask for a shorter window"
            )
        return start

    def _estimate(self, since: int) -> Estimate:
        rate, rows, held = self._rate(since), self._sample.rows, self._sample.size
        if rate == 1 or not rows:
            seen = float(self._count_whole(since))
            return Estimate(seen, seen, seen, True, rows, held)
        count = self._count(since, rate, SupportCount)
        seen = float(count.butterflies)
        # Two butterflies vary together by the edges they share. The squared supports count each
        # such pair once for each shared edge, and each butterfly with itself four times.
        weight = _weight(rate)
        pairs = count.squared_supports() - 4 * count.butterflies
        variance = (pairs * (1 - rate) + seen * (1 - 1 / weight)) * weight * weight
        lower, upper = interval(seen * weight, variance, seen, weight)
        return Estimate(seen * weight, lower, upper, False, rows, held)

    def _held_edges(self, since: int) -> HeldEdges:
        rate = self._rate(since)
        left, right, time = self._sample.window(since, rate)
        return HeldEdges(left, right, time if self._is_timed else None, np.full(len(left), rate))

    def _vertices(self, side: int) -> NDArray[np.int64]:
        return self._sample.columns()[side]

    def _vertex_counts(self, side: int, since: int) -> tuple[NDArray[np.int64], NDArray[Any]]:
        rate = self._rate(since)
        ids, counts = self._count(since, rate, SupportCount).vertex_counts(side)
        return ids, counts * _weight(rate)

    def _count_whole(self, since: int) -> int:
        if self._sample.size <= _FEW_EDGES:
            self._counts.clear()
            return count_whole(self._sample, since)
        return self._count(since, 1, PairCount).butterflies

    def _count(self, since: int, rate: float, kind: type[_Count]) -> _Count | SupportCount:
        """Move on the count of the nearest earlier window, or else count afresh."""
        nearest = None
        for count in self._counts:
            serves = count.since <= since and count.rate == rate and not count.is_stale
            if serves and (nearest is None or count.since >= nearest.since):
                nearest = count
        if isinstance(nearest, (kind, SupportCount)):
            try:
                nearest.catch_up(since)
            except MemoryError:  # It stopped half way.
                self._counts.clear()
                raise
        else:
            kept = [each for each in self._counts if each.since != since and self._is_live(each)]
            nearest = kind(self._sample, since, rate)
            self._counts = [*kept[1 - _MOST_COUNTS :], nearest]
        self._sample.forget_journal(min([count.read for count in self._counts]))
        return nearest

    def _is_live(self, count: PairCount | SupportCount) -> bool:
        """Whether another window may yet be moved on from this count."""
        is_known = not count.is_stale and count.since >= self._sample.horizon
        return is_known and count.rate == self._rate(count.since)

    def _save(self, state: State) -> None:
        left, right, time = self._sample.columns()
        self._save_position(state)
        state.put("left", left)
        state.put("right", right)
        state.put("time_steps", np.diff(time, prepend=0))

    def _load(self, state: State) -> None:
        left = state.integers("left")
        time = np.cumsum(state.integers("time_steps", len(left)))
        if np.any(time[1:] < time[:-1]):
            raise ValueError("the edges are not in order of time")
        self._load_position(state)
        self._sample.load(left, state.integers("right", len(left)), time)

    def _save_position(self, state: State) -> None:
        if self.takes_time:
            state.fields["latest"] = self._sample.latest if self._is_timed else BEGINNING
        state.fields.update(rows=self._sample.rows, horizon=self._sample.horizon)

    def _load_position(self, state: State) -> None:
        if self.takes_time:
            self._sample.latest = state.word("latest")
        self._sample.rows, self._sample.horizon = state.integer("rows"), state.word("horizon")


def _weight(rate: float) -> float:
    """How many butterflies one in the sample stands for."""
    return 1 / (rate * rate * rate * rate)
