"""From a file to its splits: its format, its layout, and the column of each role."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from fleet_beam.io.files.formats import open_source
from fleet_beam.io.files.groups import Likeness
from fleet_beam.io.files.paths import InputFile
from fleet_beam.io.files.source import Reader, Source, Split
from fleet_beam.io.files.unpacking import Content, Layers
from fleet_beam.io.guess.layouts import plan_layout
from fleet_beam.io.guess.preview import share
from fleet_beam.io.guess.sampling import SAMPLED_ROWS, column_variety
from fleet_beam.io.guess.shapes import other_layout
from fleet_beam.io.guess.sides import choose_sides
from fleet_beam.io.rows.columns import (
    SIDES,
    base_role,
    describe,
    find,
    guessed_sides,
    requested,
    select,
    wanted_names,
)
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.layouts import ABSENT, Layout
from fleet_beam.io.rows.options import ReadOptions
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
    """The name of each guessed column, which other files with a header must have too."""
    _positions: dict[str, Any] = field(default_factory=dict)
    """The position of each guessed column that has no name of its own."""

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
        self.doubts += next((other.doubts for _, other in opened if other.doubts), [])
        if self.options.is_wide:
            _, self.taken, doubts = self._layout(file, source)
            self.doubts += doubts
            self.unnamed = list(SIDES)
            return
        names = _all_names(file, source)
        chosen = self._guess(opened, names) or select(self.columns, names, file.name, _hint(source))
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

    def _guess(
        self, opened: list[tuple[InputFile, Source]], names: list[str]
    ) -> dict[str, int] | None:
        """Each role's column, if a side is left to guess and there are rows to go by."""
        file, source = opened[0]
        guessed = guessed_sides(self.columns, names)
        if not guessed or (preview := source.preview()) is None:
            return None
        is_open = len(guessed) == 2 or ("right" in guessed and len(names) > 3)
        is_open &= self.options.layout is None and self.columns.split is None
        if is_open and (looks := other_layout(preview, source.has_header)):
            raise UsageError(f"{file.name} {looks}.")
        alike = [other for _, other in opened[:16] if other.names == source.names]
        chosen, doubts = choose_sides(
            self.columns,
            replace(preview, names=names),
            lambda at, several: column_variety(alike if several else [source], at),
            file.name,
            _hint(source),
            stored=len(source.names),
        )
        self.doubts += doubts
        self.guessed = guessed if len(source.names) > len(chosen) else []
        spare = set(range(preview.width)) - set(chosen.values())
        self.has_zeros = any(0.2 < share(ABSENT, preview.column(at)) < 1 for at in spare)
        return chosen

    def splits(self, file: InputFile, source: Source) -> list[Split]:
        """The parts of a file."""
        layout = self._layout(file, source)[0] if self.options.is_wide else None
        chosen = self._chosen(file, source) if layout is None else layout.chosen
        stored, folders = _apart(chosen, file, source)
        constants = {role: file.partitions()[name] for role, name in folders.items()}
        if layout is None:
            source.where = self.where
            source.partitions = {
                role: Bounds.of_constant(pa.scalar(value or None, pa.string()))
                for role, value in constants.items()
            }
            return [replace(split, constants=constants) for split in source.splits(stored)]
        splits = source.wide_splits(stored, layout.skipped)
        is_alone = self.is_one_file and len(splits) == 1
        for at, split in enumerate(splits):
            own = layout if is_alone else replace(layout, prefix=split.origin)
            reader = _LayoutReader(split.reader, own)
            splits[at] = replace(split, reader=reader, constants=constants)
        return splits

    def likeness(self, file: InputFile, source: Source, layers: Layers) -> Likeness | None:
        """What lets files that are written like this one be read together with it."""
        if self.options.is_wide or any(member for _, member in layers):
            return None
        stored, folders = _apart(self._chosen(file, source), file, source)
        joiner = source.joiner(stored)
        return None if joiner is None else Likeness(joiner, layers, tuple(folders.items()))

    def _chosen(self, file: InputFile, source: Source) -> dict[str, int]:
        """Each role's column, as in the first file."""
        names, by_name = _all_names(file, source), self._names if source.has_header else {}
        if missing := [name for name in by_name.values() if find(name, names) is None]:
            raise UsageError(
                f"{file.name} has no column {missing[0]!r}, unlike the files before it; name the "
                "files to read, or give `left` and `right` as positions."
            )
        columns = replace(self.columns, **self._positions, **by_name)
        return select(columns, names, file.name, _hint(source))

    def _layout(self, file: InputFile, source: Source) -> tuple[Layout, str, list[str]]:
        if (preview := source.preview()) is None:
            raise UsageError(
                f"{file.name} is {source.form}, which lists edges; leave out `layout`."
            )
        folders = _all_names(file, source)[len(source.names) :]
        return plan_layout(self.options.layout or "", preview, self.columns, file.name, folders)


@dataclass(frozen=True)
class _LayoutReader:
    cells: Reader
    layout: Layout

    def batches(self, content: Content, rows: int) -> Iterator[RawBatch]:
        # A chunk of text holds several times as many cells as it would hold edges.
        for batch in self.cells.batches(content, max(rows // 16, SAMPLED_ROWS)):
            yield self.layout.apply(batch)


def _all_names(file: InputFile, source: Source) -> list[str]:
    """The columns that a file stores, and then those that its folders give."""
    return [*source.names, *(name for name in file.partitions() if name not in source.names)]


def _apart(
    chosen: dict[str, int], file: InputFile, source: Source
) -> tuple[dict[str, int], dict[str, str]]:
    """The roles that the file stores, by index, and those that its folders give, by name."""
    names = _all_names(file, source)
    stored = {role: index for role, index in chosen.items() if index < len(source.names)}
    return stored, {role: names[index] for role, index in chosen.items() if role not in stored}


def _hint(source: Source) -> str:
    return f" (read as {source.form})" if source.form.startswith("text") else ""
