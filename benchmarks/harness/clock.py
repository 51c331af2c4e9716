"""Timing by CPU time, which other programs on the machine disturb least."""

from __future__ import annotations

import time
from collections.abc import Callable

from benchmarks.harness.peers import Run

ENOUGH_SECONDS = 2.0


def timed(count: Callable[[], float]) -> Run:
    """Call `count` once."""
    start = time.process_time()
    butterflies = count()
    return Run(time.process_time() - start, butterflies)


def fastest(run: Callable[[], Run], repeats: int) -> Run:
    """The fastest of several runs. Slow ones, which vary less, are repeated less."""
    runs = [run()]
    while len(runs) < repeats and sum(each.seconds for each in runs) < ENOUGH_SECONDS:
        runs.append(run())
    return min(runs)


def best_time(count: Callable[[], float], repeats: int = 5) -> Run:
    """The fastest of several calls of `count`."""
    return fastest(lambda: timed(count), repeats)
