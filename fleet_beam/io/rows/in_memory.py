"""Edges from what a pipeline already holds: Arrow tables and rows.

Nothing here sees the whole input, so each value is read on its own. Without a `time_format`, a
number's size tells its unit, and a date like 01/02/2024 is rejected.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import base_role, requested, select
from fleet_beam.io.rows.convert import IdReading, RawBatch, to_edges
from fleet_beam.io.rows.tables import Leaves, columns_at
from fleet_beam.io.rows.times import TimeReading
from fleet_beam.model.edges import Columns, Edges
from fleet_beam.model.errors import UsageError


def check_columns(columns: Columns) -> None:
    """Refuse, before the job starts, what no table, row or message could satisfy."""
    TimeReading.from_format(columns.time_format)
    IdReading.of(columns)
    rights = [str(want) for role, want in requested(columns).items() if base_role(role) == "right"]
    if columns.left is not None and str(columns.left) in rights:
        raise UsageError(
            f"`left` and `right` are both {columns.left!r}; an edge needs two columns."
        )
    for role, want in requested(columns).items():
        if isinstance(want, int) and want < 1:
            raise UsageError(f"`{base_role(role)}` is {want}; positions count from 1.")


def table_to_edges(
    table: pa.Table | pa.RecordBatch,
    columns: Columns,
    *,
    origin: str,
    first_row: int = 1,
    names: bool = False,
) -> tuple[Edges, pa.Table]:
    """A table's usable and rejected rows. An unknown column is an error."""
    leaves = Leaves(table.schema, origin)
    paths = leaves.paths(select(columns, leaves.names, origin))
    return _convert(RawBatch(*columns_at(table, paths, first_row)), columns, origin, names)


def rows_to_edges(
    rows: Sequence[Any], columns: Columns, *, origin: str, names: bool = False
) -> tuple[Edges, pa.Table]:
    """The usable and rejected rows among dicts, tuples, named tuples, dataclasses or Beam rows."""
    batch = records.to_batch(rows, range(1, len(rows) + 1), columns)
    return _convert(batch, columns, origin, names)


def _convert(batch: RawBatch, columns: Columns, origin: str, names: bool) -> tuple[Edges, pa.Table]:
    reading = TimeReading.from_format(columns.time_format)
    return to_edges(batch, reading, origin, names, IdReading.of(columns))
