"""A few fields of many JSON records, as Arrow columns.

Arrow's own JSON reader fails a whole block for one bad record or one field of two types, and takes
several times as long (`python -m benchmarks messages`). With Python's parser alone, a replay of
200,000 records takes five times the CPU.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.io.scanning import _json_scan as json_scan
from fleet_core.text import is_utf8, text_bytes

FieldPath = tuple[str | int, ...]
"""The keys that lead to a value. An int is a position in an array, from 1."""


def scan_fields(
    records: pa.BinaryArray,
    paths: Sequence[FieldPath],
    *,
    fractions: Sequence[bool],
    lists: Sequence[bool],
    optional: Sequence[bool] = (),
    depth: int,
) -> tuple[list[pa.Array], NDArray[np.bool_]]:
    """A column for each path, and the records that only a full parser can judge.

    A column holds integers if it can, else text. It holds lists of those if its path met an array
    in any record. No path may be given twice.

    Args:
        records: One JSON object or array each.
        paths: At most 64.
        fractions: For each path, whether its numbers may have fractions, which stay as written.
        lists: For each path, whether it may go through the items of an array.
        optional: For each path, whether a record may lack it, and then gets a null.
        depth: A record that nests deeper is left to the full parser.
    """
    encoded = [tuple(map(_encoded, path)) for path in paths]
    scanner = json_scan.Scanner(encoded, fractions, lists, optional, depth)
    data, offsets = text_bytes(records)
    if data.max(initial=0) >= 0x80 and not (readable := is_utf8(records)).all():
        data, offsets = text_bytes(records.take(pa.array(np.arange(len(records)), mask=~readable)))
    doubtful = scanner.scan(offsets, data)
    return [_column(scanner, index) for index in range(len(paths))], doubtful


def array_items(arrays: pa.BinaryArray) -> tuple[pa.BinaryArray, NDArray[np.int32]]:
    """The text of each item of some JSON arrays, sound or not, and the index of its array."""
    data, offsets = text_bytes(arrays)
    parents, starts, stops = json_scan.array_items(offsets, data)
    # Items take turns with the gaps between them.
    bounds = np.append(np.column_stack([starts, stops]).ravel(), np.int32(len(data)))
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    with_gaps = pa.Array.from_buffers(pa.binary(), len(bounds) - 1, buffers)
    return with_gaps.take(np.arange(0, len(with_gaps), 2)), parents


def _encoded(step: str | int) -> bytes | int:
    return step if isinstance(step, int) else step.encode(errors="surrogatepass")


def _column(scanner: json_scan.Scanner, index: int) -> pa.Array:
    values, valid, list_offsets = scanner.column(index)
    bitmap = None if valid.all() else pa.array(valid).buffers()[1]
    kind, parts = (pa.string(), values) if isinstance(values, tuple) else (pa.int64(), (values,))
    column = pa.Array.from_buffers(kind, len(valid), [bitmap, *map(pa.py_buffer, parts)])
    return column if list_offsets is None else pa.ListArray.from_arrays(list_offsets, column)
