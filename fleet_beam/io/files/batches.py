"""The batches that `ReadEdges` emits: references to parts of files, read when they are needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow.compute as pc

from fleet_beam.io.edge_batch import EdgeBatch, check_expression, empty_batch
from fleet_beam.io.files.source import BATCH_ROWS, Split
from fleet_beam.model import progress
from fleet_beam.model.edges import Columns, Roles
from fleet_beam.model.errors import InputError

_ROW_BITS = 40
_SMALL_ROWS = 2 * BATCH_ROWS
_SMALL_BYTES = 8 << 20


class FileBatch(EdgeBatch):
    """A batch that holds no rows, only where to read them. `load` gives batches that do."""

    def __init__(
        self,
        split: Split,
        index: int,
        columns: Columns,
        max_rejected: float | None,
        expression: pc.Expression | None = None,
    ) -> None:
        vars(self).update(columns=columns, max_rejected=max_rejected, place=index << _ROW_BITS)
        self.split = split
        self.index = index
        """The split's place in order of file name and row."""
        self.expression = expression
        """The filter that its rows have yet to pass."""

    @property
    def roles(self) -> Roles:
        assert self.columns is not None
        return self.columns.roles

    @property
    def has_edges(self) -> bool:
        return True

    @property
    def keeps_every_row(self) -> bool:
        """Whether each of its rows is an edge or is rejected, and none is filtered out."""
        return self.expression is None and self.split.ids.where is None

    @property
    def is_small(self) -> bool:
        """Whether all its rows can be held in memory at once."""
        rows = self.split.rows
        return self.split.bytes <= _SMALL_BYTES if rows is None else rows <= _SMALL_ROWS

    def filter(self, expression: pc.Expression) -> EdgeBatch:
        check_expression(expression)
        assert self.columns is not None
        both = expression if self.expression is None else self.expression & expression
        return FileBatch(self.split, self.index, self.columns, self.max_rejected, both)

    def load(self, names: bool) -> Iterator[EdgeBatch]:
        split, place, rows = self.split, self.index << _ROW_BITS, 0
        names = names or self.expression is not None
        for edges, rejected in split.read(names, progress.note_bytes):
            batch = EdgeBatch(edges, rejected, None, self.columns, place, self.max_rejected)
            yield batch if self.expression is None else batch.filter(self.expression)
            place += len(edges)
            rows += len(edges) + len(rejected) + edges.left_out
        if split.rows not in (None, rows):
            raise InputError(
                f"A part of {split.origin} had {split.rows:,} rows, yet {rows:,} were read; "
                "see that it does not change during the run."
            )
        if not rows:
            yield replace(empty_batch(self.roles, split.origin), place=place)

    def __repr__(self) -> str:
        return f"<EdgeBatch that refers to part {self.index} of the input, {self.split.origin}>"


def batches_of(splits: Sequence[Split], columns: Columns, max_rejected: float) -> list[EdgeBatch]:
    """A reference to each split. An input without any still says what its columns are."""
    if not splits:
        return [replace(empty_batch(columns.roles, "the input"), place=0)]
    return [FileBatch(split, index, columns, max_rejected) for index, split in enumerate(splits)]


def in_small_batches(batch: EdgeBatch) -> Iterator[EdgeBatch]:
    """Read a part that is too large for `to_arrow`, such as a long CSV file, a batch at a time."""
    if isinstance(batch, FileBatch) and not batch.is_small:
        yield from batch.load(names=True)
    else:
        yield batch
