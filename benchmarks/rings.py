"""Rings planted in real streams: how well they are named, and whether they raise one alert.

Each stream is played as `--window 7d --every 1d --rings 3` plays it. Of the four streams on whose
first halves the search was tuned, this measures the second halves.
"""

from __future__ import annotations

import argparse
from typing import NamedTuple

import numpy as np

from benchmarks.harness.clean_run import CleanRun
from benchmarks.harness.planting import (
    TUNED_ON,
    WEEK,
    Planted,
    measured_part,
    peel,
    trials,
)
from benchmarks.harness.tables import print_table

STREAMS = (*TUNED_ON, "retweets", "bookcrossing", "dbpedia-location", "jester")
SIZES = ((10, 10), (20, 12), (40, 36))


class Outcome(NamedTuple):
    """What became of one planted ring."""

    f1: float
    peeled_f1: float
    alerted_once: bool


def outcome(run: CleanRun, ring: Planted) -> Outcome:
    """Plant one ring, and look for it both ways."""
    report, alerted_once = run.trial(ring)
    peeled = peel(ring.among(run.graph, ring.tick - WEEK, ring.tick), 3)
    return Outcome(ring.best_f1(report.rings), ring.best_f1(peeled), alerted_once)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", default=STREAMS)
    parser.add_argument("--trials", type=int, default=20, help="rings of each size in each stream")
    parser.add_argument("--max-edges", type=int, help="in place of the default")
    parser.add_argument("--tuning", action="store_true", help="use the first halves")
    arguments = parser.parse_args()
    count, sizes = arguments.trials, [f"{rows}×{columns}" for rows, columns in SIZES]
    names, alerts = [], []
    for name in arguments.graphs:
        run = CleanRun(measured_part(name, arguments.tuning), max_edges=arguments.max_edges)
        means = [
            np.mean([outcome(run, ring) for ring in trials(run.graph, size, count)], axis=0)
            for size in SIZES
        ]
        names.append([name, *(f"{ours:.2f} ({peeled:.2f})" for ours, peeled, _ in means)])
        clean = run.false_alerts
        alerts.append([name, clean, *(f"{once:.0%}" for _, _, once in means)])
    print_table(
        f"Mean F1 of the best of three rings, over {count} trials. In brackets, greedy peeling:",
        ["Stream", *sizes],
        names,
    )
    print_table(
        "Ticks that raise an alert when nothing is planted, and rings that raise exactly one, "
        "at most two days after their last edge:",
        ["Stream", "Clean ticks", *sizes],
        alerts,
    )


if __name__ == "__main__":
    main()
