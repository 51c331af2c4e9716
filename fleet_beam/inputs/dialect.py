"""Working out, from a text file's first lines, how its table is written."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from fleet_beam.errors import InputError
from fleet_beam.inputs.fields import split_fields
from fleet_beam.inputs.header import Row, guess_header, is_number, is_under_header, row_with
from fleet_beam.inputs.lines import Block
from fleet_beam.inputs.options import MAX_COLUMNS, SPACES, ReadOptions
from fleet_beam.inputs.quoting import join_records
from fleet_beam.inputs.values import Mask, as_mask

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "'|'", "::": "'::'"}
_RARE_DELIMITERS = {"\x01": "Ctrl-A"}  # Hive's.
_SAMPLE_ROWS = 300
_KONECT = re.compile(rb"% *(bip|sym|asym)\b")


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


@dataclass(frozen=True)
class _Attempt:
    """The sample, cut with one delimiter."""

    delimiter: str
    rows: list[Row]
    spans: list[tuple[int, int]]
    """Each row's first and last line."""

    @property
    def width(self) -> int:
        counts = Counter(len(row) for row in reversed(self.rows) if len(row) > 1)
        return counts.most_common(1)[0][0] if counts else 1

    def share(self, width: int | None = None) -> float:
        """Of the rows that have this many fields, or any more than one."""
        fit = sum(len(row) > 1 and width in (None, len(row)) for row in self.rows)
        return fit / max(len(self.rows), 1)

    @property
    def numeric(self) -> float:
        """The share of numbers in the first two columns."""
        rows = self.rows[len(self.rows) // 4 :]
        found = sum(is_number(field) for row in rows if len(row) > 1 for field in row[:2])
        return found / max(2 * len(rows), 1)


def is_comment(block: Block, comment: str, only_plain_ones: bool) -> Mask:
    """Which lines are blank or comments. A plain comment cannot be mistaken for an id."""
    marks = f"[{re.escape(comment)}]"
    follower = rf"(?:\s|{marks}|$)" if only_plain_ones else ""
    pattern = rf"^\s*(?:$|```\w*$|{marks}{follower})" if comment else r"^\s*$"
    first = np.frombuffer(block.data, np.uint8)[block.offsets[:-1]]
    found = (first <= ord(" ")) | np.isin(first, list(f"{comment}`".encode()))
    found[found] = as_mask(pc.match_substring_regex(block.lines.filter(found), pattern))
    return found


def sniff(
    head: Block, options: ReadOptions, wanted: Sequence[str], origin: str
) -> tuple[Dialect, str] | None:
    """The dialect and its description, or None without any row. `wanted` are columns' names."""
    delimiter = options.delimiter or ("\t" if options.input_format == "tsv" else None)
    if declared := re.match(rb'"?sep=([^\n"])"?[,;\t]*\n', head.data):  # Excel's.
        delimiter, head = delimiter or declared[1].decode(), head.from_line(1)
    comment = {None: "#%", "none": ""}.get(options.comment, options.comment or "")
    lenient = options.comment is None
    attempt = _best_attempt(head, delimiter, is_comment(head, comment, lenient), wanted)
    unmarked = [row for row in attempt.rows if not row[0].startswith(tuple(comment))]
    named = row_with(wanted, attempt.rows)
    if lenient and unmarked and len(unmarked) < len(attempt.rows):
        numbers = sum(is_number(row[0]) for row in unmarked)
        lenient = numbers < 0.8 * (len(unmarked) - 1) or not numbers
    if not lenient or any(len(row) != attempt.width for row in attempt.rows[:_SAMPLE_ROWS]):
        strict = _best_attempt(head, delimiter, is_comment(head, comment, False), wanted)
        if not lenient or (named is None and strict.share(strict.width) == 1):
            attempt, named = strict, row_with(wanted, strict.rows)
    rows, width = attempt.rows, attempt.width
    if not rows:
        return None
    if width > MAX_COLUMNS:
        raise InputError(f"{origin} has over {MAX_COLUMNS:,} columns, the limit; cut it to fewer.")
    if width < 2:
        raise InputError(
            f"{origin} has only one column, as in {rows[0][0][:60]!r}; an edge needs two. "
            "If they are there, give the text between them as --delimiter."
        )

    at = _header_index(attempt, named, options)
    first = 0 if at is None else at + 1
    while at is not None and first < len(rows) and is_under_header(rows[first]):
        first += 1
    skip = attempt.spans[first - 1][1] if first else head.first_line - 1
    widths = Counter(len(row) for row in rows[first:])
    names = _names(rows[at], rows[first:], width) if at is not None else [""] * width
    if at is None and options.header is None:
        names = _names_in_comment(head, attempt, comment) or names
    common = [count for count, seen in widths.items() if seen >= max(3, len(rows) / 20)]
    filled = max((len(_trimmed(row)) for row in rows if len(row) == width), default=width)
    narrowest = max(2, min(filled, *common, width))
    dialect = Dialect(
        attempt.delimiter,
        tuple(names),
        at is not None,
        skip,
        range(narrowest, len(names) + 1),
        width,
        comment,
        lenient and not (unmarked and all(is_number(row[0]) for row in rows[first:])),
    )
    return dialect, _describe(dialect, None if at is None else attempt.spans[at][0], head)


def _best_attempt(head: Block, given: str | None, ignore: Mask, wanted: Sequence[str]) -> _Attempt:
    if given is not None:
        return _attempt(head, given, ignore)
    present = [d for d in (*_DELIMITERS, *_RARE_DELIMITERS) if d.encode() in head.data]
    attempts = [_attempt(head, delimiter, ignore) for delimiter in present]
    spaced = _attempt(head, SPACES, ignore)
    named = [attempt for attempt in attempts if row_with(wanted, attempt.rows) is not None]
    attempts = named or attempts
    steadiest = max((attempt.share(attempt.width) for attempt in attempts), default=0)
    best = max(
        (attempt for attempt in attempts if attempt.share(attempt.width) >= 0.8 * steadiest > 0),
        key=lambda a: (
            len(a.rows[0]) == a.width,
            round(a.numeric, 1),
            a.delimiter == "\t",
            a.width,
        ),
        default=None,
    )
    if best is None:
        return spaced
    is_rare = best.share() < 0.5 and spaced.share(spaced.width) > 0.5
    return spaced if not named and (is_rare or spaced.numeric > max(0.9, best.numeric)) else best


def _attempt(head: Block, delimiter: str, ignore: Mask) -> _Attempt:
    records = join_records(head, delimiter, None, ignore)
    text = records.text[:_SAMPLE_ROWS]
    split = pc.list_slice(split_fields(text, delimiter), 0, MAX_COLUMNS + 1)
    rows, spans = [], []
    breaks = pc.count_substring(text, "\n").to_pylist()
    for fields, line, more in zip(split.to_pylist(), records.line.tolist(), breaks, strict=False):
        if any(row := [field.strip() for field in fields]):
            rows.append(row)
            spans.append((line, line + more))
    return _Attempt(delimiter, rows, spans)


def _header_index(attempt: _Attempt, named: int | None, options: ReadOptions) -> int | None:
    if options.header is False:
        return None
    at = named if named is not None else guess_header(attempt.rows, attempt.width)
    if options.skip_rows is not None:
        return 0 if options.header or at == 0 else None
    if options.header and at is None:
        return next(i for i, row in enumerate(attempt.rows) if len(row) >= attempt.width)
    return at


def _names(header: Row, body: list[Row], width: int) -> Row:
    full = [row for row in body if len(row) == width]
    # A space between date and time also makes rows longer than their header.
    has_extra = any(row[-1] and not re.match(r"\d+:\d\d", row[-1]) for row in full)
    if len(header) == width - 1 and has_extra and len({row[0] for row in full}) == len(full):
        return ["", *header]  # R gives no name to the column of its rows' names.
    return header + [""] * (width - len(header))


def _names_in_comment(head: Block, attempt: _Attempt, comment: str) -> Row | None:
    """The names that KONECT gives to columns, or that a comment just above the data does."""
    if _KONECT.match(head.data):
        return ["left", "right", "weight", "time", *[""] * attempt.width][: attempt.width]
    above = attempt.spans[0][0] - head.first_line - 1
    if above < 0 or not comment:
        return None
    line = pc.utf8_ltrim(head.lines[above : above + 1], comment + " ")
    names = [name.strip() for name in split_fields(line, attempt.delimiter)[0].as_py()]
    return names if len(names) == attempt.width and not any(map(is_number, names)) else None


def _trimmed(row: Row) -> Row:
    return row[: max((index + 1 for index, field in enumerate(row) if field), default=0)]


def _describe(dialect: Dialect, header_line: int | None, head: Block) -> str:
    known = {**_DELIMITERS, **_RARE_DELIMITERS, SPACES: "spaces"}
    kind = "KONECT text" if _KONECT.match(head.data) else "text"
    header = "no header" if header_line is None else f"header on line {header_line}"
    if header_line is not None and dialect.skip > header_line:
        header += f", data from line {dialect.skip + 1}"
    return f"{kind} separated by {known.get(dialect.delimiter, repr(dialect.delimiter))}, {header}"
