"""Ids, keys and changes from columns of any type, so that every format gives one answer."""

from __future__ import annotations

import binascii
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

import fleet_core
from fleet_beam.inputs.options import MAX_ID_BYTES

Mask = NDArray[np.bool_]
Faults = dict[str, Mask]
"""For each reason, the rows that it rules out."""

_COMBINING = r"[\p{M}\x{1160}-\x{11FF}]"
_INTEGER_WITH_POINT = r"^(0|-?[1-9][0-9]*)\.0+$"
_UTF8 = (
    r"^(?:[\x00-\x7F]|[\xC2-\xDF][\x80-\xBF]"
    r"|(?:\xE0[\xA0-\xBF]|[\xE1-\xEC\xEE\xEF][\x80-\xBF]|\xED[\x80-\x9F])[\x80-\xBF]"
    r"|(?:\xF0[\x90-\xBF]|[\xF1-\xF3][\x80-\xBF]|\xF4[\x80-\x8F])[\x80-\xBF]{2})*$"
)
_CHANGES = {"1": 1, "+1": 1, "+1.0": 1, "+": 1, "-1": -1, "-": -1, "−1": -1}


def as_mask(flags: pa.Array) -> Mask:
    """Arrow's booleans as NumPy's. Null is false."""
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(zero_copy_only=False)


def as_numbers(column: pa.Array) -> NDArray[Any]:
    """Arrow's numbers as NumPy's, without a copy unless there are nulls, which become 0."""
    return (column.fill_null(0) if column.null_count else column).to_numpy()


def is_utf8(column: pa.BinaryArray) -> Mask:
    """Which values are valid UTF-8."""
    try:
        column.cast(pa.string())
    except pa.ArrowInvalid:
        return as_mask(pc.match_substring_regex(column, _UTF8))
    return np.ones(len(column), bool)


def plain(column: pa.Array) -> pa.Array:
    """The column without a dictionary or run lengths."""
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    return pc.run_end_decode(column) if pa.types.is_run_end_encoded(column.type) else column


def as_text(column: pa.Array) -> pa.StringArray:
    """The values as a text file would hold them. NaN and infinity become null."""
    column = plain(column)
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        is_uuid = kind.extension_name == "arrow.uuid"
        return _uuid_text(column.storage) if is_uuid else as_text(column.storage)
    if kind == pa.binary(16):
        return _uuid_text(column)
    if pa.types.is_floating(kind):
        return _float_text(column)
    if pa.types.is_fixed_size_binary(kind) or kind in (
        pa.binary(),
        pa.large_binary(),
        pa.binary_view(),
    ):
        return _tidy(column.cast(pa.binary()).view(pa.string()))
    if pa.types.is_timestamp(kind):
        text = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.replace_substring_regex(text, r"\.0+$", "")
    text = column.cast(pa.string())
    if pa.types.is_decimal(kind):
        text = pc.replace_substring_regex(text, r"^0E.*", "0")
        return pc.replace_substring_regex(text, _INTEGER_WITH_POINT, r"\1")
    return _tidy(text)


def read_ids(
    column: pa.Array, side: str, names: bool
) -> tuple[NDArray[np.int64], pa.Array | None, Faults]:
    """A column's ids, their text if `names` and they are not integers, and its faults."""
    if pa.types.is_dictionary(column.type) and 0 < len(column.dictionary) <= len(column):
        ids, text, faults = read_ids(column.dictionary, side, names)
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
    text = as_text(column)
    faults = _text_faults(text, f"{side} id", look_for_blanks=False)
    if not faults:
        try:
            return fleet_core.vertex_ids(text), text if names else None, faults
        except ValueError:
            pass  # Some are blank. Clean input is spared the search for them.
    text = pc.utf8_trim_whitespace(text)
    faults = _text_faults(text, f"{side} id")
    text = pc.if_else(
        np.logical_or.reduce([np.zeros(len(text), bool), *faults.values()]), "0", text
    )
    return fleet_core.vertex_ids(text), text if names else None, faults


def read_keys(column: pa.Array) -> tuple[pa.DictionaryArray, Faults]:
    """A column's keys as text, with no value twice in the dictionary, and its faults."""
    column = _encoded(column)
    text = pc.utf8_trim_whitespace(as_text(column.dictionary))
    text = pc.replace_substring_regex(text, _INTEGER_WITH_POINT, r"\1")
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


