"""What the live sink's single writers cost, and what compaction does to a day of small files."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from apache_beam.utils.timestamp import Timestamp

from benchmarks.harness.clock import timed
from benchmarks.harness.tables import figure, print_table
from fleet_beam.io.messages.batches import MOST_MESSAGES, Messages
from fleet_beam.io.messages.parser import Parser
from fleet_beam.io.sinks import compaction, tick_files
from fleet_beam.model.keyed_blocks import table_to_bytes
from fleet_beam.model.reports import REPORT_SCHEMA, Report, to_table
from fleet_beam.model.tables import ESTIMATES

KEYS = 100_000
BAD_MESSAGES = 200_000
TICKS, KEYS_A_TICK = 8_640, 10


def seconds_of(work: Callable[[], object]) -> float:
    def run() -> float:
        work()
        return 0

    return timed(run).seconds


def reports(keys: int, second: int) -> pa.Table:
    counts = np.random.default_rng(second).pareto(1, keys).tolist()
    rows = [
        Report(f"shop-{key}", Timestamp(second), "1h", n, n / 2, n * 2, False, key, key, "recent")
        for key, n in enumerate(counts)
    ]
    return to_table(rows, REPORT_SCHEMA)


def writers(folder: str) -> Iterator[tuple[str, int, float]]:
    """The work that falls to one worker, from the packed rows to the file."""
    parts = [table_to_bytes(pa.table(part)) for part in reports(KEYS, 0).to_batches(5_000)]
    for name in ("A tick's reports", "The same tick again, after a restart"):
        taken = seconds_of(
            lambda: tick_files.add_tick(folder, ESTIMATES, 0, tick_files.from_bytes(parts))
        )
        yield name, KEYS, taken

    parser, random = Parser.from_options(), np.random.default_rng(0)
    parts = []
    for start in range(0, BAD_MESSAGES, MOST_MESSAGES):
        offsets = np.arange(start, start + MOST_MESSAGES)
        values = pa.array([b"{" + random.bytes(50).hex().encode() for _ in offsets])
        rejected = parser.parse(Messages(values, offsets, offsets), "topic/0").rejected
        parts.append(table_to_bytes(rejected))
    taken = seconds_of(lambda: tick_files.add_rejected(folder, tick_files.from_bytes(parts)))
    yield "Rejected messages of 100 bytes", BAD_MESSAGES, taken


def describe(name: str, folder: Path) -> list[str]:
    sizes = [file.stat().st_size for file in folder.glob("*/*.parquet")]
    query = duckdb.sql(f"select max(butterflies) from '{folder}/*/*.parquet'")
    assert query is not None
    return [name, f"{len(sizes):,}", figure(sum(sizes) / 1e6), figure(seconds_of(query.fetchall))]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "The work of one writer, by CPU time, on a local disk.",
            ["Writing", "Rows", "Seconds"],
            ([name, f"{rows:,}", figure(taken)] for name, rows, taken in writers(folder)),
        )
    with tempfile.TemporaryDirectory() as output:
        estimates = Path(output, "estimates")
        for second in range(0, 86_400, 86_400 // TICKS):
            tick_files.add_tick(output, ESTIMATES, second, reports(KEYS_A_TICK, second))
        before = describe("As written", estimates)
        taken = seconds_of(partial(compaction.compact, *compaction.days_in(output)))
        print_table(
            f"A day of {TICKS:,} ticks with {KEYS_A_TICK} keys. Compacting it took "
            f"{figure(taken)} s of CPU time.",
            ["The day", "Files", "MB", "CPU seconds for DuckDB to scan it"],
            [before, describe("Compacted", estimates)],
        )


if __name__ == "__main__":
    main()
