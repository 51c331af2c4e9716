"""Crews planted in real streams: how well they are named, and whether they raise one alert.

Each stream is played as `--window 7d --every 1d --rings 3 --suspects 8 --within 60s` plays it.
"""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np

import fleet_core
from benchmarks.harness.crews import ACCOUNTS, crews
from benchmarks.harness.graphs import Graph
from benchmarks.harness.planting import (
    DAY,
    WARM_UP,
    WEEK,
    Planted,
    between,
    measured_part,
    play,
    weekly_stream,
)
from benchmarks.harness.tables import print_table
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.reports import alerts_of

STREAMS = ("online-retail", "rails-edits", "askubuntu-threads", "math-sx-tags", "retweets")
_FEWEST_EDGES = 16


class Outcome(NamedTuple):
    """What became of one planted crew."""

    f1: float
    listed: float
    """The share of the first suspects that are of the crew."""
    alerted_once: bool


class CleanRun:
    """A stream with nothing planted, and its state at the start of each day."""

    def __init__(self, graph: Graph, **options: Any) -> None:
        self.graph, self.ticks, self.alerts = graph, 0, 0
        stream = weekly_stream(within="60s", suspects=ACCOUNTS, **options)
        self._settings, self._stored = stream.settings, {}
        first = graph.times[0] // DAY * DAY
        for day in range(first, graph.times[-1] + 1, DAY):
            if stream.has_state:
                self._stored[day] = stream.to_bytes()
            for report in play(stream, graph, day, day + DAY):
                self.ticks += day + DAY >= first + WARM_UP
                self.alerts += any(ring.alert for ring in report.rings)

    def outcome(self, crew: Planted) -> Outcome:
        """Play the stream with the crew, from its first day until it has left the window."""
        start, stop = crew.edges.times.min() // DAY * DAY, crew.tick + WEEK + DAY
        stream = Stream(self._settings, None)
        if start in self._stored:
            stream = Stream.from_bytes(self._settings, None, self._stored[start])
        reports = play(stream, crew.among(self.graph, start, stop), start, stop)
        alerted = [
            report.time.micros
            for report in reports
            for alert in alerts_of(report)
            if 2 * crew.hits(alert.left, alert.right) > len(alert.left) + len(alert.right)
        ]
        report = next(each for each in reports if each.time.micros == crew.tick)
        return Outcome(
            crew.best_f1(report.rings),
            crew.hits([suspect.id for suspect in report.suspects], []) / ACCOUNTS,
            len(alerted) == 1 and alerted[0] <= crew.last + 2 * DAY,
        )

    def cells(self, planted: list[Planted]) -> list[str]:
        """The means over these crews, and the alerts without any."""
        f1, listed, once = np.mean([self.outcome(crew) for crew in planted], axis=0)
        clean = f"{self.alerts} of {self.ticks} ({self.alerts / self.ticks:.1%})"
        return [f"{f1:.2f}", f"{listed:.0%}", f"{once:.0%}", clean]


def _f1_without_within(graph: Graph, crew: Planted) -> float:
    week = crew.among(graph, crew.tick - WEEK, crew.tick)
    return crew.best_f1(fleet_core.find_rings(week.left, week.right, 3))


def main() -> None:
    """Print a table for windows that fit, and one for windows of ten times the sample."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", default=STREAMS)
    parser.add_argument("--trials", type=int, default=40, help="crews in each stream")
    parser.add_argument("--tuning", action="store_true", help="use the first halves")
    arguments = parser.parse_args()
    whole, sampled = [], []
    for name in arguments.graphs:
        graph = measured_part(name, arguments.tuning)
        planted = list(crews(graph, arguments.trials))
        without = np.mean([_f1_without_within(graph, crew) for crew in planted])
        whole.append([name, f"{without:.2f}", *CleanRun(graph).cells(planted)])
        week = np.mean([len(between(graph, c.tick - WEEK, c.tick).distinct) for c in planted])
        tenth = max(round(week / 10), _FEWEST_EDGES)
        sampled.append([name, f"{tenth:,}", *CleanRun(graph, max_edges=tenth).cells(planted)])
    columns = ["F1", "First 8 suspects", "One alert", "Clean ticks that alert"]
    print_table(
        f"Means over {arguments.trials} crews in each stream, where every window fits:",
        ["Stream", "F1 without `within`", *columns],
        whole,
    )
    print_table(
        "The same crews, with a `max_edges` of a tenth of their weeks' mean size:",
        ["Stream", "`max_edges`", *columns],
        sampled,
    )


if __name__ == "__main__":
    main()
