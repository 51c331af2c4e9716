"""Finds the finished Parquet files of runs, while a job writes them and compaction merges them."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from fleet_beam.io.sinks.merged_files import MergedFiles
from fleet_beam.io.sinks.own_files import own_files
from fleet_beam.io.storage.folders import files_under, join
from fleet_beam.model.errors import InputError
from fleet_beam.model.tables import ALERTS, ESTIMATES, EVIDENCE, TABLES

_OTHER_TABLES = "|".join(table.name for table in TABLES if table is not ESTIMATES)
_PASSED_OVER = re.compile(rf"(^|/)([._]|({_OTHER_TABLES})/(date=[^/]*/)?[^/]*$)")
"""Unfinished files, checkpoints, and the other tables of a live job that has yet to report."""
_ESTIMATES = re.compile(r"(.*?)/estimates/")


class Run(NamedTuple):
    """One output folder, and the files of the tables that the page is made from."""

    folder: str
    estimates: list[str]
    alerts: list[str]
    evidence: list[str]


def find_runs(folders: Sequence[str]) -> list[Run]:
    """The runs in `folders`, of which each is a run, a folder of runs, or a part of `estimates`."""
    return list({run.folder: run for folder in folders for run in _runs_in(folder)}.values())


def _runs_in(folder: str) -> list[Run]:
    if (own := _run(folder)).estimates:
        return [own]
    finished = _finished(folder)
    if inner := sorted({found[1] for name in finished if (found := _ESTIMATES.match(name))}):
        return [_run(join(folder, name)) for name in inner]
    if files := _each_row_once(finished.values()):
        return [Run(folder, files, [], [])]
    raise InputError(
        f"{folder} holds no estimates; give the --output folder of a finished "
        "'fleet-beam estimate', or of a 'fleet-beam stream' that has reported"
    )


def _run(folder: str) -> Run:
    estimates, alerts, evidence = (
        _each_row_once(path for path in own_files(folder, table) if path.endswith(".parquet"))
        for table in (ESTIMATES, ALERTS, EVIDENCE)
    )
    # A pipeline may have written its estimates with a sink of its own.
    estimates = estimates or _each_row_once(_finished(join(folder, ESTIMATES.name)).values())
    return Run(folder.rstrip("/"), estimates, alerts, evidence)


def _each_row_once(paths: Iterable[str]) -> list[str]:
    """`paths`, with merged files in place of their parts, which may be deleted at any moment."""
    days: dict[str, list[str]] = defaultdict(list)
    for path in paths:
        name = Path(path).name
        days[path.removesuffix(name)].append(name)
    files: set[str] = set()
    for day, names in days.items():
        merged = MergedFiles(day)
        merged.refresh()
        files.update(merged.paths, (join(day, name) for name in names if name not in merged))
    return sorted(files)


def _finished(folder: str) -> dict[str, str]:
    """The finished Parquet files that may hold estimates, by their names within `folder`."""
    start = join(folder, "")
    paths = {path.removeprefix(start).replace(os.sep, "/"): path for path in files_under(folder)}
    return {
        name: path
        for name, path in paths.items()
        if name.endswith(".parquet") and not _PASSED_OVER.search(name)
    }
