"""Working out, from a text file's first lines, how its table is written."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow.compute as pc

from fleet_beam.io.files.text.lines import Lines
from fleet_beam.io.guess.delimiters import DELIMITERS, Sample, cut_sample
from fleet_beam.io.guess.header import (
    could_be_edge,
    guess_header,
    is_number,
    is_under_header,
    row_with,
)
from fleet_beam.io.guess.names import unfit_by_name
from fleet_beam.io.guess.preview import Row, filled
from fleet_beam.io.rows.fields import split_fields
from fleet_beam.io.rows.options import MAX_COLUMNS, SPACES, ReadOptions
from fleet_beam.model.errors import InputError

_KONECT = re.compile(rb"% *(bip|sym|asym)\b")
_TIME_IN_PIECES = re.compile(
    r"\[?\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}[ :T]\d\d?:\d\d\S*(?: [AP]M)?"
    r"(?: (?:[+-][01]\d:?[034][05]|UTC|GMT|[A-Z]{1,3}[SD]T|[CEW]ET)\]?)?"
)


@dataclass(frozen=True)
class Dialect:
    """How to read the rows of a delimited file."""

    delimiter: str
    names: tuple[str, ...]
    """One for each column; "" without a header."""
    has_header: bool
    skip: int
    """The lines above the first row of data."""
    widths: range
    """The numbers of fields that a row may have."""
    usual_width: int
    comment: str
    """The characters that may start a comment."""
    ids_may_look_like_comments: bool
    """If so, a line like `#tag,7` with a row's width is data; `# note` never is."""
    clocks: tuple[int, ...] = ()
    """Columns without a name that go on with the time before them: its clock, or its zone."""
    doubt: str | None = field(default=None, compare=False)


def sniff(
    head: Lines, options: ReadOptions, wanted: Sequence[str], origin: str
) -> tuple[Dialect, str, list[Row]] | None:
    """The dialect, its description and the first rows of data, or None without any row.

    `wanted` are the names of columns that the user asked for.
    """
    delimiter, head = declared_delimiter(head, options)
    comment, lenient = comment_marks(options), options.comment is None
    ignore = head.comments(comment, lenient)
    sample = cut_sample(head, delimiter, ignore, wanted)
    lenient = lenient and not _starts_with_numbers(sample.rows, comment)
    named = row_with(wanted, sample.rows)
    if named is None and ((every := head.comments(comment, False)) != ignore).any():
        strict = cut_sample(head, delimiter, every, wanted)
        if strict.rows and (not lenient or strict.steadiness > sample.steadiness):
            sample = strict
    rows, width = sample.rows, sample.width
    if not rows:
        return None
    if width > MAX_COLUMNS:
        raise InputError(
            f"{origin} has over {MAX_COLUMNS:,} columns, the limit for a table of edges; cut it to "
            "fewer, or give `layout` if a row holds many edges."
        )
    if width < 2:
        raise InputError(
            f"{origin} has only one column, as in {rows[0][0][:60]!r}; an edge needs two. "
            "If they are there, give the text between them as `delimiter`. If each row is a list, "
            "give `layout='baskets'` and `split`."
        )

    at = _header_index(sample, named, options)
    first = 0 if at is None else at + 1
    while at is not None and first < len(rows) and is_under_header(rows[first]):
        first += 1
    if at is None and options.skip_rows is None and _starts_with_size(sample):
        first = 1
    skip = sample.spans[first - 1][1] if first else head.first_line - 1
    widths = Counter(len(row) for row in rows[first:])
    clocks = _clocks(rows[first:], width) if sample.delimiter == SPACES else []
    names = _names(rows[at], rows[first:], width, clocks) if at is not None else [""] * width
    is_short = at is not None and names[1:] == rows[at]
    if (doubt := _doubt_row_names(names, rows[first:], origin) if is_short else None) and wanted:
        raise InputError(doubt)
    is_guessed = named is None and options.header is None
    if at is not None and is_guessed and not doubt and could_be_edge(rows[at], rows[first:]):
        doubt = (
            f"the row of {origin} that starts with {rows[at][0][:60]!r}, {rows[at][1][:60]!r} is "
            "taken for a header. If it is an edge, give `header=False`; if not, `header=True`."
        )
    if at is None and options.header is None:
        names = _names_in_comment(head, sample, comment) or names
    common = [count for count, seen in widths.items() if seen >= max(3, len(rows) / 20)]
    fullest = max((filled(row) for row in rows if len(row) == width), default=width)
    narrowest = max(2, min(fullest, *common, width))
    dialect = Dialect(
        sample.delimiter,
        tuple(names),
        at is not None,
        skip,
        range(narrowest, len(names) + 1),
        width,
        comment,
        lenient,
        tuple(clock for clock in clocks if not names[clock]),
        doubt,
    )
    form = describe(dialect, None if at is None else sample.spans[at][0], head)
    return dialect, form, rows[first:]


