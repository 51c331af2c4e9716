"""Avro's container files, through fastavro."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from fleet_beam.io.files import extras
from fleet_beam.io.files.record_source import RecordSource, Wide, shown
from fleet_beam.io.files.source import Split
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.guess.preview import PREVIEW_ROWS
from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import Wanted
from fleet_beam.io.rows.convert import RawBatch

_MOST_RECORDS = 16_384


class AvroSource(RecordSource):
    """An Avro file's schema and first records."""

    form = "Avro"

    def __init__(self, content: Content) -> None:
        self._content = content
        with _open(content) as reader:
            names = list(_fields(reader.writer_schema, {}, ()))
            first = list(itertools.islice(reader, PREVIEW_ROWS))
        super().__init__(content.origin, first)
        # The schema knows fields that are null at first, and the records know the keys of a map.
        self.names = list(dict.fromkeys([*filter(None, names), *self.names]))
        self.names = [n for n in self.names if not any(o.startswith(f"{n}.") for o in self.names)]

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        return [Split(self._content, _AvroReader(self._columns(chosen)), self._content.file.size)]

    def wide_splits(self, chosen: dict[str, int], skipped: frozenset[int]) -> list[Split]:
        return [
            Split(self._content, _AvroReader(self._wide(chosen, skipped)), self._content.file.size)
        ]


@dataclass(frozen=True)
class _AvroReader:
    fields: Wanted | Wide

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        first = 1
        with closing(_loaded(content, min(rows, _MOST_RECORDS))) as batches:
            for loaded in batches:
                row = range(first, first := first + len(loaded))
                if isinstance(self.fields, Wide):
                    yield self.fields.batch(loaded, row)
                else:
                    picked = [records.pick(record, self.fields) for record in loaded]
                    values, faults = records.to_columns(picked, records.roles_of(self.fields))
                    yield RawBatch(values, row, faults, shown(loaded))


def _loaded(content: Content, rows: int) -> Any:
    with _open(content) as reader:
        yield from iter(lambda: list(itertools.islice(reader, rows)), [])


@contextmanager
def _open(content: Content) -> Iterator[Any]:
    import fastavro

    with content.stream() as stream:
        try:
            yield fastavro.reader(stream)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Damage can raise nearly anything.
            if "codec is supported but" in str(error):
                what = f"{content.origin} is Avro, compressed with {str(error).split()[0]}"
                raise extras.missing("a codec", "avro", what) from None
            raise OSError(str(error) or type(error).__name__) from None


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
