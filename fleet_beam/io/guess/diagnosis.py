"""Saying what seems wrong with an input: mostly unusable rows, or signs of damaged ones."""

from __future__ import annotations

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fleet_beam.io.files.paths import InputFile, lake_at
from fleet_beam.io.files.source import Split, check_items
from fleet_beam.io.files.unpacking import naming_damage
from fleet_beam.io.guess import doubts
from fleet_beam.io.guess.preview import variety
from fleet_beam.io.guess.shapes import unsplit_lists
from fleet_beam.io.guess.sides import SIDES
from fleet_beam.io.rows.columns import requested, several_rights
from fleet_beam.io.rows.convert import IdReading, RawBatch, to_edges
from fleet_beam.io.rows.lists import NO_LIST
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.io.rows.values import NULL_MARKERS
from fleet_beam.model.edges import Columns, Edges, Roles
from fleet_beam.model.errors import InputError, UsageError

SAMPLED_ROWS = 8192
READ_ON_ROWS = 1 << 20
"""How far a doubt is followed. In sorted or sparse data, the first rows alone look odd."""

_MAX_SAMPLE = 2_000_000
_FEW_IDS = 5
_OTHER_COLUMNS = "if these are the wrong columns, name others with `left` and `right`"
_FOLDERS_CHECKED = 8
_CURES = {
    "where:": "`where` probably compares a column with the wrong kind of value",
    "marker": "the column is probably the wrong one; if the markers are ids, give `null='none'`",
    "list": "`split` is probably wrong, or `right` names the wrong column",
    "several": "only one of `left` and `right` may name a list, so write one record a line",
    "cell": "it is probably no matrix, or has titles at its top: see `layout` and `skip_rows`",
    "fields": "the delimiter or the header is probably wrong: see `delimiter` and `skip_rows`, "
    "or `layout` if a row holds many edges",
    "quote": "the delimiter is probably wrong, or quotes are not paired: see `delimiter`",
    "JSON": "the file is probably not JSON Lines: see `input_format`",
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
        f"If the rows are as they should be, allow it with {consent}."
    )


def _is_acceptable(rows: int, reasons: Mapping[str, int], max_rejected: float) -> bool:
    """Rows without a list are no sign of a wrong reading, so long as some row gives an edge."""
    rejected = sum(reasons.values())
    excused = reasons.get(NO_LIST, 0) if max_rejected and rejected < rows else 0
    return rejected - excused <= max_rejected * rows


def check_start(splits: Sequence[Split], max_rejected: float) -> None:
    """Fail before the job if the input is mostly bad. Stops at the first sign that it is not."""
    rows, seen, reasons = 0, 0, Counter[str]()
    examples: dict[str, dict[str, Any]] = {}
    for split in splits:
        if split.clean:
            return
        for batch in split.raw_batches(SAMPLED_ROWS):
            edges, rejected = to_edges(batch, split.reading, split.origin, ids=split.ids)
            check_items(rejected)
            rows += len(edges) + len(rejected)
            for found in rejected["reason"].value_counts().to_pylist():
                reason = found["values"]
                reasons[reason] += found["counts"]
                first = rejected["reason"].index(reason).as_py()
                examples.setdefault(reason, rejected.slice(first, 1).to_pylist()[0])
            seen += len(batch.row)
            if (rows and _is_acceptable(rows, reasons, max_rejected)) or seen > _MAX_SAMPLE:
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


