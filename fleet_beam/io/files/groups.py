"""Many small files as one split, so that they cost little more than the same rows in a few.

A plan inspects only some of them. The others are joined and parsed at once if they prove to be
written in the same way, and are otherwise inspected one by one as they are read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fleet_beam.io.files.paths import InputFile
from fleet_beam.io.files.source import BATCH_ROWS, Joined, Joiner, Split, check_items
from fleet_beam.io.files.unpacking import Content, Layers, ignore, naming_damage
from fleet_beam.io.rows.columns import in_order
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.sizes import cut_by_bytes
from fleet_beam.model.edges import Edges
from fleet_beam.model.errors import InputError

MANY_FILES = 64
SMALL_BYTES = 512 << 10

_GROUP_BYTES = 4 << 20
_GROUP_FILES = 1000
_UNPACKED_BYTES = 8 * _GROUP_BYTES
_FETCHED_AT_ONCE = 32

Inspect = Callable[[InputFile, ExitStack], list[Split]]


@dataclass(frozen=True)
class Likeness:
    """How the small files that were inspected are written."""

    joiner: Joiner
    layers: Layers
    partitions: tuple[tuple[str, str], ...]
    """Each role that a partition folder fills, with that folder's column."""


@dataclass(frozen=True)
class SmallFiles:
    """The reader of a `GroupSplit`."""

    files: tuple[InputFile, ...]
    likeness: Likeness | None
    inspect: Inspect

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        if joined := self.joined():
            yield joined.batch
        else:
            for split in self.splits():
                yield from split.raw_batches(rows)

    def splits(self) -> Iterator[Split]:
        """The files one by one."""
        for file in self.files:
            with ExitStack() as spools:
                yield from self.inspect(file, spools)

    def joined(self) -> Joined | None:
        """All the rows, unless a file differs from the inspected ones or is damaged."""
        if (like := self.likeness) is None:
            return None
        try:
            with naming_damage(""):
                contents = self._contents(like.layers)
                joined = None if contents is None else like.joiner.join(contents)
        except InputError:
            return None
        if joined is None or not like.partitions:
            return joined
        file_of_row = np.arange(len(self.files), dtype=np.int32).repeat(joined.counts)
        file_of_row, values = file_of_row[joined.batch.numbers()], dict(joined.batch.values)
        folders = [file.partitions() for file in self.files]
        for role, name in like.partitions:
            if not all(name in found for found in folders):
                return None
            texts = pa.array([found[name] or None for found in folders], pa.string())
            values[role] = texts.dictionary_encode().take(file_of_row)
        return joined._replace(batch=replace(joined.batch, values=in_order(values)))

    def _contents(self, layers: Layers) -> list[bytes] | None:
        """Each file's bytes, unless they unpack to too many."""

        def fetch(file: InputFile) -> bytes:
            if layers:
                with Content(file, layers).stream() as stream:
                    return stream.read(_UNPACKED_BYTES // 8)
            with file.open() as stored:
                return stored.read()

        contents, size = [], 0
        with ThreadPoolExecutor(_FETCHED_AT_ONCE) as pool:
            for data in (map if self.files[0].is_local else pool.map)(fetch, self.files):
                contents.append(data)
                size += len(data)
                if size > _UNPACKED_BYTES or len(data) == _UNPACKED_BYTES // 8:
                    pool.shutdown(cancel_futures=True)
                    return None
        return contents


@dataclass(frozen=True)
class GroupSplit(Split):
    """A run of small files. A rejected row still names its own file and line."""

    reader: SmallFiles

    def read(
        self, names: bool = False, on_bytes: Callable[[int], None] = ignore
    ) -> Iterator[tuple[Edges, pa.Table]]:
        joined = self.reader.joined()
        if joined is None or len(joined.batch.row) > 4 * BATCH_ROWS:
            for split in self.reader.splits():
                split = replace(split, reading=self.reading, ids=self.ids, roles=self.roles)
                yield from split.read(names)
        elif len(joined.batch.row):
            for batch in cut_by_bytes(joined.batch):
                yield self._in_their_files(*self.convert(batch, names), joined)
        on_bytes(self.bytes)

    def _in_their_files(
        self, edges: Edges, rejected: pa.Table, joined: Joined
    ) -> tuple[Edges, pa.Table]:
        """The same rows, numbered within their own files instead of across all of them."""
        starts = np.cumsum(joined.counts) - joined.counts
        lines = np.arange(joined.counts.sum()) - starts.repeat(joined.counts) + joined.first_line
        if len(rejected):
            rows = rejected["row"].to_numpy()
            origins = pa.array([file.name for file in self.reader.files])
            origins = origins.take(np.searchsorted(starts, rows, side="right") - 1)
            columns = [rejected["reason"], origins, lines[rows], rejected["raw"]]
            check_items(rejected := pa.table(columns, schema=rejected.schema))
        return replace(edges, row=lines[edges.row_numbers()]), rejected


def group_splits(
    files: list[InputFile], likeness: Likeness | None, inspect: Inspect
) -> Iterator[Split]:
    """Splits for a run of small files."""
    start, size = 0, 0
    for end, file in enumerate(files, 1):
        size += file.size
        if size >= _GROUP_BYTES or end - start == _GROUP_FILES or end == len(files):
            some = tuple(files[start:end])
            name = some[0].name if len(some) == 1 else f"{some[0].name} to {some[-1].name}"
            content = Content(replace(some[0], name=name))
            yield GroupSplit(content, SmallFiles(some, likeness, inspect), size)
            start, size = end, 0
