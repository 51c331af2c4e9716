"""From lines to records, where a quoted field may hold line breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.files.text.lines import Lines
from fleet_beam.io.rows.fields import ends_inside_quotes, is_well_quoted, split_fields
from fleet_beam.io.rows.options import MAX_LINE_BYTES
from fleet_beam.io.rows.values import Mask, as_mask

_ATTEMPTS = 4


@dataclass(frozen=True)
class Records:
    """The records that start in a chunk."""

    text: pa.StringArray
    line: NDArray[np.int64]
    unclosed: Mask
    """Lines with an opening quote that nothing closes."""
    lines_used: int
    """The lines after these belong to a record that the next chunk completes."""


def join_records(chunk: Lines, delimiter: str, widths: range | None, ignore: Mask) -> Records:
    """Join the lines of each record. Lines to `ignore` are dropped, unless inside quotes.

    Lines are joined only if that gives a sound record, so a stray quote spoils its own line and
    never swallows the rows that follow.
    """
    lines = chunk.lines
    starts = np.arange(len(lines))
    unclosed = np.zeros(len(lines), bool)
    used = len(lines)
    if b'"' in chunk.data:
        lines = _double_escaped_quotes(lines, delimiter) if b'\\"' in chunk.data else lines
        opens = ends_inside_quotes(lines, delimiter) & ~ignore
        if opens.any():
            closers = np.flatnonzero(~ends_inside_quotes(lines, delimiter, inside=True))
            for attempt in range(_ATTEMPTS):
                starts, used = _pair(chunk, opens, closers, unclosed)
                bounds = np.append(starts, used).astype(np.int32)
                joined = pc.binary_join(pa.ListArray.from_arrays(bounds, lines), "\n")
                long = np.flatnonzero(np.diff(bounds) > 1)
                unsound = long[~_is_sound(joined.take(long), delimiter, widths)]
                unclosed[starts[unsound]] = True
                if not len(unsound) or attempt == _ATTEMPTS - 1:
                    break
            lines = joined
    keep = ~ignore[starts]
    if not keep.all():
        lines, starts = lines.filter(keep), starts[keep]
    return Records(lines, starts + chunk.first_line, unclosed[starts], used)


def _pair(
    chunk: Lines, opens: Mask, closers: NDArray[np.intp], unclosed: Mask
) -> tuple[NDArray[np.intp], int]:
    """The lines that start a record, and how many lines those cover. Adds to `unclosed`."""
    is_start = np.ones(chunk.count, bool)
    openers = np.flatnonzero(opens & ~unclosed)
    ends = np.append(closers, -1)[np.searchsorted(closers, openers, side="right")]
    for start, end in zip(openers.tolist(), ends.tolist(), strict=True):
        if not is_start[start]:
            continue
        if end >= 0:
            is_start[start + 1 : end + 1] = False
        elif chunk.is_last or len(chunk.data) - chunk.offsets[start] > MAX_LINE_BYTES:
            unclosed[start] = True
        else:
            return np.flatnonzero(is_start[:start]), start
    return np.flatnonzero(is_start), chunk.count


def _is_sound(records: pa.StringArray, delimiter: str, widths: range | None) -> Mask:
    sound = is_well_quoted(records, delimiter)
    if widths is not None:
        counts = pc.list_value_length(split_fields(records, delimiter)).to_numpy()
        sound &= (counts >= widths.start) & (counts < widths.stop)
    if delimiter == "\t" and len(records):
        # Most writers of TSV do not quote. Lines that all have as many tabs are rows, not text.
        lines = pc.split_pattern(records, "\n")
        tabs = pc.count_substring(lines.flatten(), "\t").to_numpy()
        firsts = lines.offsets.to_numpy()[:-1]
        fewest, most = np.minimum.reduceat(tabs, firsts), np.maximum.reduceat(tabs, firsts)
        quoted_tabs = pc.list_value_length(split_fields(records, "\t")).to_numpy() <= most + 1
        sound &= ~((fewest == most) & (most > 0) & quoted_tabs)
    return sound


def _double_escaped_quotes(lines: pa.StringArray, delimiter: str) -> pa.StringArray:
    """Spark and MySQL write a quote inside quotes as \\". Take it so where nothing else fits."""
    escaped = as_mask(pc.match_substring(lines, '\\"'))
    before = lines.filter(escaped)
    after = pc.replace_substring(before, '\\"', '""')
    better = is_well_quoted(after, delimiter) & ~is_well_quoted(before, delimiter)
    return pc.replace_with_mask(lines, escaped, pc.if_else(better, after, before))
