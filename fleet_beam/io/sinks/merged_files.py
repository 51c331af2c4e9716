"""The files that compaction leaves in a day's folder: `merged-0.parquet`, `merged-1.parquet`...

Each holds the rows of some small files, one file after another. Its footer lists them under the key
`fleet_beam`, as JSON: `{"version": 1, "replaces": [[name, rows], ...]}`. A merged file is never
changed or deleted, so a job that works a tick out again can find what it wrote before.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.io.storage.folders import exists, join, open_file, store_of
from fleet_beam.model.errors import OutputError

_KEY = b"fleet_beam"
_VERSION = 1
_GROUP_ROWS = 65_536


class _Place(NamedTuple):
    path: str
    start: int
    rows: int


class MergedFiles:
    """The merged files of one day, as far as `refresh` has seen them."""

    def __init__(self, day: str) -> None:
        self._day = day
        self.paths: list[str] = []
        self._places: dict[str, _Place] = {}

    def __contains__(self, name: str) -> bool:
        """Whether a merged file holds the rows of the small file `name`."""
        return name in self._places

    def refresh(self) -> bool:
        """Read the footers of new merged files, and say whether there were any."""
        known = len(self.paths)
        while exists(self._next):
            start = 0
            with parquet_file(self._next) as file:
                for name, rows in _replaced(file, self._next):
                    self._places[name] = _Place(self._next, start, rows)
                    start += rows
            self.paths.append(self._next)
        return len(self.paths) > known

    def read(self, name: str, columns: Sequence[str]) -> pa.Table:
        """The rows that the small file `name` had."""
        path, start, rows = self._places[name]
        first, last = start // _GROUP_ROWS, (start + rows - 1) // _GROUP_ROWS
        with parquet_file(path) as file:
            groups = file.read_row_groups(range(first, last + 1), columns)
        return groups.slice(start % _GROUP_ROWS, rows)

    def add(self, tables: Mapping[str, pa.Table]) -> None:
        """Merge small files, given by name. Raise `FileExistsError` if another was first."""
        rows = pa.concat_tables(tables.values(), promote_options="default")
        replaces = [[name, len(table)] for name, table in tables.items()]
        content = io.BytesIO()
        with pq.ParquetWriter(
            content, rows.schema, compression="zstd", write_page_checksum=True
        ) as writer:
            writer.write_table(rows, _GROUP_ROWS)
            index = json.dumps({"version": _VERSION, "replaces": replaces})
            writer.add_key_value_metadata({_KEY: index})
        store_of(self._day).add(self._next, content.getvalue())

    @property
    def _next(self) -> str:
        return join(self._day, f"merged-{len(self.paths)}.parquet")


@contextmanager
def parquet_file(path: str) -> Iterator[pq.ParquetFile]:
    """A file of results, opened. If it is damaged, the error names it."""
    with open_file(path) as file:
        try:
            yield pq.ParquetFile(file, page_checksum_verification=True)
        except (pa.ArrowException, OSError) as error:
            # Arrow reports some damage as an OSError too, but without a number.
            if getattr(error, "errno", None):
                raise
            raise OutputError(f"{path} is damaged ({error}); restore it, or remove it.") from None


def _replaced(file: pq.ParquetFile, path: str) -> list[tuple[str, int]]:
    index = json.loads((file.metadata.metadata or {}).get(_KEY, "{}"))
    if index.get("version") != _VERSION:
        raise OutputError(
            f"{path} was not written by this version of 'fleet-beam compact'; "
            "upgrade fleet-beam, or move the file away if another program wrote it."
        )
    return index["replaces"]
