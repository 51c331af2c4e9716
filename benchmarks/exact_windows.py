"""Windows that fit: replays, with rings too, beside calling `count_butterflies` on each window."""

from __future__ import annotations

import argparse
import warnings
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
from benchmarks.harness.graphs import Graph, Ids
from benchmarks.harness.tables import figure, print_table

DAY = 86_400_000_000
DAYS = 30
TIMED = ("online-retail", "math-sx-tags", "askubuntu-threads", "rails-edits", "retweets")


def read(path: Path) -> Graph:
    """The file's first two columns, numbered from 0, in order of its last."""
    table = pq.read_table(path).drop_null()
    left, right = (
        column.combine_chunks().dictionary_encode().indices.to_numpy().astype(np.int64)
        for column in table.columns[:2]
    )
    time = table.columns[-1].to_numpy().astype("datetime64[us]").view(np.int64)
    return Graph(path.stem, left, right, time)[np.argsort(time)]


def ticks_of(graph: Graph) -> Ids:
    """From the first that covers a row until the window is empty."""
    return np.arange(graph.times[0] // DAY + 1, graph.times[-1] // DAY + DAYS + 1) * DAY


def count_each(graph: Graph) -> float:
    """What a user would write. Like the others, it returns the sum of all windows' counts."""
    ticks = ticks_of(graph)
    bounds = np.searchsorted(graph.times, [ticks - DAYS * DAY, ticks]).T.tolist()
    return sum(fleet_core.count_butterflies(graph.left[a:b], graph.right[a:b]) for a, b in bounds)


def read_and_count(path: Path) -> float:
    """The same from the file."""
    return count_each(read(path))


def slide(graph: Graph) -> float:
    """The sketch alone, called as a pipeline calls it."""
    sketch = fleet_core.FleetRecent(windows=[DAYS * DAY], every=DAY)
    ticks, total = ticks_of(graph), 0.0
    stops = np.searchsorted(graph.times, ticks).tolist()
    for tick, a, b in zip(ticks.tolist(), [0, *stops], stops, strict=False):
        sketch.update(graph.left[a:b], graph.right[a:b], graph.times[a:b])
        sketch.evict(tick - DAYS * DAY)
        total += sketch.estimate(tick - DAYS * DAY).butterflies
    return total


def replay(path: Path, rings: int | None = None) -> float:
    """From the file to Parquet, and back as a table."""
    left, right, *_, time = pq.read_schema(path).names
    options: dict[str, Any] = {"left": left, "right": right, "time": time, "max_rejected": 1}
    reports = fb.estimate(path, window=f"{DAYS}d", every="1d", rings=rings, **options)
    return float(reports["butterflies"].to_numpy().sum())


def warm_up() -> None:
    """Import all that a replay needs, so that the first one is not charged for it."""
    fb.estimate(pa.table({"left": [1], "right": [1]}), left="left", right="right")


def row(path: Path, threads: int) -> list[str]:
    """The five take turns, and must agree."""
    graph = read(path)
    jobs = [partial(count_each, graph), partial(slide, graph), partial(read_and_count, path)]
    jobs += [partial(replay, path), partial(replay, path, rings=3)]
    runs = in_turns({str(at): partial(timed, job, threads) for at, job in enumerate(jobs)}, 3)
    if len({run.butterflies for run in runs.values()}) > 1:
        raise SystemExit(f"The counts of {graph.name} differ: {runs}.")
    each, sketch, script, whole, with_rings = (run.seconds for run in runs.values())
    figures = each, each / sketch, script, script / whole, script / with_rings
    return [graph.name, f"{len(ticks_of(graph)):,}", str(threads), *map(figure, figures)]


def main() -> None:
    """Print two rows for each stream."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", nargs="+", type=Path, help="more, as left, right, ..., time")
    paths = [*map(graphs.path_of, TIMED), *(parser.parse_args().files or ())]
    warnings.filterwarnings("ignore", ".* rows were rejected")
    warm_up()
    print_table(
        f"A {DAYS}-day window at every day. One thread is timed by CPU, and two by the clock. "
        "A speed is relative to the seconds on its left.",
        [
            *("Stream", "Ticks", "Threads", "Counting, s", "Sketch's speed"),
            *("With reading, s", "Replay's speed", "With `rings=3`"),
        ],
        (row(path, threads) for path in paths for threads in (1, 2)),
    )


if __name__ == "__main__":
    main()
