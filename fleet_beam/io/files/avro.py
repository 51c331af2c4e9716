"""Avro's container files, through fastavro."""

from __future__ import annotations

import io
import json
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import fastavro
from fastavro.read import HEADER_SCHEMA

from fleet_beam.io.files import extras
from fleet_beam.io.files.record_source import Items, RecordSource, Wide
from fleet_beam.io.files.unpacking import Content, any_error_as_damage
from fleet_beam.io.guess.preview import PREVIEW_ROWS
from fleet_beam.io.messages.avro_schemas import parse_leniently, read_value
from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import Wanted
from fleet_beam.io.rows.convert import RawBatch

_MOST_RECORDS = 16_384
_MOST_BYTES = 8 << 20


class AvroSource(RecordSource):
    """An Avro file's schema and first records."""

    form = "Avro"

    def __init__(self, content: Content) -> None:
        with _open(content) as (schema, _):
            names = list(_fields(schema["fields"][0]["type"], {}, ()))
        with closing(_loaded(content, PREVIEW_ROWS)) as batches:
            first = next(batches, [])
        super().__init__(content, first)
        # The schema knows fields that are null at first, and the records know the keys of a map.
        known = dict.fromkeys([*filter(None, names), *self.names])
        inner = {name for name in known if any(other.startswith(f"{name}.") for other in known)}
        self._objects |= inner
        self.names = [name for name in known if name not in inner or name in self._filled]

    def _reader(self, fields: Wanted | Items | Wide) -> _AvroReader:
        return _AvroReader(fields)


@dataclass(frozen=True)
class _AvroReader:
    fields: Wanted | Items | Wide

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        first = 1
        with closing(_loaded(content, min(rows, _MOST_RECORDS))) as batches:
            for loaded in batches:
                row = range(first, first := first + len(loaded))
                if isinstance(self.fields, Items | Wide):
                    yield self.fields.batch(loaded, row)
                else:
                    yield records.to_batch(loaded, row, self.fields)


def _loaded(content: Content, rows: int) -> Generator[list[Any], None, None]:
    """The records, in lists of at most so many and of about `_MOST_BYTES` as they are stored."""
    with _open(content) as (schema, blocks):
        loaded, size = [], 0
        for block in blocks:
            stored, start = block.bytes_, 0
            for _ in range(block.num_records):
                loaded.append(read_value(stored, schema))
                size, start = size + stored.tell() - start, stored.tell()
                if len(loaded) == rows or size >= _MOST_BYTES:
                    yield loaded
                    loaded, size = [], 0
        if loaded:
            yield loaded


@contextmanager
def _open(content: Content) -> Iterator[tuple[Any, Any]]:
    """The schema and the blocks.

    fastavro refuses some schemas that other writers accept. So it only cuts the file into blocks,
    under a header with a dummy schema, and the records are read with a leniently parsed one.
    """
    with content.stream() as stream, any_error_as_damage():
        try:
            header = fastavro.schemaless_reader(stream, HEADER_SCHEMA, None)
            schema = parse_leniently(json.loads(header["meta"]["avro.schema"]))
            header["meta"]["avro.schema"] = b'"null"'
            fastavro.schemaless_writer(start := io.BytesIO(), HEADER_SCHEMA, header)
            yield schema, fastavro.block_reader(_Restarted(start.getvalue(), stream))
        except ValueError as error:
            if "codec is supported but" not in str(error):
                raise
            what = f"{content.origin} is Avro, compressed with {str(error).split()[0]}"
            raise extras.missing("a codec", "avro", what) from None


class _Restarted(io.BytesIO):
    """Some bytes, and then the rest of a stream."""

    def __init__(self, start: bytes, rest: Any) -> None:
        super().__init__(start)
        self._rest = rest

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size) or self._rest.read(size)


def _fields(schema: Any, named: dict[str, Any], inside: tuple[str, ...]) -> Iterator[str]:
    """The dotted names of the values in a type; "" for a type that is a value itself."""
    if isinstance(schema, list):
        for option in schema:
            yield from _fields(option, named, inside)
    elif isinstance(schema, str):
        is_record = schema in named and schema not in inside
        yield from _fields(named[schema], named, inside) if is_record else [""]
    elif schema["type"] == "array":
        yield from _fields(schema["items"], named, inside)
    elif schema["type"] == "record":
        named[schema["name"]] = schema
        for field in schema["fields"]:
            for inner in _fields(field["type"], named, (*inside, schema["name"])):
                yield f"{field['name']}.{inner}" if inner else field["name"]
    else:
        yield ""
