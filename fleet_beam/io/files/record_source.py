"""What all formats share whose rows are Python's dicts and lists."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fleet_beam.io.files.source import Reader, Source, Split, whole_file
from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.guess.preview import PREVIEW_COLUMNS, PREVIEW_ROWS, Preview
from fleet_beam.io.rows import records
from fleet_beam.io.rows.columns import SIDES, Wanted, base_role, find, is_side
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.tables import Path, shared_path
from fleet_beam.io.rows.values import Mask
from fleet_beam.model.errors import UsageError
from fleet_core.text import spell


class RecordSource(Source):
    """A file whose columns are the fields of its first records."""

    has_header = True

    def __init__(self, content: Content, first: list[Any]) -> None:
        self._content, self._first = content, first
        found: dict[str, bool] = {}
        for name, has_value in (field for record in first for field in _names(record)):
            found[name] = has_value or found.get(name, False)
        # An empty list, or a null in place of an object, does not show the fields inside.
        self._objects = {n[:at] for n in found for at, letter in enumerate(n) if letter == "."}
        self._filled = {name for name, has_value in found.items() if has_value}
        self.names = [name for name in found if found[name] or name not in self._objects]

    def offer_objects(self, names: Iterable[str]) -> None:
        for name in names:
            if find(name, self.names) is None and find(name, list(self._objects)) is not None:
                self.names.append(name)

    def preview(self) -> Preview:
        fields = filter(None, map(records.fields_of, self._first[:PREVIEW_ROWS]))
        shown = self.names[:PREVIEW_COLUMNS]
        rows = [[_value(record, name) for name in shown] for record in fields]
        lists = {
            at for row in rows for at, cell in enumerate(row) if cell and isinstance(cell, list)
        }
        texts = [[(spell(cell) or "").strip() for cell in row] for row in rows]
        return Preview(self.names, texts, frozenset(lists))

    def listed_side(self, chosen: dict[str, int]) -> str | None:
        items = self._items(chosen)
        rows = [
            row for record in self._first for row in (items.rows_in(record) if items else [record])
        ]
        fields = list(filter(None, map(records.fields_of, rows)))
        for role, index in chosen.items():
            if any(isinstance(_value(row, self.names[index]), list) for row in fields):
                return base_role(role) if is_side(role) else None
        return None

    def splits(self, chosen: dict[str, int]) -> list[Split]:
        return whole_file(self._content, self._reader(self._items(chosen) or self._columns(chosen)))

    def wide_splits(self, chosen: dict[str, int], skipped: frozenset[int]) -> list[Split]:
        roles = {role: self.names[at] for role, at in chosen.items()}
        cells = [self.names[at] for at in self._cells(chosen, skipped)]
        return whole_file(self._content, self._reader(Wide(roles, cells, len(self.names))))

    def _reader(self, fields: Wanted | Items | Wide) -> Reader:
        """The format's own reader, which picks these fields from each record."""
        raise NotImplementedError

    def _items(self, chosen: dict[str, int]) -> Items | None:
        path = shared_path({role: tuple(self.names[at].split(".")) for role, at in chosen.items()})
        shared = (_value(record, ".".join(path)) for record in self._first if type(record) is dict)
        is_listed = path and any(isinstance(value, list) for value in shared)
        return Items(self._columns(chosen), path) if is_listed else None

    def _columns(self, chosen: dict[str, int]) -> Wanted:
        if not set(SIDES) <= set(map(base_role, chosen)):
            raise UsageError(f"The ids of {self._content.origin} must be fields, not partitions.")
        return tuple((role, self.names[index]) for role, index in chosen.items())


@dataclass(frozen=True)
class Items:
    """Picks each role's field where both sides lie in one list's items, as in an API's page."""

    wanted: Wanted
    path: Path

    def rows_in(self, record: Any) -> Iterator[Any]:
        """The record once for each item, with that item in the list's place."""
        return _with_one_item(record, self.path)

    def batch(self, loaded: list[Any], row: Any) -> RawBatch:
        """The columns of these records, whose numbers are `row`."""
        each = [list(self.rows_in(record)) for record in loaded]
        rows = [one for some in each for one in some]
        batch = records.to_batch(rows, np.repeat(row, list(map(len, each))), self.wanted)
        return replace(batch, faults={"not a record": _no_records(rows), **batch.faults})


def _with_one_item(value: Any, path: Path) -> Iterator[Any]:
    if isinstance(value, list):
        yield from (row for item in value for row in _with_one_item(item, path))
    elif path and isinstance(value, dict) and path[0] in value:
        yield from ({**value, path[0]: item} for item in _with_one_item(value[path[0]], path[1:]))
    else:
        yield value


def _no_records(loaded: list[Any]) -> Mask:
    return np.array([not isinstance(record, dict | list) for record in loaded], bool)


@dataclass(frozen=True)
class Wide:
    """Picks each role's field from records, and all the others as a list of right ids."""

    roles: dict[str, str]
    cells: list[str]
    width: int

    def batch(self, loaded: list[Any], row: Any) -> RawBatch:
        """The columns of these records, whose numbers are `row`."""
        picked = []
        for record in loaded:
            fields = records.fields_of(record) or {}
            cells = [_value(fields, name) for name in self.cells]
            if isinstance(record, list):  # It may be longer than any of the first ones.
                cells += record[self.width :]
            picked.append([*(_value(fields, name) for name in self.roles.values()), cells])
        values, faults = records.to_columns(picked, [*self.roles, "right"])
        faults["not a record"] = _no_records(loaded)
        return RawBatch(values, row, faults, partial(records.show_some, loaded))


def _value(fields: Any, name: str) -> Any:
    if name in fields or "." not in name:
        return fields.get(name)
    value = records.locate(fields, name)[1]
    return None if value is records.Missing else value


def _names(record: Any) -> Iterator[tuple[str, bool]]:
    """Each field's dotted name, and whether it holds anything."""
    for name, value in (records.fields_of(record) or {}).items():
        inner = [v for v in (value if isinstance(value, list) else [value]) if isinstance(v, dict)]
        if inner:
            yield from ((f"{name}.{field}", has) for part in inner for field, has in _names(part))
        else:
            yield name, value not in (None, [], "")
