"""From a file to its splits: its format, its layout, and the column of each role."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.formats import open_source
from fleet_beam.io.files.groups import Model
from fleet_beam.io.files.paths import InputFile
from fleet_beam.io.files.source import Reader, Source, Split
from fleet_beam.io.files.unpacking import Content, naming_damage
from fleet_beam.io.guess.layouts import plan_layout
from fleet_beam.io.guess.preview import share
from fleet_beam.io.guess.sampling import SAMPLED_ROWS, rows_to_follow
from fleet_beam.io.guess.shapes import other_layout
from fleet_beam.io.guess.sides import SIDES, choose_sides, guessed_sides
from fleet_beam.io.rows.columns import base_role, describe, find, requested, select, wanted_names
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.layouts import ABSENT, Layout
from fleet_beam.io.rows.lists import as_text_lists
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.io.rows.values import read_ids
from fleet_beam.io.rows.where.condition import Bounds, Condition
from fleet_beam.model.edges import Columns
from fleet_beam.model.errors import UsageError


@dataclass
class Inspector:
    """Guesses from the first file, and holds the others to the same columns. Picklable."""

    columns: Columns
    options: ReadOptions
    is_one_file: bool
    where: Condition | None
    taken: str = ""
    """The columns that were chosen, in words."""
    sides: tuple[str | None, str | None] = (None, None)
    doubts: list[str] = field(default_factory=list)
    guessed: list[str] = field(default_factory=list)
    """The sides that were guessed although other columns could have been them."""
    unnamed: list[str] = field(default_factory=list)
    """The roles whose columns were guessed, or given by position."""
    listed: str | None = None
    """The side whose column holds lists."""
    has_zeros: bool = False
    """Whether a column without a role is often 0, as the cells of a matrix are."""
    _names: dict[str, Any] = field(default_factory=dict)
    _positions: dict[str, Any] = field(default_factory=dict)

    def __call__(self, file: InputFile, spools: ExitStack) -> list[Split]:
        """The splits of a file that the plan has not looked at."""
        source = self.open(file, spools)
        return [] if source is None else self.splits(file, source)

    def open(self, file: InputFile, spools: ExitStack) -> Source | None:
        """The file in its format, or None if it is empty."""
        partitions = list(file.partitions())
        wanted = [
            n for n in wanted_names(self.columns) if n != "none" and find(n, partitions) is None
        ]
        source = open_source(file, self.options, wanted, spools)
        if source is not None and self.where is not None:
            source.offer_objects(self.where.names)
        return source

    def settle(self, opened: list[tuple[InputFile, Source]]) -> None:
        """Check the first file's shape and choose its columns; the others may give evidence."""
        file, source = opened[0]
        self.doubts += source.doubts
        if self.options.is_wide:
            _, self.taken, doubts = self._layout(file, source)
            self.doubts += doubts
            self.unnamed = list(SIDES)
            return
        names, _ = _with_partitions(file, source)
        guessed = guessed_sides(self.columns, names)
        if guessed and (preview := source.preview()) is not None:
            is_open = len(guessed) == 2 or ("right" in guessed and len(names) > 3)
            is_open &= self.options.layout is None and self.columns.split is None
            if is_open and (looks := other_layout(preview, source.has_header)):
                raise UsageError(f"{file.name} {looks}.")
            alike = [other for _, other in opened[:16] if other.names == source.names]
            chosen, doubts = choose_sides(
                self.columns,
                replace(preview, names=names),
                lambda at, several: _variety(alike if several else [source], at),
                file.name,
                _hint(source),
                stored=len(source.names),
            )
            self.doubts += doubts
            self.guessed = guessed if len(source.names) > len(chosen) else []
            spare = set(range(preview.width)) - set(chosen.values())
            self.has_zeros = any(0.2 < share(ABSENT, preview.column(at)) < 1 for at in spare)
        else:
            chosen = select(self.columns, names, file.name, _hint(source))
        self.taken = describe(self.columns, names, chosen)
        left, right = (
            ", ".join(
                names[at] for role, at in chosen.items() if base_role(role) == side and names[at]
            )
            for side in SIDES
        )
        self.sides = left or None, right or None
        wanted = requested(self.columns)
        self.unnamed = [r for r in chosen if find(str(wanted.get(r, r)), names) is None]
        self.listed = source.listed_side(_apart(chosen, file, source)[0])
        unnamed = chosen.keys() - wanted.keys()
        for role in unnamed if source.has_header else ():
            if (name := names[chosen[role]]) and names.count(name) == 1:
                self._names[role] = name
        self._positions = {role: chosen[role] + 1 for role in unnamed - self._names.keys()}

    def splits(self, file: InputFile, source: Source) -> list[Split]:
        """The parts of a file."""
        if self.options.is_wide:
            layout = self._layout(file, source)[0]
            stored, folders = _apart(layout.chosen, file, source)
            splits = source.wide_splits(stored, layout.skipped)
            if not (self.is_one_file and len(splits) == 1):
                splits = [_with_layout(s, replace(layout, prefix=s.origin)) for s in splits]
            else:
                splits = [_with_layout(splits[0], layout)]
        else:
            stored, folders = _apart(self._chosen(file, source), file, source)
            source.where = self.where
            source.partitions = {
                role: Bounds.of_constant(pa.scalar(file.partitions()[name] or None, pa.string()))
                for role, name in folders.items()
            }
            splits = source.splits(stored)
        if not folders:
            return splits
        constants = {role: file.partitions()[name] for role, name in folders.items()}
        splits = [replace(split, constants=constants) for split in splits]
        only_key = set(constants) == {"key"}
        return [replace(s, clean=s.clean and only_key and s.key is not None) for s in splits]

    def model(self, file: InputFile, source: Source, layers: Any) -> Model | None:
        """What lets files that are written like this one be read together with it."""
        if self.options.is_wide or any(member for _, member in layers):
            return None
        stored, folders = _apart(self._chosen(file, source), file, source)
        joiner = source.joiner(stored)
        return None if joiner is None else Model(joiner, layers, tuple(folders.items()))

    def _chosen(self, file: InputFile, source: Source) -> dict[str, int]:
        names, _ = _with_partitions(file, source)
        like_the_first = self._positions | (self._names if source.has_header else {})
        wanted = self._names.values() if source.has_header else ()
        if missing := [name for name in wanted if find(name, names) is None]:
            raise UsageError(
                f"{file.name} has no column {missing[0]!r}, unlike the files before it; name the "
                "files to read, or give `left` and `right` as positions."
            )
        return select(replace(self.columns, **like_the_first), names, file.name, _hint(source))

    def _layout(self, file: InputFile, source: Source) -> tuple[Layout, str, list[str]]:
        if (preview := source.preview()) is None:
            raise UsageError(
                f"{file.name} is {source.form}, which lists edges; leave out `layout`."
            )
        _, folders = _with_partitions(file, source)
        return plan_layout(self.options.layout or "", preview, self.columns, file.name, folders)


