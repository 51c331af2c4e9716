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

_GROUP_ROWS = 65_536
_SORTED_ROWS = 2_000_000


class Stage(beam.PTransform):
    """Assembles `file` from a dict of PCollections of rows or tables, then emits one element.

    Each input is written where it is made, since a runner may hold a flattened one in memory.
    """

    def __init__(
        self, file: StagedFile, schema: pa.Schema, order: Sequence[str] = (), metadata: Any = None
    ) -> None:
        super().__init__()
        self._file, self._schema, self._order, self._metadata = file, schema, order, metadata

    def expand(self, sources: Any) -> beam.PCollection:
        parts = [
            in_global_window(source, f"Unwindow{name}")
            | f"Write{name}" >> beam.ParDo(_WriteParts(self._file, self._schema))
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
    """Writes a bundle as one part, and emits its path. A table stays a row group of its own."""

    def __init__(self, file: StagedFile, schema: pa.Schema) -> None:
        self._file, self._schema = file, schema

    def start_bundle(self) -> None:
        self._path = self._file.staged(uuid.uuid4().hex)
        self._open = contextlib.ExitStack()
        self._writer: pq.ParquetWriter | None = None
        self._rows: list[Any] = []

    def process(self, element: Any) -> None:
        if isinstance(element, pa.Table):
            self._write(element)
            return
        self._rows.append(element)
        if len(self._rows) == _GROUP_ROWS:
            self._write_rows()

    def finish_bundle(self) -> Iterator[Any]:
        self._write_rows()
        self._open.close()
        if self._writer is not None:
            yield GlobalWindows.windowed_value((0, [self._path]))

    def _write_rows(self) -> None:
        if self._rows:
            self._write(to_table(self._rows, self._schema))
            self._rows = []

    def _write(self, table: pa.Table) -> None:
        if self._writer is None:
            self._writer = self._open.enter_context(_parquet_writer(self._path, self._schema))
        self._writer.write_table(table.cast(self._schema))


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
        rows = 0
        for table in _row_groups(chain(*parts[1])):
            held.append(table)
            rows += len(table)
            while held and (not order or rows > _SORTED_ROWS):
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
