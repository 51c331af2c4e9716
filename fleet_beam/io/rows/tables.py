"""Columns from Arrow tables, whose structs and lists of structs are reached by dotted names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.columns import base_role, is_side
from fleet_beam.io.rows.lists import as_lists, is_list, lengths
from fleet_beam.io.rows.values import as_mask
from fleet_beam.model.errors import UsageError

Path = tuple[str, ...]


class _Leaf(NamedTuple):
    path: Path
    kind: pa.DataType
    listed: int
    """How many steps of the path lead to the innermost list on it; 0 without any."""


class Leaves:
    """The columns of a schema, with its structs and lists opened."""

    def __init__(self, schema: pa.Schema, origin: str) -> None:
        self._leaves = list(_walk(schema, (), 0))
        self._origin = origin
        self.names = [".".join(leaf.path) for leaf in self._leaves]
        try:
            stored = list((schema.pandas_metadata or {})["index_columns"])
        except (LookupError, TypeError, ValueError):
            stored = []
        self.index = tuple(self.names.index(name) for name in stored if name in self.names)
        """The columns that were a pandas frame's index."""

    def paths(self, chosen: dict[str, int]) -> dict[str, Path]:
        """The path of each role's column. One side may hold lists, and the others one value."""
        inside = self._depth_of_rows(chosen)
        for role, index in chosen.items():
            name = self.names[index]
            is_listed = self._leaves[index].listed > inside
            if self.is_compound(index) or (is_listed and not is_side(role)):
                kind = "lists" if self.in_list(index) else self.type_at(index)
                raise UsageError(
                    f"Column {name!r} of {self._origin} holds {kind}, but `{base_role(role)}` "
                    "needs one value a row; choose another column."
                )
            if self.names.count(name) > 1:
                raise UsageError(f"{self._origin} has two columns named {name!r}; rename one.")
        return {role: self.path_at(index) for role, index in chosen.items()}

    def listed_side(self, chosen: dict[str, int]) -> str | None:
        """The side for which a row holds a list of ids, if there is one."""
        inside = self._depth_of_rows(chosen)
        sides = filter(is_side, chosen)
        listed = (role for role in sides if self._leaves[chosen[role]].listed > inside)
        return next(map(base_role, listed), None)

    def _depth_of_rows(self, chosen: dict[str, int]) -> int:
        return len(shared_path({role: self.path_at(index) for role, index in chosen.items()}))

    def path_at(self, index: int) -> Path:
        """The names that lead to a column."""
        return self._leaves[index].path

    def type_at(self, index: int) -> pa.DataType:
        """The type of a column, or of the items in its lists."""
        return self._leaves[index].kind

    def in_list(self, index: int) -> bool:
        """Whether a row has a list of this column's values."""
        return self._leaves[index].listed > 0

    def is_compound(self, index: int) -> bool:
        """Whether its values are of a type that cannot be an id, such as a map."""
        kind = getattr(self.type_at(index), "storage_type", self.type_at(index))
        is_nested = pa.types.is_nested(kind) and not pa.types.is_run_end_encoded(kind)
        return is_nested or pa.types.is_interval(kind)


def shared_path(paths: Mapping[str, Path]) -> Path:
    """The objects that hold both sides. If a list is among them, each of its items is a row."""
    sides = [path[:-1] for role, path in paths.items() if is_side(role)]
    steps = zip(*sides, strict=False) if "left" in paths and len(sides) > 1 else ()
    return tuple(step[0] for step in takewhile(lambda step: len(set(step)) == 1, steps))


def columns_at(
    table: pa.Table | pa.RecordBatch, paths: Mapping[str, Path], first_row: int
) -> tuple[dict[str, pa.Array], NDArray[np.int64] | range]:
    """The column of each role, and each row's number. See `shared_path` for what a row is."""
    row: NDArray[np.int64] | range = range(first_row, first_row + len(table))
    shared, node = shared_path(paths), None
    values = {r: column_at(table, p) for r, p in paths.items() if not shared or p[0] != shared[0]}
    for depth, name in enumerate(shared, 1):
        node = column_at(table, (name,)) if node is None else _inside(node, (name,))
        while is_list(node.type):
            # A null list stays as one row of nulls, to be rejected.
            own = lengths(node)
            parent = np.repeat(np.arange(len(node)), np.maximum(own, as_mask(node.is_null())))
            is_item = own[parent] > 0
            node = node.flatten().take(pa.array(np.cumsum(is_item) - 1, mask=~is_item))
            values = {role: column.take(parent) for role, column in values.items()}
            row = np.asarray(row)[parent]
        for role, path in paths.items():
            if role not in values and (depth == len(shared) or path[depth] != shared[depth]):
                values[role] = _inside(node, path[depth:])
    return {role: values[role] for role in paths}, row


def column_at(table: pa.Table | pa.RecordBatch, path: Path) -> pa.Array:
    """The column at `path`, in one piece."""
    column = table.column(path[0])
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind = _viewless(column.type)
    return _inside(column if kind == column.type else column.cast(kind), path[1:])


def _viewless(kind: pa.DataType) -> pa.DataType:
    """The type with plain text in place of views, from which Arrow cannot take rows."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_viewless(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        items = kind.value_field.with_type(_viewless(kind.value_type))
        return (pa.list_ if pa.types.is_list(kind) else pa.large_list)(items)
    return {"string_view": pa.string(), "binary_view": pa.binary()}.get(str(kind), kind)


def _inside(column: pa.Array, path: Path) -> pa.Array:
    if not path:
        return column
    if is_list(column.type):
        return as_lists(_inside(column.flatten(), path), lengths(column), as_mask(column.is_null()))
    return _inside(pc.struct_field(column, [path[0]]), path[1:])


def _walk(fields: Iterable[pa.Field], above: Path, listed_above: int) -> Iterator[_Leaf]:
    for field in fields:
        path, kind, listed = (*above, field.name), field.type, listed_above
        while is_list(kind):
            kind, listed = kind.value_type, len(path)
        if pa.types.is_struct(kind):
            yield from _walk(kind, path, listed)
        else:
            yield _Leaf(path, kind, listed)
