"""Finds the finished Parquet files of one table, while a job writes it and compaction merges it."""

from __future__ import annotations

import os
import re
from collections import defaultdict

from fleet_beam.io.sinks.merged_files import MergedFiles
from fleet_beam.io.storage.folders import files_under, join

# Unfinished files, checkpoints, and the other tables of a live job that has yet to report.
_OTHER = re.compile(r"(^|/)[._]|^(rejected|alerts)/")


def parquet_files(folder: str) -> list[str]:
    """Files that hold each row under `folder` once. Compaction may delete one at any moment."""
    days: dict[str, list[str]] = defaultdict(list)
    for path in files_under(folder):
        within = path.removeprefix(join(folder, "")).replace(os.sep, "/")
        if within.endswith(".parquet") and not _OTHER.search(within):
            name = within.rpartition("/")[2]
            days[path.removesuffix(name)].append(name)
    files: set[str] = set()
    for day, names in days.items():
        merged = MergedFiles(day)
        merged.refresh()
        files.update(merged.paths, (join(day, name) for name in names if name not in merged))
    return sorted(files)
