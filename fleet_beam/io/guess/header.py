"""Telling a table's header, and any titles above it, from its data."""

from __future__ import annotations

import re
from collections.abc import Sequence

from fleet_beam.io.guess.names import NUMBER, is_usual
from fleet_beam.io.guess.preview import PREVIEW_COLUMNS, Row, share
from fleet_beam.io.rows.columns import (
    as_position,
    has_column,
    is_side,
    requested,
    wanted_names,
)
from fleet_beam.io.rows.layouts import CELL
from fleet_beam.model.edges import Columns

_SEARCHED = 50
_CODE = re.compile(r".*(?:[0-9@]|://).*", re.DOTALL)
_FIGURES = re.compile(r"[-+]?[0-9].*")
_UNIT = re.compile(r"[(\[].*[)\]]|[-=+:\s]*[-=][-=+:\s]*")


def is_number(field: str) -> bool:
    """Whether a field is a plain number."""
    return NUMBER.fullmatch(field) is not None


def row_with(names: Sequence[str], rows: Sequence[Row]) -> int | None:
    """The index of the first row near the top that has all of `names`."""
    for index, row in enumerate(rows[:_SEARCHED] if names else []):
        if len(row) > 1 and all(has_column(name, row) for name in names):
            return index
    return None


def is_header(row: Row, columns: Columns) -> bool:
    """Whether a row names the columns, where no rows below it can help to tell, as in a message."""
    if names := wanted_names(columns):
        return row_with(names, [row]) is not None
    wanted = {"left": 1, "right": 2} | requested(columns)
    sides = [as_position(want) for role, want in wanted.items() if is_side(role)]
    is_named = columns.left is None and columns.right is None and {"left", "right"} <= {*row}
    return is_named or names_sides(row, [position - 1 for position in sides if position])


def names_sides(row: Row, sides: Sequence[int]) -> bool:
    """Whether a row has usual names where an edge has its ids. In doubt, it is an edge."""
    fields = [row[at] if at < len(row) else "" for at in sides]
    are_names = all(is_usual(field) and not _CODE.fullmatch(field) for field in fields)
    return are_names and not any(map(is_number, row))


def could_be_edge(header: Row, below: Sequence[Row]) -> bool:
    """Whether a guessed header may be data.

    It is not if it starts with a blank or with two usual names, or if it has a word above a column
    of numbers or dates.
    """
    for at, name in enumerate(header[:PREVIEW_COLUMNS]):
        values = [row[at] for row in below if at < len(row) and row[at]]
        if not _FIGURES.fullmatch(name) and share(_FIGURES, values) >= 0.8:
            return False
    return bool(header[0]) and not names_sides(header, (0, 1))


def is_under_header(row: Row) -> bool:
    """Whether a row gives the columns' units, or draws a line under their names."""
    return all(_UNIT.fullmatch(field) for field in row if field)


def guess_header(rows: Sequence[Row], width: int) -> int | None:
    """The index of the row that names the columns, if there seems to be one.

    In doubt there is none: a header read as an edge is in no butterfly, but a lost edge may be.
    """
    if width > 2 and rows[0] == ["", *map(str, range(width - 1))]:
        return 0  # pandas numbers the columns that have no name.
    if _has_blank_corner(rows, width):
        return 0
    body = [row for row in rows[len(rows) // 2 :] if len(row) == width]
    shapes = [_shape([row[at] for row in body], width > 3) for at in range(min(width, 1000))]
    candidates = []
    for index, row in enumerate(rows[:_SEARCHED]):
        filled = sum(map(bool, row))
        usual = sum(map(is_usual, row))
        # A header may name only the first columns, but a title is short too.
        is_on_top = len(rows[index + 1 : index + 2]) and len(rows[index + 1]) == width
        is_title = len(row) < width - 1 and not (is_on_top and (usual >= 2 or filled >= 3))
        if is_title or filled < 2:
            continue
        pairs = zip(shapes[len(row) == width - 1 :], row, strict=False)
        fits = [bool(shape.fullmatch(field)) for shape, field in pairs if shape and field]
        could_name = not any(map(is_number, row)) and not _recurs(row, rows[index + 1 :])
        # Usual words elsewhere in a row, as in `u17,p9,customer,book`, may be values.
        has_ids = all(fits[:2]) and any(_CODE.fullmatch(f) and not is_usual(f) for f in row[:2])
        is_mostly_usual = 2 * usual >= min(filled, 4) and not has_ids
        if could_name and (names_sides(row, (0, 1)) or is_mostly_usual):
            return index
        if could_name and fits and 2 * sum(fits) < len(fits):
            candidates.append((usual, filled, -index))
        elif len(row) == width and all(fits):
            break  # The data has begun.
    return -max(candidates)[2] if candidates else None


def _has_blank_corner(rows: Sequence[Row], width: int) -> bool:
    """Whether the first row names all columns but an index, as pandas and R write it."""
    (corner, *names), *body = rows
    return (
        not corner
        and len(names) == width - 1
        and all(name and not _CODE.fullmatch(name) for name in names)
        and len(body) > 1
        and all(row[0] and set(names).isdisjoint(row) for row in body)
    )


def _shape(column: list[str], is_wide: bool) -> re.Pattern[str] | None:
    """What nearly all of a column's values look like, and a name would not."""
    values = [value for value in column if value]
    for shape in (NUMBER, _CODE, CELL) if is_wide else (NUMBER, _CODE):
        if share(shape, values) >= 0.8:
            return shape
    return None


def _recurs(row: Row, below: Sequence[Row]) -> bool:
    """Whether a field comes again in its column, but for its digits, as ids do and names do not."""
    stems = [field.rstrip("0123456789") for field in row]
    return any(
        stem and stem == field.rstrip("0123456789")
        for other in below
        if other != row
        for stem, field in zip(stems, other, strict=False)
    )
