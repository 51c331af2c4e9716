"""Windows that fit: a replay, beside calling `count_butterflies` on each window."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from pathlib import Path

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


def replay(path: Path) -> float:
    """From the file to Parquet, and back as a table."""
    left, right, *_, time = pq.read_schema(path).names
    reports = fb.estimate(
        path, left=left, right=right, time=time, window=f"{DAYS}d", every="1d", max_rejected=1
    )
    return float(reports["butterflies"].to_numpy().sum())


def warm_up() -> None:
    """Import all that a replay needs, so that the first one is not charged for it."""
    fb.estimate(pa.table({"left": [1], "right": [1]}), left="left", right="right")


def row(path: Path) -> list[str]:
    """The four take turns, and must agree."""
    graph = read(path)
    jobs = [
        partial(count_each, graph),
        partial(slide, graph),
        partial(read_and_count, path),
        partial(replay, path),
    ]
    runs = in_turns({str(at): partial(timed, job) for at, job in enumerate(jobs)}, rounds=3)
    if len({run.butterflies for run in runs.values()}) > 1:
        raise SystemExit(f"The counts of {graph.name} differ: {runs}.")
    each, sketch, script, whole = (run.seconds for run in runs.values())
    figures = each, sketch, each / sketch, script, whole, script / whole
    return [graph.name, f"{len(ticks_of(graph)):,}", *map(figure, figures)]


def main() -> None:
    """Print a row for each stream."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", nargs="+", type=Path, help="Parquet: left, right, ..., time")
    warnings.filterwarnings("ignore", ".* rows were rejected")
    warm_up()
    print_table(
        f"CPU seconds for a {DAYS}-day window at every day, with the core on one thread:",
        ["Stream", "Ticks", "Each window", "Sketch", "Speed", "With reading", "Replay", "Speed"],
        map(row, parser.parse_args().files or map(graphs.path_of, TIMED)),
    )


if __name__ == "__main__":
    main()
