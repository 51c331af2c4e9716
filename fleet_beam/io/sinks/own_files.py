"""Which files in an output folder fleet-beam wrote. It reads, merges and deletes no others.

An output folder may be a user's own, and may well have an `alerts/` already.
"""

from __future__ import annotations

import re

import pyarrow as pa

from fleet_beam.io.sinks.merged_files import parquet_file
from fleet_beam.io.storage import folders
from fleet_beam.io.storage.stores import PARTIAL
from fleet_beam.model.errors import OutputError
from fleet_beam.model.tables import TABLES, Table

SMALL_FILE = re.compile(r"(\d{6}-\d+|[0-9a-f]{24})\.parquet")
"""The name of a file of one tick's rows, or of some rejected rows."""
DRAFT = re.compile(r"\.[0-9a-f]{32}" + re.escape(PARTIAL))
"""The name of a file that is still being written."""

_OF_A_LIVE_JOB = re.compile(
    rf"date=\d{{4}}-\d\d-\d\d[/\\]({SMALL_FILE.pattern}|merged-\d+\.parquet|{DRAFT.pattern})"
)
_TELLING_COLUMNS = 4


def own_files(output: str, table: Table | None = None) -> list[str]:
    """The files that replays and live jobs have written in `output`, for one table or for all."""
    if table is None:
        return [path for each in TABLES for path in own_files(output, each)]
    folder, whole = folders.join(output, table.name, ""), replay_file(output, table)
    return [
        path
        for path in folders.files_under(folder)
        if _OF_A_LIVE_JOB.fullmatch(path, len(folder))
        or (path == whole and has_columns(path, table.schema))
    ]


def remove_own_files(output: str, table: Table, keep: str | None = None) -> None:
    """Delete a table's files but for `keep`, and the folders that this leaves empty."""
    paths = [path for path in own_files(output, table) if path != keep]
    folders.store_of(output).delete(paths)
    folders.remove_emptied(paths, output)


def replay_file(output: str, table: Table) -> str:
    """Where a replay writes a table."""
    return folders.join(output, table.name, f"{table.name}.parquet")


def has_columns(path: str, schema: pa.Schema) -> bool:
    """Whether `path` is Parquet that starts with the columns of `schema`.

    A name such as `alerts.parquet` is too plain to go by. Releases add columns only at the end.
    """
    try:
        with parquet_file(path) as file:
            found = file.schema_arrow
    except OutputError:
        return False
    telling = schema.names[:_TELLING_COLUMNS]
    return found.names[: len(telling)] == telling
