"""The steps by which many workers write one `StagedFile`: parts, then the whole, then a rename."""

import contextlib
import uuid
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.transforms.window import GlobalWindows

from fleet_beam.io.sinks.staged_file import StagedFile
from fleet_beam.io.storage import folders
from fleet_beam.io.storage.locks import alone_in
from fleet_beam.model.reports import to_table
from fleet_beam.runners.workarounds import in_global_window, one_group

_ROWS_AT_ONCE = 256
"""Few, since a report with rings or suspects can be large, above all as Python objects."""
_GROUP_BYTES = 16 << 20
_SORTED_ROWS, _SORTED_BYTES = 2_000_000, 256 << 20


class Stage(beam.PTransform):
    """Assembles `file` from a dict of PCollections of rows or tables, then emits one element.

    Each input is written where it is made, since a runner may hold a flattened one in memory.
    Without an `order`, each table stays a row group of its own.
    """

    def __init__(
        self, file: StagedFile, schema: pa.Schema, order: Sequence[str] = (), metadata: Any = None
    ) -> None:
        super().__init__()
        self._file, self._schema, self._order, self._metadata = file, schema, order, metadata

    def expand(self, sources: Any) -> beam.PCollection:
        parts = [
            in_global_window(source, f"Unwindow{name}")
            | f"Write{name}" >> beam.ParDo(_WriteParts(self._file, self._schema, bool(self._order)))
            for name, source in sources.items()
        ]
        arguments = self._file, self._schema, self._order, self._metadata
        return one_group("Parts", parts) | "Assemble" >> beam.Map(_assemble, *arguments)


def publish(assembled: beam.PCollection, file: StagedFile) -> beam.PCollection:
    """Publish `file` once `Stage` has emitted, and then emit its path.

    The grouping keeps a runner from retrying the first step once the second has removed its files.
    """

    def move_into_place(_: object) -> tuple[int, str]:
        with alone_in(file.root):
            file.publish()
        return 0, file.path

    def tidy(_: object) -> str:
        file.discard(abandoned=True)
        return file.path

    return (
        assembled
        | "Publish" >> beam.Map(move_into_place)
        | "Published" >> beam.GroupByKey()
        | "Tidy" >> beam.Map(tidy)
    )


@beam.typehints.with_output_types(tuple[int, list[Any]])
class _WriteParts(beam.DoFn):
    """Writes a bundle as one part, and emits its path. An element is a row, or a table of them."""

    def __init__(self, file: StagedFile, schema: pa.Schema, joins_tables: bool) -> None:
        self._file, self._schema = file, schema
        self._most_bytes = _GROUP_BYTES if joins_tables else 0

    def start_bundle(self) -> None:
        self._path = self._file.staged(uuid.uuid4().hex)
        self._open = contextlib.ExitStack()
        self._writer: pq.ParquetWriter | None = None
        self._rows: list[Any] = []
        self._tables: list[pa.Table] = []
        self._bytes = 0

    def process(self, element: Any) -> None:
        if isinstance(element, pa.Table):
            self._add(element.cast(self._schema))
            return
        self._rows.append(element)
        if len(self._rows) == _ROWS_AT_ONCE:
            self._add_rows()

    def finish_bundle(self) -> Iterator[Any]:
        self._add_rows()
        self._write()
        self._open.close()
        if self._writer is not None:
            yield GlobalWindows.windowed_value((0, [self._path]))

    def _add_rows(self) -> None:
        if self._rows:
            self._add(to_table(self._rows, self._schema))
            self._rows = []

    def _add(self, table: pa.Table) -> None:
        self._tables.append(table)
        self._bytes += table.nbytes
        if self._bytes >= self._most_bytes:
            self._write()

    def _write(self) -> None:
        if not self._tables:
            return
        if self._writer is None:
            self._writer = self._open.enter_context(_parquet_writer(self._path, self._schema))
        self._writer.write_table(pa.concat_tables(self._tables))
        self._tables, self._bytes = [], 0


def _assemble(
    parts: tuple[int, Iterable[list[str]]],
    file: StagedFile,
    schema: pa.Schema,
    order: Sequence[str],
    metadata: dict[str, str] | None,
) -> None:
    with _parquet_writer(file.staged("whole"), schema.with_metadata(metadata or {})) as writer:
        # Sorted if it is small, and otherwise copied as it comes.
        held: list[pa.Table] = []
        rows = size = 0
        for table in _row_groups(chain(*parts[1])):
            held.append(table)
            rows, size = rows + len(table), size + table.nbytes
            while held and (not order or rows > _SORTED_ROWS or size > _SORTED_BYTES):
                writer.write_table(held.pop(0))
        if held:
            writer.write_table(pa.concat_tables(held).sort_by([(n, "ascending") for n in order]))


def _row_groups(paths: Iterable[str]) -> Iterator[pa.Table]:
    for path in paths:
        with folders.open_file(path) as file:
            part = pq.ParquetFile(file)
            yield from map(part.read_row_group, range(part.num_row_groups))


@contextlib.contextmanager
def _parquet_writer(path: str, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    with (
        folders.create_file(path) as file,
        pq.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True) as out,
    ):
        yield out
