"""From columns as a format holds them to usable edges and rejected rows."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.columns import SIDES, base_role, is_tested, several_rights
from fleet_beam.io.rows.lists import NO_LIST, as_text_lists, is_list, pair_up, split_text
from fleet_beam.io.rows.options import MAX_ID_BYTES, as_delimiter
from fleet_beam.io.rows.several import labelled_ids
from fleet_beam.io.rows.times import TimeReading, is_instant, read_times
from fleet_beam.io.rows.values import (
    NULL_MARKERS,
    Faults,
    Mask,
    any_of,
    as_mask,
    read_changes,
    read_ids,
    read_keys,
)
from fleet_beam.io.rows.where.condition import Condition
from fleet_beam.model.edges import NO_REJECTED, REJECTED_SCHEMA, Columns, Edges
from fleet_beam.model.errors import UsageError
from fleet_core.text import as_text, plain

_OF_ONE_FIELD = re.compile(r"no \w+ field|\w+ field is not a single value")
"""The faults that leave a row's other fields sound."""


@dataclass(frozen=True)
class IdReading:
    """Which rows to take ids from, and how to find the ids in the text of the two sides."""

    split: str | None = None
    """For the right side: "list", or the text between the ids of one field."""
    left_nulls: frozenset[str] = NULL_MARKERS
    right_nulls: frozenset[str] = NULL_MARKERS
    where: Condition | None = None
    fold_case: bool = False
    listed: str | None = None
    """The side that is known to hold lists. Many rows may lack one, as tweets lack hashtags."""

    @classmethod
    def of(cls, columns: Columns) -> IdReading:
        """The reading that `split`, `null`, `where` and `fold_case` ask for."""
        split, null = columns.split, columns.null
        if split == "":
            raise UsageError("`split` is empty; give list, or the text between two ids.")
        given = {marker.strip() for marker in (null or "").split(",")} - {""}
        nulls = frozenset() if null == "none" else NULL_MARKERS | given
        split = None if split is None or split == "none" else as_delimiter(split)
        return cls(split, nulls, nulls, Condition.of(columns), columns.fold_case)


_USUAL_IDS = IdReading()


@dataclass(frozen=True)
class RawBatch:
    """Rows as a format's reader found them."""

    values: dict[str, pa.Array]
    """The column of each role, of any type."""
    row: NDArray[np.int64] | range
    """Each row's number in its origin."""
    faults: Faults = field(default_factory=dict)
    """Rows that could not be parsed. Their values mean nothing."""
    raw: Callable[[NDArray[np.intp]], pa.Array] | None = None
    """Gives the text of the rows at these indices. Without it, their values stand in."""

    def without(self, rows: Mask) -> RawBatch:
        """The batch less some lines that are no rows at all, such as comments."""
        return self.take(np.flatnonzero(~rows)) if rows.any() else self

    def take(self, kept: NDArray[np.intp]) -> RawBatch:
        """The rows at these indices."""
        raw = self.raw
        return RawBatch(
            {role: _take(column, kept) for role, column in self.values.items()},
            self.numbers()[kept],
            {reason: marked[kept] for reason, marked in self.faults.items()},
            None if raw is None else lambda indices: raw(kept[indices]),
        )

    def cut(self, start: int, stop: int) -> RawBatch:
        """A range of rows, without copying."""
        raw = self.raw
        return RawBatch(
            {role: column[start:stop] for role, column in self.values.items()},
            self.row[start:stop],
            {reason: marked[start:stop] for reason, marked in self.faults.items()},
            None if raw is None else lambda indices: raw(indices + start),
        )

    def broken(self) -> Mask:
        """The rows that have any fault."""
        return any_of(self.faults, len(self.row))

    def numbers(self) -> NDArray[np.int64]:
        """`row`, as an array."""
        return np.arange(self.row.start, self.row.stop) if isinstance(self.row, range) else self.row


def to_edges(
    batch: RawBatch,
    reading: TimeReading,
    origin: str,
    names: bool = False,
    ids: IdReading = _USUAL_IDS,
) -> tuple[Edges, pa.Table]:
    """The usable edges, and the other rows, each with the first reason that rules it out.

    A row with a list gives an edge for each item, and is rejected once for each reason.
    """
    rows = len(batch.row)
    if ids.where is not None:
        batch = _passing(batch, ids.where, reading)
    left_out, folds = rows - len(batch.row), dict.fromkeys(SIDES, ids.fold_case)
    if ids.split is not None:
        batch = _with_split_rights(batch, ids.split)
    if several_rights(batch.values):
        batch, folds["right"] = _with_one_right(batch, ids), False
    if ids.listed is not None:
        batch = _marking_absent_lists(batch, ids.listed)
    batch, source = _one_edge_a_row(batch)
    faults = dict(batch.faults)
    parts: dict[str, Any] = {"row": batch.row}
    for role, column in batch.values.items():
        if role == "key":
            parts[role], found = read_keys(column)
        elif role == "time":
            parts[role], found = read_times(column, reading)
        elif role == "change":
            parts[role], found = read_changes(column)
        else:
            nulls = ids.left_nulls if role == "left" else ids.right_nulls
            parts[role], parts[f"{role}_names"], found = read_ids(
                column, role, names, nulls, folds[role]
            )
        faults.update(found)
    faults = {reason: rows for reason, rows in faults.items() if rows.any()}
    if not faults:
        return Edges(origin=origin, left_out=left_out, **parts), NO_REJECTED

    parts["row"] = batch.numbers()
    usable = ~np.logical_or.reduce(list(faults.values()))
    bad = np.flatnonzero(~usable)
    first_reason = np.argmax([rows[bad] for rows in faults.values()], axis=0)
    if source is not None:
        firsts = np.sort(np.unique(source[bad] * len(faults) + first_reason, return_index=True)[1])
        bad, first_reason = bad[firsts], first_reason[firsts]
    raw = _raw_of(batch)(bad).cast(pa.binary())
    reasons, origins = pa.array(list(faults)).take(first_reason), pa.repeat(origin, len(bad))
    rejected = pa.table([reasons, origins, parts["row"][bad], raw], schema=REJECTED_SCHEMA)
    kept = {
        name: part[usable] if isinstance(part, np.ndarray) else part.filter(usable)
        for name, part in parts.items()
        if part is not None
    }
    return Edges(origin=origin, left_out=left_out, **kept), rejected


