"""A live job on Flink: how soon it reports on many keys, and how fast it works off a backlog."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow.parquet as pq
from confluent_kafka import Producer

import fleet_beam as fb
from benchmarks.harness.live_jobs import COLUMNS, Site, orders, records, until
from benchmarks.harness.tables import figure, print_table
from pipelines.publish import create_topic, publish

DAY = 86_400_000
START = 20_000 * DAY
DAYS, LARGE_KEYS, PER_MESSAGE = 20, 10, 2_000
EVERY, LATENESS = 10, 2
HOT_EDGES_A_SECOND = 5_000


class Case(NamedTuple):
    """A job over many keys."""

    label: str
    parallelism: int
    rings: int | None = None
    has_hot_key: bool = False


CASES = {
    "one": Case("Counts", 1),
    "two": Case("Counts", 2),
    "rings-one": Case("With rings", 1, rings=3),
    "rings": Case("With rings, and one hot key", 2, rings=3, has_hot_key=True),
}


class Orders:
    """Sends an order for every key in every tick, each in a message, dated as it is sent."""

    def __init__(self, site: Site, topic: str, keys: int, has_hot_key: bool) -> None:
        create_topic(site.kafka, topic, 2)
        self._producer = Producer({"bootstrap.servers": site.kafka, "log_level": 0})
        self._topic, self._keys, self._has_hot_key = topic, keys, has_hot_key

    def start(self) -> int:
        """Begin with the tick that is under way, and give its end in seconds."""
        self._sent = int(time.time()) // EVERY * self._keys
        return (int(time.time()) // EVERY + 1) * EVERY

    def send_until(self, condition: Callable[[], Any]) -> None:
        """Keep sending until `condition` holds."""
        while not condition():
            time.sleep(0.1)
            numbers = np.arange(self._sent, int(time.time() * self._keys / EVERY))
            if not len(numbers):
                continue
            self._sent += len(numbers)
            millis = numbers * (1000 * EVERY) // self._keys
            messages = records(orders(numbers % self._keys, millis))
            if self._has_hot_key:
                hot = np.resize(millis, HOT_EDGES_A_SECOND * EVERY * len(numbers) // self._keys + 1)
                messages += records(orders(0 * hot, np.sort(hot), 10**6), per_message=PER_MESSAGE)
            for number, (message, stamp) in enumerate(messages):
                self._producer.produce(self._topic, message, None, number % 2, timestamp=stamp or 0)
            self._producer.poll(0)


def follow_keys(site: Site, name: str, keys: int, ticks: int) -> list[str]:
    """A row of the table of many keys."""
    case, name = CASES[name], f"keys-{name}-{keys}"
    sender = Orders(site, name, keys, case.has_hot_key)

    def build(pipeline: beam.Pipeline) -> None:
        edges = pipeline | fb.ReadKafka(site.kafka, name, quiet_after="1h", **COLUMNS)
        times = {"window": "1m", "every": f"{EVERY}s", "allowed_lateness": f"{LATENESS}s"}
        site.count(edges, name, rings=case.rings, **times)

    with site.running(name, build, case.parallelism):
        first = sender.start()
        measured = range(first + EVERY, first + (ticks + 1) * EVERY, EVERY)
        sender.send_until(lambda: _whole_tick(site, name, 1000 * first, keys))
        before = site.usage()
        sender.send_until(lambda: _whole_tick(site, name, 1000 * measured[-1], keys))
        after = site.usage()
    assert not (site.folder / name / "rejected").exists(), f"{name} rejected edges"
    written = [_written_at(_whole_tick(site, name, 1000 * tick, keys)) for tick in measured]
    delays = np.array(written) - measured - LATENESS
    seconds = [np.median(delays), delays.max(), delays[-1]]
    seconds += [(after.python - before.python) / ticks, (after.flink - before.flink) / ticks]
    shown = [*(f"{each:.1f}" for each in seconds), figure(after.python_bytes / 1e6)]
    return [case.label, f"{keys:,}", str(case.parallelism), *shown]


def print_keys(site: Site, args: argparse.Namespace) -> None:
    """Follow orders as they are made."""
    print_table(
        f"Every key gets an edge in every tick of {EVERY} s, and the window is a minute. The hot "
        f"key gets {HOT_EDGES_A_SECOND:,} more each second. A delay is the time from a tick plus "
        f"the allowed lateness until all its estimates are on disk, over {args.ticks} ticks.",
        [
            *("Job", "Keys", "Parallelism", "Median delay, s", "Longest, s", "Last, s"),
            *("Python, CPU s a tick", "Flink, CPU s a tick", "Workers, MB"),
        ],
        (follow_keys(site, name, keys, args.ticks) for keys in args.keys for name in args.cases),
    )


def work_off(site: Site, messages: str, edges: int, parallelism: int) -> list[str]:
    """A row of the table of backlogs. `messages` is a format, or "single" for an edge in each."""
    message_format, per_message = ("jsonl", 1) if messages == "single" else (messages, PER_MESSAGE)
    name, end = f"backlog-{messages}-{parallelism}", START + DAYS * DAY
    create_topic(site.kafka, name, 2)
    for first in range(0, edges, 1_000_000):
        numbers = np.arange(first, min(first + 1_000_000, edges))
        rows = orders(numbers // 2 % LARGE_KEYS, START + numbers * (DAYS * DAY) // edges, 10**6)
        publish(site.kafka, name, records(rows, message_format, per_message), 2)
    # These move the watermark past the last tick.
    rows = orders(np.zeros(1000, np.int64), np.full(1000, end + DAY // 2))
    publish(site.kafka, name, records(rows, message_format, min(per_message, 100)), 2)
    began = site.folder / f"{name}.began"

    def build(pipeline: beam.Pipeline) -> None:
        read = pipeline | fb.ReadKafka(site.kafka, name, quiet_after="1h", **COLUMNS)
        _ = read | beam.Map(_touch_once, began)
        site.count(read, name, window="7d", every="1d")

    with site.running(name, build, parallelism):
        until(began.exists)
        before = site.usage()
        files = until(lambda: _whole_tick(site, name, end, LARGE_KEYS))
        after = site.usage()
    applied = sum(pq.read_table(files, partitioning=None)["edges"].to_pylist())
    assert applied == edges, f"{name} counted {applied:,} edges"
    rate = edges / (_written_at(files) - began.stat().st_mtime)
    costs = ((a - b) * 1e6 / edges for a, b in zip(after[:2], before[:2], strict=True))
    return [message_format, *map("{:,}".format, (per_message, edges)), *map(figure, (rate, *costs))]


def print_backlogs(site: Site, args: argparse.Namespace) -> None:
    """Work off some days' orders that are in the topic when the job starts."""
    print_table(
        f"A backlog of {DAYS} days in {LARGE_KEYS} keys, with a 7-day window, at parallelism "
        f"{args.parallelism}. The time runs from the first edge read to the last estimate on disk.",
        [
            *("Messages", "Edges in each", "Edges", "Edges a second"),
            *("Python, CPU µs an edge", "Flink, CPU µs an edge"),
        ],
        (
            work_off(site, each, args.edges // (5 if each == "single" else 1), args.parallelism)
            for each in args.messages
        ),
    )


def _touch_once(batch: fb.EdgeBatch, path: Path) -> None:
    if len(batch.edges) and not path.exists():
        path.touch()


def _whole_tick(site: Site, name: str, tick: int, keys: int) -> list[Path]:
    """The files of a tick, once they hold every key's estimate."""
    files = site.files_of(name, tick)
    return files if sum(pq.read_metadata(file).num_rows for file in files) == keys else []


def _written_at(files: list[Path]) -> float:
    return max(file.stat().st_mtime for file in files)


PARTS = {"keys": print_keys, "backlogs": print_backlogs}


def main() -> None:
    """Start the servers, run the jobs one after another, and print what they measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=list(PARTS))
    add("--keys", nargs="+", type=int, default=[50_000])
    add("--cases", nargs="+", choices=CASES, default=list(CASES), help="of keys")
    add("--ticks", type=int, default=6, help="of keys")
    add("--edges", type=int, default=10_000_000, help="of backlogs; a fifth for single")
    add("--messages", nargs="+", default=["arrow", "jsonl", "single"], help="of backlogs; or csv")
    add("--parallelism", type=int, default=2, help="of backlogs")
    args = parser.parse_args()
    with Site() as site:
        for part in args.only:
            PARTS[part](site, args)


if __name__ == "__main__":
    main()
