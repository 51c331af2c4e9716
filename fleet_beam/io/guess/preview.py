"""The first rows of a table as text, for the guesses that look at more than one column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from fleet_beam.io.rows.tables import Leaves, column_at
from fleet_core.text import as_text

PREVIEW_ROWS = 200
PREVIEW_COLUMNS = 200

Row = list[str]


@dataclass(frozen=True)
class Preview:
    """The first rows below the header. They may differ in length, and a missing value is ""."""

    names: list[str]
    rows: list[Row]
    lists: frozenset[int] = frozenset()
    """The columns of real lists, whose cells are left blank here."""
    index: tuple[int, ...] = ()
    """The columns that were a data frame's index."""

    @classmethod
    def of_table(cls, table: pa.Table | pa.RecordBatch, leaves: Leaves) -> Preview:
        """From the first rows of a table, which may lack some of the columns of `leaves`."""
        table, present = table.slice(0, PREVIEW_ROWS), set(table.column_names)
        columns, every = [], range(len(leaves.names))
        for at in every:
            path = leaves.path_at(at)
            if at >= PREVIEW_COLUMNS and at not in leaves.index:
                break
            is_plain = not (leaves.in_list(at) or leaves.is_compound(at))
            if is_plain and path[0] in present and leaves.names.count(leaves.names[at]) == 1:
                columns.append(as_text(column_at(table, path)).fill_null("").to_pylist())
            else:
                columns.append([""] * len(table))
        rows = [[cell.strip() for cell in row] for row in zip(*columns, strict=True)]
        return cls(leaves.names, rows, frozenset(filter(leaves.in_list, every)), leaves.index)

    @cached_property
    def width(self) -> int:
        """The number of columns that it shows."""
        return min(len(self.names), max(map(len, self.rows), default=0), PREVIEW_COLUMNS)

    def column(self, index: int) -> list[str]:
        """The cells of one column, blank ones too."""
        return [row[index] if index < len(row) else "" for row in self.rows]

    def values(self, index: int) -> list[str]:
        """The cells of one column that are not blank."""
        return [cell for cell in self.column(index) if cell]


def share(pattern: re.Pattern[str], values: list[str]) -> float:
    """The share of the values that match in full; 0 without any."""
    return sum(pattern.fullmatch(value) is not None for value in values) / max(len(values), 1)


def variety(values: Sequence[object]) -> float:
    """The number of different values, as a share of all; 0 without any."""
    return len(set(values)) / max(len(values), 1)


def counts_up(values: list[str]) -> bool:
    """Whether these are whole numbers, each one more than the last."""
    if not values or not re.fullmatch(r"[0-9]{1,18}", values[0]):
        return False
    return values == [str(int(values[0]) + step) for step in range(len(values))]


def filled(row: Row) -> int:
    """The number of fields up to the last that is not blank."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)
