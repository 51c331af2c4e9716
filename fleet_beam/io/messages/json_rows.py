"""The rows of JSON messages: one record, JSON Lines, or an array of records."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.messages import envelopes
from fleet_beam.io.messages.batches import Decoded, Indices, Unread
from fleet_beam.io.messages.found import Found
from fleet_beam.io.messages.lines import NOT_UTF8, first_bytes, split_lines, trim_end
from fleet_beam.io.rows.columns import as_position, requested
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.json_records import NOT_JSON, load, parse_json
from fleet_beam.io.rows.values import Mask, any_of, as_mask
from fleet_beam.io.scanning.json_fields import array_items
from fleet_beam.io.scanning.splitting import holds
from fleet_beam.model.edges import Columns
from fleet_core.text import is_utf8

_WHOLE_LINE = re.compile(rb"^[{\[].*[}\]]\s*$", re.MULTILINE)
_BRACE, _BRACKET = b"{["


def looks_like_json(messages: pa.BinaryArray) -> Mask:
    """Which messages start with a brace or a bracket, or have a line that starts with a brace."""
    looks = np.isin(first_bytes(messages), (_BRACE, _BRACKET))
    if not looks.all() and (holds(messages, "{") or holds(messages, "[")):
        others = messages.filter(~looks)
        looks[~looks] = as_mask(pc.match_substring_regex(others, r"(?:^\s*[{\[]|\n\{)"))
    return looks


def read(unread: Unread, found: Found) -> None:
    """Find the rows of these messages, a column at a time."""
    columns = found.reading.columns
    rows, parents = _rows(unread.values, columns)
    values, faults = parse_json(rows, columns)
    if NOT_JSON in faults:
        faults = {NOT_UTF8: ~is_utf8(rows), **faults}
    events = envelopes.misread(rows, any_of(faults, len(rows)), columns)
    faults = {envelopes.NEEDS_THE_FLAG: events, **faults}
    found.add(RawBatch(values, unread.places[parents], faults, lambda at: trim_end(rows.take(at))))


def decoded(unread: Unread, found: Found) -> Iterator[Decoded]:
    """The messages' records as Python objects, less those that are a bare null."""
    rows, parents = _rows(unread.values, Columns())
    places, is_alone = unread.places[parents], (np.bincount(parents) == 1)[parents]
    texts = trim_end(rows).to_pylist()
    for place, text, alone in zip(places.tolist(), texts, is_alone.tolist(), strict=True):
        if not isinstance(value := load(text), str):
            yield Decoded(place, value, alone)
        elif text != b"null":
            found.refuse([place], value, text)


def _rows(messages: pa.BinaryArray, columns: Columns) -> tuple[pa.BinaryArray, Indices]:
    """The text of each record, and the index of its message."""
    rows, parents = split_lines(messages)
    if len(spread := _spread_records(messages, rows, parents)):
        kept = ~np.isin(parents, spread)
        rows, parents = _in_order(rows.filter(kept), parents[kept], messages.take(spread), spread)
    is_array = _arrays_of_records(rows, columns)
    if not is_array.any():
        return rows, parents
    if is_array.all():
        items, arrays = array_items(rows)
        return items, parents[arrays]
    items, arrays = array_items(rows.filter(is_array))
    rows, lines = _in_order(
        rows.filter(~is_array), np.flatnonzero(~is_array), items, np.flatnonzero(is_array)[arrays]
    )
    return rows, parents[lines]


def _spread_records(messages: pa.BinaryArray, lines: pa.BinaryArray, parents: Indices) -> Indices:
    """The messages of several lines that are one JSON value, as a pretty printer writes it."""
    if len(lines) == len(messages):
        return parents[:0]
    several = np.flatnonzero(np.bincount(parents) > 1)
    starts = parents.searchsorted(several)
    # One value never has a line that closes a bracket, then one that opens another.
    are_lines = as_mask(pc.match_substring_regex(lines.take(starts), r"[}\]]\s*$"))
    are_lines &= np.isin(first_bytes(lines)[starts + 1], (_BRACE, _BRACKET))
    others = several[~are_lines]
    return others[[_is_one_value(text) for text in messages.take(others).to_pylist()]]


def _is_one_value(text: bytes) -> bool:
    """Whether it is one value, sound or not, rather than lines of which some are bad."""
    if not _WHOLE_LINE.search(text) or re.match(rb"\[\s*[{\[]|\[\s*\n", text):
        return True
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _arrays_of_records(rows: pa.BinaryArray, columns: Columns) -> Mask:
    """Which rows are arrays of records. An array of plain values is itself a record."""
    wants = requested(columns).values()
    if any(re.match(r"\d+\.", str(want)) for want in wants):
        return np.zeros(len(rows), bool)
    arrays = first_bytes(rows) == _BRACKET
    if arrays.any():
        by_position = any(as_position(want) is not None for want in wants)
        start = r"^\[\s*[{\[\]]" if by_position else r"^\[(?:\s*[\[\]]|[^\[\"]*\{)"
        arrays &= as_mask(pc.match_substring_regex(rows, start))
    return arrays


def _in_order(
    some: pa.Array, places: NDArray[np.int64], others: pa.Array, other_places: NDArray[np.int64]
) -> tuple[pa.Array, Indices]:
    places = np.concatenate([places, other_places])
    order = np.argsort(places, kind="stable")
    return pa.concat_arrays([some, others]).take(order), places[order]
