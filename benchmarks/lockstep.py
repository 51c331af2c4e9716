"""Crews planted in real streams: how well they are named, and whether they raise one alert.

Each stream is played as `--window 7d --every 1d --rings 3 --suspects 8 --within 60s` plays it.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np

import fleet_core
from benchmarks.harness.clean_run import CleanRun
from benchmarks.harness.crews import ACCOUNTS, crews
from benchmarks.harness.graphs import Graph
from benchmarks.harness.planting import (
    WEEK,
    Planted,
    between,
    measured_part,
)
from benchmarks.harness.tables import print_table

STREAMS = ("online-retail", "rails-edits", "askubuntu-threads", "math-sx-tags", "retweets")
_FEWEST_EDGES = 16


class Outcome(NamedTuple):
    """What became of one planted crew."""

    f1: float
    listed: float
    """The share of the first suspects that are of the crew."""
    alerted_once: bool


def outcome(run: CleanRun, crew: Planted) -> Outcome:
    """Plant one crew, and look for it among the rings and the suspects."""
    report, alerted_once = run.trial(crew)
    listed = crew.hits([suspect.id for suspect in report.suspects], []) / ACCOUNTS
    return Outcome(crew.best_f1(report.rings), listed, alerted_once)


def cells(graph: Graph, planted: list[Planted], max_edges: int | None = None) -> list[str]:
    """The means over these crews, and the alerts without any."""
    run = CleanRun(graph, within="60s", suspects=ACCOUNTS, max_edges=max_edges)
    f1, listed, once = np.mean([outcome(run, crew) for crew in planted], axis=0)
    return [f"{f1:.2f}", f"{listed:.0%}", f"{once:.0%}", run.false_alerts]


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
        whole.append([name, f"{without:.2f}", *cells(graph, planted)])
        week = np.mean([len(between(graph, c.tick - WEEK, c.tick).distinct) for c in planted])
        tenth = max(round(week / 10), _FEWEST_EDGES)
        sampled.append([name, f"{tenth:,}", *cells(graph, planted, tenth)])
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
