"""The rows of messages that are decoded one at a time, into Python objects."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from google.protobuf import json_format
from google.protobuf.message import Message

from fleet_beam.io.messages import arrow_rows, envelopes
from fleet_beam.io.messages.batches import Decoded, Unread, Unreadable
from fleet_beam.io.messages.found import Found
from fleet_beam.io.rows import records
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.model.notices import PARSE_RAISED

_LONGEST_REASON = 200
_RECORDS_AT_ONCE = 500
"""A record may be large, even in fields that the job does not read, so few are held at once."""

# Protobuf leaves out a field that is zero unless asked, by an argument that 5.26 renamed.
_WITH_ZEROS = next(
    name
    for name in ("always_print_fields_with_no_presence", "including_default_value_fields")
    if name in inspect.signature(json_format.MessageToDict).parameters
)
_protobuf_to_dict = partial(
    json_format.MessageToDict, preserving_proto_field_name=True, **{_WITH_ZEROS: True}
)


def read(unread: Unread, found: Found) -> None:
    """Find the rows of messages that Avro or the user's function decodes."""
    columns, tables = found.reading.columns, arrow_rows.Tables(found)
    for run in in_runs(decoded(unread, found, tables)):
        rows = []
        for row in run:
            if envelopes.is_misread(row.value, columns):
                found.refuse([row.message], envelopes.NEEDS_THE_FLAG, row.text())
            else:
                rows.append(row)
        picked = [records.pick(row.value, columns) for row in rows]
        values, faults = records.to_columns(picked, records.roles_of(columns))
        found.add(RawBatch(values, message_places(rows), faults, partial(raw_of, rows)))
    tables.flush()


def decoded(
    unread: Unread, found: Found, tables: arrow_rows.Tables | None = None
) -> Iterator[Decoded]:
    """The messages' records. Where a message gives a table, that goes to `tables`, if given."""
    decode = found.reading.decode
    assert decode is not None
    for place, message in zip(unread.places.tolist(), unread.values.to_pylist(), strict=True):
        try:
            content = decode(message)
            if tables is not None and not isinstance(content, list):
                tables.add(place, content)
                continue
        except Unreadable as error:
            found.refuse([place], str(error))
            continue
        values = content if isinstance(content, list) else content.to_pylist()
        for value in values:
            yield Decoded(place, value, len(values) == 1)


def in_runs(rows: Iterator[Decoded]) -> Iterator[list[Decoded]]:
    """The rows, in lists of at most `_RECORDS_AT_ONCE`."""
    return iter(lambda: list(itertools.islice(rows, _RECORDS_AT_ONCE)), [])


def call_avro(decode: Callable[[bytes], Any], message: bytes) -> list[Any]:
    """The records of an Avro message."""
    return _records_in(decode(message))


def call_parse(parse: Callable[[bytes], Any], message: bytes) -> list[Any] | pa.Table:
    """What a user's function makes of a message: a list of records, or a table."""
    try:
        result = parse(message)
        if isinstance(result, pa.Table | pa.RecordBatch) or hasattr(result, "__arrow_c_stream__"):
            return pa.table(result)
        found = [] if result is None else _records_in(result)
        return [_protobuf_to_dict(item) if isinstance(item, Message) else item for item in found]
    except Exception as error:
        reason = f"{PARSE_RAISED} {type(error).__name__}: {error}"[:_LONGEST_REASON]
        raise Unreadable(reason.encode(errors="replace").decode().removesuffix(": ")) from None


def _records_in(value: Any) -> list[Any]:
    """The records of a decoded message. A list or tuple that starts with a plain value is one."""
    if isinstance(value, dict):
        return [value]
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return [value] if value and not _is_record(value[0]) else list(value)
    if _is_record(value) or isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def message_places(rows: Sequence[Decoded]) -> np.ndarray:
    """Each record's message."""
    return np.array([row.message for row in rows], np.int64)


def raw_of(rows: Sequence[Decoded], indices: Iterable[int]) -> pa.BinaryArray:
    """The bytes that `rejected` keeps of some records. Null stands for the whole message."""
    return pa.array([rows[index].text() for index in indices], pa.binary())


def _is_record(value: Any) -> bool:
    return isinstance(value, Message) or records.fields_of(value) is not None
