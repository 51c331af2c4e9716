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
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.io.files import extras
from fleet_beam.io.files.columnar.arrow_source import ArrowSource, TableScanner
from fleet_beam.io.files.columnar.parquet import open_parquet_file
from fleet_beam.io.files.paths import InputFile
from fleet_beam.io.files.source import Source
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.rows.lists import as_lists, is_list, lengths
from fleet_beam.io.rows.values import as_mask
from fleet_beam.io.storage.folders import files_under, join, open_file
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.model.errors import InputError

_PHYSICAL_NAME = b"delta.columnMapping.physicalName"
_LOG_OR_VECTOR = re.compile(r"_delta_log/.*|(.*/)?deletion_vector_[^/]*\.bin")


def open_delta(table: InputFile) -> Source:
    """The latest version of a table."""
    deltalake = extras.library("deltalake", "delta", f"{table.name} is a Delta table")
    try:
        with _local_log(table) as folder:
            log = deltalake.DeltaTable(folder)
            schema, version = pa.schema(log.schema().to_arrow()), log.version()
            listed = pa.table(log.get_add_actions())
            deleted = dict(_deleted_rows(log))
    except (deltalake.exceptions.DeltaError, OSError, pa.ArrowException) as error:
        reason = " ".join(re.sub(r"\x1b\[\d+m|↳", "", str(error)).split())[:300]
        raise InputError(
            f"Cannot read the log of the Delta table {table.name} ({reason}); copy the table "
            "again, whole, or upgrade deltalake."
        ) from None
    known = [name for name in ("path", "size_bytes", "partition") if name in listed.column_names]
    files: list[tuple[Content, TableScanner]] = []
    for added in listed.select(known).sort_by("path").to_pylist() if len(listed) else []:
        name = unquote(added["path"]).removeprefix("file://")
        is_inside = scheme_of(name) is None and not name.startswith("/")
        names = (join(root, name) if is_inside else name for root in (table.name, table.path))
        file = InputFile(next(names), next(names), added["size_bytes"])
        scanner = _DeltaFile(schema, added.get("partition") or {}, deleted.pop(name, None))
        files.append((Content(file), scanner))
    if deleted:
        raise InputError(
            f"{table.name} has deleted rows in files outside its folder, as a shallow clone does; "
            "read a deep clone."
        )
    return ArrowSource(table.name, f"Delta table, version {version}", schema, files)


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
    for batch in pa.RecordBatchReader.from_stream(log.deletion_vectors()):
        for path, kept in zip(
            batch["filepath"].to_pylist(), batch["selection_vector"], strict=True
        ):
            name = unquote(path).removeprefix(join(unquote(log.table_uri), ""))
            yield name, np.flatnonzero(~as_mask(kept.values))


@dataclass(frozen=True)
class _DeltaFile:
    schema: pa.Schema
    partition: dict[str, Any]
    deleted: NDArray[np.intp] | None

    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        fields = [self.schema.field(name) for name in names]
        with content.random_access() as file:
            parquet, first = open_parquet_file(file), 0
            stored = [
                name for name in map(_stored_name, fields) if name in parquet.schema_arrow.names
            ]
            for batch in parquet.iter_batches(
                rows, columns=stored or parquet.schema_arrow.names[:1]
            ):
                columns = [self._column(batch, field) for field in fields]
                kept = np.arange(first, first := first + len(batch))
                batch = pa.record_batch(columns, names)
                yield batch if self.deleted is None else batch.filter(~np.isin(kept, self.deleted))

    def _column(self, batch: pa.RecordBatch, field: pa.Field) -> pa.Array:
        if field.name in self.partition:
            return pa.repeat(pa.scalar(self.partition[field.name], field.type), len(batch))
        return _as_in_schema(batch.to_struct_array(), field)


def _stored_name(field: pa.Field) -> str:
    return (field.metadata or {}).get(_PHYSICAL_NAME, field.name.encode()).decode()


def _as_in_schema(parent: pa.StructArray, field: pa.Field) -> pa.Array:
    """A field under its present name. It may have been renamed, or added after the file was."""
    index = parent.type.get_field_index(_stored_name(field))
    if index < 0:
        return pa.nulls(len(parent), field.type)
    return _renamed(parent.flatten()[index], field.type)


def _renamed(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_struct(kind) and pa.types.is_struct(column.type):
        children = [_as_in_schema(column, field) for field in kind]
        return pa.StructArray.from_arrays(children, [field.name for field in kind])
    if is_list(kind) and is_list(column.type):
        items = _renamed(column.flatten(), kind.value_type)
        return as_lists(items, lengths(column), as_mask(column.is_null()))
    return column
