"""Reads the estimates of one or more runs as one table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.sinks.merged_files import parquet_file
from fleet_beam.model.errors import InputError
from fleet_beam.model.tables import RUN_METADATA
from fleet_beam.report.files import Run

_COUNTS = pa.schema(
    {
        "key": pa.dictionary(pa.int32(), pa.string()),
        "window": pa.dictionary(pa.int32(), pa.string()),
        "time": pa.timestamp("us", "UTC"),
        "edges": pa.int64(),
        "butterflies": pa.float64(),
        "lower": pa.float64(),
        "upper": pa.float64(),
        "exact": pa.bool_(),
        "algorithm": pa.dictionary(pa.int32(), pa.string()),
    }
)
_WITH_RINGS = {"learning": 0, "rings_cut": False}
"""Columns that the counts have too, and their values where a file lacks them."""
_PLACE = ["key", "window", "time", "edges"]
_TOP = ["top_left", "top_right"]


class _EstimatesFile(NamedTuple):
    path: str
    run: str
    rows: int
    columns: list[str]
    input_columns: dict[str, Any]


class StoredEstimates:
    """The reports of some runs. One that several of them made counts once.

    The counts are held in memory. Top vertices, rings and suspects are far larger, so they stay on
    disk until they are asked for.
    """

    def __init__(self, runs: Sequence[Run]) -> None:
        read = [_read_counts(path, run.folder) for run in runs for path in run.estimates]
        self._files = [file for file, _ in read]
        counts = pa.concat_tables(table for _, table in read).unify_dictionaries()
        if not len(counts):
            folders = ", ".join(run.folder for run in runs)
            raise InputError(f"the run in {folders} reported no estimate, so there is none to show")
        self.timed: bool = counts["time"].null_count == 0
        self._stored_at = np.arange(len(counts)) if len(runs) == 1 else self._distinct(counts)
        """Where each row of `counts` is among the rows of all the files."""
        self.counts: pa.Table = counts.take(self._stored_at)
        self._without_entries: set[tuple[str, str]] = set()
        """Files and columns that turned out empty. A live job leaves too many to open twice."""
        self.input_columns = {
            name: column for file in self._files for name, column in file.input_columns.items()
        }
        """What the input called `left`, `right` and so on, as far as the files say."""

    def has(self, column: str) -> bool:
        """Whether any report has this optional column."""
        return any(column in file.columns for file in self._files)

    def ticks(self, reports: pa.Table | pa.RecordBatch) -> pa.Array:
        """Where reports stand on a chart: in microseconds, or in rows if a run has no times."""
        return reports["time"].cast(pa.int64()) if self.timed else reports["edges"]

    def top_vertices(self, rows: NDArray[np.intp]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each of these rows of `counts` that has top vertices, with its two lists."""
        wanted, start = self._stored_at[np.unique(rows)], 0
        for file in self._files:
            if _TOP[0] in file.columns and len(_between(wanted, start, start + file.rows)):
                for at, lists in _read_top(file.path, wanted, start):
                    yield int(np.searchsorted(self._stored_at, at)), lists
            start += file.rows

    def entries(self, column: str) -> Iterator[pa.Table]:
        """Tables with a row for each entry of a list, and its report's `key`, `window` and `tick`.

        A report that several runs made gives its entries several times.
        """
        for file in self._files:
            if column in file.columns and (file.path, column) not in self._without_entries:
                tables = self._read_entries(file.path, column)
                if (first := next(tables, None)) is None:
                    self._without_entries.add((file.path, column))
                else:
                    yield first
                    yield from tables

    def _read_entries(self, path: str, column: str) -> Iterator[pa.Table]:
        with parquet_file(path) as parquet:
            for batch in parquet.iter_batches(1024, columns=[*_PLACE, column]):
                if len(reports := pc.list_parent_indices(batch[column])):
                    table = pa.Table.from_struct_array(batch[column].flatten())
                    for name in ("key", "window"):
                        table = table.append_column(name, batch[name].take(reports))
                    table = table.append_column("tick", self.ticks(batch).take(reports))
                    yield with_plain_times(table)

    def _distinct(self, counts: pa.Table) -> NDArray[np.intp]:
        """The rows that no earlier run has too. Runs that disagree are refused."""
        folders, numbers = np.unique([file.run for file in self._files], return_inverse=True)
        run = np.repeat(numbers, [file.rows for file in self._files])
        with_time = pc.is_valid(counts["time"]).to_numpy()
        if with_time.any() and not self.timed:
            raise InputError(
                f"{folders[run[with_time][0]]} has times and {folders[run[~with_time][0]]} has "
                "none; make a page for each"
            )
        place = [codes(counts[name]) for name in ("key", "window")]
        place.append(self.ticks(counts).to_numpy())
        order = np.lexsort([run, *place])
        one, other = order[:-1], order[1:]
        again = np.logical_and.reduce([column[one] == column[other] for column in place])
        again &= run[one] != run[other]
        one, other = one[again], other[again]
        butterflies = counts["butterflies"].to_numpy()
        for at in np.flatnonzero(butterflies[one] != butterflies[other])[:1]:
            raise InputError(
                f"{folders[run[one[at]]]} and {folders[run[other[at]]]} give different counts "
                f"for {_name_report(counts, one[at])}; give runs that follow one another, as "
                "with --save and --resume, or make a page for each"
            )
        return np.delete(np.arange(len(counts)), other)


