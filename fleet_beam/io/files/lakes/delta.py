"""Delta Lake: `deltalake` reads the log, and Arrow reads the files that it lists.

The library's own scan gives rows in no fixed order, and a sample depends on the order.
"""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.files import extras
from fleet_beam.io.files.columnar.arrow_source import ArrowSource, DataFile
from fleet_beam.io.files.columnar.parquet import open_parquet_file, read_batches
from fleet_beam.io.files.paths import InputFile, usual_path
from fleet_beam.io.files.source import Source
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.rows.lists import as_lists, is_list, lengths
from fleet_beam.io.rows.tables import Leaves, column_at
from fleet_beam.io.rows.values import as_mask
from fleet_beam.io.rows.where.condition import Bounds
from fleet_beam.io.storage.folders import files_under, join, open_file
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.model.errors import InputError

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"
_LISTED = ("path", "size_bytes", "num_records", "partition")
_ID, _PARQUET_ID = b"delta.columnMapping.id", b"PARQUET:field_id"
_LOG_OR_VECTOR = re.compile(r"_delta_log/.*|(.*/)?deletion_vector_[^/]*\.bin")


def open_delta(table: InputFile) -> Source:
    """The latest version of a table."""
    deltalake = extras.library("deltalake", "delta", f"{table.name} is a Delta table")
    try:
        with _local_log(table) as folder:
            log = deltalake.DeltaTable(folder)
            schema, version = pa.schema(log.schema().to_arrow()), log.version()
            listed = pa.table(log.get_add_actions())
            by_id = log.metadata().configuration.get("delta.columnMapping.mode") == "id"
            has_vectors = "deletionVectors" in (log.protocol().reader_features or ())
            deleted = dict(_deleted_rows(log)) if has_vectors else {}
    except (deltalake.exceptions.DeltaError, OSError, pa.ArrowException) as error:
        raise _unreadable(table.name, error, deltalake.__version__) from None
    listed = listed.sort_by("path") if len(listed) else listed
    known = [name for name in _LISTED if name in listed.column_names]
    files, statistics = [], _Statistics(listed)
    for index, added in enumerate(listed.select(known).to_pylist()):
        name = usual_path(unquote(added["path"]))
        is_inside = scheme_of(name) is None and not name.startswith("/")
        shown, path = (join(root, name) if is_inside else name for root in (table.name, table.path))
        gone = deleted.pop(name.removeprefix(join(table.path, "")), None)
        scanner = _DeltaFile(schema, by_id, added.get("partition") or {}, gone)
        rows = added.get("num_records")
        rows = rows if rows is None or gone is None else rows - len(gone)
        content = Content(InputFile(shown, path, added["size_bytes"]))
        files.append(DataFile(content, scanner, rows, partial(statistics.of, index)))
    if deleted:
        raise InputError(
            f"{table.name} has deleted rows in files outside its folder, as a shallow clone does; "
            "read a deep clone."
        )
    return ArrowSource(table.name, f"Delta table, version {version}", schema, files)


def _unreadable(name: str, error: Exception, release: str) -> InputError:
    reason = " ".join(re.sub(r"\x1b\[\d+m|↳", "", str(error)).split())[:300]
    if re.search(r"(?i)unsupported|not (yet )?supported|unknown (reader )?feature", reason):
        return InputError(
            f"The Delta table {name} uses a feature that deltalake {release} cannot read "
            f"({reason}); upgrade deltalake, drop the feature, or export the table as Parquet."
        )
    return InputError(
        f"Cannot read the log of the Delta table {name} ({reason}); copy the table again, whole."
    )


class _Statistics:
    """What the log says of each file's columns."""

    def __init__(self, listed: pa.Table) -> None:
        self._listed = listed
        self._column = cache(self._find)

    def of(self, file: int, name: str) -> Bounds | None:
        """The bounds of the column with a dotted name, in the file with this index."""
        if (partition := self._column(f"partition.{name}")) is not None:
            return Bounds.of_constant(partition[file])
        low, high = (self._column(f"{end}.{name}") for end in ("min", "max"))
        if low is None or high is None:
            return None
        ends = pa.concat_arrays([low.slice(file, 1), _above(high.slice(file, 1))])
        return None if ends.null_count else Bounds(ends)

    def _find(self, name: str) -> pa.Array | None:
        leaves = Leaves(self._listed.schema, "")
        if name not in leaves.names:
            return None  # Writers keep what statistics they like.
        return column_at(self._listed, leaves.path_at(leaves.names.index(name)))


