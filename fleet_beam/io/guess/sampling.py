"""The first rows of an input, which several guesses look at, and which are fetched only once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fleet_beam.io.files.source import Reader, Split
from fleet_beam.io.files.unpacking import Content, naming_damage
from fleet_beam.io.rows.convert import RawBatch, to_edges
from fleet_beam.model.edges import Edges, Roles

SAMPLED_ROWS = 8192
_READ_ON_ROWS, _READ_ON_REMOTE_ROWS = 1 << 20, 1 << 17


def rows_to_follow(split: Split) -> int:
    """How far a doubt is followed. In sorted or sparse data, the first rows alone look odd."""
    return _READ_ON_ROWS if split.content.file.is_local else _READ_ON_REMOTE_ROWS


def for_sampling(splits: Sequence[Split]) -> list[Split]:
    """The splits that have rows to read. The first keeps its first batch."""
    splits = [split for split in splits if not split.is_ruled_out]
    return [*(replace(first, reader=_Keeping(first.reader)) for first in splits[:1]), *splits[1:]]


def one_of_each_file(splits: Sequence[Split], most: int) -> list[Split]:
    """The first split of some files, spread evenly over all of them."""
    files = list({split.origin: split for split in reversed(splits)}.values())
    files.sort(key=lambda split: split.origin)
    return files[:: -(-len(files) // most) or 1]


def sampled_edges(splits: Sequence[Split], names: bool, most: int | None = None) -> Iterator[Edges]:
    """The two sides alone, in small batches that are not empty, from about the `most` rows."""
    rows = 0
    for split in splits:
        for batch in split.raw_batches(SAMPLED_ROWS):
            values = {role: v for role, v in batch.values.items() if role not in Roles._fields}
            with naming_damage(split.origin):
                sides = replace(batch, values=values)
                edges, _ = to_edges(sides, split.reading, split.origin, names, split.ids)
            if len(edges):
                yield edges
            if (rows := rows + len(batch.row)) >= (most or 2 * rows_to_follow(split)):
                return


@dataclass
class _Keeping:
    reader: Reader
    first: list[RawBatch] | None = None

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        stored = self.reader.batches(content, rows)
        if rows == SAMPLED_ROWS:
            skipped = int(self.first is not None)
            if self.first is None:
                self.first = list(itertools.islice(stored, 1))
            yield from self.first
            stored = itertools.islice(stored, skipped, None)
        yield from stored
