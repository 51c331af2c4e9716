"""Many small streams with a sliding window: a whole replay, beside a self-join in DuckDB."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fleet_beam as fb
from benchmarks.harness.graphs import path_of, skewed_ids
from benchmarks.harness.tables import figure, print_table
from fleet_beam.model.durations import DAY

EDGES, KEYS, DAYS, WINDOW_DAYS = 2_000_000, 10_000, 30, 7
REAL = ("online-retail", "math-sx-tags", "rails-edits", "askubuntu-threads")
ROWS_A_KEY = (200, 3_000)
SELF_JOIN = f"""
    with windows as (
        select distinct key, epoch_us(time) // {DAY} + later as day, "left", "right"
        from read_parquet($path), range(1, {WINDOW_DAYS + 1}) as days(later)
    ), pairs as (
        select a.key, a.day, count(*) as shared
        from windows a join windows b
            on a.key = b.key and a.day = b.day and a."left" = b."left" and a."right" < b."right"
        group by a.key, a.day, a."right", b."right"
    )
    select key, day, sum(shared * (shared - 1) // 2)::bigint as butterflies
    from pairs group by key, day
"""


def generated() -> pa.Table:
    """Keys of one size, each with 100 users and 50 items, both skewed."""
    random = np.random.default_rng(0)
    return _table(
        random.integers(KEYS, size=EDGES),
        skewed_ids(random, 100, EDGES),
        skewed_ids(random, 50, EDGES),
        np.sort(random.integers(DAYS * DAY, size=EDGES)),
    )


def real(name: str, each: int) -> pa.Table:
    """A real graph, cut in its own order into runs of `each` edges. A run is a key's 30 days."""
    graph = pq.read_table(path_of(name))
    left, right = (side.combine_chunks().dictionary_encode().indices for side in graph.columns[:2])
    rows = np.arange(len(graph))
    table = _table(rows // each, left, right, rows % each * (DAYS * DAY // each))
    return table.drop_null().sort_by("time")


def _table(key: object, left: object, right: object, micros: object) -> pa.Table:
    times = pa.array(micros, pa.timestamp("us"))
    return pa.table({"key": key, "left": left, "right": right, "time": times})


def by_replay(path: Path, rings: int | None = None) -> pa.Table:
    columns: dict[str, Any] = {name: name for name in ("key", "left", "right", "time")}
    return fb.estimate(path, window=f"{WINDOW_DAYS}d", every="1d", rings=rings, **columns)


def by_self_join(path: Path) -> pa.Table:
    counts = duckdb.sql(SELF_JOIN, params={"path": str(path)})
    assert counts is not None
    return counts.to_arrow_table()


def fastest(count: Callable[[Path], pa.Table], path: Path, repeats: int) -> tuple[float, int]:
    """The least seconds that `count` takes, and the sum of its counts."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        found = count(path)
        seconds.append(time.perf_counter() - started)
    return min(seconds), int(found["butterflies"].to_numpy().sum())


def rows(folder: Path, repeats: int) -> Iterator[list[str]]:
    for name, each in (("generated", 0), *product(REAL, ROWS_A_KEY)):
        table, path = real(name, each) if each else generated(), folder / f"{name}.parquet"
        pq.write_table(table, path)
        ours, total = fastest(by_replay, path, repeats)
        with_rings, _ = fastest(partial(by_replay, rings=3), path, repeats)
        theirs, expected = fastest(by_self_join, path, 1 if each > ROWS_A_KEY[0] else repeats)
        assert total == expected, f"{name}: {total:,} butterflies, and DuckDB has {expected:,}"
        sizes = (f"{size:,}" for size in (len(table), len(table["key"].unique())))
        yield [name, *sizes, *map(figure, (theirs, ours, theirs / ours, with_rings))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "`fb.estimate` with `window='7d', every='1d'`, from Parquet to a table, beside a "
            "self-join in DuckDB that gives the same counts. Both are already imported, and may "
            "use every core. A real graph is cut, in its own order, into keys of 200 or 3,000 "
            "edges, each spread over 30 days.",
            [
                *("Streams", "Edges", "Keys", "DuckDB, s", "Replay, s", "Times as fast"),
                "With `rings=3`, s",
            ],
            rows(Path(folder), parser.parse_args().repeats),
        )


if __name__ == "__main__":
    main()
