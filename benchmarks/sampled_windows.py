"""Windows twenty times their sample: `recent`, beside `plus` on the same edges without a window."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import fleet_beam as fb
import fleet_core
from benchmarks.exact_windows import warm_up
from benchmarks.harness.clock import in_turns, timed
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import figure, print_table
from benchmarks.harness.ticked import DAY, Ticked
from benchmarks.replay import write_file

SAMPLE = 0.05
REAL = ("online-retail", "rails-edits", "math-sx-tags", "askubuntu-threads")
HOUR = DAY // 24


def plus(graph: Graph, max_edges: int) -> float:
    """The count over all time."""
    sketch = fleet_core.FleetPlus(max_edges)
    sketch.update(graph.left, graph.right)
    return sketch.estimate().butterflies


def recent(stream: Ticked, max_edges: int) -> float:
    """A report at every tick."""
    ticks = stream.play("recent", max_edges, seed=0)
    return sum(sketch.estimate(tick - stream.lengths[0]).butterflies for tick, sketch in ticks)


def replay(path: Path, max_edges: int, **schedule: str) -> float:
    """From the file to Parquet, and back as a table."""
    columns = {"left": "left", "right": "right", "time": "time"}
    reports = fb.estimate(path, output=None, max_edges=max_edges, **columns, **schedule)
    return float(reports["butterflies"][-1].as_py())


def row(stream: Ticked, max_edges: int, folder: Path) -> list[str]:
    """Both sketches alone, and both replays, in turns."""
    graph, path = stream.graph, folder / "edges.parquet"
    times = pa.array(graph.times, pa.timestamp("us"))
    pq.write_table(pa.table({"left": graph.left, "right": graph.right, "time": times}), path)
    window, every = (f"{length // HOUR}h" for length in (*stream.lengths, stream.every))
    jobs = [
        partial(plus, graph, max_edges),
        partial(recent, stream, max_edges),
        partial(replay, path, max_edges),
        partial(replay, path, max_edges, window=window, every=every),
    ]
    runs = in_turns({str(at): partial(timed, job) for at, job in enumerate(jobs)}, rounds=3)
    a, b, c, d = (run.seconds for run in runs.values())
    return [graph.name, f"{max_edges:,}", *map(figure, (a, b, b / a, c, d, d / c))]


def rows(names: list[str], edges: int) -> Iterator[list[str]]:
    """The real streams, and then a generated one with the default `max_edges`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stream in map(Ticked.real, names):
            yield row(stream, stream.share(SAMPLE), folder)
        if edges:
            (folder / "generated").mkdir()
            write_file(folder / "generated", 0, edges, keyed=False)
            table = pq.read_table(folder / "generated", columns=["left", "right", "time"])
            left, right, milliseconds = (column.cast(pa.int64()).to_numpy() for column in table)
            graph = Graph(f"{edges:,} generated", left, right, 1000 * milliseconds)
            yield row(Ticked(graph, (8 * HOUR,), HOUR), 150_000, folder)


def main() -> None:
    """Print a row for each stream."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="*", default=REAL)
    parser.add_argument("--edges", type=int, default=10_000_000, help="at most 10,000,000")
    arguments = parser.parse_args()
    warm_up()
    print_table(
        "CPU seconds, with the core on one thread:",
        ["Stream", "`max_edges`", "`plus`", "`recent`", "Ratio", "Replay", "Windowed", "Ratio"],
        rows(arguments.graphs, arguments.edges),
    )


if __name__ == "__main__":
    main()