def read_changes(column: pa.Array) -> tuple[NDArray[np.int8], Faults]:
    """A column's +1 and -1, and its faults."""
    spellings, _ = read_keys(column)
    known = pc.index_in(spellings.dictionary, pa.array(list(_CHANGES)))
    signs = pa.array(_CHANGES.values(), pa.int8()).take(known).take(spellings.indices)
    faults = {"change is not +1 or -1": as_mask(signs.is_null())} if signs.null_count else {}
    return as_numbers(signs), faults


def text_bytes(text: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """All the bytes of a string or binary array, and the offsets of its values."""
    _, offsets, data = text.buffers()
    if not len(text):
        return np.empty(0, np.uint8), np.zeros(1, np.int32)
    bounds = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], bounds


def _encoded(column: pa.Array) -> pa.DictionaryArray:
    if pa.types.is_dictionary(column.type):
        return column
    if pa.types.is_integer(column.type) or column.type == pa.string():
        return column.dictionary_encode()
    return as_text(column).dictionary_encode()


def _text_faults(text: pa.StringArray, what: str, look_for_blanks: bool = True) -> Faults:
    lengths = np.diff(text_bytes(text)[1])
    faults = {}
    if look_for_blanks or text.null_count:
        faults[f"empty {what}"] = as_mask(text.is_null()) | (lengths == 0)
    if lengths.max(initial=0) > MAX_ID_BYTES:
        faults[f"{what} over {MAX_ID_BYTES >> 10} KiB"] = lengths > MAX_ID_BYTES
    return {reason: rows for reason, rows in faults.items() if rows.any()}


def _tidy(text: pa.StringArray) -> pa.StringArray:
    """Drop Unicode's spaces at the ends, and compose accents that are stored apart.

    Hive and Impala store text as bytes. A value that is not UTF-8 is spelled in hexadecimal.
    """
    highest = text_bytes(text)[0].max(initial=0)
    if highest < 0x80:
        return text
    readable = is_utf8(text.view(pa.binary()))
    if not readable.all():
        text = pc.if_else(readable, text, _hexadecimal(text))
    text = pc.utf8_trim_whitespace(text)
    if highest < 0xCC:  # Combining marks start at U+0300, which is CC 80.
        return text
    # Arrow's own utf8_normalize does not compose.
    marked = pc.match_substring_regex(text, _COMBINING).fill_null(False)
    composed = _each_distinct(text.filter(marked), lambda id_: unicodedata.normalize("NFC", id_))
    return pc.replace_with_mask(text, marked, composed)


def _each_distinct(column: pa.Array, spell: Callable[[Any], str]) -> pa.StringArray:
    """For rare values that Arrow cannot spell: one call of Python for each distinct one."""
    encoded = column.dictionary_encode()
    return pa.array(map(spell, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def _whole_floats_as_integers(column: pa.Array) -> pa.Array:
    """pandas turns integers into floats once one is missing; turn them back."""
    if column.type not in (pa.float32(), pa.float64()):
        return column
    try:
        return pc.if_else(pc.is_finite(column), column, None).cast(pa.int64())
    except pa.ArrowInvalid:
        return column


def _float_text(column: pa.Array) -> pa.StringArray:
    column = column.cast(pa.float32()) if column.type == pa.float16() else column
    column = pc.if_else(pc.is_finite(column), column, None)
    whole = pc.equal(pc.floor(column), column)
    fits = pc.and_(whole, pc.less(pc.abs(column), 2.0**63))
    integers = pc.if_else(fits, column, None).cast(pa.int64(), safe=False)
    return pc.coalesce(integers.cast(pa.string()), column.cast(pa.string()))


def _hexadecimal(column: pa.Array) -> pa.StringArray:
    data, offsets = text_bytes(column)
    text = pa.StringArray.from_buffers(
        len(column),
        pa.py_buffer(2 * (offsets - offsets[0])),
        pa.py_buffer(binascii.hexlify(data.data)),
    )
    return pc.if_else(column.is_valid(), text, None)


def _uuid_text(column: pa.Array) -> pa.StringArray:
    digits = _hexadecimal(column.cast(pa.binary())).cast(pa.binary())
    groups = [(0, 8), (8, 12), (12, 16), (16, 20), (20, 32)]
    parts = [pc.binary_slice(digits, start, stop) for start, stop in groups]
    return pc.binary_join_element_wise(*parts, b"-").cast(pa.string())