def _passing(batch: RawBatch, where: Condition, reading: TimeReading) -> RawBatch:
    """The rows that pass, and those that cannot be tested, which are to be rejected."""
    passes, undecided = where.test(batch.values, reading)
    broken = {why: rows for why, rows in batch.faults.items() if not _OF_ONE_FIELD.fullmatch(why)}
    first = broken | undecided
    values = {role: column for role, column in batch.values.items() if not is_tested(role)}
    batch = RawBatch(values, batch.row, first | batch.faults, _raw_of(batch))
    return batch.without(~(passes | any_of(first, len(passes))))


def _with_split_rights(batch: RawBatch, split: str) -> RawBatch:
    values, faults = dict(batch.values), dict(batch.faults)
    for role in (role for role in batch.values if base_role(role) == "right"):
        values[role], found = split_text(values[role], split)
        faults |= {why: rows | faults.get(why, False) for why, rows in found.items()}
    return RawBatch(values, batch.row, faults, _raw_of(batch))


def _with_one_right(batch: RawBatch, ids: IdReading) -> RawBatch:
    rights = {role: v for role, v in batch.values.items() if base_role(role) == "right"}
    right = labelled_ids(rights, ids.right_nulls, ids.fold_case)
    others = {role: v for role, v in batch.values.items() if role not in rights}
    values = {"left": others["left"], "right": right, **others}
    return RawBatch(values, batch.row, batch.faults, _raw_of(batch))


def _raw_of(batch: RawBatch) -> Callable[[NDArray[np.intp]], pa.Array]:
    """The text of some rows as they are now, for a batch whose columns are about to change."""
    return batch.raw or (lambda rows: _values_as_text(batch.values, rows))


def _marking_absent_lists(batch: RawBatch, side: str) -> RawBatch:
    """Give a reason of their own to the rows whose only fault is a missing or null list."""
    faults = dict(batch.faults)
    missing = faults.pop(f"no {side} field", False)
    column = batch.values[side]
    absent = missing | as_mask(column.is_null())
    if column.type == pa.string():
        absent |= as_mask(pc.equal(column, ""))
    return replace(batch, faults=faults | {NO_LIST: absent})


def _one_edge_a_row(batch: RawBatch) -> tuple[RawBatch, NDArray[np.intp] | None]:
    """The batch with its lists opened, and if it had any, the row that each new one came from."""
    left, right = batch.values["left"], batch.values["right"]
    if not (is_list(left.type) or is_list(right.type)):
        return batch, None
    pairs = pair_up(left, right, batch.broken())
    others = {role: v for role, v in batch.values.items() if role not in SIDES}
    batch = replace(batch, values=others).take(pairs.row)
    values = {"left": pairs.left, "right": pairs.right, **batch.values}
    return replace(batch, values=values, faults=batch.faults | pairs.faults), pairs.row


def _take(column: pa.Array, rows: NDArray[np.intp]) -> pa.Array:
    return (plain(column) if pa.types.is_run_end_encoded(column.type) else column).take(rows)


def _values_as_text(values: dict[str, pa.Array], rows: NDArray[np.intp]) -> pa.Array:
    """Such as `left=, right=85123A, time=2010-12-01 08:26:00`."""
    pieces: list[Any] = []
    for role, column in values.items():
        name = role.rpartition(":")[2]
        pieces += [
            f", {name}=" if pieces else f"{name}=",
            _shown(_take(column, rows)).fill_null(""),
        ]
    return pc.binary_join_element_wise(*pieces, "")


def _shown(column: pa.Array) -> pa.StringArray:
    if is_instant(column.type):  # Spelling a time is slow, and many rows share one.
        encoded = column.dictionary_encode()
        return as_text(encoded.dictionary).take(encoded.indices)
    text = pc.binary_join(as_text_lists(column), " ") if is_list(column.type) else as_text(column)
    return pc.utf8_slice_codeunits(text, 0, 2 * MAX_ID_BYTES)
