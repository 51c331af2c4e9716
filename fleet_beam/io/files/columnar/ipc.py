"""Arrow IPC, as a file (Feather 2) or as a stream."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from fleet_beam.io.files.columnar.arrow_source import ArrowSource, DataFile
from fleet_beam.io.files.source import Source
from fleet_beam.io.files.unpacking import Content


def open_ipc(content: Content) -> Source:
    """An Arrow file's schema."""
    with content.stream() as stream:
        scanner = _Ipc(is_file=stream.read(6) == b"ARROW1")
    with scanner.open(content) as (schema, _):
        return ArrowSource(content.origin, "Arrow IPC", schema, [DataFile(content, scanner)])


@dataclass(frozen=True)
class _Ipc:
    is_file: bool

    def scan(self, content: Content, names: list[str], rows: int) -> Iterator[pa.RecordBatch]:
        with self.open(content) as (schema, stored):
            for batch in stored:
                batch = batch.select(names)
                batch.validate(full=True)  # It is read as it lay in memory, without any check.
                if len(names) < len(schema):  # A copy lets go of the columns stored beside these.
                    batch = pa.record_batch([pa.concat_arrays([c]) for c in batch.columns], names)
                yield batch

    @contextmanager
    def open(self, content: Content) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
        with content.random_access() as file:
            if self.is_file:
                stored = pa.ipc.open_file(file)
                yield stored.schema, map(stored.get_batch, range(stored.num_record_batches))
            else:
                stream = pa.ipc.open_stream(file)
                yield stream.schema, iter(stream)
