"""Columns from Arrow tables, whose structs and lists of structs are reached by dotted names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.rows.columns import base_role
from fleet_beam.io.rows.lists import as_lists, is_list, lengths
from fleet_beam.io.rows.values import as_mask
from fleet_beam.model.errors import UsageError

Path = tuple[str, ...]


class _Leaf(NamedTuple):
    path: Path
    kind: pa.DataType
    in_list: bool


class Leaves:
    """The columns of a schema, with its structs and lists opened."""

    def __init__(self, schema: pa.Schema, origin: str) -> None:
        self._leaves = list(_walk(schema, (), False))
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
        for role, index in chosen.items():
            name = self.names[index]
            is_side = base_role(role) in ("left", "right")
            if self.is_compound(index) or (self.in_list(index) and not is_side):
                kind = "lists" if self.in_list(index) else self.type_at(index)
                raise UsageError(
                    f"Column {name!r} of {self._origin} holds {kind}, but `{base_role(role)}` "
                    "needs one value a row; choose another column."
                )
            if self.names.count(name) > 1:
                raise UsageError(f"{self._origin} has two columns named {name!r}; rename one.")
        return {role: self.path_at(index) for role, index in chosen.items()}

    def path_at(self, index: int) -> Path:
        """The names that lead to a column."""
        return self._leaves[index].path

    def type_at(self, index: int) -> pa.DataType:
        """The type of a column, or of the items in its lists."""
        return self._leaves[index].kind

    def in_list(self, index: int) -> bool:
        """Whether a row has a list of this column's values."""
        return self._leaves[index].in_list

    def is_compound(self, index: int) -> bool:
        """Whether its values are of a type that cannot be an id, such as a map."""
        kind = getattr(self.type_at(index), "storage_type", self.type_at(index))
        is_nested = pa.types.is_nested(kind) and not pa.types.is_run_end_encoded(kind)
        return is_nested or pa.types.is_interval(kind)


def column_at(table: pa.Table | pa.RecordBatch, path: Path) -> pa.Array:
    """The column at `path`, in one piece."""
    column = table.column(path[0])
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return _inside(column, path[1:])


def _inside(column: pa.Array, path: Path) -> pa.Array:
    if not path:
        return column
    if is_list(column.type):
        return as_lists(_inside(column.flatten(), path), lengths(column), as_mask(column.is_null()))
    return _inside(pc.struct_field(column, [path[0]]), path[1:])


def _walk(fields: Iterable[pa.Field], above: Path, in_list: bool) -> Iterator[_Leaf]:
    for field in fields:
        path, kind, listed = (*above, field.name), field.type, in_list
        while is_list(kind):
            kind, listed = kind.value_type, True
        if pa.types.is_struct(kind):
            yield from _walk(kind, path, listed)
        else:
            yield _Leaf(path, kind, listed)
