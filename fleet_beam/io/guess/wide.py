"""Working out how a text file is written whose rows are adjacency lists, baskets or a matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from fleet_beam.io.files.text.lines import Lines
from fleet_beam.io.guess.delimiters import DELIMITERS, Sample, cut
from fleet_beam.io.guess.dialect import Dialect, comment_marks, declared_delimiter, describe
from fleet_beam.io.guess.header import row_with
from fleet_beam.io.guess.layouts import item_columns, numbered
from fleet_beam.io.guess.names import NUMBER, is_usual, names_a_side
from fleet_beam.io.guess.preview import PREVIEW_COLUMNS, Row, counts_up, filled, share, variety
from fleet_beam.io.rows.layouts import CELL
from fleet_beam.io.rows.options import MAX_ITEMS, SPACES, ReadOptions
from fleet_beam.io.rows.values import Mask
from fleet_beam.model.errors import InputError

_ANY_WIDTH = range(1, 1 << 31)
_SEARCHED = 50


def sniff_wide(
    head: Lines, options: ReadOptions, wanted: Sequence[str], origin: str
) -> tuple[Dialect, str, list[Row]] | None:
    """As `sniff`, for a `layout` whose rows hold many edges."""
    delimiter, head = declared_delimiter(head, options)
    comment, lenient = comment_marks(options), options.comment is None
    ignore = _comments(head, comment, lenient)
    sample = _cut_sample(head, delimiter, ignore, origin)
    if lenient and share(NUMBER, [row[0] for row in sample.rows]) >= 0.8:
        lenient, sample = False, cut(head, sample.delimiter, head.comments(comment), MAX_ITEMS + 2)
    if not (rows := sample.rows):
        return None
    is_matrix = options.layout == "matrix"
    if options.header is False:
        at = None
    elif options.header and options.skip_rows is not None:
        at = 0
    elif (at := row_with(wanted, rows)) is None:
        at = _matrix_header(rows) if is_matrix else _list_header(sample)
        at = 0 if at is None and options.header else at
    body = rows if at is None else rows[at + 1 :]
    if is_matrix and at is None:
        body = body[next((i for i, row in enumerate(body) if _is_numbers(row[1:])), 0) :]
    first = len(rows) - len(body)
    skip = sample.spans[first - 1][1] if first else sample.spans[0][0] - 1

    names = [] if at is None else rows[at]
    width = max(len(names), *map(len, body), 2)
    widths = _ANY_WIDTH
    if is_matrix:
        width = _usual_width(body) or len(names)
        ends_blank = not any(row[-1] for row in body if len(row) == width)
        if len(names) == width - 1 and names[0] and not ends_blank:
            names = ["", *names]  # R gives no name to the column of its rows' names.
        elif names and names[0] and 1 < (labels := width - len(names)) <= 3:
            is_text = not _is_numbers([row[labels - 1] for row in body if len(row) == width])
            names = [""] * (labels * is_text) + names  # Spaces have cut the rows' names in two.
        width = max(width, filled(names))
        widths = range(min(width, max(filled(names), *map(filled, body), 1)), width + 1)
    names = (names + [""] * width)[:width]
    dialect = Dialect(
        sample.delimiter, tuple(names), at is not None, skip, widths, width, comment, lenient
    )
    return dialect, describe(dialect, None if at is None else sample.spans[at][0], head), body


def _comments(head: Lines, marks: str, lenient: bool) -> Mask:
    """As a row may have any width, `#tag` is an id, except among comments at the top."""
    plain, every = head.comments(marks, lenient), head.comments(marks)
    top = len(every) if every.all() else int(every.argmin())
    lines = head.lines[:top].to_pylist()
    last = max((at for at, line in enumerate(lines) if plain[at] and line.strip()), default=0)
    plain[:last] = True
    return plain


def _cut_sample(head: Lines, given: str | None, ignore: Mask, origin: str) -> Sample:
    """Cut with the delimiter that most rows have. Spaces come last, as ids may hold them."""
    marks = [given] if given else [m for m in DELIMITERS if m != SPACES and m.encode() in head.data]
    samples = [cut(head, mark, ignore, MAX_ITEMS + 2) for mark in marks]
    shares = [sample.widths.total() / max(len(sample.rows), 1) for sample in samples]
    enough = 0 if given else max(0.1, 0.8 * max(shares, default=0))
    found = (sample for sample, part in zip(samples, shares, strict=True) if part >= enough)
    sample = next(found, None) or cut(head, SPACES, ignore, MAX_ITEMS + 2)
    if max(sample.widths, default=0) > MAX_ITEMS + 1:
        raise InputError(
            f"{origin} has a row of over {MAX_ITEMS:,} ids or columns, the limit; write it as one "
            "edge a line."
        )
    return sample


def _list_header(sample: Sample) -> int | None:
    """Only a row of plain names is a header: taken for a row, it would be in no butterfly."""
    for at, row in enumerate(sample.rows[:3]):
        names, below = row[: filled(row)], sample.rows[at + 1 :]
        if len(names) > 1 and names[1].isdigit():  # pandas numbers the columns that have no name.
            is_padded = sample.steadiness == 1 and any(not other[-1] for other in below)
            is_header = is_padded and numbered(names[1:]) and names[0] in ("", "0")
        else:
            words = [name for name in names if name]
            are_usual = all(is_usual(name) or names_a_side(name) for name in words)
            recurs = not set(words).isdisjoint(item for other in below for item in other)
            stems = {word.rstrip("0123456789") for word in words}
            like_ids = any(other[-1].rstrip("0123456789") in stems for other in below if other[-1])
            are_names = are_usual or numbered(names[1:]) or bool(item_columns(names))
            is_header = are_names and not (recurs or like_ids)
        if is_header and below:
            return at
    return None


def _matrix_header(rows: list[Row]) -> int | None:
    """The fullest row above the numbers, or a first row of numbers that can only be ids."""
    lower = rows[min(max(1, len(rows) // 2), 10) : _SEARCHED]
    width = _usual_width(lower)
    lower = [row[:PREVIEW_COLUMNS] for row in lower if len(row) == width]
    columns = [list(column) for column in zip(*lower, strict=True)]
    numeric = [at for at, column in enumerate(columns) if at and share(CELL, column) >= 0.8]

    def is_data(row: Row) -> bool:
        if len(row) != width:
            return len(row) == width - 1 and _is_numbers(row) and variety(row) < 1
        cells = [row[at] for at in numeric]
        return _is_numbers(cells) and not _are_ids(row, cells, columns)

    first = next((at for at, row in enumerate(rows[:_SEARCHED]) if is_data(row)), 1)
    sizes = [sum(map(bool, row)) for row in rows[:first]]
    fullest = max(reversed(range(len(sizes))), key=sizes.__getitem__, default=None)
    return fullest if fullest is not None and 2 * sizes[fullest] >= width else None


def _are_ids(row: Row, cells: Row, columns: list[Row]) -> bool:
    """Whether a row of numbers, or of letters such as x and y, names the columns."""
    if variety(cells) < 1 or not all(cells):
        return False
    below = {cell for column in columns[1:] for cell in column}
    is_corner = not row[0] or (names_a_side(row[0]) and not any(map(str.isdigit, row[0])))
    is_new = sum(cell not in below for cell in cells) > len(cells) / 2
    return is_corner or (len(cells) > 2 and counts_up(cells)) or (len(below) <= 2 and is_new)


def _is_numbers(cells: Row) -> bool:
    return bool(cells) and any(cells) and share(CELL, cells[:PREVIEW_COLUMNS]) >= 0.8


def _usual_width(rows: list[Row]) -> int:
    return Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0
