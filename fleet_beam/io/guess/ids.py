"""What the first ids show: which words are null markers, and whether the ids are what they seem."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.source import Split
from fleet_beam.io.guess import doubts
from fleet_beam.io.guess.preview import variety
from fleet_beam.io.guess.sampling import SAMPLED_ROWS, one_of_each_file, sampled_edges
from fleet_beam.io.guess.shapes import unsplit_lists
from fleet_beam.io.rows.columns import SIDES, base_role, is_side, requested, several_rights
from fleet_beam.io.rows.convert import IdReading, RawBatch
from fleet_beam.io.rows.lists import OBJECTS, as_text_lists
from fleet_beam.io.rows.options import ReadOptions
from fleet_beam.io.rows.values import NULL_MARKERS
from fleet_beam.model.edges import Columns, Edges
from fleet_beam.model.errors import UsageError

_FILES = 8
_LONG_ID = 128
_LOOKED_AT = 1000


def settle_ids(
    splits: Sequence[Split], columns: Columns, options: ReadOptions, ids: IdReading
) -> tuple[IdReading, list[str]]:
    """The reading with its null markers, and notes. Refuses lists that would be read as ids."""
    # In these layouts `null` is about the cells. With `null=99`, row 99 is still a vertex.
    if options.layout in ("baskets", "matrix"):
        ids = replace(ids, left_nulls=ids.left_nulls & NULL_MARKERS)
    if options.layout == "matrix":
        ids = replace(ids, right_nulls=ids.right_nulls & NULL_MARKERS)
    splits = [replace(split, ids=replace(ids, fold_case=False)) for split in splits]
    if (stored := _first_rows(splits)) is None:
        return ids, []
    if columns.split != "none":
        _refuse_objects(stored, splits[0].origin)
    if (first := next(sampled_edges(splits[:16], names=True), None)) is None:
        return ids, []
    notes = list(_check_lists(first, columns, options))
    others = [split for split in one_of_each_file(splits, _FILES) if split.origin != first.origin]
    later = [next(sampled_edges([split], True, SAMPLED_ROWS), None) for split in others]
    for side in SIDES:
        own = _counted([first], side, columns)
        every = _counted([first, *filter(None, later)], side, columns) if later else own
        is_text = getattr(first, f"{side}_names") is not None
        if columns.null != "none":
            nulls = getattr(ids, f"{side}_nulls") | doubts.null_words(own if is_text else [])
            ids = replace(ids, **{f"{side}_nulls": nulls})
            notes += doubts.null_word(side, own, nulls)
            notes += doubts.stand_ins(side, every, columns.null)
        raw = [column for role, column in stored.values.items() if base_role(role) == side]
        floats = [note for column in raw for note in doubts.in_floats(side, column)]
        notes += floats[:1] or doubts.rounded(side, every)
        notes += [] if columns.fold_case else doubts.by_case(side, every)
    return ids, notes


def examples(splits: Sequence[Split], roles: Sequence[str]) -> list[str]:
    """A line with a value of each of these roles, if there is any."""
    if not roles or (rows := _first_rows(splits)) is None:
        return []
    values = {role: _values(rows, role)[:1].to_pylist() for role in roles if role in rows.values}
    shown = [f"{base_role(role)} = {found[0][:60]!r}" for role, found in values.items() if found]
    return [f"Such as: {', '.join(shown)}"] if shown else []


def has_long_ids(splits: Sequence[Split]) -> bool:
    """Whether the first ids take far more memory than usual ones."""
    if (rows := _first_rows(splits)) is None:
        return False
    ids = pa.concat_arrays([_values(rows, role) for role in filter(is_side, rows.values)])
    return pc.utf8_length(ids).to_numpy().sum() > _LONG_ID * len(ids)


def _first_rows(splits: Sequence[Split]) -> RawBatch | None:
    return next((rows for split in splits[:16] for rows in split.raw_batches(SAMPLED_ROWS)), None)


def _values(rows: RawBatch, role: str) -> pa.StringArray:
    """The first values of a role that are not blank, in rows that could be parsed."""
    sound = rows.take((~rows.broken()).nonzero()[0][:_LOOKED_AT])
    texts = pc.utf8_trim_whitespace(as_text_lists(sound.values[role]).flatten()[:_LOOKED_AT])
    return texts.filter(pc.not_equal(texts, ""))


def _texts(edges: Edges, side: str, columns: Columns) -> pa.StringArray:
    """The first ids of a side as they were written, without the name of their column."""
    names = getattr(edges, f"{side}_names")
    names = pa.array(getattr(edges, side)) if names is None else names
    texts = pc.utf8_trim_whitespace(names[:SAMPLED_ROWS].cast(pa.string()))
    labels = [re.escape(role.partition(":")[2]) for role in several_rights(requested(columns))]
    if side == "left" or not labels:
        return texts
    label = re.compile(f"^(?:{'|'.join(labels)}):")
    return pa.array([label.sub("", id_) for id_ in texts.to_pylist()], pa.string())


def _counted(batches: Sequence[Edges], side: str, columns: Columns) -> Counter[str]:
    """How often each of the first ids occurs. Python then looks at each id only once."""
    texts = pa.chunked_array([_texts(edges, side, columns) for edges in batches])
    ids, counts = texts.value_counts().flatten()
    return Counter(dict(zip(ids.to_pylist(), counts.to_pylist(), strict=True)))


def _refuse_objects(rows: RawBatch, origin: str) -> None:
    for role in filter(is_side, rows.values):
        values = _values(rows, role)
        lists = values.filter(pc.starts_with(values, "[")).to_pylist()
        objects = list(filter(OBJECTS.match, lists))
        if 2 * len(objects) > len(values) - lists.count("[]"):
            raise UsageError(
                f"In {origin}, the text of `{base_role(role)}` is a list that holds objects, not "
                f"ids, as in {objects[0][:80]!r}. Write the rows as JSON Lines or Parquet, with "
                "that as a real list, and name a field in it, as in products.id."
            )


def _check_lists(edges: Edges, columns: Columns, options: ReadOptions) -> Iterator[str]:
    may_hold_lists = {
        "left": not options.is_wide and columns.split != "none",
        "right": columns.split is None,
    }
    for side, other in (("right", edges.left), ("left", edges.right)):
        if may_hold_lists[side] and getattr(edges, f"{side}_names") is not None:
            is_alone = variety(other[:SAMPLED_ROWS].tolist()) > 0.95
            texts = _texts(edges, side, columns)[:_LOOKED_AT].to_pylist()
            note, is_sure = unsplit_lists(side, texts, is_alone)
            if is_sure and columns.split is None:
                raise UsageError(f"In {edges.origin}, {note}")
            if note:
                yield note
