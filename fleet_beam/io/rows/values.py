"""Ids, keys and changes from columns of any type, so that every format gives one answer."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.options import MAX_ID_BYTES
from fleet_core.ids import read_text, vertex_ids
from fleet_core.text import INTEGER_WITH_POINT, as_text, plain, text_bytes

Mask = NDArray[np.bool_]
Faults = dict[str, Mask]
"""For each reason, the rows that it rules out."""

_CHANGES = {"1": 1, "+1": 1, "+1.0": 1, "+": 1, "-1": -1, "-": -1, "−1": -1}
_BUCKETS = 1 << 12

NULL_MARKERS = frozenset(
    [r"\N", r"\\N", "NULL", "(null)", "NaN", "<NA>", "N/A"]
    + [f"#{error}" for error in ("N/A", "VALUE!", "REF!", "NUM!", "NULL!", "DIV/0!", "NAME?")]
)
"""What databases, data frames and spreadsheets write for a missing value, and nobody as an id."""


def any_of(faults: Faults, rows: int) -> Mask:
    """The rows, among so many, that have any of these faults."""
    return np.logical_or.reduce([np.zeros(rows, bool), *faults.values()])


def as_mask(flags: pa.Array) -> Mask:
    """Arrow's booleans as NumPy's. Null is false."""
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(zero_copy_only=False)


def as_numbers(column: pa.Array) -> NDArray[Any]:
    """Arrow's numbers as NumPy's, without a copy unless there are nulls, which become 0."""
    return (column.fill_null(0) if column.null_count else column).to_numpy()


def read_ids(
    column: pa.Array,
    side: str,
    names: bool,
    nulls: frozenset[str] = NULL_MARKERS,
    fold_case: bool = False,
) -> tuple[NDArray[np.int64], pa.Array | None, Faults]:
    """A column's ids, their text if `names` and they are not integers, and its faults."""
    ids, text, faults = _read_ids(column, side, names or fold_case)
    if nulls and not (pa.types.is_integer(column.type) and nulls == NULL_MARKERS):
        markers, buckets = _null_ids(nulls)
        is_null = buckets.take(ids & (_BUCKETS - 1))
        is_null[is_null] = np.isin(ids[is_null], markers)
        faults[f"{side} id is a null marker"] = is_null
    if fold_case and text is not None:
        text = folded(text.fill_null("0"))
        ids = _hashed(text)
    return ids, text if names else None, faults


def folded(text: pa.StringArray) -> pa.StringArray:
    """The text with its letter case folded, as Unicode defines that."""
    lower, is_foreign = pc.ascii_lower(text), pc.invert(pc.string_is_ascii(text)).fill_null(False)
    if not is_foreign.true_count:
        return lower
    foreign = text.filter(is_foreign).dictionary_encode()
    spelled = as_text(pa.array(id_.casefold() for id_ in foreign.dictionary.to_pylist()))
    return pc.replace_with_mask(lower, is_foreign, spelled.take(foreign.indices))


@lru_cache(maxsize=16)
def _null_ids(nulls: frozenset[str]) -> tuple[NDArray[np.int64], Mask]:
    """The markers' ids, and a table of their low bits that rules out most others at one look.

    With `np.isin` alone, a replay of text ids takes a fifth more CPU.
    """
    markers, buckets = vertex_ids(sorted(nulls)), np.zeros(_BUCKETS, bool)
    buckets[markers & (_BUCKETS - 1)] = True
    return markers, buckets


