"""What each format provides, and the splits that a plan makes of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.io.files.unpacking import Content, ignore, naming_damage
from fleet_beam.io.guess.preview import Preview
from fleet_beam.io.rows.columns import in_order
from fleet_beam.io.rows.convert import IdReading, RawBatch, to_edges
from fleet_beam.io.rows.lists import TOO_MANY_ITEMS
from fleet_beam.io.rows.options import MAX_ITEMS
from fleet_beam.io.rows.sizes import cut_by_bytes
from fleet_beam.io.rows.times import TimeReading
from fleet_beam.io.rows.where.condition import Bounds, Condition
from fleet_beam.model.edges import NO_REJECTED, Edges, Roles
from fleet_beam.model.errors import InputError

BATCH_ROWS = 1 << 20


class Reader(Protocol):
    """Reads chosen columns from a part of a file. Small, and picklable."""

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        """The rows in order, in batches of at most about `rows`."""


@dataclass(frozen=True)
class Split:
    """A part of the input that a worker can read on its own, any number of times."""

    content: Content
    reader: Reader
    bytes: int
    rows: int | None = None
    """The number of edges, rejected rows and rows left out, if the file states it."""
    is_ruled_out: bool = False
    """True if the statistics prove that `where` leaves out all its `rows`, so none is read."""
    time_range: tuple[int, int] | None = None
    """Bounds on the usable rows' times, in microseconds, from the file's statistics."""
    time_numbers: tuple[float, float] | None = None
    """The same for a column of plain numbers, whose unit the file does not state."""
    typed_time: bool = False
    """True if the time column's type leaves nothing to guess."""
    constants: dict[str, str | None] = field(default_factory=dict)
    """The values of the roles that the file's partition folders fill."""
    reading: TimeReading = field(default_factory=TimeReading)
    ids: IdReading = field(default_factory=IdReading)
    roles: Roles = field(default_factory=Roles)

    @property
    def origin(self) -> str:
        """The file's name."""
        return self.content.origin

    def read(
        self, names: bool = False, on_bytes: Callable[[int], None] = ignore
    ) -> Iterator[tuple[Edges, pa.Table]]:
        """Batches of usable rows, in order, each with the rows rejected among them.

        `on_bytes` is told of progress, in steps that add up to `bytes`.
        """
        if self.is_ruled_out:
            yield replace(Edges.none(self.roles, self.origin), left_out=self.rows or 0), NO_REJECTED
        opened: list[Any] = []
        watched = replace(self, content=replace(self.content, on_open=opened.append))
        batch_rows = BATCH_ROWS if self.ids.split is None else BATCH_ROWS // 16
        rows = told = 0
        for batch in watched.raw_batches(batch_rows):
            edges, rejected = self.convert(batch, names)
            check_items(rejected)
            yield edges, rejected
            rows += len(batch.row)
            done = self.bytes * rows // self.rows if self.rows else _position(opened)
            step = max(min(done, self.bytes) - told, 0)
            on_bytes(step)
            told += step
        on_bytes(self.bytes - told)

    def convert(self, batch: RawBatch, names: bool = False) -> tuple[Edges, pa.Table]:
        """The edges and the rejected rows of one of its raw batches."""
        with naming_damage(self.origin):
            return to_edges(batch, self.reading, self.origin, names, self.ids)

    def raw_batches(self, rows: int) -> Iterator[RawBatch]:
        """The columns before any conversion."""
        if self.is_ruled_out:
            return
        for batch in self.reader.batches(self.content, rows):
            if len(batch.row):
                values = {role: _repeated(v, len(batch.row)) for role, v in self.constants.items()}
                values |= batch.values
                with naming_damage(self.origin):
                    yield from cut_by_bytes(replace(batch, values=in_order(values)))


class Joined(NamedTuple):
    """The rows of several files, numbered from 0 across all of them."""

    batch: RawBatch
    counts: NDArray[np.int64]
    """How many of the numbers each file has."""
    first_line: int
    """What a file's first row is called in the file."""


class Joiner(Protocol):
    """Reads at once many small files that are written alike. Hashable, and picklable.

    Without one, a replay of 500 files takes 3 (Parquet), 6 (JSON) or 8 (CSV) times the CPU.
    """

    def join(self, contents: list[bytes]) -> Joined | None:
        """Their rows, or None if one of them is not written as expected."""


class Source:
    """A file whose format is known, before its columns are chosen. Each format has a subclass."""

    form: str
    """The format and what was guessed about it, for the user to read."""
    names: list[str]
    """Its columns. One without a name is ""."""
    has_header: bool
    """Whether the file itself names them, other than in a comment."""
    format = ""
    """The same for two files if they are in the same format."""
    doubts: Sequence[str] = ()
    where: Condition | None = None
    """The condition, for a format that can tell which of its parts have no row that passes."""
    partitions: Mapping[str, Bounds] = {}
    """What the file's folders say of the condition's columns, by role."""

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        """Its parts, given each role's index in `names`."""
        raise NotImplementedError

    def preview(self) -> Preview | None:
        """Its first rows; None if the format itself says what the edges are."""
        return None

    def offer_objects(self, names: Iterable[str]) -> None:
        """Add to `names` those of these that are whole objects, which a condition may test."""

    def listed_side(self, chosen: dict[str, int]) -> str | None:
        """The side for which a row holds a list of ids, if there is one."""
        return None

    def wide_splits(self, chosen: dict[str, int], skipped: frozenset[int]) -> list[Split]:
        """As `splits`, with the fields that are neither chosen nor skipped as a list in `right`.

        Only a source with a `preview` has this.
        """
        raise NotImplementedError

    def _cells(self, chosen: dict[str, int], skipped: frozenset[int]) -> list[int]:
        """The columns that `wide_splits` puts in `right`."""
        return sorted(set(range(len(self.names))) - set(chosen.values()) - skipped)

    def rules_out(self, bounds: Mapping[str, Bounds]) -> bool:
        """Whether `where` leaves out every row within these bounds, which are by role."""
        return self.where is not None and self.where.rules_out({**self.partitions, **bounds})

    def joiner(self, chosen: dict[str, int]) -> Joiner | None:
        """A way to read many small files like this one at once, if the format has one."""
        return None


def whole_file(content: Content, reader: Reader) -> list[Split]:
    """The one split of a file that can only be read from its start."""
    return [Split(content, reader, content.file.size)]


def check_items(rejected: pa.Table) -> None:
    """Fail if a row was too long: a count without so many of its edges would mislead."""
    if len(rejected) and (at := rejected["reason"].index(TOO_MANY_ITEMS).as_py()) >= 0:
        raise InputError(
            f"Row {rejected['row'][at]} of {rejected['origin'][at]} has over {MAX_ITEMS:,} ids, "
            "the limit; write it as several rows."
        )


def _position(opened: list[Any]) -> int:
    return opened[-1].tell() if opened and not opened[-1].closed else 0


def _repeated(value: str | None, rows: int) -> pa.DictionaryArray:
    indices = pa.array(np.zeros(rows, np.int32)) if value else pa.nulls(rows, pa.int32())
    return pa.DictionaryArray.from_arrays(indices, [value or ""], safe=False)
