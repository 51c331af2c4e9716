"""Saying what seems wrong with an input: mostly unusable rows, or signs of damaged ones."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fleet_beam.io.files.paths import InputFile, lake_at
from fleet_beam.io.files.source import Split, check_items
from fleet_beam.io.guess import doubts
from fleet_beam.io.guess.sampling import SAMPLED_ROWS, rows_to_follow, sampled_edges
from fleet_beam.io.rows.columns import SIDES
from fleet_beam.io.rows.lists import NO_LIST
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.model.edges import Edges
from fleet_beam.model.errors import InputError

_FEW_IDS = 5
_ROWS_AN_ID = 10
"""With fewer rows for each id, a side may have few ids only because the input is short."""
_ABSENT = (NO_LIST, "no left field", "no right field")
_OTHER_COLUMNS = "if these are the wrong columns, name others with `left` and `right`"
_FOLDERS_CHECKED = 8
_CURES = {
    "where:": "`where` probably compares a column with the wrong kind of value",
    "marker": "the column is probably the wrong one; if the markers are ids, give `null='none'`",
    "list": "`split` is probably wrong, or `right` names the wrong column",
    "several": "`left` and `right` are in two separate lists, so write one record a line",
    "cell": "it is probably no matrix, or has titles at its top: see `layout` and `skip_rows`",
    "fields": "the delimiter or the header is probably wrong: see `delimiter` and `skip_rows`, "
    "or `layout` if a row holds many edges",
    "quote": "the delimiter is probably wrong, or quotes are not paired: see `delimiter`",
    "JSON": "the file is probably not JSON Lines: see `input_format`",
    "zone": "give the zone's offset from UTC, as in `time_format='IST=+05:30'`",
    "time": "`time` probably names the wrong column, or `time_format` is needed or wrong",
    "left": "`left` probably names the wrong column",
    "right": "`right` probably names the wrong column",
    "key": "`key` probably names the wrong column",
    "change": "`change` probably names the wrong column",
}


def check_rejections(
    rows: int,
    reasons: Mapping[str, int],
    max_rejected: float,
    example: str = "",
    consent: str = "`max_rejected=1`",
) -> None:
    """Raise if more than `max_rejected` of all `rows` were rejected, for these `reasons`."""
    if _is_acceptable(rows, reasons, max_rejected):
        return
    rejected = sum(reasons.values())
    reason = max(reasons, key=lambda name: reasons[name])
    cure = next(
        (cure for word, cure in _CURES.items() if word in reason.split()), "check the input"
    )
    raise InputError(
        f"{rejected:,} of {rows:,} rows cannot be used, mostly for: {reason}{example}; {cure}. "
        f"If the rows are as they should be, allow it with {consent}, or use `where`."
    )


def _is_acceptable(rows: int, reasons: Mapping[str, int], max_rejected: float) -> bool:
    """Events of other kinds are no sign of a wrong reading, so long as some row gives an edge."""
    rejected = sum(reasons.values())
    excused = sum(reasons.get(why, 0) for why in _ABSENT) if max_rejected and rejected < rows else 0
    return rejected - excused <= max_rejected * rows


def check_start(splits: Sequence[Split], max_rejected: float) -> None:
    """Fail before the job if the input is mostly bad. Stops at the first sign that it is not."""
    rows, seen, reasons = 0, 0, Counter[str]()
    examples: dict[str, dict[str, Any]] = {}
    for split in splits:
        for batch in split.raw_batches(SAMPLED_ROWS):
            edges, rejected = split.convert(batch)
            check_items(rejected)
            rows += len(edges) + len(rejected)
            for found in rejected["reason"].value_counts().to_pylist():
                reason = found["values"]
                reasons[reason] += found["counts"]
                first = rejected["reason"].index(reason).as_py()
                examples.setdefault(reason, rejected.slice(first, 1).to_pylist()[0])
            seen += len(batch.row)
            is_sound = rows and _is_acceptable(rows, reasons, max_rejected)
            if is_sound or seen > 2 * rows_to_follow(split):
                return  # The run checks again at its end, when it has seen every row.
    if reasons:
        row = examples[reasons.most_common(1)[0][0]]
        text = row["raw"][:120].decode(errors="replace")
        check_rejections(rows, reasons, max_rejected, f" ({row['origin']}:{row['row']}: {text!r})")


def stale_files(files: Sequence[InputFile]) -> list[str]:
    """Notes on files that were picked out of a lake table, past its log."""
    folders = list(dict.fromkeys(os.path.split(f.path)[0] for f in files if f.lake is None))
    above: dict[str, None] = {}
    for folder in folders[:: max(1, len(folders) // _FOLDERS_CHECKED)]:
        plain = 0
        while plain < 3 and folder.strip("/"):
            parent, name = os.path.split(folder)
            if "=" not in name:  # A table's root is no partition.
                above[folder], plain = None, plain + 1
            folder = parent if "://" in parent or "://" not in folder else ""
    notes = []
    for folder in above:
        with suppress(OSError):  # The user may not be allowed to list a folder further up.
            if lake := lake_at(folder):
                notes.append(
                    f"files of the {lake} table {folder} are read without its log, so rows that "
                    "were deleted or rewritten count too. Give the table's folder as the input."
                )
    return notes


def uneven_rows(splits: Sequence[Split], options: ReadOptions) -> list[str]:
    """A note if many rows are longer or shorter than the few that the guesses went by."""
    if options.layout is not None or not splits or splits[0].rows is not None:
        return []
    if (batch := next(splits[0].raw_batches(SAMPLED_ROWS), None)) is None:
        return []
    uneven = sum(int(rows.sum()) for reason, rows in batch.faults.items() if "fields" in reason)
    if uneven < max(5, len(batch.row) / 10):
        return []
    return [
        f"{uneven:,} of the first {len(batch.row):,} rows differ in length; {_CURES['fields']}."
    ]


def odd_graph(splits: Sequence[Split], guessed: Sequence[str], has_zeros: bool) -> list[str]:
    """Notes on a graph that seems undirected, or one of whose sides seems to be no side."""
    if (first := next(sampled_edges(splits, names=True), None)) is None:
        return []
    notes = doubts.undirected(first)
    lefts, rights, pairs = doubts.distinct_counts(first.left, first.right)
    if has_zeros and min(lefts, rights) > _FEW_IDS and pairs >= 0.9 * lefts * rights:
        notes.append(
            "every left id has a row with every right id, as in a matrix in long form. Each row "
            "is an edge, even where its value is 0; leave such rows out first."
        )
    return notes + _odd_sides(splits, first, guessed)


def _odd_sides(splits: Sequence[Split], first: Edges, guessed: Sequence[str]) -> list[str]:
    """Notes on a side with an id for each edge, or with hardly any. Reads on while one seems so."""
    batches = [first]
    rest = itertools.islice(sampled_edges(splits, names=False), 1, None)
    rows, limit, is_whole = len(first), rows_to_follow(splits[0]), False
    while True:
        *counts, pairs = doubts.distinct_counts(
            np.concatenate([batch.left for batch in batches]),
            np.concatenate([batch.right for batch in batches]),
        )
        sides = dict(zip(SIDES, counts, strict=True))
        lone = [side for side in SIDES if sides[side] >= 0.95 * pairs]
        few = [side for side in guessed if sides[side] <= min(_FEW_IDS, rows // _ROWS_AN_ID)]
        if not (lone or few) or is_whole or rows >= limit:
            break
        goal = min(4 * rows, limit)
        for batch in rest:
            batches.append(batch)
            if (rows := rows + len(batch)) >= goal:
                break
        else:
            is_whole = True
    part = "" if is_whole else "the first "
    if lone and pairs >= 4:
        return [
            f"nearly every {lone[0]} id is seen once, or with one neighbour ({sides[lone[0]]:,} "
            f"ids in {part}{pairs:,} edges), so there are few butterflies or none; "
            f"{_OTHER_COLUMNS}. If a row holds many edges, give `layout` or `split`. Ids that "
            "hold spaces need another `delimiter`."
        ]
    return [
        f"there are only {sides[side]} {side} ids among {part}{rows:,} rows; {_OTHER_COLUMNS}."
        for side in few[:1]
    ]