def _above(highest: pa.Array) -> pa.Array:
    """The log may cut a text short, and keeps only the milliseconds of a time."""
    if pa.types.is_timestamp(highest.type):
        return pc.add(highest, pa.scalar(1, pa.duration("ms")))
    if highest.type == pa.string():
        return pc.binary_join_element_wise(highest, "\U0010ffff", "")
    return highest


@contextmanager
def _local_log(table: InputFile) -> Iterator[str]:
    """A remote log is copied, so that one client and one set of credentials reads everything."""
    if table.is_local:
        yield table.path
        return
    with tempfile.TemporaryDirectory(prefix="fleet-beam-log-") as folder:
        for path in files_under(table.path):
            name = path.removeprefix(join(table.path, ""))
            if _LOG_OR_VECTOR.fullmatch(name) and ".." not in name and not name.endswith("/"):
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                with open_file(path) as stored, Path(folder, name).open("wb") as copy:
                    shutil.copyfileobj(stored, copy)
        yield folder


def _deleted_rows(log: Any) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """For each file with a deletion vector, its name in the table and the rows that are gone."""
    root = join(usual_path(unquote(log.table_uri)), "")
    for batch in pa.RecordBatchReader.from_stream(log.deletion_vectors()):
        for path, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            name = usual_path(unquote(path.as_py())).removeprefix(root)
            yield name, np.flatnonzero(~as_mask(kept.values))


@dataclass(frozen=True)
class _DeltaFile:
    schema: pa.Schema
    by_id: bool
    """Whether a file's columns are known by their ids, whatever their names."""
    partition: dict[str, Any]
    deleted: NDArray[np.intp] | None

    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        fields = [self.schema.field(name) for name in names]
        with content.random_access() as file:
            parquet, first = open_parquet_file(file), 0
            own = list(parquet.schema_arrow)
            stored = [own[at].name for f in fields if (at := self._index(own, f)) is not None]
            for batch in read_batches(parquet, rows, stored or [own[0].name]):
                columns = [self._column(batch, field) for field in fields]
                kept = np.arange(first, first := first + len(batch))
                batch = pa.record_batch(columns, names)
                yield batch if self.deleted is None else batch.filter(~np.isin(kept, self.deleted))

    def _column(self, batch: pa.RecordBatch, field: pa.Field) -> pa.Array:
        if field.name in self.partition:
            return pa.repeat(pa.scalar(self.partition[field.name], field.type), len(batch))
        return self._as_in_schema(batch.to_struct_array(), field)

    def _index(self, stored: list[pa.Field], field: pa.Field) -> int | None:
        """Where a field is among a file's. It may have been renamed, or added after the file."""
        known = field.metadata or {}
        ids = [(other.metadata or {}).get(_PARQUET_ID) for other in stored]
        if self.by_id and _ID in known and any(ids):
            return ids.index(known[_ID]) if known[_ID] in ids else None
        name = known.get(_PHYSICAL_NAME, field.name.encode()).decode()
        return next((at for at, other in enumerate(stored) if other.name == name), None)

    def _as_in_schema(self, parent: pa.StructArray, field: pa.Field) -> pa.Array:
        if (index := self._index(list(parent.type), field)) is None:
            return pa.nulls(len(parent), field.type)
        return self._renamed(parent.flatten()[index], field.type)

    def _renamed(self, column: pa.Array, kind: pa.DataType) -> pa.Array:
        if pa.types.is_struct(kind) and pa.types.is_struct(column.type):
            children = [self._as_in_schema(column, field) for field in kind]
            return pa.StructArray.from_arrays(children, [field.name for field in kind])
        if is_list(kind) and is_list(column.type):
            items = self._renamed(column.flatten(), kind.value_type)
            return as_lists(items, lengths(column), as_mask(column.is_null()))
        return column
