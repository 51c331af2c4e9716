"""CSV and its kin: by Arrow's reader where a chunk is regular, else field by field."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fleet_beam.io.files.source import Joined, Joiner, Source, Split, whole_file
from fleet_beam.io.files.text.lines import Lines, join_lines, read_lines
from fleet_beam.io.files.text.quoting import Records, join_records
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.guess.dialect import Dialect
from fleet_beam.io.guess.preview import Preview, Row
from fleet_beam.io.rows.columns import base_role
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.fields import blanks_as_null, ends_inside_quotes, field_at, split_fields
from fleet_beam.io.rows.lists import as_lists
from fleet_beam.io.rows.options import SPACES
from fleet_beam.io.rows.values import Faults, Mask, as_mask
from fleet_beam.model.errors import InputError

_EDGE_AND_MORE = r"^\s*(?:\d+\s+\d+(?:\s|$)|\S+\s+\S+\s+(?:\{|# ))"
_CLOCK = "clock"
"""With a column's number, the role of a time of day or a zone that a space has cut off."""


@dataclass(frozen=True)
class DelimitedReader:
    """Reads chosen fields, as text, from every row."""

    encoding: str | None
    dialect: Dialect
    chosen: dict[str, int]
    skipped: frozenset[int] | None = None
    """If given, `right` is a list of all fields but these and the chosen ones."""

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        """The rows of each chunk of lines."""
        held = None  # Lines of a record whose closing quote is yet to come.
        next_try = 0
        for chunk in read_lines(content, self.encoding, rows, self.dialect.skip):
            if held is not None and held.data:
                chunk = replace(chunk, data=held.data + chunk.data, first_line=held.first_line)
                if len(chunk.data) < next_try and not chunk.is_last:
                    held = chunk
                    continue
            batch, held = self._by_arrow(chunk), None
            if batch is None:
                records = self._records(chunk)
                if chunk.ends_abruptly and self._is_broken(records)[-1:].any():
                    raise InputError(
                        f"{content.origin} is cut: it ends inside quotes, on line "
                        f"{records.line[-1]}; fetch or write it again."
                    )
                batch, held = self._by_fields(records), chunk.from_line(records.lines_used)
                next_try = 2 * len(held.data)  # So a stray quote does not cost quadratic time.
            yield _tidied(self._without_headers(batch))

    def regular_rows(self, chunk: Lines) -> RawBatch | None:
        """The rows of a chunk, if no record in it goes on past the end of its line."""
        batch = self._by_arrow(chunk)
        if batch is None and b'"' not in chunk.data:
            batch = self._by_fields(self._records(chunk))
        return batch and _tidied(self._without_headers(batch))

    def _records(self, chunk: Lines) -> Records:
        ignore = chunk.comments(self.dialect.comment, self.dialect.ids_may_look_like_comments)
        return join_records(chunk, self.dialect.delimiter, self.dialect.widths, ignore)

    def _by_arrow(self, chunk: Lines) -> RawBatch | None:
        """The rows, if each line is one, and Arrow would read it just as `_by_fields` does.

        Without it a replay takes 10 to 20% more CPU, and 60% more if the fields are quoted.
        """
        data, width, delimiter = chunk.data, self.dialect.usual_width, self.dialect.delimiter
        has_all = self.skipped is None and max(self.chosen.values(), default=width) < width
        if not (data and has_all) or self._is_irregular(chunk):
            return None
        names = [str(index) for index in range(width)]
        needed = list(dict.fromkeys(names[index] for index in self.chosen.values()))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(needed, pa.string()),
                    include_columns=needed,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != chunk.count:
            return None
        values = {role: table[str(index)].combine_chunks() for role, index in self.chosen.items()}
        row = range(chunk.first_line, chunk.first_line + chunk.count)
        return self._without_empty_rows(RawBatch(values, row, {}, lambda i: chunk.lines.take(i)))

    def _is_irregular(self, chunk: Lines) -> bool:
        data, delimiter = chunk.data, self.dialect.delimiter
        if len(delimiter.encode()) > 1 or (delimiter == SPACES and data.endswith(b" \n")):
            return True
        marks = [re.escape(mark) for mark in self.dialect.comment if mark.encode() in data]
        patterns = [rf"(?:^|\n)[ \t]*{mark}" for mark in marks]
        if delimiter == SPACES:
            patterns.append(r'^ |\n | \n|  |["\t\v\f]')
        elif b'"' in data:
            last = data[data.rfind(b"\n", 0, -1) + 1 : -1].decode()
            if ends_inside_quotes(pa.array([last]), delimiter)[0]:
                return True
            patterns.append(rf'(?:^|\n|{re.escape(delimiter)}) +"|\\"')
        whole = pa.array([data]) if patterns else None
        return bool(patterns) and pc.match_substring_regex(whole, "|".join(patterns))[0].as_py()

    def _by_fields(self, records: Records) -> RawBatch:
        dialect, text = self.dialect, records.text
        fields = split_fields(text, dialect.delimiter)
        counts = pc.list_value_length(fields).to_numpy()
        too_few = counts < dialect.widths.start
        too_many = counts >= dialect.widths.stop
        if too_many.any():
            extra = pc.list_slice(fields.filter(too_many), dialect.widths.stop - 1)
            too_many[too_many] = ~_is_blank(pc.binary_join(extra, ""))
        is_edge_list = dialect.delimiter == SPACES and not dialect.has_header
        if is_edge_list and self.skipped is None and (too_few | too_many).any():
            # In an edge list, what follows the two ends may differ from line to line.
            is_edge = as_mask(pc.match_substring_regex(text, _EDGE_AND_MORE))
            too_few, too_many = too_few & ~is_edge, too_many & ~is_edge
        faults: Faults = {
            "unclosed quote": self._is_broken(records),
            "too few fields": too_few,
            "too many fields": too_many,
        }
        values = {role: field_at(fields, index) for role, index in self.chosen.items()}
        if self.skipped is not None:
            values["right"] = _other_fields(fields, [*self.skipped, *self.chosen.values()])
        batch = RawBatch(values, records.line, faults, text.take)
        if dialect.comment and (too_few | too_many).any():
            marked = pc.match_substring_regex(text, rf"^\s*[{re.escape(dialect.comment)}]")
            batch = batch.without(as_mask(marked) & (too_few | too_many))
        return self._without_empty_rows(batch)

    def _is_broken(self, records: Records) -> Mask:
        """Between tabs, a quote that is never closed is an ordinary letter."""
        return records.unclosed & (self.dialect.delimiter != "\t")

    def _without_empty_rows(self, batch: RawBatch) -> RawBatch:
        """A spreadsheet writes an empty row as bare delimiters."""
        if not batch.values or batch.raw is None:
            return batch
        first = next(iter(batch.values.values()))
        empty = _is_blank(first) if first.type == pa.string() else np.ones(len(first), bool)
        if empty.any():
            bare = rf'^(?:\s|""|{re.escape(self.dialect.delimiter)})*$'
            empty[empty] = as_mask(pc.match_substring_regex(batch.raw(np.flatnonzero(empty)), bare))
        return batch.without(empty)

    def _without_headers(self, batch: RawBatch) -> RawBatch:
        """Files that were joined end to end repeat their header."""
        names = [self.dialect.names[index] for index in self.chosen.values()]
        if not self.dialect.has_header or len(names) < 2 or all(map(str.isdigit, names)):
            return batch  # Under columns that are named 0 and 1, the edge (0, 1) is no header.
        repeats = np.ones(len(batch.row), bool)
        for role, index in self.chosen.items():
            if repeats.any():
                repeats &= as_mask(pc.equal(batch.values[role], self.dialect.names[index]))
        return replace(batch, faults={**batch.faults, "repeated header": repeats})


