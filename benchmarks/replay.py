"""The whole command, in process: its time and peak memory as archives grow, and over many keys."""

from __future__ import annotations

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness.tables import figure, print_table, print_target

GROUP_ROWS = 1_000_000
FILE_ROWS = 10_000_000
GIGABYTE = 10**9
KEYS = {
    "one": "1 key",
    "many": "10,000 keys",
    "more": "100,000 keys",
    "hot": "10,000 keys, one with half",
}

# The same columns as the command reads, in a process of its own, a batch at a time.
JUST_READ = """
import sys, pyarrow.dataset as ds
for batch in ds.dataset(sys.argv[1]).to_batches(columns=sys.argv[2:], batch_size=2**20): pass
"""


class Run(NamedTuple):
    seconds: float
    peak: int


def write_archive(folder: Path, edges: int, *, keyed: bool) -> None:
    """Ratings by a million users of 100,000 items, skewed on both sides, a hundred a second.

    `time` is in order, and `shuffled` has the same range in no order.
    """
    folder.mkdir()
    random = np.random.default_rng(0)
    for first in range(0, edges, FILE_ROWS):
        starts = range(first, min(first + FILE_ROWS, edges), GROUP_ROWS)
        groups = (_rows(random, start, edges, keyed) for start in starts)
        group = next(groups)
        path = folder / f"{first // FILE_ROWS:04}.parquet"
        with pq.ParquetWriter(path, group.schema) as writer:
            writer.write_table(group)
            for group in groups:
                writer.write_table(group)


def _rows(random: np.random.Generator, start: int, edges: int, keyed: bool) -> pa.Table:
    rows = min(GROUP_ROWS, edges - start)
    instant = pa.timestamp("ms", "UTC")
    columns = {
        "left": (random.random(rows, np.float32) ** 2 * 1_000_000).astype(np.int64),
        "right": (random.random(rows, np.float32) ** 3 * 100_000).astype(np.int64),
        "time": pa.array((1_700_000_000 + np.arange(start, start + rows) // 100) * 1000, instant),
        "shuffled": pa.array(
            (1_700_000_000 + random.integers(edges // 100, size=rows)) * 1000, instant
        ),
    }
    if keyed:
        many = random.integers(10_000, size=rows)
        columns |= {"one": many * 0, "many": many, "more": random.integers(100_000, size=rows)}
        columns["hot"] = many * random.integers(2, size=rows)
    return pa.table(columns)


def measure(arguments: list[str], cap: int, temp: Path) -> Run:
    """Run Python with at most `cap` bytes of heap. It must succeed, and leave `temp` empty."""
    temp.mkdir()
    started = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, *arguments],
            stdout=subprocess.DEVNULL,
            stderr=log,
            env={**os.environ, "TMPDIR": str(temp)},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (cap, cap)),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            log.seek(0)
            sys.exit(f"{' '.join(arguments)} failed:\n{log.read().decode()}")
    temp.rmdir()
    return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


class Bench:
    """Runs the command on generated archives, and keeps what it measured."""

    def __init__(self, folder: Path, cap: int) -> None:
        self.folder, self.cap = folder, cap
        self.runs: dict[tuple[str, int], Run] = {}
        self.reads: dict[tuple[str, int], float] = {}

    def row(self, name: str, edges: int, **columns: str) -> list[str]:
        archive, temp = str(self.folder / str(edges)), self.folder / "temp"
        flags = [f"--{role}={column}" for role, column in columns.items()]
        read = measure(["-c", JUST_READ, archive, "left", "right", *columns.values()], 2**40, temp)
        command = ["-m", "fleet_beam", "estimate", archive, *flags]
        run = measure([*command, "--output", str(self.folder / "out")], self.cap, temp)
        shutil.rmtree(self.folder / "out")
        self.runs[name, edges], self.reads[name, edges] = run, read.seconds
        figures = run.seconds, read.seconds, run.peak / 10**6
        return [name, f"{edges:,}", *map(figure, figures)]

    def rows(self, small: int, large: int) -> Iterator[list[str]]:
        for edges in (small, large):
            write_archive(self.folder / str(edges), edges, keyed=edges == small)
        for name, column in {
            "no times": None,
            "in time order": "time",
            "in no order": "shuffled",
        }.items():
            for edges in (small, large):
                yield self.row(name, edges, **({"time": column} if column else {}))
        for column, name in KEYS.items():
            yield self.row(name, small, key=column, time="time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=100_000_000, help="in the larger archive")
    parser.add_argument("--cap", type=float, default=3, help="the limit on the heap, in GB")
    args = parser.parse_args()
    small, large = args.edges // 10, args.edges

    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), int(args.cap * GIGABYTE))
        print_table(
            "`fleet-beam estimate` with its defaults on generated Parquet (million-row groups, "
            f"in the page cache), from start to exit, with its heap capped at {args.cap:g} GB of "
            "address space. Beside it, a process that only reads the same columns with PyArrow.",
            ["Archive", "Edges", "Seconds", "PyArrow, seconds", "Peak resident MB"],
            bench.rows(small, large),
        )
    runs = bench.runs
    for name in ("no times", "in time order"):
        growth = runs[name, large].peak / runs[name, small].peak
        print_target(f"Growth of peak memory, {name}", growth, at_most=1.25)
        print_target(f"Peak GB, {name}", runs[name, large].peak / GIGABYTE, at_most=1)
        slowdown = runs[name, large].seconds / bench.reads[name, large]
        print_target(f"Time against PyArrow's, {name}", slowdown, at_most=3)
    print_target("Peak GB, in no order", runs["in no order", large].peak / GIGABYTE, at_most=2)
    slowdown = runs[KEYS["many"], small].seconds / runs[KEYS["one"], small].seconds
    print_target("Time over 10,000 keys against one", slowdown, at_most=3)


if __name__ == "__main__":
    main()
