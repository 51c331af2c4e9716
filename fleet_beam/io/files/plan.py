"""Everything that is settled before the job starts: files, formats, columns, ids and times."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from fleet_beam.io.files.groups import MANY_FILES, SMALL_BYTES, group_splits
from fleet_beam.io.files.inspection import Inspector
from fleet_beam.io.files.paths import InputFile, find_files, some_of
from fleet_beam.io.files.source import Source, Split
from fleet_beam.io.files.unpacking import naming_damage
from fleet_beam.io.guess import diagnosis
from fleet_beam.io.guess.ids import examples, has_long_ids, settle_ids
from fleet_beam.io.guess.sampling import for_sampling
from fleet_beam.io.guess.times import guess_reading
from fleet_beam.io.rows.convert import IdReading
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.io.rows.times import EARLIEST, LATEST, TimeReading, read_times
from fleet_beam.model.edges import Columns, Roles
from fleet_beam.model.errors import InputError, UsageError

_OPEN_AT_ONCE = 32
_SMALL_FILES_INSPECTED = 16
_FORMS_LISTED = 5

_Opened = list[tuple[InputFile, Source]]


@dataclass(frozen=True)
class InputPlan:
    """An input, ready to be read."""

    splits: list[Split]
    """In order of file name and row."""
    description: list[str]
    """What was taken and guessed, a line for each matter."""
    doubts: list[str]
    """What can be read, but may not mean what its owner thinks."""
    sides: tuple[str | None, str | None] = (None, None)
    """The names of the left and right columns, where they have any."""
    _spools: ExitStack = field(default_factory=ExitStack, repr=False, compare=False)

    def cleanup(self) -> None:
        """Remove the temporary copies of pipes, data frames and sheets, if there are any."""
        self._spools.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker's copy of the plan must not remove anything."""
        return InputPlan, (self.splits, self.description, self.doubts, self.sides)


def plan_input(
    data: Any, columns: Columns, options: ReadOptions | None = None, *, allow_empty: bool = False
) -> InputPlan:
    """Find and inspect the input. Raises whatever can be known to be wrong before a job.

    `data` is a path, several paths, a pandas frame, or anything with Arrow's stream interface.
    """
    options = options or ReadOptions()
    reading, ids = TimeReading.from_format(columns.time_format), IdReading.of(columns)
    if columns.time_format is not None and columns.time is None:
        raise UsageError("`time_format` does nothing alone; name the column of times with `time`.")
    with ExitStack() as spools:
        files = find_files(data, spools)
        inspector = Inspector(columns, options, len(files) == 1, ids.where)
        inspected = _to_inspect(files)
        opened = _open_all(inspected, inspector, spools)
        if not opened and len(inspected) < len(files):
            opened = _open_all(inspected := files, inspector, spools)
        if not opened:
            empty = some_of([file.name for file in files]) or "the input"
            if allow_empty:
                return InputPlan([], [f"Input: {empty}: empty"], [])
            raise InputError(f"There are no rows in {empty}; check the job that wrote it.")
        _check_one_format(opened)
        inspector.settle(opened)
        parts = {file: inspector.splits(file, source) for file, source in opened}
        splits = [split for own in parts.values() for split in own]
        # Guesses go by the files that were inspected, and are then tried on all the files.
        trial = seen = for_sampling(splits)
        if len(inspected) < len(files):
            splits = list(_grouped(files, opened, parts, inspector))
            trial = for_sampling(splits)
        description = [*_forms(files, inspected, opened), f"Columns: {inspector.taken}"]
        description += examples(seen, inspector.unnamed)
        if ruled_out := sum(split.rows or 0 for split in splits if split.is_ruled_out):
            description.append(
                f"Where: {ruled_out:,} rows are ruled out by statistics, and not read"
            )
        if columns.time is not None and seen:
            with naming_damage(seen[0].origin):
                reading, how = guess_reading(seen, trial, reading)
            description.append(f"Times: {how}")
        seen = [replace(split, reading=reading) for split in seen]
        ids, odd_ids = settle_ids(seen, columns, options, replace(ids, listed=inspector.listed))
        splits, trial = (
            [_with_readings(split, reading, ids, columns.roles) for split in some]
            for some in (splits, trial)
        )
        if has_long_ids(seen):
            # Without ranges of time a replay sorts, within a limit on bytes. With them it merges
            # the splits in place, within a limit on rows alone.
            splits = [replace(split, time_range=None) for split in splits]
        diagnosis.check_start(trial, options.max_rejected)
        doubts = [
            *diagnosis.stale_files(files),
            *inspector.doubts,
            *odd_ids,
            *diagnosis.uneven_rows(seen, options),
            *diagnosis.odd_graph(trial, inspector.guessed, inspector.has_zeros),
        ]
        return InputPlan(splits, description, doubts, inspector.sides, spools.pop_all())


