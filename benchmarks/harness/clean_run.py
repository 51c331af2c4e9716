"""A real stream played once with nothing planted, so that each trial replays only its own days."""

from __future__ import annotations

from typing import Any

from benchmarks.harness.graphs import Graph
from benchmarks.harness.planting import DAY, WARM_UP, WEEK, Planted, play, weekly_stream
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.reports import AnyReport, alerts_of


class CleanRun:
    """A stream with nothing planted, and its state at the start of each day."""

    def __init__(self, graph: Graph, **options: Any) -> None:
        self.graph, self.ticks, self.alerts = graph, 0, 0
        stream = weekly_stream(**options)
        self._settings, self._stored = stream.settings, {}
        first = graph.times[0] // DAY * DAY
        for day in range(first, graph.times[-1] + 1, DAY):
            if stream.has_state:
                self._stored[day] = stream.to_bytes()
            for report in play(stream, graph, day, day + DAY):
                self.ticks += day + DAY >= first + WARM_UP
                self.alerts += any(ring.alert for ring in report.rings)

    @property
    def false_alerts(self) -> str:
        """Its ticks that alert, as a table's cell."""
        return f"{self.alerts} of {self.ticks} ({self.alerts / self.ticks:.1%})"

    def trial(self, planted: Planted) -> tuple[AnyReport, bool]:
        """Play the stream with `planted`, from its first day until it has left the window.

        Returns the report at its tick, and whether it raised exactly one alert, in good time.
        """
        start, stop = planted.edges.times.min() // DAY * DAY, planted.tick + WEEK + DAY
        stream = Stream(self._settings, None)
        if start in self._stored:
            stream = Stream.from_bytes(self._settings, None, self._stored[start])
        reports = play(stream, planted.among(self.graph, start, stop), start, stop)
        alerted = [
            report.time.micros
            for report in reports
            for alert in alerts_of(report)
            if 2 * planted.hits(alert.left, alert.right) > len(alert.left) + len(alert.right)
        ]
        report = next(each for each in reports if each.time.micros == planted.tick)
        return report, len(alerted) == 1 and alerted[0] <= planted.last + 2 * DAY