def declared_delimiter(head: Lines, options: ReadOptions) -> tuple[str | None, Lines]:
    """The delimiter that the user or Excel's `sep=` line names, and the lines after that one."""
    delimiter = options.delimiter or ("\t" if options.input_format == "tsv" else None)
    if declared := re.match(rb'"?sep=([^\n"])"?[,;\t]*\n', head.data):
        return delimiter or declared[1].decode(), head.from_line(1)
    return delimiter, head


def comment_marks(options: ReadOptions) -> str:
    """The characters that may start a comment."""
    return {None: "#%", "none": ""}.get(options.comment, options.comment or "")


def _starts_with_numbers(rows: list[Row], comment: str) -> bool:
    """Whether the first column holds numbers, so that no id can be taken for a comment."""
    firsts = [row[0] for row in rows if not row[0].startswith(tuple(comment))]
    return 0 < sum(map(is_number, firsts)) >= 0.8 * (len(firsts) - 1)


def _header_index(sample: Sample, named: int | None, options: ReadOptions) -> int | None:
    if options.header is False:
        return None
    at = named if named is not None else guess_header(sample.rows, sample.width)
    if options.skip_rows is not None:
        return 0 if options.header or at == 0 else None
    if options.header and at is None:
        return next(i for i, row in enumerate(sample.rows) if len(row) >= sample.width)
    return at


def _starts_with_size(sample: Sample) -> bool:
    """Whether a list of pairs starts with its numbers of left and right vertices, and of edges."""
    first, *rest = sample.rows
    return (
        sample.delimiter == SPACES
        and re.fullmatch(r"(?:[0-9]{1,18} ){2}[0-9]{1,18}", " ".join(first)) is not None
        and int(first[2]) >= len(rest) >= 3
        and all(len(row) == 2 for row in rest)
    )


def _clocks(body: list[Row], width: int) -> list[int]:
    """The columns that spaces have cut off a time."""
    row = next((row for row in body if len(row) == width), [])
    clocks: set[int] = set()
    for start in range(len(row)):
        for stop in range(start + 2, min(start + 4, len(row)) + 1):
            if _TIME_IN_PIECES.fullmatch(" ".join(row[start:stop])):
                clocks.update(range(start + 1, stop))
    return sorted(clocks)


def _names(header: Row, body: list[Row], width: int, clocks: list[int]) -> Row:
    names = list(header)
    if len(names) + len(clocks) == width:
        for clock in clocks:
            names.insert(clock, "")
    full = [row for row in body if len(row) == width]
    has_extra = len(names) == width - 1 and any(row[-1] for row in full)
    if has_extra and len({row[0] for row in full}) == len(full):
        return ["", *names]  # R gives no name to the column of its rows' names.
    return names + [""] * (width - len(names))


def _doubt_row_names(names: Row, body: list[Row], origin: str) -> str | None:
    """A note on a header that is one name short, unless row numbers show which name it lacks."""
    row = next(row for row in body if len(row) == len(names))
    is_own_id = names[1].lower() == "id" or 0 in unfit_by_name(names[1:])
    if not is_own_id and all(other[0].isdigit() and len(other[0]) < 10 for other in body):
        return None
    values = ", ".join(f"{at}: {value[:24]!r}" for at, value in enumerate(row[:12], 1))
    return (
        f"The rows of {origin} are one field longer than its header, so {names[1]!r} may name the "
        f"first or the second. Only positions are sure ({values}), until the missing name is added."
    )


def _names_in_comment(head: Lines, sample: Sample, comment: str) -> Row | None:
    """The names that KONECT gives to columns, or that a comment just above the data does."""
    if _KONECT.match(head.data):
        return ["left", "right", "weight", "time", *[""] * sample.width][: sample.width]
    above = sample.spans[0][0] - head.first_line - 1
    if above < 0 or not comment:
        return None
    line = pc.utf8_ltrim(head.lines[above : above + 1], comment + " ")
    names = [name.strip() for name in split_fields(line, sample.delimiter)[0].as_py()]
    return names if len(names) == sample.width and not any(map(is_number, names)) else None


def describe(dialect: Dialect, header_line: int | None, head: Lines) -> str:
    """A dialect in words."""
    kind = "KONECT text" if _KONECT.match(head.data) else "text"
    header = "no header" if header_line is None else f"header on line {header_line}"
    if dialect.skip > (header_line or head.first_line - 1):
        header += f", data from line {dialect.skip + 1}"
    between = DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))
    return f"{kind} separated by {between}, {header}"
