"""Columns from Python's own records: dicts, tuples, named tuples and objects with fields."""

from __future__ import annotations

import dataclasses
import datetime
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.io.rows.columns import (
    ROLES,
    Wanted,
    as_position,
    base_role,
    find,
    is_optional,
    is_side,
    is_tested,
    requested,
    select,
    settled,
    several_rights,
)
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.lists import as_text_lists, is_list
from fleet_beam.io.rows.tables import Path
from fleet_beam.io.rows.values import Faults
from fleet_beam.model.errors import UsageError
from fleet_core.text import as_text, spell

Piece = tuple[NDArray[np.intp], dict[str, pa.Array], Faults]
"""Some rows of a batch: their indices, the column of each role, and their faults."""


class Missing:
    """Stands for a field that a record does not have."""


def roles_of(columns: Wanted) -> list[str]:
    """The roles that a record is asked for."""
    wanted = requested(columns)
    is_one = "right" in wanted or not several_rights(wanted)
    return list(dict.fromkeys(["left", *["right"] * is_one, *wanted]))


def optional_roles(roles: Sequence[str]) -> list[str]:
    """Those whose field a record may lack."""
    has_several = bool(several_rights(roles))
    return [role for role in roles if is_optional(role) or (has_several and role == "right")]


def fields_of(record: Any) -> Mapping[str, Any] | None:
    """A record's values by name, or None if it is no record. A tuple's names are positions."""
    if isinstance(record, Mapping):
        return record
    if hasattr(record, "_asdict"):
        return record._asdict()
    if isinstance(record, tuple | list):
        return {str(position): value for position, value in enumerate(record, 1)}
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return None


def locate(fields: Mapping[str, Any], name: str) -> tuple[Path, Any]:
    """The keys that lead to the field with this plain or dotted name, and its value.

    A name that leads through a list of records gives the list of their values.
    """
    key = _key_for(name, tuple(fields))
    if key is not None:
        return (key,), fields[key]
    for dot in (index for index, letter in enumerate(name) if letter == "."):
        key = _key_for(name[:dot], tuple(fields))
        if key is not None:
            path, value = _locate_in(fields[key], name[dot + 1 :])
            if value is not Missing:
                return (key, *path), value
    return (), Missing


def _locate_in(value: Any, name: str) -> tuple[Path, Any]:
    if not _is_list(value) or as_position(name.partition(".")[0]) is not None:
        inner = fields_of(value)
        return locate(inner, name) if inner else ((), Missing)
    found = [_locate_in(item, name) for item in value]
    paths = [path for path, inner in found if inner is not Missing]
    if found and not paths:
        return (), Missing
    return next(iter(paths), ()), [None if inner is Missing else inner for _, inner in found]


def pick(record: Any, columns: Wanted) -> list[Any]:
    """A record's value for each of `roles_of(columns)`."""
    fields = fields_of(record) or {}
    return [
        Missing if name is None else fields[name] if name in fields else locate(fields, name)[1]
        for name in field_names(columns, tuple(fields))
    ]


@lru_cache(maxsize=256)
def field_names(columns: Wanted, keys: tuple[Any, ...]) -> tuple[Any, ...]:
    """The name of each role's field in a record with these keys, or None."""
    names, wanted = [str(key) for key in keys], {}
    for role, want in settled(requested(columns), names).items():
        is_absent = find(str(want), names) is None
        if is_absent and as_position(want) is None:
            names.append(str(want))  # It may be nested.
        elif is_absent and is_optional(role) and (as_position(want) or 0) > len(keys):
            names.append(want := f"#{want}#")
        wanted[role] = want
    try:
        chosen = select(tuple(wanted.items()), names, "")
    except UsageError:
        chosen = {}
    every = [*keys, *names[len(keys) :]]
    return tuple(every[chosen[role]] if role in chosen else None for role in roles_of(columns))


def to_batch(records: Sequence[Any], row: NDArray[np.int64] | range, columns: Wanted) -> RawBatch:
    """The columns of these records, whose numbers are `row`."""
    values, faults = to_columns([pick(record, columns) for record in records], roles_of(columns))
    return RawBatch(values, row, faults, partial(show_some, records))


