"""Columns from JSON records: by a fast scanner for plain ones, by Python's parser for the rest."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import Wanted, as_position, base_role, requested
from fleet_beam.io.rows.options import MAX_NESTING
from fleet_beam.io.rows.values import Faults
from fleet_beam.io.scanning.json_fields import FieldPath, scan_fields

NOT_JSON = "not a JSON object"
TOO_DEEP = f"JSON nested over {MAX_NESTING} deep"

_SAMPLE = 32
_MOST_SCANS = 4
_MOST_PATHS = 64
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*"?', re.DOTALL)


def load(text: bytes) -> Any:
    """One record, or as a string the reason that there is none."""
    if text.count(b"{") + text.count(b"[") > MAX_NESTING:
        letters = np.frombuffer(_STRING.sub(b"", text), np.uint8) | 0x20  # Makes [ ] into { }.
        steps = (letters == ord("{")).astype(np.int32) - (letters == ord("}"))
        if steps.cumsum().max(initial=0) > MAX_NESTING:
            return TOO_DEEP
    try:
        record = json.loads(text.decode("utf-8-sig"))
    except ValueError:
        return NOT_JSON
    return record if isinstance(record, dict | list) else NOT_JSON


def parse_json(texts: pa.BinaryArray, columns: Wanted) -> tuple[dict[str, pa.Array], Faults]:
    """The column of each role, with a row for each text, and the rows that are no records.

    A side's column holds lists if its field is a list in any record, or lies inside one.
    """
    pieces: list[records.Piece] = []
    rows, rest = np.arange(len(texts)), texts
    tried: list[dict[str, FieldPath]] = []
    while len(rows) and len(tried) < _MOST_SCANS and (by_role := _paths(rest, columns, tried)):
        tried.append(by_role)
        values, doubtful = _scan(rest, by_role)
        if doubtful.any():
            values = {role: column.filter(~doubtful) for role, column in values.items()}
        if not doubtful.all():
            pieces.append((rows[~doubtful], values, {}))
        rows, rest = rows[doubtful], rest.filter(doubtful)
    if len(rows) or not pieces:
        pieces.append(_by_python(rest, rows, columns))
    return records.merge(pieces)


def _scan(
    texts: pa.BinaryArray, by_role: dict[str, FieldPath]
) -> tuple[dict[str, pa.Array], NDArray[np.bool_]]:
    """The columns, and the rows that are left to Python."""
    paths = list(dict.fromkeys(by_role.values()))
    optional = records.optional_roles(list(by_role))
    roles = [{role for role in by_role if by_role[role] == path} for path in paths]
    bases = [set(map(base_role, some)) for some in roles]
    found, doubtful = scan_fields(
        texts,
        paths,
        fractions=[some <= {"time", "where"} for some in bases],
        lists=[some <= {"left", "right"} for some in bases],
        optional=[some.issubset(optional) for some in roles],
        depth=MAX_NESTING,
    )
    return {role: found[paths.index(path)] for role, path in by_role.items()}, doubtful


def _paths(
    texts: pa.BinaryArray, columns: Wanted, tried: list[dict[str, FieldPath]]
) -> dict[str, FieldPath] | None:
    """The path of each role's field in a record that has them all, unless it has been tried."""
    roles = records.roles_of(columns)
    optional = records.optional_roles(roles)
    by_name: dict[str, Any] = {"left": "left", "right": "right", **requested(columns)}
    for index in range(0, len(texts), len(texts) // _SAMPLE + 1):
        record = load(texts[index].as_py())
        if isinstance(record, str):
            continue
        fields = records.fields_of(record) or {}
        names = records.field_names(columns, tuple(fields))
        if isinstance(record, dict):
            if any(as_position(want) is not None for want in by_name.values()):
                continue  # Each object has its own order of fields.
            names = tuple(by_name[role] for role in roles)
        by_role = {role: _path(record, name) for role, name in zip(roles, names, strict=True)}
        for role in optional if isinstance(record, dict) else ():
            if not any(map(as_position, keys := by_name[role].split("."))):
                by_role[role] = by_role[role] or tuple(keys)
        if all(by_role.values()) and by_role not in tried and len(by_role) <= _MOST_PATHS:
            return by_role
    return None


def _path(record: Any, name: str | None) -> FieldPath:
    """The scanner's path to a field; empty if this record does not show it."""
    keys, value = records.locate(records.fields_of(record) or {}, name or "")
    path: list[str | int] = []
    for key in keys:
        if isinstance(record, list) and as_position(key) is None:  # It is a key of every item.
            record = next((item for item in record if isinstance(item, dict) and key in item), {})
        path.append(int(key) if isinstance(record, list) else key)
        record = (records.fields_of(record) or {}).get(key)
    return () if value == [] or isinstance(value, dict) else tuple(path)


def _by_python(texts: pa.BinaryArray, rows: NDArray[np.intp], columns: Wanted) -> records.Piece:
    loaded = [load(text) for text in texts.to_pylist()]
    batch = records.to_batch(loaded, rows, columns)
    broken = {
        reason: np.array([record is reason for record in loaded], bool)
        for reason in (NOT_JSON, TOO_DEEP)
    }
    return rows, batch.values, broken | batch.faults