def _is_small(file: InputFile) -> bool:
    return file.size < SMALL_BYTES and file.lake is None


def _to_inspect(files: list[InputFile]) -> list[InputFile]:
    """All the files, but of many small ones only the largest of each of a few stretches."""
    small = list(filter(_is_small, files))
    if len(small) <= MANY_FILES:
        return files
    step = -(-len(small) // _SMALL_FILES_INSPECTED)
    stretches = (small[start : start + step] for start in range(0, len(small), step))
    some = {max(stretch, key=lambda file: file.size).path for stretch in stretches}
    return [file for file in files if file.path in some or not _is_small(file)]


def _open_all(files: list[InputFile], inspector: Inspector, spools: ExitStack) -> _Opened:
    """Each file that has rows, with its source. Remote ones are opened several at a time."""
    with ThreadPoolExecutor(_OPEN_AT_ONCE) as pool:
        each = map if all(file.is_local for file in files) else pool.map
        sources = each(lambda file: inspector.open(file, spools), files)
        return [(f, source) for f, source in zip(files, sources, strict=True) if source is not None]


def _grouped(
    files: list[InputFile],
    opened: _Opened,
    parts: dict[InputFile, list[Split]],
    inspector: Inspector,
) -> Iterator[Split]:
    """The splits of large files, and between them each run of small files as a few splits."""
    likenesses = Counter(
        inspector.likeness(file, source, parts[file][0].content.layers)
        for file, source in opened
        if _is_small(file) and parts[file]
    )
    commonest = max(likenesses, key=likenesses.__getitem__, default=None)
    for is_small, run in itertools.groupby(files, _is_small):
        if is_small:
            yield from group_splits([file for file in run if file.size], commonest, inspector)
        else:
            yield from (split for file in run for split in parts.get(file, []))


def _forms(files: list[InputFile], inspected: list[InputFile], opened: _Opened) -> list[str]:
    found = {file: source.form for file, source in opened}
    forms: dict[str, list[str]] = {}
    for file in inspected:
        forms.setdefault(found.get(file, "empty"), []).append(file.name)
    commonest = sorted(forms.items(), key=lambda item: -len(item[1]))[:_FORMS_LISTED]
    if len(inspected) < len(files):
        seen = "; ".join(form for form, _ in commonest)
        return [f"Input: {len(files):,} files, of which {len(inspected):,} were inspected: {seen}"]
    return [
        f"Input: {names[0] if len(names) == 1 else f'{len(names):,} files'}: {form}"
        for form, names in commonest
    ]


def _check_one_format(opened: _Opened) -> None:
    """A folder with two formats holds copies, or files that are not edges."""
    seen: dict[str, tuple[str, str]] = {}
    for file, source in opened:
        if file.folder is not None:
            kind, other = seen.setdefault(file.folder, (source.format, file.name))
            if kind != source.format:
                raise UsageError(
                    f"{other} and {file.name} differ in format; "
                    "name the files to read, or give a glob such as '*.parquet'."
                )


def _with_readings(split: Split, reading: TimeReading, ids: IdReading, roles: Roles) -> Split:
    """The split with the settled readings, and with what its footer means under them."""
    split = replace(split, reading=reading, ids=ids, roles=roles)
    if ids.split is not None and not split.is_ruled_out:  # A row gives any number of edges.
        return replace(split, rows=None, time_range=None)
    if split.time_numbers is None or reading.unit is None:
        return split
    times, _ = read_times(pa.array(split.time_numbers), reading)
    return replace(split, time_range=tuple(times.clip(EARLIEST, LATEST).tolist()))
