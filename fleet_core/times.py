"""Turns times into 64-bit integers, and puts rows in order of them."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_core._native.order import break_ties, first_fall
from fleet_core.ids import Column, read_pairs
from fleet_core.options import LARGEST_WINDOW, whole

Time = int | np.integer | np.datetime64 | date
Duration = int | np.integer | np.timedelta64 | timedelta

BEGINNING = -(2**63)
"""Earlier than any time."""
_INTEGERS = (int, np.integer)
_MISSING = "a time is missing; leave such rows out"


def read_times(column: Column, rows: int) -> NDArray[np.int64]:
    """Integers as they are; dates and times as microseconds since the Unix epoch, in UTC."""
    values = column if type(column) is np.ndarray and column.dtype != object else _to_numpy(column)
    if values.shape != (rows,):
        raise ValueError(f"there are {rows:,} edges and {values.size:,} times; give one for each")
    if values.dtype.kind == "M":
        if np.isnat(values).any():
            raise ValueError(_MISSING)
        values = values.astype("datetime64[us]", copy=False).view(np.int64)
    elif rows and values.dtype.kind != "i" and (values.dtype.kind != "u" or values.max() >= 2**63):
        raise ValueError(f"times must be datetime64 or 64-bit integers, not {values.dtype}")
    return np.ascontiguousarray(values, np.int64)


def _to_numpy(column: Column) -> NDArray[np.generic]:
    if isinstance(column, list | tuple) and column and isinstance(column[0], np.datetime64):
        return np.array(column)
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        column = pa.array(column, from_pandas=True)
    if column.null_count:
        raise ValueError(_MISSING)
    return np.asarray(column.to_numpy(zero_copy_only=False))


def read_time(time: Time) -> int:
    """One time, by the rule of `read_times`."""
    if isinstance(time, _INTEGERS):
        return whole("a time", time, BEGINNING, 2**63 - 1)
    return int(read_times([time], 1)[0])


def read_duration(name: str, duration: Duration) -> int:
    """An integer as it is; a span of time in microseconds."""
    if isinstance(duration, timedelta | np.timedelta64):
        duration = int(np.timedelta64(duration) // np.timedelta64(1, "us"))
    return whole(name, duration, 1, LARGEST_WINDOW)


def read_changes(column: Column, rows: int) -> NDArray[np.int8]:
    """+1 for an addition and -1 for a removal."""
    values = np.asarray(column)
    if values.shape != (rows,) or not np.all((values == 1) | (values == -1)):
        raise ValueError(f"change must hold +1 or -1 for each of the {rows:,} edges")
    return np.ascontiguousarray(values, np.int8)


def time_order(
    left: Column, right: Column, time: Column, change: Column | None = None
) -> NDArray[np.int64]:
    """The order in which a pipeline applies these rows, as indices into them.

    That is by time, then by a hash of the edge, then additions before removals. It does not depend
    on the order in which the rows came.
    """
    lefts, rights = read_pairs(left, right)
    rows = len(lefts.numbers)
    times = read_times(time, rows)
    in_order = first_fall(times, BEGINNING) < 0
    order = (
        np.arange(rows, dtype=np.int64)
        if in_order
        else np.argsort(times).astype(np.int64, copy=False)
    )
    changes = None if change is None else read_changes(change, rows)
    break_ties(order, lefts.numbers, rights.numbers, times, changes)
    return order
