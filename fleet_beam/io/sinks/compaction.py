"""Merges the small files that a live job has written for a day, while the job goes on.

A merged file appears whole before any file that it replaces is deleted, so every row is in the
folder at every moment. A compaction that is cut short is finished by the next.
"""

from __future__ import annotations

import contextlib
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import pyarrow as pa

from fleet_beam.io.sinks.merged_files import MergedFiles, parquet_file
from fleet_beam.io.sinks.own_files import DRAFT, SMALL_FILE
from fleet_beam.io.storage.folders import join, store_of
from fleet_beam.io.storage.stores import Entry, scheme_of
from fleet_beam.model.tables import TABLES

LISTING_SECONDS = 1.0
"""How long replaced files stay, so that a listing that began before the merge can end."""

_MOST_BYTES = 128 << 20
"""About the most that a merged file holds, before compression."""
_READ_TOGETHER = 16
_ABANDONED_SECONDS = 3_600
_IN_A_DAY = re.compile(r"date=(\d{4}-\d\d-\d\d)[/\\]([^/\\]+)")


class Day(NamedTuple):
    """One table's folder for one date."""

    table: str
    date: str
    path: str
    files: dict[str, Entry]
    """By name, as they were when the folder was listed."""


class Compacted(NamedTuple):
    """What became of a day."""

    removed: int
    """Small files that are now gone."""
    added: int
    """Merged files that were written."""


def days_in(output: str) -> Iterator[Day]:
    """The days of every table in a live job's output folder."""
    for table in TABLES:
        folder = join(output, table.name, "")
        days: dict[str, dict[str, Entry]] = defaultdict(dict)
        for entry in store_of(folder).starting_with(folder):
            if found := _IN_A_DAY.fullmatch(entry.path, len(folder)):
                days[found[1]][found[2]] = entry
        for date in sorted(days):
            yield Day(table.name, date, join(folder, f"date={date}"), days[date])


def compact(day: Day) -> Compacted:
    """Merge a day's small files, then delete them and the drafts that killed writers left."""
    small = sorted(filter(SMALL_FILE.fullmatch, day.files))
    merged, added = MergedFiles(day.path), 0
    merged.refresh()
    while len(waiting := [name for name in small if name not in merged]) > 1:
        try:
            merged.add(_read_some(day.path, waiting))
            added += 1
        except (FileExistsError, FileNotFoundError):
            # Another compaction was first, if there is a new merged file.
            if not merged.refresh():
                raise
        merged.refresh()
    if replaced := [day.files[name].path for name in small if name in merged]:
        time.sleep(LISTING_SECONDS)
    store_of(day.path).delete([*replaced, *_abandoned(day)])
    return Compacted(len(replaced), added)


def _read_some(day: str, names: Sequence[str]) -> dict[str, pa.Table]:
    """The first of these files, and as many after it as fit in one merged file."""

    def read(name: str) -> pa.Table:
        with parquet_file(join(day, name)) as file:
            return file.read(use_threads=False)

    tables: dict[str, pa.Table] = {}
    size = 0
    # An object store answers slowly, but many requests at once.
    step = 1 if scheme_of(day) is None else _READ_TOGETHER
    with ThreadPoolExecutor(step) if step > 1 else contextlib.nullcontext() as threads:
        while size < _MOST_BYTES and (some := names[len(tables) : len(tables) + step]):
            found = list(threads.map(read, some) if threads else map(read, some))
            tables.update(zip(some, found, strict=True))
            size += sum(table.nbytes for table in found)
    return tables


def _abandoned(day: Day) -> Iterator[str]:
    for name, entry in day.files.items():
        if DRAFT.fullmatch(name) and time.time() - entry.modified > _ABANDONED_SECONDS:
            yield entry.path