class DelimitedSource(Source):
    """A delimited file whose dialect is known."""

    def __init__(
        self, content: Content, encoding: str | None, dialect: Dialect, form: str, rows: list[Row]
    ) -> None:
        self._content, self._encoding, self._dialect, self._rows = content, encoding, dialect, rows
        self.form = form
        self.names = list(dialect.names)
        self.has_header = dialect.has_header
        self.doubts = [dialect.doubt] if dialect.doubt else []

    def preview(self) -> Preview:
        return Preview(self.names, self._rows)

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        """The whole file, since a line's number and its quotes depend on all that is above."""
        return whole_file(self._content, self._reader(chosen))

    def wide_splits(self, chosen: dict[str, int], skipped: frozenset[int]) -> list[Split]:
        return whole_file(self._content, replace(self._reader(chosen), skipped=skipped))

    def joiner(self, chosen: dict[str, int]) -> Joiner | None:
        if self._encoding is not None:
            return None
        with self._content.stream() as stream:
            *above, first = stream.read(1 << 16).split(b"\n", self._dialect.skip)
        if len(above) < self._dialect.skip:
            return None
        top = b"".join(line + b"\n" for line in above)
        reader = self._reader(chosen)
        has_digit = not self.has_header and first[:1].isdigit()
        return _TextJoiner(self._dialect, tuple(reader.chosen.items()), top, has_digit)

    def _reader(self, chosen: dict[str, int]) -> DelimitedReader:
        following = chosen.get("time", -2) + 1
        while following in self._dialect.clocks:
            chosen, following = {**chosen, f"{_CLOCK}:{following}": following}, following + 1
        return DelimitedReader(self._encoding, self._dialect, chosen)


@dataclass(frozen=True)
class _TextJoiner:
    dialect: Dialect
    chosen: tuple[tuple[str, int], ...]
    top: bytes
    """The header and all above it, with which every file must start."""
    starts_with_digit: bool
    """If the rows do, and there is no header, then a file that does not may have one."""

    def join(self, contents: list[bytes]) -> Joined | None:
        if not all(data.startswith(self.top) for data in contents):
            return None
        bodies = [data[len(self.top) :] for data in contents]
        if self.starts_with_digit and not all(body[:1].isdigit() for body in bodies):
            return None
        chunk, counts = join_lines(bodies)
        if chunk.count != counts.sum() or b"\0" in chunk.data:
            return None
        batch = DelimitedReader(None, self.dialect, dict(self.chosen)).regular_rows(chunk)
        if batch is None or batch.broken().any():
            return None
        return Joined(batch, counts, self.dialect.skip + 1)


def _other_fields(fields: pa.ListArray, without: list[int]) -> pa.ListArray:
    """Each record's fields, less those at these places."""
    offsets = fields.offsets.to_numpy()
    kept, counts = np.ones(offsets[-1] - offsets[0], bool), np.diff(offsets)
    for place in set(without):
        has_it = np.diff(offsets) > place
        kept[offsets[:-1][has_it] - offsets[0] + place] = False
        counts = counts - has_it
    return as_lists(fields.flatten().filter(kept), counts) if without else fields


def _tidied(batch: RawBatch) -> RawBatch:
    """The batch with its times in one piece, and with the nulls that a condition tests for."""
    values = blanks_as_null(batch.values)
    if pieces := [values.pop(role) for role in batch.values if base_role(role) == _CLOCK]:
        values["time"] = pc.binary_join_element_wise(values["time"], *pieces, " ")
    return replace(batch, values=values)


def _is_blank(text: pa.StringArray) -> Mask:
    is_space = pc.or_(pc.equal(pc.binary_length(text), 0), pc.ascii_is_space(text))
    return as_mask(is_space.fill_null(True))