def _read_ids(
    column: pa.Array, side: str, names: bool
) -> tuple[NDArray[np.int64], pa.Array | None, Faults]:
    if pa.types.is_dictionary(column.type) and 0 < len(column.dictionary) <= len(column):
        ids, text, faults = _read_ids(column.dictionary, side, names)
        index = as_numbers(column.indices)
        faults = {reason: rows[index] for reason, rows in faults.items()}
        if column.indices.null_count:
            empty = f"empty {side} id"
            faults = {empty: as_mask(column.indices.is_null()) | faults.pop(empty, False), **faults}
        return ids.take(index), None if text is None else text.take(column.indices), faults
    column = _whole_floats_as_integers(plain(column))
    is_huge = column.type == pa.uint64() and (pc.max(column).as_py() or 0) >= 2**63
    if pa.types.is_integer(column.type) and not is_huge:
        faults = {f"empty {side} id": as_mask(column.is_null())} if column.null_count else {}
        return as_numbers(column).astype(np.int64, copy=False), None, faults
    text = pc.utf8_trim_whitespace(as_text(column))
    if faults := _text_faults(text, f"{side} id"):
        text = pc.if_else(any_of(faults, len(text)), "0", text)
    return _hashed(text), text if names else None, faults


def read_keys(column: pa.Array) -> tuple[pa.DictionaryArray, Faults]:
    """A column's keys as text, with no value twice in the dictionary, and its faults."""
    column = as_dictionary(column)
    text = usual_text(column.dictionary)
    faults = {
        reason: as_mask(pa.array(rows).take(column.indices))
        for reason, rows in _text_faults(text, "key").items()
    }
    if column.indices.null_count:
        faults["empty key"] = as_mask(column.indices.is_null()) | faults.get("empty key", False)
    distinct = text.dictionary_encode()
    indices = column.indices.cast(pa.int32())
    if len(distinct.dictionary) < len(text):
        indices = distinct.indices.take(indices)
    return pa.DictionaryArray.from_arrays(indices, distinct.dictionary, safe=False), faults


def usual_text(column: pa.Array) -> pa.StringArray:
    """The values as text, without spaces around them, and with 7.0 spelled as 7."""
    text = pc.utf8_trim_whitespace(as_text(column))
    if ord(".") not in text_bytes(text)[0]:  # Compiling the pattern costs more than a small file.
        return text
    return pc.replace_substring_regex(text, INTEGER_WITH_POINT, r"\1")


def read_changes(column: pa.Array) -> tuple[NDArray[np.int8], Faults]:
    """A column's +1 and -1, and its faults."""
    spellings, _ = read_keys(column)
    known = pc.index_in(spellings.dictionary, pa.array(list(_CHANGES)))
    signs = pa.array(_CHANGES.values(), pa.int8()).take(known).take(spellings.indices)
    faults = {"change is not +1 or -1": as_mask(signs.is_null())} if signs.null_count else {}
    return as_numbers(signs), faults


def _hashed(text: pa.StringArray) -> NDArray[np.int64]:
    """What `fleet_core.vertex_ids` gives, for text that has been through `as_text` already."""
    data, offsets = text_bytes(text)
    return read_text(offsets, data).ids


def as_dictionary(column: pa.Array) -> pa.DictionaryArray:
    """The column as indices into its values, so that each of those is worked on only once."""
    if pa.types.is_dictionary(column.type):
        return column
    if pa.types.is_integer(column.type) or column.type == pa.string():
        return column.dictionary_encode()
    return as_text(column).dictionary_encode()


def _text_faults(text: pa.StringArray, what: str) -> Faults:
    lengths = np.diff(text_bytes(text)[1])
    faults = {
        f"empty {what}": as_mask(text.is_null()) | (lengths == 0),
        f"{what} over {MAX_ID_BYTES >> 10} KiB": lengths > MAX_ID_BYTES,
    }
    return {reason: rows for reason, rows in faults.items() if rows.any()}


def _whole_floats_as_integers(column: pa.Array) -> pa.Array:
    """pandas turns integers into floats once one is missing; turn them back."""
    if column.type not in (pa.float32(), pa.float64()):
        return column
    try:
        return pc.if_else(pc.is_finite(column), column, None).cast(pa.int64())
    except pa.ArrowInvalid:
        return column
