"""The steps by which many workers write a `StagedFile`: parts, then the whole, then a rename."""

import contextlib
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.transforms.window import GlobalWindows

from fleet_beam.io.sinks.staged_file import StagedFile
from fleet_beam.io.storage import folders
from fleet_beam.io.storage.locks import alone_in
from fleet_beam.model.keyed_blocks import COMPRESSED
from fleet_beam.model.reports import to_table
from fleet_beam.runners.workarounds import in_global_window, one_group

_ROWS_AT_ONCE = 256
"""Few, since a report with rings or suspects can be large, above all as Python objects."""
_GROUP_BYTES = 16 << 20
_SORTED_ROWS, _SORTED_BYTES = 2_000_000, 256 << 20


class Draft(NamedTuple):
    """What a file is to hold."""

    file: StagedFile
    schema: pa.Schema
    order: Sequence[str] = ()
    """The columns to sort by. Without any, each table stays a row group of its own."""
    rows_of: Callable[[Any], Iterable[Any]] | None = None
    """Takes its rows out of a report. Reports that come as a table have none for it."""


class Stage(beam.PTransform):
    """Assembles one file from a dict of PCollections of rows or tables, then emits one element.

    Each input is written where it is made, since a runner may hold a flattened one in memory.
    """

    def __init__(self, draft: Draft, metadata: Any = None) -> None:
        super().__init__()
        self._drafts, self._metadata = [draft], metadata

    def expand(self, sources: Any) -> beam.PCollection:
        parts = [
            in_global_window(source, f"Unwindow{name}")
            | f"Write{name}" >> beam.ParDo(WriteParts(self._drafts))
            for name, source in sources.items()
        ]
        whole = beam.Map(assemble, self._drafts, self._metadata)
        return one_group("Parts", parts) | "Assemble" >> whole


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
class WriteParts(beam.DoFn):
    """Writes a bundle as one part of each file, and emits the paths.

    An element is a row, or a list or a table of them.
    """

    def __init__(self, drafts: Sequence[Draft]) -> None:
        self._drafts = drafts

    def start_bundle(self) -> None:
        self._parts = [_Part(draft) for draft in self._drafts]

    def process(self, element: Any) -> None:
        for part in self._parts:
            part.add(element)

    def finish_bundle(self) -> Iterator[Any]:
        yield GlobalWindows.windowed_value((0, [part.path for part in self._parts if part.close()]))


class _Part:
    """One bundle's rows for one file. It is an Arrow stream, which is quicker than Parquet."""

    def __init__(self, draft: Draft) -> None:
        self.path = draft.file.staged(uuid.uuid4().hex)
        self._draft = draft
        self._open = contextlib.ExitStack()
        self._writer: pa.ipc.RecordBatchStreamWriter | None = None
        self._rows: list[Any] = []
        self._tables: list[pa.Table] = []
        self._bytes = 0

    def add(self, element: Any) -> None:
        rows_of = self._draft.rows_of
        if not isinstance(element, pa.Table):
            rows = element if isinstance(element, list) else [element]
            self._rows += chain.from_iterable(map(rows_of, rows)) if rows_of else rows
            if len(self._rows) >= _ROWS_AT_ONCE:
                self._add_rows()
        elif not rows_of:
            self._add_table(element.cast(self._draft.schema))

    def close(self) -> bool:
        """Returns whether there were any rows, and so a file."""
        self._add_rows()
        self._write()
        self._open.close()
        return self._writer is not None

    def _add_rows(self) -> None:
        if self._rows:
            self._add_table(to_table(self._rows, self._draft.schema))
            self._rows = []

    def _add_table(self, table: pa.Table) -> None:
        self._tables.append(table)
        self._bytes += table.nbytes
        if self._bytes >= _GROUP_BYTES or not self._draft.order:
            self._write()

    def _write(self) -> None:
        if not self._tables:
            return
        if self._writer is None:
            file = self._open.enter_context(folders.create_file(self.path))
            writer = pa.ipc.new_stream(file, self._draft.schema, options=COMPRESSED)
            self._writer = self._open.enter_context(writer)
        self._writer.write_table(pa.concat_tables(self._tables).combine_chunks())
        self._tables, self._bytes = [], 0


def assemble(
    parts: tuple[int, Iterable[list[str]]], drafts: Sequence[Draft], metadata: dict[str, str] | None
) -> None:
    """Make each file's working file `whole`. It is sorted if it is small."""
    paths = list(chain(*parts[1]))
    for file, schema, order, _ in drafts:
        with _parquet_writer(file.staged("whole"), schema.with_metadata(metadata or {})) as writer:
            held: list[pa.Table] = []
            rows = size = 0
            for table in _read_parts(path for path in paths if path.startswith(file.staged(""))):
                held.append(table)
                rows, size = rows + len(table), size + table.nbytes
                while held and (not order or rows > _SORTED_ROWS or size > _SORTED_BYTES):
                    writer.write_table(held.pop(0))
            if held:
                whole = pa.concat_tables(held)
                writer.write_table(whole.sort_by([(name, "ascending") for name in order]))


def _read_parts(paths: Iterable[str]) -> Iterator[pa.Table]:
    for path in paths:
        with folders.open_file(path) as file:
            yield from (pa.Table.from_batches([batch]) for batch in pa.ipc.open_stream(file))


@contextlib.contextmanager
def _parquet_writer(path: str, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    with (
        folders.create_file(path) as file,
        pq.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True) as out,
    ):
        yield out
