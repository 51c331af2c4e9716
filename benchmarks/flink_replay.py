"""Replays on a local Flink, at parallelism 1 and 2: their time, and their workers' memory."""

from __future__ import annotations

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from benchmarks.harness.tables import figure, print_table
from benchmarks.replay import FILE_ROWS, write_file
from fleet_beam.runners.flink.launch.classpath import job_classpath

ESTIMATE = ["-m", "fleet_beam", "estimate", "--runner=flink", "--time=time"]
COMBINE = """
import pathlib, sys, apache_beam as beam, fleet_beam as fb, pyarrow as pa, pyarrow.parquet as pq
archive, parallelism, output = sys.argv[1:]
folder = pathlib.Path(output.removeprefix("--output="), "estimates")
folder.mkdir(parents=True)
with fb.on_flink([parallelism]) as options, beam.Pipeline(options=options) as pipeline:
    edges = pipeline | fb.ReadEdges(archive)
    table = edges | beam.CombineGlobally(fb.ButterfliesCombineFn()) | beam.Map(repr)
    table | beam.Map(lambda text: pq.write_table(pa.table({"estimate": [text]}), folder / "0"))
"""
CASES = {
    "hot": ("10,000 keys, one with half", [*ESTIMATE, "--key=hot"]),
    "many": ("10,000 keys", [*ESTIMATE, "--key=many"]),
    "windows": ("16 keys, 1d every 1h", [*ESTIMATE, "--key=few", "--window=1d", "--every=1h"]),
    "combine": ("One, by `ButterfliesCombineFn`", ["-c", COMBINE]),
}
"""Each case's label, and the arguments of its Python."""


class Run(NamedTuple):
    """What one replay took."""

    seconds: float
    worker_megabytes: float


def replay(archive: Path, flags: list[str], output: Path, parallelism: int) -> Run:
    """Run one of the `CASES`."""
    command = [sys.executable, *flags, str(archive)]
    command += [f"--parallelism={parallelism}", f"--output={output}"]
    started, peak = time.perf_counter(), 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, largest_worker(process.pid))
            time.sleep(0.2)
    if process.returncode:
        sys.exit("The replay failed.")
    return Run(time.perf_counter() - started, peak)


def largest_worker(parent: int) -> float:
    """The highest peak of resident megabytes among the Python workers of `parent`, on Linux."""
    peaks = [0.0]
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, KeyError):
            status = dict(line.split(":", 1) for line in (process / "status").open())
            if (
                int(status["PPid"]) == parent
                and b"launch.pool" in (process / "cmdline").read_bytes()
            ):
                peaks.append(int(status["VmHWM"].split()[0]) / 1000)
    return max(peaks)


def compare(archive: Path, flags: list[str]) -> tuple[Run, Run]:
    """The same replay at parallelism 1 and 2, which must give the same estimates."""
    with tempfile.TemporaryDirectory() as name:
        one, two = (replay(archive, flags, Path(name, str(n)), n) for n in (1, 2))
        first, second = (pq.read_table(Path(name, str(n), "estimates")) for n in (1, 2))
    if not first.equals(second):
        sys.exit("The two replays gave different estimates.")
    return one, two


def measure(sizes: list[int], cases: list[str]) -> Iterator[list[str]]:
    """A row for each size of archive and each case."""
    for edges in sizes:
        with tempfile.TemporaryDirectory() as name:
            for first_row in range(0, edges, FILE_ROWS):
                write_file(Path(name), first_row, edges, keyed=True)
            for label, flags in map(CASES.__getitem__, cases):
                one, two = compare(Path(name), flags)
                peak = max(one.worker_megabytes, two.worker_megabytes)
                figures = one.seconds, two.seconds, one.seconds / two.seconds, peak
                yield [label, f"{edges:,}", *map(figure, figures)]


def main() -> None:
    """Replay archives at each parallelism. The smallest shows what starting Flink costs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, nargs="+", default=[1000, 40_000_000, 200_000_000])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    job_classpath(local=True)
    print_table(
        "Generated edges from Parquet. The times include starting and stopping the local Flink. "
        "Both runs of a row gave the same estimates.",
        ["Streams", "Edges", "Parallelism 1, s", "Parallelism 2, s", "Speed-up", "Worker, MB"],
        measure(args.edges, args.cases),
    )


if __name__ == "__main__":
    main()
