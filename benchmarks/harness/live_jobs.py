"""Live jobs on a real broker and cluster, and the made-up orders that they read."""

from __future__ import annotations

import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import fleet_beam as fb
from fleet_beam.runners.flink.processes import free_ports
from fleet_beam.transforms.write import write_tables
from pipelines.publish import ENCODERS, Record
from pipelines.servers import FlinkCluster, kafka_broker

COLUMNS: dict[str, Any] = {"left": "user", "right": "item", "key": "shop", "time": "at"}

_LINES = {
    "jsonl": ('{"user":', ',"item":"', '","shop":"', '","at":', "}\n"),
    "csv": ("", ",", ",", ",", "\n"),
}
_CSV_HEADER = b"user,item,shop,at\n"


def orders(shops: np.ndarray, millis: np.ndarray, users: int = 20_000) -> pa.Table:
    """An order for each shop and time. There is an item for every four users; both are skewed."""
    random = np.random.default_rng(int(millis[0]))
    user = (random.random(len(millis)) ** 2 * users).astype(np.int64)
    item = (random.random(len(millis)) ** 3 * (users // 4)).astype(np.int64)
    return pa.table(
        {"user": user, "item": _named("i", item), "shop": _named("s", shops), "at": millis}
    )


def _named(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def records(rows: pa.Table, message_format: str = "jsonl", per_message: int = 1) -> list[Record]:
    """Orders as messages. `pipelines.publish` would take minutes to write so many."""
    starts = range(0, len(rows), per_message)
    if message_format == "arrow":
        messages = [ENCODERS["arrow"](rows.slice(start, per_message)) for start in starts]
    else:
        *befores, end = _LINES[message_format]
        texts = (column.cast(pa.string()) for column in rows.columns)
        parts = [part for pair in zip(befores, texts, strict=True) for part in pair]
        _, offsets, text = pc.binary_join_element_wise(*parts, end, "").chunk(0).buffers()
        cuts = np.frombuffer(offsets, np.int32)[[*starts, len(rows)]].tolist()
        header, data = _CSV_HEADER if message_format == "csv" else b"", text.to_pybytes()
        messages = [header + data[a:b] for a, b in pairwise(cuts)]
    return list(zip(messages, rows["at"].to_numpy()[::per_message].tolist(), strict=True))


def until(condition: Callable[[], Any]) -> Any:
    """Wait for `condition` to give something, and give that."""
    deadline = time.monotonic() + 900
    while not (value := condition()):
        if time.monotonic() > deadline:
            sys.exit("The job has not got there in a quarter of an hour.")
        time.sleep(0.25)
    return value


class Usage(NamedTuple):
    """What the processes of a job have used so far, and hold now."""

    python: float
    """CPU seconds of the workers."""
    flink: float
    """CPU seconds of the task manager."""
    python_bytes: int
    python_files: int


def _children() -> Iterator[tuple[Path, bytes, list[str]]]:
    """Each child of this process: its folder in /proc, its command, and its `stat` from `state`."""
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            stat = (folder / "stat").read_text().rpartition(")")[2].split()
            if int(stat[1]) == os.getpid():
                yield folder, (folder / "cmdline").read_bytes(), stat


class Site(contextlib.ExitStack):
    """A broker and a cluster, for a `with` block."""

    def __enter__(self) -> Site:
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        with contextlib.ExitStack() as stack:
            kafka_port, flink_port = free_ports(2)
            self.kafka = stack.enter_context(kafka_broker(self.folder / "kafka", kafka_port))
            cluster = FlinkCluster(self.folder / "flink", flink_port)
            self.cluster = stack.enter_context(cluster)
            self.push(stack.pop_all())
        return self

    @contextlib.contextmanager
    def running(
        self, name: str, build: Callable[[beam.Pipeline], Any], parallelism: int = 1
    ) -> Iterator[str]:
        """Run a job with the default options, and yield its id."""
        print(f"Running {name}", file=sys.stderr)
        flags = [
            f"--flink_master={self.cluster.address}",
            f"--job_name={name}",
            f"--state_backend_storage_path={(self.folder / 'checkpoints').as_uri()}",
            f"--parallelism={parallelism}",
        ]
        with fb.on_flink(flags, streaming=True) as options:
            pipeline = beam.Pipeline(options=options)
            build(pipeline)
            pipeline.run()
            job = until(lambda: self.cluster.rest.find_job(name))
            try:
                until(lambda: self._runs(job))
                yield job
                if failures := self.cluster.rest.failures(job):
                    sys.exit(f"The job {name} failed: {failures}")
            finally:
                self.cluster.rest.cancel(job)

    def count(self, edges: beam.PCollection, name: str, **options: Any) -> None:
        """Add the steps that `fleet-beam stream` runs after it has read."""
        estimate = fb.EstimateButterflies(**options)
        estimates, rejected = edges | estimate.with_rejected()
        write_tables(estimates, rejected, str(self.folder / name), estimate.settings)

    def usage(self) -> Usage:
        """Of the job that is running."""
        python = flink = 0.0
        resident = files = 0
        for folder, command, stat in _children():
            seconds = (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")
            if b"_serve" in command:
                python += seconds
                resident += int(stat[21]) * os.sysconf("SC_PAGE_SIZE")
                files += len(list((folder / "fd").iterdir()))
            elif b"TaskManagerRunner" in command:
                flink += seconds
        return Usage(python, flink, resident, files)

    def files_of(self, name: str, tick_millis: int) -> list[Path]:
        """The files that hold a tick's estimates so far."""
        date, _, clock = str(np.datetime64(tick_millis // 1000, "s")).partition("T")
        day = self.folder / name / "estimates" / f"date={date}"
        return list(day.glob(f"{clock.replace(':', '')}-*.parquet"))

    def checkpoint(self, job: str) -> int:
        """Take a checkpoint, and give its size in bytes."""
        rest, path = self.cluster.rest, f"jobs/{job}/checkpoints"
        request = rest.post(path, {})["request-id"]
        done = until(lambda: rest.get(f"{path}/{request}").get("operation"))
        return int(rest.get(f"{path}/details/{done['checkpointId']}")["state_size"])

    def _runs(self, job: str) -> bool:
        steps = self.cluster.rest.get(f"jobs/{job}")["vertices"]
        return bool(steps) and all(step["status"] == "RUNNING" for step in steps)