def settle_ids(
    splits: Sequence[Split], columns: Columns, options: ReadOptions, ids: IdReading
) -> tuple[IdReading, list[str]]:
    """From the first ids: which words are null markers, and notes. Refuses unsplit lists."""
    if options.layout in ("baskets", "matrix"):  # There `null` is of cells, and a row may be 99.
        ids = replace(ids, left_nulls=ids.left_nulls & NULL_MARKERS)
    if options.layout == "matrix":
        ids = replace(ids, right_nulls=ids.right_nulls & NULL_MARKERS)
    plain = replace(ids, fold_case=False)
    edges = next(_edges([replace(split, ids=plain) for split in splits[:16]], names=True), None)
    if edges is None:
        return ids, []
    texts = {
        side: [] if names is None else [id_.strip() for id_ in names[:SAMPLED_ROWS].to_pylist()]
        for side, names in (("left", edges.left_names), ("right", edges.right_names))
    }
    if labels := [role.partition(":")[2] for role in several_rights(requested(columns))]:
        label = re.compile(f"^(?:{'|'.join(map(re.escape, labels))}):")
        texts["right"] = [label.sub("", id_) for id_ in texts["right"]]
    may_hold_lists = {
        "left": not options.is_wide and columns.split != "none",
        "right": columns.split is None,
    }
    notes = []
    for side, other in (("right", edges.left), ("left", edges.right)):
        if may_hold_lists[side]:
            is_alone = variety(other[:SAMPLED_ROWS].tolist()) > 0.95
            note, is_sure = unsplit_lists(side, texts[side][:1000], is_alone)
            if is_sure and columns.split is None:
                raise UsageError(f"In {edges.origin}, {note}")
            notes += [note] if note else []
    for side, found in texts.items():
        if columns.null != "none":
            given = getattr(ids, f"{side}_nulls")
            nulls = given | doubts.null_words(found)
            ids = replace(ids, **{f"{side}_nulls": nulls})
            notes += doubts.null_word(side, found, nulls)
        notes += doubts.rounded(side, found)
    return ids, notes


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


def odd_graph(splits: Sequence[Split], has_choice: bool, has_zeros: bool) -> list[str]:
    """Notes on a graph that seems undirected, or one of whose sides seems to be no side."""
    if (first := next(_edges(splits, names=True), None)) is None:
        return []
    notes = [note] if (note := doubts.undirected(first)) else []
    lefts, rights, pairs = doubts.distinct_counts(first.left, first.right)
    if has_zeros and min(lefts, rights) > _FEW_IDS and pairs >= 0.9 * lefts * rights:
        notes.append(
            "every left id has a row with every right id, as in a matrix in long form. Each row "
            "is an edge, even where its value is 0; leave such rows out first."
        )
    return notes + _odd_sides(splits, first, has_choice)


def _odd_sides(splits: Sequence[Split], first: Edges, has_choice: bool) -> list[str]:
    """Notes on a side with an id for each edge, or with hardly any. Reads on while one seems so."""
    batches = [first]
    rest, rows, is_whole = itertools.islice(_edges(splits, names=False), 1, None), len(first), False
    while True:
        *counts, pairs = doubts.distinct_counts(
            np.concatenate([batch.left for batch in batches]),
            np.concatenate([batch.right for batch in batches]),
        )
        sides = dict(zip(SIDES, counts, strict=True))
        lone = [side for side in SIDES if sides[side] >= 0.95 * pairs]
        few = [side for side in SIDES if has_choice and sides[side] <= _FEW_IDS and rows >= 100]
        if not (lone or few) or is_whole or rows >= READ_ON_ROWS:
            break
        goal = min(4 * rows, READ_ON_ROWS)
        for batch in rest:
            batches.append(batch)
            if (rows := rows + len(batch)) >= goal:
                break
        else:
            is_whole = True
    among = f"{pairs:,} edges" if is_whole else f"the first {pairs:,} edges"
    if pairs < 4 or not (lone or few):
        return []
    if not lone:
        return [f"there are only {sides[few[0]]} {few[0]} ids among {among}; {_OTHER_COLUMNS}."]
    return [
        f"nearly every {lone[0]} id is seen once, or with one neighbour ({sides[lone[0]]:,} ids in "
        f"{among}), so there are few butterflies or none; {_OTHER_COLUMNS}. If a row holds many "
        "edges, give `layout` or `split`. Ids that hold spaces need another `delimiter`."
    ]


def _edges(splits: Sequence[Split], names: bool) -> Iterator[Edges]:
    """The two sides alone, in small batches that are not empty."""
    rows = 0
    for split in splits:
        for batch in split.raw_batches(SAMPLED_ROWS):
            values = {r: v for r, v in batch.values.items() if r not in Roles._fields}
            with naming_damage(split.origin):
                sides = RawBatch(values, batch.row, batch.faults, batch.raw)
                edges, _ = to_edges(sides, split.reading, split.origin, names, split.ids)
            if len(edges):
                yield edges
            if (rows := rows + len(batch.row)) > _MAX_SAMPLE:
                return
