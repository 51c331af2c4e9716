"""A live job's status line, and the reason when its ticks stall."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from fleet_beam.io.rows.times import EARLIEST, LATEST
from fleet_beam.model.durations import MILLISECOND, SECOND
from fleet_beam.model.reports import iso_time
from fleet_beam.runners.flink.supervise.metrics import WATERMARK

_LOG = logging.getLogger(__name__)

METRICS = (
    *("edges_read", "rows_rejected", "rows_late", WATERMARK),
    *("watermark_lag_ms", "awaited_partition", "awaited_reason"),
)
STALL_SECONDS = 30
_REPEAT_SECONDS = 60
_RATE_SECONDS = 20
"""A cluster refreshes its metrics only every 10 s."""

Subtasks = Sequence[Mapping[str, int]]
"""The `METRICS` of each subtask of a job."""


class Status:
    """Follows a job's metrics. `period` and `lateness` are in microseconds, `now` in seconds."""

    def __init__(self, period: int, lateness: int, now: float) -> None:
        self._period, self._lateness = period, lateness
        self._subtasks: Subtasks = []
        self._edges: deque[tuple[float, int]] = deque()
        self._watermark: int | None = None
        self._tick: int | None = None
        self._now = self._closed_at = now
        self._warned_at: dict[str, float] = {}

    def update(self, subtasks: Subtasks, now: float) -> None:
        """Take the latest metrics."""
        self._subtasks, self._now = subtasks, now
        edges = self._total("edges_read")
        if self._edges and edges < self._edges[-1][1]:  # Counters start again with their tasks.
            self._edges.clear()
        self._edges.append((now, edges))
        while now - self._edges[0][0] > _RATE_SECONDS:
            self._edges.popleft()
        slowest = min((task[WATERMARK] for task in subtasks if WATERMARK in task), default=None)
        if slowest is not None and EARLIEST < slowest * MILLISECOND < LATEST:
            self._watermark = slowest * MILLISECOND
            tick = (self._watermark - self._lateness) // self._period * self._period
            if self._tick is None or tick > self._tick:
                self._tick, self._closed_at = tick, now

    @property
    def has_read(self) -> bool:
        """Whether any message has come since the job's tasks started."""
        return any(map(self._total, ("edges_read", "rows_rejected")))

    @property
    def overdue(self) -> float:
        """Seconds since the next tick was due, or since the last closed if that was later."""
        due = 0 if self._tick is None else (self._tick + self._period + self._lateness) / SECOND
        return self._now - max(due, self._closed_at)

    @property
    def is_behind(self) -> bool:
        """Whether the sources' watermark would close the next tick, once it has come through."""
        lags = [task["watermark_lag_ms"] for task in self._subtasks if "watermark_lag_ms" in task]
        if not lags or min(lags) < 0 or self._tick is None:
            return False
        # The gauges may be some seconds old. Without allowing for that, a watermark that stands
        # still would seem to have moved on.
        at_source = (self._now - _RATE_SECONDS) * SECOND - max(lags) * MILLISECOND
        return at_source > self._tick + self._period + self._lateness

    def awaited(self) -> tuple[int, int] | None:
        """The partition that is furthest behind, and the source's code for the reason."""
        sources = [task for task in self._subtasks if task.get("awaited_partition", -1) >= 0]
        if not sources:
            return None
        lags = [task.get("watermark_lag_ms", -1) for task in sources]
        slowest = sources[lags.index(-1 if -1 in lags else max(lags))]
        return slowest["awaited_partition"], slowest.get("awaited_reason", 0)

    def line(self) -> str:
        """Such as `1,200 edges/s, last tick 2024-03-01 12:00:00, lag 3 s, 0 rejected`."""
        (since, before), (now, edges) = self._edges[0], self._edges[-1]
        parts = [f"{(edges - before) / max(now - since, 1):,.0f} edges/s"]
        if self._tick is None or self._watermark is None:
            parts.append("no tick yet")
        else:
            parts.append(f"last tick {iso_time(self._tick)[:19].replace('T', ' ')}")
            parts.append(f"lag {_span(max(now - self._watermark / SECOND, 0))}")
        parts.append(f"{self._total('rows_rejected') + self._total('rows_late'):,} rejected")
        return ", ".join(parts)

    def warn_of_stall(self, reason: Callable[[], str]) -> None:
        """Warn if no tick closes though one is due, and again each minute or for a new reason."""
        if self.overdue < STALL_SECONDS:
            self._warned_at.clear()
        elif self._now - max(self._warned_at.values(), default=0) >= STALL_SECONDS / 3:
            why = reason()
            if self._now - self._warned_at.get(why, 0) >= _REPEAT_SECONDS:
                self._warned_at[why] = self._now
                _LOG.warning(
                    "no tick has closed for %s: %s", _span(self._now - self._closed_at), why
                )

    def _total(self, name: str) -> int:
        return sum(task.get(name, 0) for task in self._subtasks)


def _span(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