def codes(column: pa.ChunkedArray) -> NDArray[np.int64]:
    """A number from 0 up for each distinct value, null among them."""
    encoded = column.dictionary_encode().combine_chunks()
    return pc.fill_null(encoded.indices, len(encoded.dictionary)).to_numpy().astype(np.int64)


def with_plain_times(table: pa.Table) -> pa.Table:
    """`table` with microseconds for its times, which need not fit Python's calendar."""
    for at, column in enumerate(table.schema):
        if pa.types.is_timestamp(column.type):
            table = table.set_column(at, column.name, table[at].cast(pa.int64()))
    return table


def _name_report(counts: pa.Table, row: int) -> str:
    key, time, edges = (counts[name][row].as_py() for name in ("key", "time", "edges"))
    moment = f"row {edges:,}" if time is None else f"{time:%Y-%m-%d %H:%M:%S}"
    return moment if key is None else f"{key!r} at {moment}"


def _between(rows: NDArray[np.intp], start: int, stop: int) -> NDArray[np.intp]:
    return rows[np.searchsorted(rows, start) : np.searchsorted(rows, stop)]


def _read_counts(path: str, run: str) -> tuple[_EstimatesFile, pa.Table]:
    with parquet_file(path) as parquet:
        columns = parquet.schema_arrow.names
        if not set(_COUNTS.names) <= set(columns):
            raise InputError(
                f"{path} does not hold estimates; run 'fleet-beam estimate' on it with "
                "--output DIR, then 'fleet-beam report DIR'"
            )
        table = parquet.read([*_COUNTS.names, *_WITH_RINGS.keys() & columns])
        counts = table.select(_COUNTS.names).cast(_COUNTS)
        for name, default in _WITH_RINGS.items():
            values = table[name] if name in columns else pa.repeat(default, len(table))
            counts = counts.append_column(name, values.fill_null(default))
        footer = parquet.metadata.metadata or {}
    input_columns = json.loads(footer.get(RUN_METADATA.encode(), "{}"))
    return _EstimatesFile(path, run, len(counts), columns, input_columns), counts


def _read_top(path: str, rows: NDArray[np.intp], start: int) -> Iterator[tuple[int, Any]]:
    with parquet_file(path) as parquet:
        for batch in parquet.iter_batches(8192, columns=_TOP):
            wanted = _between(rows, start, start + len(batch))
            yield from zip(wanted.tolist(), batch.take(wanted - start).to_pylist(), strict=True)
            start += len(batch)
