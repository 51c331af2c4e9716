"""What `suspects=100` and `within` add to a replay with rings, and what hubs cost."""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fleet_beam as fb
import fleet_core
from benchmarks.harness import graphs
from benchmarks.harness.clock import in_turns, timed
from benchmarks.harness.crews import MINUTE
from benchmarks.harness.graphs import Graph
from benchmarks.harness.planting import DAY, timed_stream
from benchmarks.harness.tables import figure, print_table
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.blocks import Block
from fleet_beam.model.settings import check_settings

MILLION = 1_000_000
REPLAYS = (
    ("online-retail", "7d", "1d"),
    ("online-retail", "30d", "1d"),
    ("retweets", "7d", "1d"),
    ("rails-edits", "7d", "1d"),
    ("askubuntu-threads", "7d", "1d"),
    ("math-sx-tags", "7d", "1d"),
    ("math-sx-tags", "365d", "30d"),
    ("busy", "7d", "1d"),
)
JOBS: tuple[dict[str, Any], ...] = ({}, {"suspects": 100}, {"suspects": 100, "within": "60s"})


def busy() -> Graph:
    """100,000 skewed rows a day for 20 days, so that a week outgrows the default sample."""
    random, rows = np.random.default_rng(0), 2 * MILLION
    left, right = (graphs.skewed_ids(random, size, rows) for size in (MILLION, 100_000))
    return Graph("busy", left, right, np.arange(rows) * (DAY // 100_000))


def replay_row(name: str, window: str, every: str, repeats: int) -> list[str]:
    """The CPU time of each of `JOBS` as a replay from Parquet, without the start of Python."""
    graph = busy() if name == "busy" else timed_stream(name)
    columns = {"left": graph.left, "right": graph.right, "time": graph.times.view("M8[us]")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.parquet")
        pq.write_table(pa.table(columns), path)

        def replay(job: dict[str, Any]) -> int:
            return len(fb.estimate(path, time="time", window=window, every=every, rings=3, **job))

        runs = in_turns({str(job): partial(timed, partial(replay, job)) for job in JOBS}, repeats)
    rings, *others = (run.seconds for run in runs.values())
    cells = (f"{figure(seconds)} ({seconds / rings:.1f}×)" for seconds in others)
    return [f"{name}, {window} every {every}", figure(rings), *cells]


def rushes() -> Iterator[Graph]:
    """A million accounts touch each of some items, in a minute for each."""
    random = np.random.default_rng(0)
    for name, items in (("One item", 1), ("Three items", 3)):
        left = np.concatenate([random.permutation(MILLION) for _ in range(items)])
        right = np.repeat(np.arange(items), MILLION)
        yield Graph(name, left, right, np.arange(len(left)) * (MINUTE // MILLION) + right * MINUTE)


def rush_row(graph: Graph, within: str | None) -> list[str]:
    """One stream with rings and suspects, and `find_suspects` on all the same rows."""
    stream = Stream(check_settings(window="1d", rings=3, suspects=100, within=within), None)
    rows, size, start = Block(graph.left, graph.right, graph.times), 0, time.process_time()
    with fleet_core.limit_threads(1):
        for first in range(0, rows.rows, 50_000):
            list(stream.apply(rows.cut(first, first + 50_000)))
            size = max(size, sys.getsizeof(stream))
        list(stream.finish())
    seconds = time.process_time() - start
    reach = MINUTE if within else None
    whole = timed(lambda: len(fleet_core.find_suspects(*rows[:2], 100, rows.time, reach)))
    return [graph.name, within or "", figure(seconds), f"{size / 1e6:.0f}", figure(whole.seconds)]


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    repeats = parser.parse_args().repeats
    print_table(
        "CPU seconds of a replay with `rings=3`, without the start of Python:",
        ["Replay", "Rings alone", "With `suspects=100`", 'And with `within="60s"`'],
        (replay_row(*replay, repeats) for replay in REPLAYS),
    )
    print_table(
        "The same million accounts touch each item, within a minute:",
        ["Hubs", "`within`", "A stream's CPU seconds", "Its state, MB", "`find_suspects`, seconds"],
        (rush_row(graph, within) for graph in rushes() for within in (None, "60s")),
    )


if __name__ == "__main__":
    main()
