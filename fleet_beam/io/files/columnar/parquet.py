"""Parquet: only the chosen columns, in runs of row groups, with what the footer knows of them."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.io.files.columnar.arrow_source import ArrowSource, DataFile, resized
from fleet_beam.io.files.source import BATCH_ROWS, Joined, Joiner, Split
from fleet_beam.io.files.unpacking import Content, naming_damage
from fleet_beam.io.rows.columns import is_tested, several_rights
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.sizes import BATCH_BYTES
from fleet_beam.io.rows.tables import Path, columns_at
from fleet_beam.io.rows.times import EARLIEST, LATEST
from fleet_beam.io.rows.where.condition import Bounds

_BUFFER_BYTES = 4 << 20
# INT96 in nanoseconds, the default, wraps around outside the years 1677 to 2262.
_READING = {
    "pre_buffer": False,
    "coerce_int96_timestamp_unit": "us",
    "page_checksum_verification": True,
}
_TRIAL_ROWS = 1024
_INDEX_BYTES = 4
"""A chunk of text that takes fewer bytes a row holds indices into a dictionary, and few values."""
_NANOSECONDS = {"milliseconds": 1_000_000, "microseconds": 1_000, "nanoseconds": 1}


@dataclass(frozen=True)
class _RowGroups:
    groups: list[int]
    first_row: int
    paths: dict[str, Path]
    stored: list[str]
    """The columns' names in the file, which spell out the levels of a list."""
    items: int
    """The most values that a column has in an average row."""
    dictionaries: list[str]

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        size = max(rows // self.items, 1)
        row = self.first_row
        with content.random_access() as file:
            parquet = open_parquet_file(file, read_dictionary=self.dictionaries)
            for table in resized(read_batches(parquet, size, self.stored, self.groups), size):
                yield RawBatch(*columns_at(table, self.paths, row))
                row += len(table)


@dataclass(frozen=True)
class _Scanner:
    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with content.random_access() as file:
            yield from read_batches(open_parquet_file(file), rows, names)


@dataclass(frozen=True)
class _ParquetJoiner:
    schema: pa.Schema
    places: tuple[int, ...]
    paths: tuple[tuple[str, Path], ...]

    def join(self, contents: list[bytes]) -> Joined | None:
        batches, counts, rows, size = [], [], 0, 0
        for data in contents:
            # `ParquetFile` indexes the columns first, which for a small file doubles the time.
            reader = pq.ParquetReader()
            reader.open(pa.BufferReader(data), **_READING)
            counts.append(reader.metadata.num_rows)
            rows += counts[-1]
            if rows > 4 * BATCH_ROWS or not reader.schema_arrow.equals(self.schema):
                return None
            groups, places = range(reader.num_row_groups), list(self.places)
            for batch in reader.iter_batches(_TRIAL_ROWS, groups, places, use_threads=False):
                batches.append(batch)
                if (size := size + batch.nbytes) > 4 * BATCH_BYTES:
                    return None
        if not batches:
            return None
        table = pa.Table.from_batches(batches)
        return Joined(RawBatch(*columns_at(table, dict(self.paths), 0)), np.array(counts), 1)


class ParquetSource(ArrowSource):
    """A Parquet file's footer."""

    def __init__(self, content: Content) -> None:
        self._content = content
        with content.random_access() as file:
            parquet = open_parquet_file(file)
            self._footer, self._schema = parquet.metadata, parquet.schema_arrow
            files = [DataFile(content, _Scanner())]
            super().__init__(content.origin, "Parquet", self._schema, files)
        widths = (_width(self._leaves.type_at(at)) for at in range(len(self.names)))
        self._places = list(itertools.accumulate(widths, initial=0))
        """For each of `names`, its first column in the file."""
        if not self._footer.num_rows and len(self.names) < 2:
            self.names = []  # An empty data frame may leave a file with no columns but its index.

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        """A split for each large row group, and for each run of small ones."""
        paths = self._leaves.paths(chosen)
        splits = []
        first_row = 1
        with naming_damage(self._content.origin):
            self._check_chunks([self._places[index] for index in chosen.values()])
            for run, is_out in self._runs(chosen):
                split = self._split(run, first_row, chosen, paths)
                rows = sum(self._footer.row_group(group).num_rows for group in run)
                splits.append(replace(split, rows=rows, is_ruled_out=True) if is_out else split)
                first_row += rows
        return splits

    def joiner(self, chosen: dict[str, int]) -> Joiner:
        places = tuple(dict.fromkeys(self._places[index] for index in chosen.values()))
        return _ParquetJoiner(
            self._schema.remove_metadata(), places, tuple(self._leaves.paths(chosen).items())
        )

    def _check_chunks(self, places: list[int]) -> None:
        """Raise if a chunk of these columns contradicts the schema.

        Asked for the metadata of such a chunk, PyArrow aborts the whole process. Its reader raises
        an error instead, and does so before it reads the chunk, so it is tried on an empty file.
        """
        schema = self._footer.schema
        probe = pq.ParquetFile(pa.BufferReader(b""), metadata=self._footer, pre_buffer=False)
        for index in range(self._footer.num_row_groups):
            group = self._footer.row_group(index)
            for place in places:
                name = schema.column(place).path if place < len(schema) else ""
                try:
                    probe.read_row_group(index, [name], use_threads=False)
                except (OSError, pa.ArrowException) as error:
                    if "histogram" in str(error):
                        raise
                stored = group.column(place).physical_type if place < group.num_columns else None
                if stored is None or stored != schema.column(place).physical_type:
                    raise OSError(f"column {name!r} does not match the schema")

    def _runs(self, chosen: dict[str, int]) -> list[tuple[list[int], bool]]:
        """Runs of row groups, each with whether `where` rules all of them out."""
        runs: list[tuple[list[int], bool]] = []
        room = 0
        # A packed file has to be unpacked for each split, so it gets only one.
        is_packed = bool(self._content.layers)
        for index in range(self._footer.num_row_groups):
            if (group := self._footer.row_group(index)).num_rows:
                is_out = not is_packed and self.rules_out(self._bounds(group, chosen))
                is_full = group.num_rows > room and not (is_packed or is_out)
                if not runs or is_full or is_out != runs[-1][1]:
                    runs.append(([], is_out))
                    room = BATCH_ROWS
                runs[-1][0].append(index)
                room -= group.num_rows
        return runs

    def _bounds(self, group: Any, chosen: dict[str, int]) -> dict[str, Bounds]:
        """What a row group's statistics say of the condition's columns."""
        bounds = {}
        for role, index in chosen.items():
            if is_tested(role):
                known = group.column(self._places[index]).statistics
                kind = self._leaves.type_at(index)
                nulls = known.null_count if known is not None and known.has_null_count else None
                if nulls == group.num_rows:
                    bounds[role] = Bounds(pa.nulls(2, pa.string()))
                elif known is not None and known.has_min_max:
                    with suppress(ValueError, OverflowError, TypeError, pa.ArrowException):
                        ends = pa.array([known.min, known.max], getattr(kind, "value_type", kind))
                        bounds[role] = Bounds(ends, nulls != 0)
        return bounds

    def _split(
        self, run: list[int], first_row: int, chosen: dict[str, int], paths: dict[str, Path]
    ) -> Split:
        groups = [self._footer.row_group(group) for group in run]
        rows = sum(group.num_rows for group in groups)
        size, items, stored, dictionaries = 0, 1, [], []
        for role, index in chosen.items():
            place = self._places[index]
            stored.append(name := self._footer.schema.column(place).path)
            chunks = [group.column(place) for group in groups]
            items = max(items, sum(chunk.num_values for chunk in chunks) // rows)
            size += sum(chunk.total_compressed_size for chunk in chunks)
            if (name,) == paths[role] and _has_few_texts(chunks, rows):
                dictionaries.append(name)
        stored = list(dict.fromkeys(stored))
        reader = _RowGroups(run, first_row, paths, stored, items, dictionaries)
        split = Split(self._content, reader, size, typed_time=self._has_typed_time(chosen))
        if several_rights(chosen) or any(map(self._leaves.in_list, chosen.values())):
            return split  # A row gives any number of edges.
        if "time" in chosen:
            statistics = [group.column(self._places[chosen["time"]]).statistics for group in groups]
            split = _with_time_bounds(split, statistics, self._leaves.type_at(chosen["time"]))
        return replace(split, rows=rows)


def open_parquet_file(file: Any, **options: Any) -> pq.ParquetFile:
    """A reader that holds little of the file at a time, and checks its pages."""
    return pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, **_READING, **options)


def read_batches(
    parquet: pq.ParquetFile, rows: int, columns: list[str], groups: Sequence[int] | None = None
) -> Iterator[pa.RecordBatch]:
    """Batches of up to so many rows, and of about `BATCH_BYTES` at most.

    A footer does not say how long the texts behind a dictionary are. So the first batch is small,
    and each one's size tells how many rows the next may have.
    """
    footer = parquet.metadata
    groups = range(footer.num_row_groups) if groups is None else groups
    # Arrow reserves room for a whole batch, however small the file is.
    rows = max(1, min(rows, sum(footer.row_group(group).num_rows for group in groups)))
    texts = [column.path for column in footer.schema if column.physical_type == "BYTE_ARRAY"]
    has_text = any(path.startswith(tuple(columns)) for path in texts)
    size = min(rows, _TRIAL_ROWS) if has_text else rows
    for batch in parquet.iter_batches(size, groups, columns):
        size = max(1, min(rows, 32 * size, len(batch) * BATCH_BYTES // max(batch.nbytes, 1)))
        parquet.reader.set_batch_size(size)
        yield batch


def _width(kind: pa.DataType) -> int:
    """The number of Parquet's columns that store a field of this type."""
    kind = getattr(kind, "storage_type", kind)
    return sum(_width(kind.field(index).type) for index in range(kind.num_fields)) or 1


def _has_few_texts(chunks: list[Any], rows: int) -> bool:
    """Whether a column is best read as a dictionary. Arrow cannot read delta encodings so.

    Without this, a file of such columns takes 70% more CPU to read, and a short replay 13% more.
    """
    return (
        chunks[0].physical_type == "BYTE_ARRAY"
        and sum(chunk.total_uncompressed_size for chunk in chunks) < _INDEX_BYTES * rows
        and not any("DELTA" in encoding for chunk in chunks for encoding in chunk.encodings)
    )


def _with_time_bounds(split: Split, statistics: list[Any], kind: pa.DataType) -> Split:
    """The split with the bounds that the statistics of its time column give, if they give any."""
    if not all(s is not None and s.has_min_max for s in statistics):
        return split
    if pa.types.is_signed_integer(kind):
        numbers = min(s.min for s in statistics), max(s.max for s in statistics)
        return replace(split, time_numbers=numbers)
    logical = json.loads(statistics[0].logical_type.to_json())
    nanoseconds = 86_400 * 10**9 if logical["Type"] == "Date" else None
    if logical["Type"] == "Timestamp":
        nanoseconds = _NANOSECONDS.get(logical["timeUnit"])
    if nanoseconds is None:
        return split
    low = min(s.min_raw for s in statistics) * nanoseconds // 1000
    high = max(s.max_raw for s in statistics) * nanoseconds // 1000
    bounds = min(max(low, EARLIEST), LATEST), max(min(high, LATEST), EARLIEST)
    return replace(split, time_range=bounds)
