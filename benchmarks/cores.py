"""The whole command on one core and on two, and beside another checkout."""

from __future__ import annotations

import argparse
import os
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from operator import attrgetter
from pathlib import Path

from benchmarks.harness.tables import figure, print_table
from benchmarks.replay import FILE_ROWS, GIGABYTE, Run, measure, write_file

JOBS = {
    "1 key, no times": [],
    "1 key, in time order": ["--time=time"],
    "16 keys": ["--key=few", "--time=time"],
    "16 keys, a day's window every hour": ["--key=few", "--time=time", "--window=1d", "--every=1h"],
    "10,000 keys": ["--key=many", "--time=time"],
}


def run(folder: Path, flags: list[str], cores: int, checkout: Path | None = None) -> Run:
    output = folder / "out"
    command = ["-m", "fleet_beam", "estimate", str(folder / "edges"), *flags, f"--output={output}"]
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        return measure(command, 4 * GIGABYTE, folder / "temp", checkout)
    finally:
        os.sched_setaffinity(0, allowed)
        shutil.rmtree(output)


def rows(folder: Path, jobs: list[str], other: Path | None) -> Iterator[list[str]]:
    for name in jobs:
        one = run(folder, JOBS[name], 1)
        # The checkouts take turns, so that a slow spell of the machine meets both.
        checkouts = [None, other] if other else [None]
        turns = [[run(folder, JOBS[name], 2, each) for each in checkouts] for _ in range(2)]
        two, *others = (min(runs, key=attrgetter("seconds")) for runs in zip(*turns, strict=True))
        cells = [one.seconds, two.seconds, one.seconds / two.seconds, two.peak / 10**6]
        for theirs in others:
            cells += [two.seconds / theirs.seconds, two.peak / theirs.peak]
        yield [name, *map(figure, cells)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=40_000_000)
    parser.add_argument("--beside", type=Path, help="a built checkout of another release")
    parser.add_argument("--only", default="", help="run the jobs whose names have this text")
    args = parser.parse_args()

    header = ["Job", "One core, seconds", "Two cores, seconds", "Gain", "Peak resident MB"]
    if args.beside:
        header += ["Time against the other", "Memory against the other"]
    with tempfile.TemporaryDirectory() as folder:
        (archive := Path(folder, "edges")).mkdir()
        # A child's peak memory starts from its parent's, so other processes write the archive.
        with ProcessPoolExecutor(2) as writers:
            write = partial(write_file, archive, edges=args.edges, keyed=True)
            list(writers.map(write, range(0, args.edges, FILE_ROWS)))
        print_table(
            f"`fleet-beam estimate` on {args.edges:,} generated edges in Parquet, from start to "
            "exit, when it may use one core and when two. On two, the faster of two runs.",
            header,
            rows(Path(folder), [name for name in JOBS if args.only in name], args.beside),
        )


if __name__ == "__main__":
    main()
