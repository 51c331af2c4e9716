"""What every source hands on: usable rows as columns, and the rest with their reasons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.model.errors import UsageError


class Roles(NamedTuple):
    """Which columns an input has besides `left` and `right`."""

    key: bool = False
    time: bool = False
    change: bool = False


@dataclass(frozen=True)
class Columns:
    """Where the parts of an edge are: each a column's name, or its position from 1.

    `left` and `right` default to the columns of those names, else to the first two.
    The others are used only when named.
    """

    left: str | int | None = None
    right: str | int | Sequence[str | int] | None = None
    """Perhaps several, as a list or with commas between. Each gives an edge of its own."""
    key: str | int | None = None
    time: str | int | None = None
    change: str | int | None = None
    time_format: str | None = None
    split: str | None = None
    """Either "list", or the text between the ids that the right column's text holds."""
    null: str | None = None
    """Further texts that stand for a missing id, with commas between; "none" turns all off."""
    where: str | None = None
    """An SQL condition. The rows for which it is not true are left out."""
    fold_case: bool = False
    """Whether ids that differ only by letter case are one id."""

    def __post_init__(self) -> None:
        if isinstance(self.right, list | tuple) and self.right and all(map(_is_column, self.right)):
            several = tuple(dict.fromkeys(self.right))
            object.__setattr__(self, "right", several if several[1:] else several[0])
        elif not (self.right is None or _is_column(self.right)):
            _refuse("right", self.right, "a name, an int from 1, or a list of those")
        for role in ("left", *Roles._fields):
            if not ((column := getattr(self, role)) is None or _is_column(column)):
                _refuse(role, column, "one name, or an int from 1")
        for option in ("time_format", "split", "null", "where"):
            if not isinstance(text := getattr(self, option), str | None):
                _refuse(option, text, "text")
        if not isinstance(self.fold_case, bool):
            _refuse("fold_case", self.fold_case, "True or False")

    @property
    def roles(self) -> Roles:
        """Which of the optional columns are named."""
        return Roles._make(getattr(self, role) is not None for role in Roles._fields)


def _is_column(column: object) -> bool:
    return isinstance(column, str) or type(column) is int


def _refuse(option: str, value: object, cure: str) -> None:
    raise UsageError(f"`{option}` cannot be {value!r}: give {cure}.")


@dataclass(frozen=True)
class Edges:
    """A batch of usable rows, of any number of streams, in the order they were read."""

    left: NDArray[np.int64]
    """Ids as `fleet_core.vertex_ids` gives them."""
    right: NDArray[np.int64]
    origin: str
    """The file or topic that the rows came from."""
    row: NDArray[np.int64] | range
    """Each row's line or row number in its origin, from 1."""
    time: NDArray[np.int64] | None = None
    """Microseconds since the Unix epoch."""
    key: pa.DictionaryArray | None = None
    """Each row's stream, as text. The dictionary holds no value twice."""
    change: NDArray[np.int8] | None = None
    """+1 adds the edge and -1 removes it."""
    left_names: pa.Array | None = None
    """The ids as text, when names were asked for and the column is not plain integers."""
    right_names: pa.Array | None = None
    sequence: NDArray[np.bytes_] | None = None
    """For change events, 16 bytes that sort as the database's log does."""
    left_out: int = 0
    """How many rows among these `where` left out. They are neither edges nor rejected."""

    @staticmethod
    def none(roles: Roles, origin: str) -> Edges:
        """No rows, in the columns that their input has."""
        none = np.empty(0, np.int64)
        return Edges(
            none,
            none,
            origin,
            range(0),
            time=none if roles.time else None,
            key=pa.array([], pa.string()).dictionary_encode() if roles.key else None,
            change=np.empty(0, np.int8) if roles.change else None,
        )

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.left)

    @property
    def roles(self) -> Roles:
        """Which of the optional columns it has."""
        return Roles._make(getattr(self, role) is not None for role in Roles._fields)

    def row_numbers(self) -> NDArray[np.int64]:
        """`row`, as an array."""
        row = self.row
        return np.arange(row.start, row.stop, row.step) if isinstance(row, range) else row

    def take(self, rows: NDArray[np.integer]) -> Edges:
        """The given rows, in the given order."""
        columns: dict[str, Any] = vars(self) | {"row": self.row_numbers()}
        del columns["origin"], columns["left_out"]
        return replace(self, **{n: c.take(rows) for n, c in columns.items() if c is not None})

    def to_arrow(self) -> pa.Table:
        """The columns that it has, with ids as text where it holds their text."""
        columns = {
            "left": self.left if self.left_names is None else self.left_names.cast(pa.string()),
            "right": self.right if self.right_names is None else self.right_names.cast(pa.string()),
            "key": None if self.key is None else self.key.dictionary_decode(),
            "time": None if self.time is None else pa.array(self.time, pa.timestamp("us", "UTC")),
            "change": self.change,
        }
        return pa.table({name: column for name, column in columns.items() if column is not None})


REJECTED_SCHEMA = pa.schema(
    [
        pa.field("reason", pa.string(), nullable=False),
        pa.field("origin", pa.string()),
        pa.field("row", pa.int64()),
        pa.field("raw", pa.binary()),
    ]
)
"""A rejected row: why, its file or topic, its line or row there, and its bytes or values."""
NO_REJECTED = REJECTED_SCHEMA.empty_table()
