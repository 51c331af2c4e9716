"""Turns columns of ids, of any type, into 64-bit integers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_core._native.text import ascii_ids, text_ids
from fleet_core.text import as_text, spell, text_bytes

Column = Any
"""A NumPy array, an Arrow array, a pandas Series or a list."""

_MOST_BYTES = 2**29
_FEW_ROWS = 4_096


class Text(NamedTuple):
    """Text in Arrow's layout, and the id of each piece."""

    offsets: NDArray[np.int64]
    data: NDArray[np.uint8]
    ids: NDArray[np.int64]


class IdColumn(NamedTuple):
    """A column's ids, and the text that they came from, if they did."""

    numbers: NDArray[np.int64]
    text: Text | None = None


def vertex_ids(column: Column) -> NDArray[np.int64]:
    """The integer by which sketches know each id.

    An integer that fits 64 bits is itself, however it is written: `17850`, `"17850"` and `17850.0`
    are one vertex. Other text, such as `"0120"`, is trimmed of spaces, composed (Unicode NFC) and
    hashed with a fixed function. So a sketch gives the same answer on the result as on `column`.

    Raises:
        ValueError: An id is missing or blank.
    """
    return read_ids(column).numbers


def read_pairs(left: Column, right: Column) -> tuple[IdColumn, IdColumn]:
    """The two ends of some edges."""
    lefts, rights = read_ids(left), read_ids(right)
    if len(lefts.numbers) != len(rights.numbers):
        raise ValueError(
            f"left has {len(lefts.numbers):,} ids and right has {len(rights.numbers):,}; "
            "give both ends of every edge"
        )
    return lefts, rights


def read_ids(column: Column) -> IdColumn:
    """`vertex_ids`, keeping the text."""
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind == "i":
        return IdColumn(np.ascontiguousarray(column, np.int64))
    if type(column) is pa.LargeStringArray and (text := _read_ascii(column)):
        return IdColumn(text.ids, text)
    array = _to_arrow(column)
    if len(array) == 0:
        return IdColumn(np.empty(0, np.int64))
    if array.null_count:
        raise _missing(array.is_null().index(True).as_py())
    if isinstance(array, pa.DictionaryArray):
        return _read_dictionary(array)
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        values = array.to_numpy()
        if _fit_int64(values):
            return IdColumn(np.ascontiguousarray(values, np.int64))
    text = _read_as_text(array)
    return IdColumn(text.ids, text)


def read_text(offsets: NDArray[np.int32 | np.int64], data: NDArray[np.uint8]) -> Text:
    """Find the id of each piece of text."""
    ids, bounds = np.empty(len(offsets) - 1, np.int64), offsets.astype(np.int64, copy=False)
    blank = text_ids(bounds, data, ids)
    if blank >= 0:
        raise _missing(blank)
    return Text(bounds, data, ids)


def _read_ascii(array: pa.LargeStringArray) -> Text | None:
    """A short way for the few rows of a small stream's tick, on which Arrow's calls cost most."""
    rows = len(array)
    if not 0 < rows <= _FEW_ROWS or array.null_count:
        return None
    _, bounds, text = array.buffers()
    offsets = np.frombuffer(bounds, np.int64, rows + 1, 8 * array.offset)
    data = np.frombuffer(text or b"", np.uint8)
    ids = ascii_ids(offsets, data)
    return None if ids is None else Text(offsets, data, ids)


def _to_arrow(column: Column) -> pa.Array:
    if isinstance(column, str | bytes) or not hasattr(column, "__len__"):
        raise ValueError(f"ids come as a column, not as {column!r}; put a single id in a list")
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"ids come as one column, not as an array of shape {column.shape}")
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError, UnicodeError):
            column = pa.array(map(_spell, column), pa.large_string())
    if isinstance(column, pa.ChunkedArray):
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def _spell(value: object) -> str:
    """One id of a list that mixes types."""
    if (text := spell(value)) is None:
        raise ValueError(f"ids must be integers or text, not {type(value).__name__}")
    return text


def _read_dictionary(array: pa.DictionaryArray) -> IdColumn:
    if len(array.dictionary) <= len(array):
        try:
            distinct = read_ids(array.dictionary)
        except ValueError:
            pass  # The bad value may be one that no row uses.
        else:
            return IdColumn(distinct.numbers[array.indices.to_numpy()], distinct.text)
    return read_ids(array.dictionary_decode())


def _fit_int64(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all((np.floor(values) == values) & (np.abs(values) < np.float64(2**63))))
    return values.dtype != np.uint64 or bool(values.max() < 2**63)


def _read_as_text(array: pa.Array) -> Text:
    try:
        parts = [text_bytes(_without_nulls(as_text(part))) for part in _parts(array)]
    except pa.ArrowNotImplementedError:
        raise ValueError(f"ids must be integers or text, not {array.type}") from None
    if len(parts) == 1:
        return read_text(parts[0][1], parts[0][0])
    sizes = np.concatenate([[0], *(np.diff(offsets) for _, offsets in parts)])
    return read_text(sizes.cumsum(dtype=np.int64), np.concatenate([data for data, _ in parts]))


def _parts(array: pa.Array) -> Iterator[pa.Array]:
    """The column, cut where it may hold more text than Arrow's 32-bit offsets reach."""
    if array.get_total_buffer_size() <= _MOST_BYTES:
        yield array
        return
    step = -(-len(array) // (array.nbytes // _MOST_BYTES + 1))
    for start in range(0, len(array), step):
        yield pa.concat_arrays([array.slice(start, step)])  # A copy, whose offsets start at 0.


def _without_nulls(text: pa.StringArray) -> pa.StringArray:
    return text.fill_null("") if text.null_count else text


def _missing(row: int) -> ValueError:
    return ValueError(f"the id at index {row:,} is missing or blank; leave such rows out")
