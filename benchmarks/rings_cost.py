"""What `rings=3` costs: in one large stream, in many small ones, and on its worst graphs."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fleet_beam as fb
import fleet_core
from benchmarks.exact_windows import DAY, DAYS, TIMED, count_each, read
from benchmarks.harness import graphs
from benchmarks.harness.clock import best_time, in_turns, timed
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import figure, print_table

MILLION = 1_000_000
KEYS, EDGES_A_KEY, DAYS_A_KEY = 2_000, 50, 7


def replay(path: Path, **options: Any) -> float:
    """From a file whose first columns are the ends and whose last is the time."""
    left, right, *_, time = pq.read_schema(path).names
    columns = {"left": left, "right": right, "time": time, "max_rejected": 1}
    return len(fb.estimate(path, **columns | options, every="1d"))


def stream_row(path: Path) -> list[str]:
    """One stream's replay, beside reading the file and counting each window from scratch."""
    jobs: dict[str, Callable[[], float]] = {
        "script": lambda: count_each(read(path)),
        "plain": partial(replay, path, window=f"{DAYS}d"),
        "rings": partial(replay, path, window=f"{DAYS}d", rings=3),
    }
    runs = in_turns({name: partial(timed, job) for name, job in jobs.items()}, rounds=2)
    script, plain, rings = (run.seconds for run in runs.values())
    return [path.stem, *map(figure, (script, plain, rings, script / rings))]


def keys_row(name: str) -> list[str]:
    """A real stream's latest rows, cut into short runs. Each is a key, spread over a week."""
    graph = graphs.load(name).in_time_order()[-KEYS * EDGES_A_KEY :]
    key, place = np.divmod(np.arange(len(graph)), EDGES_A_KEY)
    time = pa.array(place * (DAYS_A_KEY * DAY // EDGES_A_KEY), pa.timestamp("us"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.parquet")
        pq.write_table(pa.table({"u": graph.left, "v": graph.right, "key": key, "at": time}), path)
        job = partial(replay, path, key="key", window="7d")
        plain, rings = timed(job), timed(partial(job, rings=3))
    each = (run.seconds / run.butterflies * MILLION for run in (plain, rings))
    return [name, f"{key[-1] + 1:,}", *map(figure, (*each, rings.seconds / plain.seconds))]


def worst_graphs() -> Iterator[Graph]:
    """Graphs on which comparing all pairs would never end, and two real ones."""
    many = np.arange(MILLION)
    yield Graph("A hub with a million neighbours", np.zeros_like(many), many)
    yield Graph("Three hubs that share a million", np.repeat([0, 1, 2], MILLION), np.tile(many, 3))
    yield Graph("Complete, 1,000×1,000", *np.divmod(many, 1_000))
    yield from map(graphs.load, ("jester", "online-retail"))


def search_row(graph: Graph) -> list[str]:
    """The CPU time of `find_rings`."""
    run = best_time(lambda: len(fleet_core.find_rings(graph.left, graph.right, 3)), 1)
    return [graph.name, f"{len(graph):,}", figure(run.seconds)]


def main() -> None:
    """Print the three tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", nargs="+", type=Path, help="Parquet: left, right, ..., time")
    files = parser.parse_args().files
    warnings.filterwarnings("ignore", ".* rows were rejected")
    replay((files or [graphs.path_of("retweets")])[0], window="1d", rings=3)  # Imports take time.
    print_table(
        f"CPU seconds for a {DAYS}-day window at every day, with the core on one thread:",
        ["Stream", "Counting each window", "Replay", "With `rings=3`", "Its speed beside counting"],
        map(stream_row, files or map(graphs.path_of, TIMED)),
    )
    if files:
        return
    print_table(
        f"CPU microseconds a report, for keys of {EDGES_A_KEY} rows and 7-day windows:",
        ["Rows from", "Keys", "Replay", "With `rings=3`", "Ratio"],
        map(keys_row, ("math-sx-tags", "rails-edits", "retweets")),
    )
    print_table(
        "CPU seconds of `find_rings`:",
        ["Graph", "Edges", "Seconds"],
        map(search_row, worst_graphs()),
    )


if __name__ == "__main__":
    main()
