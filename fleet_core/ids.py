"""Turns columns of ids, of any type, into 64-bit integers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_core._native.text import text_ids

Column = Any
"""A NumPy array, an Arrow array, a pandas Series or a list."""

_ARROW = (pa.Array, pa.ChunkedArray)
_TEXT = (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())


class Text(NamedTuple):
    """Text in Arrow's layout, and the id of each piece."""

    offsets: NDArray[np.int32 | np.int64]
    data: NDArray[np.uint8]
    ids: NDArray[np.int64]


class Ids(NamedTuple):
    """A column's ids, and the text that they came from, if they did."""

    numbers: NDArray[np.int64]
    text: Text | None = None


def vertex_ids(column: Column) -> NDArray[np.int64]:
    """The integer by which sketches know each id.

    An integer that fits 64 bits is itself, however it is written: `17850`, `"17850"` and `17850.0`
    are one vertex. Other text, such as `"0120"`, is trimmed of spaces and hashed with a fixed
    function. So a sketch gives the same answer on the result as on `column`.

    Raises:
        ValueError: An id is missing or blank.
    """
    return read_ids(column).numbers


def read_pairs(left: Column, right: Column) -> tuple[Ids, Ids]:
    """The two ends of some edges."""
    lefts, rights = read_ids(left), read_ids(right)
    if len(lefts.numbers) != len(rights.numbers):
        raise ValueError(
            f"left has {len(lefts.numbers):,} ids and right has {len(rights.numbers):,}; "
            "give both ends of every edge"
        )
    return lefts, rights


def read_ids(column: Column) -> Ids:
    """`vertex_ids`, keeping the text."""
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind == "i":
        return Ids(np.ascontiguousarray(column, np.int64))
    array = _to_arrow(column)
    if len(array) == 0:
        return Ids(np.empty(0, np.int64))
    if array.null_count:
        raise _missing(array.is_null().index(True).as_py())
    if isinstance(array, pa.DictionaryArray):
        return _read_dictionary(array)
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        values = array.to_numpy()
        if _fit_int64(values):
            return Ids(np.ascontiguousarray(values, np.int64))
    text = _read_arrow_text(_to_text(array))
    return Ids(text.ids, text)


def read_text(offsets: NDArray[np.int32 | np.int64], data: NDArray[np.uint8]) -> Text:
    """Find the id of each piece of text."""
    ids = np.empty(len(offsets) - 1, np.int64)
    blank = text_ids(offsets, data, ids)
    if blank >= 0:
        raise _missing(blank)
    return Text(offsets, data, ids)


def _to_arrow(column: Column) -> pa.Array:
    if isinstance(column, str | bytes) or not hasattr(column, "__len__"):
        raise ValueError(f"ids come as a column, not as {column!r}; put a single id in a list")
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"ids come as one column, not as an array of shape {column.shape}")
    if not isinstance(column, _ARROW):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            column = pa.array([_spell(value) for value in column], pa.binary())
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column.storage if isinstance(column, pa.ExtensionArray) else column


def _spell(value: object) -> bytes | None:
    """One id of a list that mixes types."""
    if value is None or isinstance(value, bytes):
        return value
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return None
        value = int(value) if float(value).is_integer() else value
    return str(value).encode()


def _read_dictionary(array: pa.DictionaryArray) -> Ids:
    if len(array.dictionary) <= len(array):
        try:
            distinct = read_ids(array.dictionary)
        except ValueError:
            pass  # The bad value may be one that no row uses.
        else:
            return Ids(distinct.numbers[array.indices.to_numpy()], distinct.text)
    return read_ids(array.dictionary_decode())


def _fit_int64(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all((np.floor(values) == values) & (np.abs(values) < np.float64(2**63))))
    return values.dtype != np.uint64 or bool(values.max() < 2**63)


def _to_text(array: pa.Array) -> pa.Array:
    if array.type in _TEXT:
        return array
    if pa.types.is_fixed_size_binary(array.type):
        return _to_hex(array)
    if pa.types.is_floating(array.type):
        return _spell_floats(array.to_numpy().astype(np.float64))
    try:
        return array.cast(pa.large_binary() if array.type == pa.binary_view() else pa.string())
    except pa.ArrowNotImplementedError:
        raise ValueError(f"ids must be integers or text, not {array.type}") from None


def _spell_floats(values: NDArray[np.float64]) -> pa.Array:
    """Whole numbers in full, as an integer column would spell them; others as Python does."""
    if np.isnan(values).any():
        raise _missing(int(np.isnan(values).argmax()))
    return pa.array(
        np.where(np.floor(values) == values, np.char.mod("%.0f", values), values.astype(str))
    )


def _to_hex(array: pa.Array) -> pa.Array:
    """Raw bytes in hexadecimal; sixteen of them as a UUID is written."""
    width = array.type.byte_width
    raw = np.frombuffer(array.buffers()[1], np.uint8, len(array) * width, array.offset * width)
    digits = np.frombuffer(raw.tobytes().hex().encode(), np.uint8).reshape(len(array), -1)
    if width == 16:
        digits = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1)
    return pa.array(np.ascontiguousarray(digits).view(f"S{digits.shape[1]}").ravel())


def _read_arrow_text(text: pa.Array) -> Text:
    _, offsets, data = text.buffers()
    width = np.dtype(np.int32 if text.type in _TEXT[:2] else np.int64)
    return read_text(
        np.frombuffer(offsets, width, len(text) + 1, text.offset * width.itemsize),
        np.frombuffer(data or b"", np.uint8),
    )


def _missing(row: int) -> ValueError:
    return ValueError(f"the id at index {row:,} is missing or blank; leave such rows out")
