"""What all formats share whose library gives Arrow batches."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from fleet_beam.io.files.source import Source, Split
from fleet_beam.io.files.unpacking import Content, naming_damage
from fleet_beam.io.guess.preview import PREVIEW_COLUMNS, PREVIEW_ROWS, Preview
from fleet_beam.io.rows.columns import is_tested
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.lists import as_lists, as_text_lists, is_list, lengths
from fleet_beam.io.rows.sizes import BATCH_BYTES
from fleet_beam.io.rows.tables import Leaves, Path, column_at, columns_at
from fleet_beam.io.rows.times import is_instant
from fleet_beam.io.rows.where.condition import Bounds
from fleet_beam.model.errors import InputError

_LEAST_ROWS = 4096
_ITEMS_A_LIST = 16
"""A guess, so that a batch of rows with lists gives about as many edges as another has rows."""


class TableScanner(Protocol):
    """A format's own way to read one file. Small, and picklable."""

    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        """These top-level columns, in order, in batches of any size, though best of `rows`."""


class DataFile(NamedTuple):
    """A file of a table, and what the table's log says of it."""

    content: Content
    scanner: TableScanner
    rows: int | None = None
    """How many rows count, if the log says."""
    bounds: Callable[[str], Bounds | None] = lambda _: None
    """Gives those of the column with a dotted name."""


class ArrowSource(Source):
    """One or more files with one schema."""

    has_header = True

    def __init__(self, origin: str, form: str, schema: pa.Schema, files: list[DataFile]) -> None:
        self.form, self._files = form, files
        self._leaves = Leaves(schema, origin)
        self.names = self._leaves.names

    def preview(self) -> Preview:
        leaves = self._leaves
        shown = [*range(min(len(self.names), PREVIEW_COLUMNS)), *leaves.index]
        tops = _tops([leaves.path_at(at) for at in shown if not leaves.in_list(at)])
        first: pa.Table = pa.table({})
        try:
            for content, scanner, *_ in self._files[:1] if tops else []:
                batches = resized(scanner.scan(content, tops, PREVIEW_ROWS), PREVIEW_ROWS)
                with naming_damage(content.origin), closing(batches):
                    first = next(batches, first)
            with naming_damage(""):
                return Preview.of_table(first, leaves)
        except (InputError, KeyError):
            # The damage may lie in a column that is not needed. If it is needed, reading says so.
            return Preview.of_table(pa.table({}), leaves)

    def listed_side(self, chosen: dict[str, int]) -> str | None:
        return self._leaves.listed_side(chosen)

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        return self._splits(chosen, cells=())

    def wide_splits(self, chosen: dict[str, int], skipped: frozenset[int]) -> list[Split]:
        others = self._cells(chosen, skipped)
        return self._splits(chosen, [self._leaves.paths({"right": at})["right"] for at in others])

    def _splits(self, chosen: dict[str, int], cells: Sequence[Path]) -> list[Split]:
        paths = self._leaves.paths(chosen)
        has_lists = any(map(self._leaves.in_list, chosen.values()))
        items = max(len(cells), _ITEMS_A_LIST if has_lists or cells else 1)
        typed = self._has_typed_time(chosen)
        tested = {role: self.names[at] for role, at in chosen.items() if is_tested(role)}
        splits = []
        for content, scanner, rows, known in self._files:
            reader = _ArrowReader(scanner, paths, tuple(cells), items)
            split = Split(content, reader, content.file.size, typed_time=typed)
            bounds = {role: found for role, name in tested.items() if (found := known(name))}
            is_out = rows is not None and self.rules_out(bounds)
            splits.append(replace(split, rows=rows, is_ruled_out=True) if is_out else split)
        return splits

    def _has_typed_time(self, chosen: dict[str, int]) -> bool:
        return "time" in chosen and is_instant(self._leaves.type_at(chosen["time"]))


@dataclass(frozen=True)
class _ArrowReader:
    scanner: TableScanner
    paths: dict[str, Path]
    cells: tuple[Path, ...]
    items: int
    """About how many ids a row has."""

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        row, rows = 1, max(rows // self.items, 64)
        scanned = self.scanner.scan(content, _tops([*self.paths.values(), *self.cells]), rows)
        with naming_damage(content.origin):
            for table in resized(scanned, rows):
                values, numbers = columns_at(table, self.paths, row)
                if self.cells:
                    values["right"] = _side_by_side([column_at(table, p) for p in self.cells])
                yield RawBatch(values, numbers)
                row += len(table)


def _tops(paths: list[Path]) -> list[str]:
    return list(dict.fromkeys(path[0] for path in paths))


def _side_by_side(columns: list[pa.Array]) -> pa.ListArray:
    """For each row, a list of the text of its values in all of these columns."""
    rows = len(columns[0])
    if any(is_list(column.type) for column in columns):
        lists = [as_text_lists(column) for column in columns]
        row = np.concatenate([np.repeat(np.arange(rows), lengths(part)) for part in lists])
        items = pa.concat_arrays([part.flatten() for part in lists])
        return as_lists(
            items.take(np.argsort(row, kind="stable")), np.bincount(row, minlength=rows)
        )
    if len({column.type for column in columns}) > 1:
        columns = [as_text_lists(column).flatten() for column in columns]
    order = np.arange(rows * len(columns)).reshape(len(columns), rows).T.ravel()
    items = as_text_lists(pa.chunked_array(columns).combine_chunks()).flatten()
    return as_lists(items.take(order), np.full(rows, len(columns)))


def resized(batches: Iterator[pa.RecordBatch], rows: int) -> Generator[pa.Table, None, None]:
    """The rows again, with large batches cut and small ones joined."""
    waiting: list[pa.RecordBatch] = []
    count = size = 0
    for batch in batches:
        for start in range(0, len(batch), rows):
            waiting.append(batch.slice(start, rows))
            count += len(waiting[-1])
            size += waiting[-1].nbytes
            if count >= max(rows // 16, min(rows, _LEAST_ROWS)) or size >= BATCH_BYTES:
                yield pa.Table.from_batches(waiting)
                waiting, count, size = [], 0, 0
    if waiting:
        yield pa.Table.from_batches(waiting)
