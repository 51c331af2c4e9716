"""The rows of messages that are Arrow IPC streams or files."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.messages.batches import Unread, Unreadable
from fleet_beam.io.messages.found import Found
from fleet_beam.io.rows.columns import select
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.tables import Leaves, Path, column_at
from fleet_beam.io.rows.values import Mask, as_mask
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError

MOST_ROWS = 4_000_000
"""About what the largest CSV message holds. A few bytes of Arrow can claim any number."""

_STREAM, _FILE = b"\xff\xff\xff\xff", b"ARROW1\0\0"
_DO_NOT_FIT = "Arrow columns do not fit"


def looks_like_arrow(messages: pa.BinaryArray) -> Mask:
    """Which messages start as an IPC stream or file does."""
    return as_mask(pc.or_(pc.starts_with(messages, _STREAM), pc.starts_with(messages, _FILE)))


def read(unread: Unread, found: Found) -> None:
    """Find the rows of these messages."""
    tables = Tables(found)
    for place, message in zip(unread.places.tolist(), unread.values.to_pylist(), strict=True):
        try:
            tables.add(place, *_open(message, found.reading.columns))
        except Unreadable as error:
            found.refuse([place], str(error))
    tables.flush()


class Tables:
    """Collects the columns that the job reads, and hands them on whenever their types change."""

    def __init__(self, found: Found) -> None:
        self._found = found
        self._places: list[int] = []
        self._tables: list[pa.Table] = []

    def add(self, place: int, table: pa.Table, paths: dict[str, Path] | None = None) -> None:
        """Take the table of the message at this place."""
        paths = paths or _paths(table.schema, self._found.reading.columns)
        try:
            table = pa.table({role: column_at(table, path) for role, path in paths.items()})
        except (pa.ArrowException, KeyError) as error:
            raise Unreadable(f"{_DO_NOT_FIT}: {error}") from None
        if self._tables and table.schema != self._tables[0].schema:
            self.flush()
        self._places.append(place)
        self._tables.append(table)

    def flush(self) -> None:
        """Hand their rows on."""
        places, tables, self._places, self._tables = self._places, self._tables, [], []
        if not tables:
            return
        try:
            table = pa.concat_tables(tables)
            values = {role: column_at(table, (role,)) for role in table.column_names}
        except pa.ArrowException as error:
            self._found.refuse(places, f"{_DO_NOT_FIT}: {error}")
        else:
            self._found.add(RawBatch(values, np.repeat(places, list(map(len, tables)))))


def _open(message: bytes, columns: Columns) -> tuple[pa.Table, dict[str, Path]]:
    """Read an IPC file, or streams with the same columns. Only the job's columns are unpacked."""
    is_file = message.startswith(_FILE)
    opener, source = pa.ipc.open_file if is_file else pa.ipc.open_stream, pa.BufferReader(message)
    try:
        schema = opener(pa.BufferReader(message)).schema
        paths = _paths(schema, columns)
        fields = sorted({schema.names.index(path[0]) for path in paths.values()})
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        parts = [opener(source, options=options).read_all()]
        while not is_file and source.tell() < len(message):
            parts.append(opener(source, options=options).read_all())
        table = pa.concat_tables(parts)
        if len(table) > MOST_ROWS:
            raise Unreadable(f"message of over {MOST_ROWS:,} rows")
        table.validate(full=True)
    except (pa.ArrowException, OSError, ValueError):
        raise Unreadable("not a sound Arrow IPC stream") from None
    return table, paths


def _paths(schema: pa.Schema, columns: Columns) -> dict[str, Path]:
    try:
        return _cached_paths(schema.remove_metadata(), columns)
    except (UsageError, UnicodeError) as error:
        raise Unreadable(f"{_DO_NOT_FIT}: {error}") from None


@lru_cache(maxsize=16)
def _cached_paths(schema: pa.Schema, columns: Columns) -> dict[str, Path]:
    leaves = Leaves(schema, "the message")
    return leaves.paths(select(columns, leaves.names, "the message"))