def to_columns(picked: Sequence[list[Any]], roles: list[str]) -> tuple[dict[str, pa.Array], Faults]:
    """The picked values of many records as a column for each role, and what is wrong with them."""
    values: dict[str, pa.Array] = {}
    faults: Faults = {}
    optional = optional_roles(roles)
    for place, role in enumerate(roles):
        cells, base = [record[place] for record in picked], base_role(role)
        if role in optional:
            cells = [None if cell is Missing else cell for cell in cells]
        if (column := _uniform(cells)) is not None:
            values[role] = column
        elif is_tested(role):
            values[role] = pa.array(map(_spell_anything, cells), pa.string())
        else:
            has_lists = is_side(role) and any(map(_is_list, cells))
            texts = [(_spell_items if has_lists else _spell)(cell) for cell in cells]
            values[role] = pa.array(texts, pa.list_(pa.string()) if has_lists else pa.string())
            missing = np.array([cell is Missing for cell in cells], bool)
            compound = ~missing & np.array([text is None for text in texts], bool)
            reasons = f"no {base} field", f"{base} field is not a single value"
            for reason, rows in zip(reasons, (missing, compound), strict=True):
                faults[reason] = rows | faults.get(reason, False)
    return values, faults


def merge(pieces: list[Piece]) -> tuple[dict[str, pa.Array], Faults]:
    """The columns and faults of a whole batch, from pieces that hold each of its rows once."""
    if len(pieces) == 1:
        return pieces[0][1:]
    order = np.argsort(np.concatenate([rows for rows, _, _ in pieces]), kind="stable")
    values = {}
    for role in pieces[0][1]:
        parts = [piece[role] for _, piece, _ in pieces]
        if len({part.type for part in parts}) > 1:
            has_lists = any(is_list(part.type) for part in parts)
            parts = [(as_text_lists if has_lists else as_text)(part) for part in parts]
        values[role] = pa.concat_arrays(parts).take(order)
    faults: Faults = {}
    for rows, _, found in pieces:
        for reason, marked in found.items():
            faults.setdefault(reason, np.zeros(len(order), bool))[rows] = marked
    # A row is rejected for its first reason, so their order must not depend on the pieces. Those
    # of the whole record come first, and then those of each role.
    ranks = {role: rank for rank, role in enumerate(ROLES, 1)}
    ranked = sorted(faults, key=lambda reason: max(ranks.get(word, 0) for word in reason.split()))
    return values, {reason: faults[reason] for reason in ranked}


def show(record: Any) -> bytes:
    """A record as the text kept with it when it is rejected."""
    try:
        text = json.dumps(fields_of(record) or record, default=str, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError):
        text = f"<{type(record).__name__}>"
    return text.encode(errors="backslashreplace")


def show_some(records: Sequence[Any], indices: NDArray[np.intp]) -> pa.BinaryArray:
    """The text of the records at these indices."""
    return pa.array([show(records[index]) for index in indices], pa.binary())


@lru_cache(maxsize=1024)
def _key_for(name: str, keys: tuple[Any, ...]) -> Any:
    index = find(name, [str(key) for key in keys])
    return None if index is None else keys[index]


def _uniform(cells: list[Any]) -> pa.Array | None:
    """The cells as one Arrow column, if they have one plain type.

    Spelling each one instead nearly doubles the CPU of a replay of Avro.
    """
    kinds = {type(cell) for cell in cells} - {type(None)}
    if len(kinds) == 1 and kinds <= {int, str, float, bytes, datetime.date}:
        try:
            return pa.array(cells)
        except (OverflowError, ValueError):
            pass
    return None


def _is_list(cell: Any) -> bool:
    return isinstance(cell, list | set | frozenset | np.ndarray) or type(cell) is tuple


def _spell_items(cell: Any) -> list[str] | None:
    """The ids in a list of any depth. A single id is a list of one, and a record is no id."""
    if not _is_list(cell):
        return None if (text := _spell(cell)) is None else [text]
    texts: list[str] = []
    for item in cell:
        if (inner := _spell_items(item)) is None:
            return None
        texts += inner
    return sorted(texts) if isinstance(cell, set | frozenset) else texts


def _spell_anything(cell: Any) -> str | None:
    """A value for a condition, to which a list or an object is its JSON."""
    if (text := _spell(cell)) is None:
        return json.dumps(cell, default=str)
    return text if text or isinstance(cell, str) else None


def _spell(cell: Any) -> str | None:
    is_beam_timestamp = hasattr(cell, "to_utc_datetime")
    return spell(cell.to_utc_datetime() if is_beam_timestamp else cell)