@dataclass(frozen=True)
class _LayoutReader:
    cells: Reader
    layout: Layout

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        # A chunk of text holds several times as many cells as it would hold edges.
        for batch in self.cells.batches(content, max(rows // 16, SAMPLED_ROWS)):
            yield self.layout.apply(batch)


def _with_layout(split: Split, layout: Layout) -> Split:
    return replace(split, reader=_LayoutReader(split.reader, layout))


def _with_partitions(file: InputFile, source: Source) -> tuple[list[str], list[str]]:
    """All of a file's columns, and those among them that its folders give."""
    folders = [name for name in file.partitions() if name not in source.names]
    return [*source.names, *folders], folders


def _apart(
    chosen: dict[str, int], file: InputFile, source: Source
) -> tuple[dict[str, int], dict[str, str]]:
    """The roles that the file stores, by index, and those that its folders give, by name."""
    names, _ = _with_partitions(file, source)
    stored = {role: index for role, index in chosen.items() if index < len(source.names)}
    return stored, {role: names[index] for role, index in chosen.items() if role not in stored}


def _hint(source: Source) -> str:
    return f" (read as {source.form})" if source.form.startswith("text") else ""


def _variety(sources: list[Source], index: int) -> float:
    """1 if a column's values all differ, 0 if all are the same. It reads on until neither holds."""
    parts: list[pa.Array] = []
    rows = checked = 0
    found = 0.5
    try:
        splits = [
            s for one in sources for s in one.splits({"left": index, "right": int(not index)})
        ]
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
