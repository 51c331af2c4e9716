"""The rows of CSV messages: one line or many, with a header or without."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.guess.header import is_header
from fleet_beam.io.messages.batches import Indices, Unread
from fleet_beam.io.messages.found import Found
from fleet_beam.io.messages.lines import NOT_UTF8, lengths, split_lines, trim_end, trim_start
from fleet_beam.io.rows.columns import as_position, requested, select, wanted_names
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.fields import (
    blanks_as_null,
    ends_inside_quotes,
    is_well_quoted,
    split_fields,
)
from fleet_beam.io.rows.json_records import NOT_JSON
from fleet_beam.io.rows.options import MAX_COLUMNS
from fleet_beam.io.rows.values import Mask, as_mask
from fleet_beam.io.scanning.splitting import holds, split_at
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError
from fleet_core.text import is_utf8

NO_HEADER = "no header that names the columns: give their positions"

_MOST_LINES_IN_A_FIELD = 100
_TWO_WORDS = r"(?:^|,)[^,0-9]+,(?:.*,)?[^,0-9]+(?:,|$)"
"""A line that has two fields without a digit, and so may be a header."""


def read(unread: Unread, found: Found) -> None:
    """Find the rows of these messages."""
    (messages, places), columns = unread, found.reading.columns
    no_header = NOT_JSON if found.reading.guesses_format else NO_HEADER
    raw, parents = split_lines(messages, keep_blanks=True)
    not_text = ~is_utf8(raw)
    if not_text.any():
        texts = trim_end(raw.filter(not_text)).to_pylist()
        for place, text in zip(places[parents[not_text]].tolist(), texts, strict=True):
            found.refuse([place], NOT_UTF8, text)
        raw, parents = raw.filter(~not_text), parents[~not_text]
    unclosed = np.zeros(len(raw), bool)
    if has_quotes := holds(raw, '"'):
        raw, parents, unclosed = _join_quoted_lines(raw, parents)
    raw = trim_end(trim_start(raw))
    if not (filled := lengths(raw) > 0).all():
        raw, parents, unclosed = raw.filter(filled), parents[filled], unclosed[filled]
    fields = (split_fields if has_quotes else split_at)(raw.view(pa.string()), ",")
    offsets = fields.offsets.to_numpy()

    for rows, chosen in _rows_by_header(raw, fields, parents, columns):
        if chosen is None:
            found.refuse(places[np.unique(parents[rows])].tolist(), no_header)
            continue
        starts, stops = offsets[:-1][rows], offsets[1:][rows]
        too_few = stops - starts <= max(chosen.values())
        values = {
            role: fields.values.take(np.where(too_few, starts, starts + index))
            for role, index in chosen.items()
        }
        faults = {"unclosed quote": unclosed[rows], "too few fields": too_few}
        values = blanks_as_null(values)
        found.add(RawBatch(values, places[parents[rows]], faults, _taker(raw, rows)))


def _taker(raw: pa.BinaryArray, rows: Mask) -> Callable[[Indices], pa.Array]:
    return lambda at: raw.take(np.flatnonzero(rows)[at])


def _has_names(columns: Columns) -> bool:
    """Whether some column is asked for by name."""
    positions = [
        at for want in requested(columns).values() if (at := as_position(want)) is not None
    ]
    return bool(wanted_names(columns)) or not all(1 <= at <= MAX_COLUMNS for at in positions)


def _rows_by_header(
    raw: pa.BinaryArray, fields: pa.ListArray, parents: Indices, columns: Columns
) -> Iterator[tuple[Mask, dict[str, int] | None]]:
    """Groups of rows, each with the index of every role's field, or None if that is unknown."""
    firsts = np.flatnonzero(np.diff(parents, prepend=-1))
    candidates = firsts
    if not wanted_names(columns):  # Then a header needs rows after it, and must look like one.
        candidates = firsts[np.diff(firsts, append=len(parents)) > 1]
        candidates = candidates[as_mask(pc.match_substring_regex(raw.take(candidates), _TWO_WORDS))]
    rest = np.ones(len(parents), bool)
    headers = raw.take(candidates).dictionary_encode().indices.to_numpy()
    for number, first in zip(*np.unique(headers, return_index=True), strict=True):
        header = fields[candidates[first]].as_py()
        if not is_header(header, columns):
            continue
        try:
            chosen = select(columns, header, "")
        except UsageError:
            continue
        own_headers = candidates[headers == number]
        rows = np.isin(parents, parents[own_headers], kind="table")
        rest &= ~rows
        rows[own_headers] = False
        yield rows, chosen
    if not rest.any():
        return
    if _has_names(columns):
        yield rest, None
    else:
        width = max((as_position(want) or 0 for want in requested(columns).values()), default=0)
        yield rest, select(columns, [""] * (width + 2), "A CSV message")


def _join_quoted_lines(
    lines: pa.BinaryArray, parents: Indices
) -> tuple[pa.BinaryArray, Indices, Mask]:
    """Join the lines of a field with line breaks in it. Also says which rows leave a quote open."""
    text = trim_end(lines).view(pa.string())
    unclosed = ends_inside_quotes(text, ",")
    if not unclosed.any():
        return lines, parents, unclosed
    closes = np.append(np.flatnonzero(~ends_inside_quotes(text, ",", inside=True)), len(lines))
    starts = np.flatnonzero(unclosed)
    stops = closes[closes.searchsorted(starts, "right")]
    near = (stops < len(lines)) & (stops - starts < _MOST_LINES_IN_A_FIELD)
    near[near] = parents[starts[near]] == parents[stops[near]]
    starts, stops = starts[near].tolist(), stops[near].tolist()

    spans = [lines[start : stop + 1].to_pylist() for start, stop in zip(starts, stops, strict=True)]
    joined = trim_end(pa.array(map(b"\n".join, spans), pa.binary()))
    sound = is_well_quoted(joined.view(pa.string()), ",")
    kept, source = np.ones(len(lines), bool), np.arange(len(lines))
    for number, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        if sound[number] and kept[start]:
            kept[start + 1 : stop + 1], unclosed[start] = False, False
            source[start] = len(lines) + number
    return pa.concat_arrays([lines, joined]).take(source[kept]), parents[kept], unclosed[kept]
