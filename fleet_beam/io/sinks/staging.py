"""A Parquet file that many workers write and that appears whole, or not at all.

Workers write parts into a hidden folder. The parts are assembled there, and one rename publishes
the result. Until then nothing has a name that a reader of Parquet would open.
"""

import contextlib
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.transforms.window import GlobalWindows

from fleet_beam.io.storage import folders
from fleet_beam.model.errors import OutputError, UsageError
from fleet_beam.model.reports import to_table
from fleet_beam.runners.workarounds import in_global_window, one_group

_GROUP_ROWS = 65_536
_SORTED_ROWS = 2_000_000


@dataclass(frozen=True)
class StagedFile:
    """The file `root/folder/name`, staged in a hidden folder of `root`."""

    root: str
    folder: str
    name: str
    overwrite: bool
    run: str = field(default_factory=lambda: uuid.uuid4().hex)
    new_folders: list[str] = field(default_factory=list, compare=False)
    """`root` and its parents, where they were not there before this run."""

    def __post_init__(self) -> None:
        if not self.root:
            raise UsageError("The name of the folder to write to is empty; give one.")
        folders.check_reachable(self.root)
        self.new_folders[:] = folders.missing_folders(self.root)

    @property
    def path(self) -> str:
        """Where the file is published."""
        return folders.join(self.root, *filter(None, (self.folder, self.name)))

    def staged(self, name: str) -> str:
        """The path of a working file."""
        return folders.join(self._unfinished, self.run, name)

    def check(self) -> None:
        """Refuse to mix with earlier results, or to replace them unasked."""
        folders.check_writable(folders.join(self.root, self.folder))
        if not self.overwrite and (earlier := self._earlier()):
            raise OutputError(
                f"{earlier[0]} holds the results of an earlier run; "
                "choose another folder, or replace them with `overwrite`."
            )

    def publish(self) -> None:
        """Move the assembled file into place. A retry does no harm."""
        store, claim = folders.store_of(self.root), self.staged("publishing")
        if not store.exists(claim):
            self.check()
            with store.create(claim) as file:
                file.write(self.run.encode())
        if store.exists(self.staged("whole")):
            store.move(self.staged("whole"), self.path)
        store.delete([path for path in self._earlier() if path != self.path])

    def discard(self, *, abandoned: bool = False) -> None:
        """Remove the working files; with `abandoned`, also those that killed runs left."""
        folders.remove_folder(self._unfinished if abandoned else self.staged(""))
        if not folders.files_under(self._unfinished):
            folders.remove_folder(self._unfinished)
        for folder in self.new_folders:
            with contextlib.suppress(OSError):
                Path(folder).rmdir()

    @property
    def _unfinished(self) -> str:
        return folders.join(self.root, f".unfinished-{self.name.partition('.')[0]}")

    def _earlier(self) -> list[str]:
        if not self.folder:
            return [self.path] if folders.exists(self.path) else []
        found = folders.files_under(folders.join(self.root, self.folder))
        return [path for path in found if path.endswith(".parquet")]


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
