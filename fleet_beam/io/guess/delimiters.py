"""Choosing a delimiter, by cutting a file's first rows with each one in turn."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow.compute as pc

from fleet_beam.io.files.text.lines import Lines
from fleet_beam.io.files.text.quoting import join_records
from fleet_beam.io.guess.header import is_number, row_with
from fleet_beam.io.guess.preview import PREVIEW_ROWS, Row
from fleet_beam.io.rows.fields import split_fields
from fleet_beam.io.rows.options import MAX_COLUMNS, SPACES
from fleet_beam.io.rows.values import Mask

DELIMITERS = {
    "\t": "tabs",
    "\x01": "Ctrl-A",
    ";": "semicolons",
    ",": "commas",
    "|": "'|'",
    "::": "'::'",
    SPACES: "spaces",
}
"""Each with its name. Where several fit equally well, the first wins."""

_SPACED = re.compile(rb"(?:[^\s,;|]+ ){2}\{(?:'.*)?\}\n|(?:\S+ ){3,6}\[\d\d/\w{3}/\d{4}:\S+ \S+\] ")
"""A line that ends in a dict of the edge's attributes, or one of a web server's log."""


@dataclass(frozen=True)
class Sample:
    """The first rows that are not empty, cut with one delimiter."""

    delimiter: str
    rows: list[Row]
    spans: list[tuple[int, int]]
    """Each row's first and last line."""

    @cached_property
    def widths(self) -> Counter[int]:
        """How many rows have each number of fields over one."""
        return Counter(len(row) for row in reversed(self.rows) if len(row) > 1)

    @cached_property
    def width(self) -> int:
        """The usual number of fields."""
        return self.widths.most_common(1)[0][0] if self.widths else 1

    @property
    def steadiness(self) -> float:
        """The share of rows that have the usual number of fields."""
        return self.widths[self.width] / max(len(self.rows), 1)

    @property
    def numeric(self) -> float:
        """The share of rows that start with two numbers, leaving out the top, where titles are."""
        rows = self.rows[len(self.rows) // 4 :]
        found = sum(len(row) > 1 and is_number(row[0]) and is_number(row[1]) for row in rows)
        return found / max(len(rows), 1)


def cut_sample(head: Lines, given: str | None, ignore: Mask, wanted: Sequence[str]) -> Sample:
    """The first rows, cut with the `given` delimiter or else the one that fits best."""
    if given is not None:
        return cut(head, given, ignore)
    if _SPACED.match(head.from_line(int(ignore.argmin())).data):
        return cut(head, SPACES, ignore)
    present = [mark for mark in DELIMITERS if mark != SPACES and mark.encode() in head.data]
    samples = [cut(head, delimiter, ignore) for delimiter in present]
    named = [sample for sample in samples if row_with(wanted, sample.rows) is not None]
    steadiest = max((sample.steadiness for sample in named or samples), default=0)
    steady = [sample for sample in named or samples if sample.steadiness >= 0.8 * steadiest > 0]
    best = max(steady, key=_merit, default=None)
    if best is not None and (named or b" " not in head.data):
        return best
    spaced = cut(head, SPACES, ignore)
    return spaced if best is None or _spaces_fit_better(spaced, best) else best


def _merit(sample: Sample) -> tuple[bool, bool, float, int]:
    fits_first_row = len(sample.rows[0]) == sample.width
    return fits_first_row, sample.delimiter == "\t", round(sample.numeric, 1), sample.width


def _spaces_fit_better(spaced: Sample, other: Sample) -> bool:
    """Spaces are common inside values, so they need a reason."""
    if other.steadiness == 1 and len(spaced.rows[0]) == 1:
        return False  # Only the other delimiter cuts the header.
    other_is_rare = 2 * other.widths.total() < len(other.rows) and spaced.steadiness > 0.5
    only_spaces_fit_header = spaced.steadiness == 1 and len(other.rows[0]) == 1
    return other_is_rare or only_spaces_fit_header or spaced.numeric > max(0.9, other.numeric)


def cut(head: Lines, delimiter: str, ignore: Mask, width: int = MAX_COLUMNS + 1) -> Sample:
    """The first rows, each up to `width` fields."""
    records = join_records(head, delimiter, None, ignore)
    text = records.text[:PREVIEW_ROWS]
    split = pc.list_slice(split_fields(text, delimiter), 0, width).to_pylist()
    firsts = records.line[:PREVIEW_ROWS].tolist()
    breaks = pc.count_substring(text, "\n").to_pylist()
    rows, spans = [], []
    for fields, first, more in zip(split, firsts, breaks, strict=True):
        if any(row := [field.strip() for field in fields]):
            rows.append(row)
            spans.append((first, first + more))
    return Sample(delimiter, rows, spans)
