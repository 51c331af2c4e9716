"""What `where`, several right columns and folded case add to the cost of reading a file."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.harness.tables import figure, print_table
from fleet_beam.io.files.plan import plan_input
from fleet_beam.model.edges import Columns

PLAIN = Columns("user", "device")
READINGS = {
    "Two columns": PLAIN,
    "`where`, keeping a third": replace(PLAIN, where="stars > 2 and kind <> 'view'"),
    "`where`, keeping the last tenth": replace(PLAIN, where="day >= 90"),
    "Two right columns": replace(PLAIN, right="device,card"),
    "`fold_case`": replace(PLAIN, fold_case=True),
}


def write_events(folder: Path, rows: int) -> dict[str, Path]:
    """The same events in each format, in order of day. A third have no card."""
    random = np.random.default_rng(0)
    devices = pa.array(f"Device-{number}" for number in range(100_000))
    table = pa.table(
        {
            "user": random.integers(10**6, size=rows),
            "device": devices.take(random.integers(len(devices), size=rows)),
            "card": pa.array(random.integers(10**5, size=rows), mask=random.random(rows) < 1 / 3),
            "stars": random.integers(6, size=rows),
            "kind": pa.array(["buy", "rate", "view"]).take(random.integers(3, size=rows)),
            "day": np.arange(rows) * 100 // rows,
        }
    )
    paths = {name: folder / name for name in ("Parquet", "CSV", "JSON Lines")}
    pq.write_table(table, paths["Parquet"], row_group_size=rows // 10)
    pyarrow.csv.write_csv(table, paths["CSV"], pyarrow.csv.WriteOptions(quoting_style="none"))
    table.to_pandas().to_json(paths["JSON Lines"], orient="records", lines=True)
    return paths


def seconds(path: Path, columns: Columns) -> float:
    """The CPU time from the file to ids, without what is settled before the job."""
    splits = plan_input(path, columns).splits
    started = time.process_time()
    assert sum(len(edges) for split in splits for edges, _ in split.read())
    return time.process_time() - started


def rates(paths: dict[str, Path], rows: int) -> Iterator[list[str]]:
    for name, columns in READINGS.items():
        best = (min(seconds(path, columns) for _ in range(2)) for path in paths.values())
        yield [name, *(figure(rows / taken / 1e6) for taken in best)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_events(Path(scratch), rows)
        caption = f"Millions of rows read in a CPU second, from a file of {rows:,}."
        print_table(caption, ["Reading", *paths], rates(paths, rows))


if __name__ == "__main__":
    main()
