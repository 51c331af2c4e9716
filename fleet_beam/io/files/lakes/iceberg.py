"""Iceberg: PyIceberg reads the metadata, and each data file less its deleted rows."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import pyarrow as pa

from fleet_beam.io.files import extras
from fleet_beam.io.files.columnar.arrow_source import ArrowSource, DataFile
from fleet_beam.io.files.paths import ICEBERG_METADATA, InputFile, usual_path
from fleet_beam.io.files.source import Source
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.rows.where.condition import Bounds
from fleet_beam.io.storage.folders import exists, files_under, join, open_file
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.model.errors import FleetBeamError, InputError, UsageError


def open_iceberg(table: InputFile) -> Source:
    """The current snapshot of a table's folder, or of one of its metadata files."""
    extras.library("pyiceberg", "iceberg", f"{table.name} is an Iceberg table")
    from pyiceberg.io.pyarrow import schema_to_pyarrow

    with _naming_failure(table.name):
        metadata = table.path if ICEBERG_METADATA.fullmatch(table.path) else _latest(table)
        version = _Version(metadata, os.urandom(8))
        stored, files, tasks = _load(version)
        schema = schema_to_pyarrow(stored.schema(), include_field_ids=False)
    listed = []
    for path, task in sorted(tasks.items()):
        moved = files.moved(path)
        content = Content(InputFile(moved, moved, task.file.file_size_in_bytes))
        rows = None if task.delete_files else task.file.record_count
        bounds = partial(_bounds, stored.schema(), task.file)
        listed.append(DataFile(content, _IcebergFile(version, path), rows, bounds))
    form = f"Iceberg table, as of {os.path.split(metadata)[1]}"
    return ArrowSource(table.name, form, schema, listed)


def _latest(table: InputFile) -> str:
    """The metadata file that the table's hint names, else the one with the highest version."""
    folder = join(table.path, "metadata")
    paths = files_under(folder)
    if (hint := join(folder, "version-hint.text")) in paths:
        with open_file(hint) as file:
            name = file.read(1000).decode(errors="replace").strip().removesuffix(".metadata.json")
        # Hadoop's hint is a bare number, which names no file. It may lag, so it is not used.
        if (named := join(folder, f"{name}.metadata.json")) in paths:
            return named
    versions: dict[int, list[str]] = {}
    for path in paths:
        number = re.match(r"v?(\d+)[-.]", os.path.split(path)[1])
        if number and ICEBERG_METADATA.fullmatch(path):
            versions.setdefault(int(number[1]), []).append(path)
    cause = ""
    if versions and _holds_several_tables(versions):
        cause = ", as its folder also holds the files of a table that was dropped"
    elif versions and len(latest := versions[max(versions)]) == 1:
        return latest[0]
    raise UsageError(
        f"It is unclear which metadata file of the Iceberg table {table.name} is current{cause}; "
        "give as the input the .metadata.json file that its catalog names."
    )


def _holds_several_tables(versions: dict[int, list[str]]) -> bool:
    """Whether the metadata files are of more than one table.

    A new table counts its versions from 0. They lie below the old table's, or repeat some of them,
    so only the ends and the repeated ones need to be read.
    """
    from pyiceberg.serializers import FromInputFile

    repeated = [number for number in sorted(versions) if len(versions[number]) > 1]
    some = {min(versions), max(versions), *repeated[:1], *repeated[-1:]}
    paths = [path for number in some for path in versions[number]]
    return len({FromInputFile.table_metadata(_File(path)).table_uuid for path in paths}) > 1


def _bounds(schema: Any, file: Any, name: str) -> Bounds | None:
    """What a manifest says of a column in one data file."""
    from pyiceberg.conversions import from_bytes
    from pyiceberg.io.pyarrow import schema_to_pyarrow

    with suppress(LookupError, TypeError, ValueError, struct.error, pa.ArrowException):
        field = schema.find_field(name)
        stored = (bounds[field.field_id] for bounds in (file.lower_bounds, file.upper_bounds))
        ends = [from_bytes(field.field_type, end) for end in stored]
        has_nulls = (file.null_value_counts or {}).get(field.field_id) != 0
        return Bounds(pa.array(ends, schema_to_pyarrow(field.field_type)), has_nulls)
    return None


@dataclass(frozen=True)
class _Version:
    metadata: str
    plan: bytes
    """Tells plans apart, as a table may be written anew under the same names."""


@dataclass(frozen=True)
class _IcebergFile:
    version: _Version
    path: str

    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        from pyiceberg.expressions import AlwaysTrue
        from pyiceberg.io.pyarrow import ArrowScan

        with _naming_failure(content.origin):
            stored, files, tasks = _load(self.version)
            scan = ArrowScan(stored, files, stored.schema().select(*names), AlwaysTrue())
            yield from scan.to_record_batches([tasks[self.path]])


@lru_cache(maxsize=2)
def _load(version: _Version) -> tuple[Any, _Files, dict[str, Any]]:
    """A table's metadata, the way to its files, and how to read each data file."""
    from pyiceberg.serializers import FromInputFile
    from pyiceberg.table import DataScan

    stored = FromInputFile.table_metadata(_File(version.metadata))
    files = _Files(stored.location, os.path.split(os.path.split(version.metadata)[0])[0])
    tasks = DataScan(stored, files).plan_files()
    return stored, files, {task.file.file_path: task for task in tasks}


class _Files:
    """PyIceberg's `FileIO`, on our file systems, for a table that may have been copied or moved."""

    def __init__(self, written_at: str, found_at: str) -> None:
        self._written_at, self._found_at = usual_path(written_at).rstrip("/") + "/", found_at
        self.properties: dict[str, str] = {}

    def moved(self, location: str) -> str:
        path = usual_path(location)
        inside = path.removeprefix(self._written_at)
        return path if inside == path else join(self._found_at, inside)

    def new_input(self, location: str) -> _File:
        return _File(self.moved(location))


class _File:
    def __init__(self, location: str) -> None:
        self.location = location

    def exists(self) -> bool:
        return exists(self.location)

    def open(self, seekable: bool = True) -> Any:
        is_local = scheme_of(self.location) is None
        return pa.OSFile(self.location) if is_local else open_file(self.location)


@contextmanager
def _naming_failure(name: str) -> Iterator[None]:
    try:
        yield
    except (FleetBeamError, MemoryError):
        raise
    except Exception as error:  # PyIceberg has no one class of error.
        reason = " ".join(str(error).split())[:300] or type(error).__name__
        cure = "compact the table first" if "equality" in reason else "copy the table again, whole"
        raise InputError(f"Cannot read the Iceberg table at {name} ({reason}); {cure}.") from None
