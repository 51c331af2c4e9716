"""How much memory rows take once their ids are spelled out, so that batches can be cut by it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.columns import base_role
from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.lists import flatten, is_list
from fleet_beam.io.rows.records import show
from fleet_beam.io.rows.values import as_numbers

BATCH_BYTES = 32 << 20
"""The text in a batch. A row that is larger is a batch of its own."""

_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_WEIGHED_ONE_IN = 64


def cut_by_bytes(batch: RawBatch) -> Iterator[RawBatch]:
    """The rows in order, in batches whose edges hold about `BATCH_BYTES` of text at most.

    An id that is stored once, in a dictionary or beside a list, counts for each of its edges.
    """
    columns = batch.values
    has_lists = any(is_list(column.type) for column in columns.values())
    # Most batches fit. Weighing each of their rows would take longer than reading it from Parquet.
    texts = filter(_has_text, columns.values())
    if not has_lists and sum(int(_lengths(text).sum()) for text in texts) <= BATCH_BYTES:
        yield batch
        return
    shared, own, edges = (np.zeros(len(batch.row), np.int64) for _ in range(3))
    for role, column in columns.items():
        items, counts = flatten(column)
        sizes = np.diff(np.append(0, np.cumsum(_lengths(items)))[np.append(0, np.cumsum(counts))])
        if is_list(column.type) or base_role(role) == "right":
            edges += counts
        total = own if is_list(column.type) else shared
        total += sizes
    lots = np.cumsum(own + shared * np.maximum(edges, 1)) // BATCH_BYTES
    for start, stop in itertools.pairwise([0, *np.flatnonzero(np.diff(lots)) + 1, len(lots)]):
        yield batch.cut(start, stop)


class HeldRecords(list[Any]):
    """Python's records, gathered until they are enough for a batch. A few of them are weighed."""

    def __init__(self, most: int) -> None:
        self._most, self._bytes = most, 0

    def add(self, record: Any) -> bool:
        """Take a record. Returns whether the batch is now full."""
        if len(self) % _WEIGHED_ONE_IN == 0:
            self._bytes += len(show(record)) * _WEIGHED_ONE_IN
        self.append(record)
        return len(self) >= self._most or self._bytes >= BATCH_BYTES


def _has_text(column: pa.Array) -> bool:
    return getattr(column.type, "value_type", column.type) in _TEXT


def _lengths(column: pa.Array) -> NDArray[np.integer]:
    if pa.types.is_dictionary(column.type) and len(column.dictionary):
        return _lengths(column.dictionary)[as_numbers(column.indices)]
    if column.type in _TEXT:
        return as_numbers(pc.binary_length(column))
    return np.zeros(len(column), np.int32)
