"""Estimates as plain Python values, and from those as CSV or JSON Lines for other programs."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fleet_beam.cli.terminal import printable
from fleet_beam.model.reports import iso_time

PlainRow = dict[str, Any]
"""A report, or a part of one, as plain values."""

# What a spreadsheet would evaluate. A negative number is only a number.
_FORMULA = re.compile(r"(?!-\d+(\.\d+)?$)\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NEEDS_QUOTES = re.compile('[",;]')
_json = json.JSONEncoder(separators=(",", ":")).encode


def plain_rows(batch: pa.RecordBatch | pa.Table) -> list[PlainRow]:
    """The rows of a batch of estimates as plain values, with times in ISO 8601."""
    table = pa.table(batch)
    columns = (_with_iso_times(column.combine_chunks()).to_pylist() for column in table.columns)
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]


def json_lines(batches: Iterable[pa.RecordBatch]) -> Iterator[str]:
    """One object a line, in ASCII. Keys and ids come back from it exactly as they went in."""
    for batch in batches:
        yield from map(_json, plain_rows(batch))


def csv_lines(names: Iterable[str], batches: Iterable[pa.RecordBatch]) -> Iterator[str]:
    """A header, then one line a row."""
    yield ",".join(names)
    for batch in batches:
        for row in plain_rows(batch):
            yield ",".join(map(_csv_field, row.values()))


def _csv_field(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return str(value).lower()
    text = printable(value) if isinstance(value, str) else _json(value)
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


def _with_iso_times(values: pa.Array) -> pa.Array:
    """The same values, with text in place of each time, however deep it lies."""
    if pa.types.is_timestamp(values.type):
        coded = values.cast(pa.int64()).dictionary_encode()
        texts = pa.array(map(iso_time, coded.dictionary.to_pylist()), pa.string())
        return texts.take(coded.indices)
    if pa.types.is_list(values.type):
        ends = np.append(0, values.value_lengths().fill_null(0).to_numpy().cumsum())
        items = _with_iso_times(values.flatten())
        return pa.ListArray.from_arrays(pa.array(ends, pa.int32()), items, mask=values.is_null())
    if pa.types.is_struct(values.type):
        fields = [_with_iso_times(field) for field in values.flatten()]
        return pa.StructArray.from_arrays(fields, [field.name for field in values.type])
    return values
