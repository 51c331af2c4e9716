"""The first rows of an input, which several guesses look at, and which are fetched only once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.source import Reader, Source, Split
from fleet_beam.io.files.unpacking import Content, naming_damage
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.lists import as_text_lists
from fleet_beam.io.rows.values import read_ids
from fleet_beam.model.edges import Edges, Roles
from fleet_beam.model.errors import UsageError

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
    """The first edges, without keys or times, in small batches. It stops after `most` rows."""
    rows = 0
    for split in splits:
        for batch in split.raw_batches(SAMPLED_ROWS):
            values = {role: v for role, v in batch.values.items() if role not in Roles._fields}
            edges, _ = split.convert(replace(batch, values=values), names)
            if len(edges):
                yield edges
            if (rows := rows + len(batch.row)) >= (most or 2 * rows_to_follow(split)):
                return


def column_variety(sources: list[Source], index: int) -> float:
    """1 if a column's values all differ, 0 if all are the same. It reads on until neither holds."""
    parts: list[pa.Array] = []
    rows = checked = 0
    found = 0.5
    try:
        chosen = {"left": index, "right": int(not index)}
        splits = [split for source in sources for split in source.splits(chosen)]
    except UsageError:
        return found
    batches = (batch for split in splits for batch in split.raw_batches(SAMPLED_ROWS))
    limit = rows_to_follow(splits[0]) if splits else 0
    while rows < limit:
        with naming_damage(splits[0].origin):
            if (batch := next(batches, None)) is not None:
                values = as_text_lists(batch.values["left"]).flatten().drop_null()
                parts.append(pa.array(read_ids(values, "", False, frozenset())[0]))
                rows += len(parts[-1])
        if rows and (batch is None or rows >= min(4 * checked, limit)):
            checked, distinct = rows, pc.count_distinct(pa.chunked_array(parts)).as_py()
            found = 1.0 if distinct == rows else 0.0 if distinct == 1 else 0.5
        if batch is None or (rows and found == 0.5):
            break
    return found


@dataclass
class _Keeping:
    """A reader that keeps its first sampled batch, which half a dozen checks ask for."""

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
