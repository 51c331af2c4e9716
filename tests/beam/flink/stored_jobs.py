"""Jobs that an earlier release stopped half-way: their output folders, with a savepoint in each.

They are kept in stored/, as base64 of a tar.xz. To add those of a release, from a built checkout:

    python -m tests.beam.flink.stored_jobs CHECKOUT RELEASE JOB...
"""

import base64
import hashlib
import io
import json
import sys
import tarfile
import tempfile
import zlib
from datetime import datetime, timedelta, timezone
from pathlib import Path

from fleet_beam.runners.flink.processes import free_ports
from pipelines.publish import create_topic, publish
from pipelines.servers import FlinkCluster, KafkaBroker
from tests.beam.flink.commands import Command, count_rows

STORED = Path(__file__).with_name("stored")
START = datetime(2024, 3, 1, tzinfo=timezone.utc)
ORDERS = 3600
"""One every four seconds, for four hours. The savepoints were taken after half of them."""
BACKFILLED = 450
"""The orders of the first three ticks, which the job `backfilled` has from a saved run."""

COMMON = [
    *("--left", "customer", "--right", "product", "--key", "shop", "--time", "at"),
    *("--every", "10m"),
]
LIVE = ["--allowed-lateness", "5m", "--quiet-after", "1h"]
JOBS = {
    "windowed": ["--window", "1h", "--max-edges", "100", "--top", "2"],
    "cumulative": [],
    "backfilled": ["--window", "1h", "--algorithm", "exact"],
    "rings": ["--window", "1h", "--max-edges", "300", "--rings", "2", "--alert-threshold", "40"],
}
STALLS = [name for n in range(320) if zlib.crc32((name := f"stall{n}").encode()) % 16 == 0]
"""They share a shard, which so gathers their edges."""
RINGS = {"early": range(1200, 1456, 4), "astride": range(1750, 2006, 4)}
"""The orders of two rings of eight by eight. The second is too small to alert at the savepoint."""


def order(number):
    """The same on every machine. The shop `closed` has its last order before the savepoint."""
    shop, customer, product = hashlib.sha256(str(number).encode()).digest()[:3]
    shops = ("north", "south", "closed") if number < ORDERS // 2 else ("north", "south")
    return {
        "shop": shops[shop % len(shops)],
        "customer": f"c{customer % 40}",
        "product": f"p{product % 30}",
        "at": (START + timedelta(seconds=4 * number)).isoformat(),
    }


def order_among_rings(number):
    """`north` is sampled, `south` has the rings, and the stalls have a few orders each."""
    for name, numbers in RINGS.items():
        if number in numbers:
            customer, product = divmod(numbers.index(number), 8)
            ids = {"customer": f"{name}-c{customer}", "product": f"{name}-p{product}"}
            return order(number) | ids | {"shop": "south"}
    if number % 4 == 1:
        return order(number) | {"shop": STALLS[number // 4 % len(STALLS)]}
    return order(number) | ({"shop": "north"} if number % 4 else {})


def _message(job, number):
    return json.dumps((order_among_rings if job == "rings" else order)(number))


def records(job, numbers):
    stamp = int(START.timestamp() * 1000)
    return [(_message(job, n).encode(), stamp + 4000 * n) for n in numbers]


def write_orders(job, path, numbers):
    path.write_text("".join(_message(job, n) + "\n" for n in numbers))
    return path


def publish_first_half(kafka, job):
    """Each partition ends with a bad message, whose rejection shows that all has been read."""
    half = records(job, range(BACKFILLED if job == "backfilled" else 0, ORDERS // 2))
    publish(kafka, job, [*half, *[(b"{", half[-1][1])] * 2], create_topic(kafka, job, 2))


def backfill(folder):
    """The words that make the saved run in `folder`/saved."""
    orders = write_orders("backfilled", folder / "backfill.jsonl", range(BACKFILLED))
    return ["estimate", orders, *COMMON, *JOBS["backfilled"], "--save", folder / "saved"]


def streaming(kafka, job, folder):
    """The job's command line, which writes to `folder`/`job`."""
    source = ["--kafka", kafka, "--topic", job, "--output", folder / job]
    resume = ["--resume", folder / "saved"] if job == "backfilled" else []
    alerts = ["--alert-topic", "alerts"] if job == "rings" else []
    return ["stream", *source, *COMMON, *LIVE, *JOBS[job], *resume, *alerts]


def unpack(release, job, folder):
    packed = base64.b64decode((STORED / f"{release}.{job}.base64").read_bytes())
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return folder / job


def _pack(release, job, folder):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:xz") as archive:
        archive.add(folder / job, job)
    (STORED / f"{release}.{job}.base64").write_bytes(base64.encodebytes(packed.getvalue()))


def _take_savepoints(checkout, release, jobs, folder):
    with (
        KafkaBroker(folder / "kafka", *free_ports(1)) as broker,
        FlinkCluster(folder / "flink", *free_ports(1), jit=False) as cluster,
    ):
        if "backfilled" in jobs:
            Command(backfill(folder), folder / "backfill.log", checkout).ends_with(0)
        create_topic(broker.address, "alerts", 1)
        commands = {}
        for job in jobs:
            publish_first_half(broker.address, job)
            where = ["--flink_master", cluster.address, "--parallelism", 1 + (job == "windowed")]
            words = [*streaming(broker.address, job, folder), *where]
            commands[job] = Command(words, folder / f"{job}.log", checkout)
        for job, command in commands.items():
            output = folder / job
            command.until(lambda at=output: count_rows(at / "rejected") == 2, "the bad messages")
            command.until(lambda at=output: list(at.rglob("014000-0.parquet")), "a late tick")
            command.interrupt()
            _pack(release, job, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        _take_savepoints(Path(sys.argv[1]).absolute(), sys.argv[2], sys.argv[3:], Path(name))
