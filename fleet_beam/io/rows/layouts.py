"""Rows that hold many edges across their fields: adjacency lists, baskets and matrices."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.rows.convert import RawBatch
from fleet_beam.io.rows.lists import as_lists, lengths
from fleet_beam.io.rows.values import NULL_MARKERS, as_mask

_THOUSANDS = "(?:[.,' \u00a0\u202f][0-9]{3})*"
_NUMBER = rf"[+-]?(?:[0-9]+{_THOUSANDS}(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?"
_MISSING = "|".join(sorted(map(re.escape, NULL_MARKERS))).replace(r"\#", "#")
_ZERO = r"[+-]?(?:0+[.,]?0*|[.,]0+)(?:e[+-]?[0-9]+)?"
ABSENT = re.compile(rf"(?i){_ZERO}|[-.]?|false|f|no|n|na|none|\?|{_MISSING}")
"""A cell of a matrix that is no edge."""
CELL = re.compile(rf"{ABSENT.pattern}|{_NUMBER}|true|t|yes|y|x|✓")
"""Any cell of a matrix."""

TOTALS = r"(?i)(?:(?:grand|row|column) )?(?:totals?|sums?)|all|abundance\"?|num\. of .*"


@dataclass(frozen=True)
class Layout:
    """Which columns of a table hold what, when a row is not one edge."""

    chosen: dict[str, int]
    """The column of each role that has one. Without a left one, a row's number is its left id."""
    skipped: frozenset[int]
    """The columns that have no role, and hold no right ids either."""
    heads: tuple[str, ...] | None = None
    """For a matrix, the right id that each of the other columns stands for."""
    nulls: frozenset[str] = frozenset()
    prefix: str = ""
    """Goes before a row's number, where that is an id and other files have such numbers too."""

    def apply(self, batch: RawBatch) -> RawBatch:
        """Turn rows whose `right` lists their other fields into rows with a list of right ids."""
        cells = batch.values["right"]
        counts, items = lengths(cells), cells.flatten()
        encoded = items.fill_null("").dictionary_encode()
        distinct, index = pc.utf8_trim_whitespace(encoded.dictionary), encoded.indices.to_numpy()
        row = np.repeat(np.arange(len(cells), dtype=np.int32), counts)
        faults = dict(batch.faults)
        # Rows are padded to one width with blanks, or with whatever stands for a missing value.
        absent = as_mask(pc.is_in(distinct, pa.array(["", *self.nulls])))
        if self.heads is not None:
            absent = absent | _matches(distinct, ABSENT.pattern)
            unreadable = (~absent & ~_matches(distinct, CELL.pattern))[index]
            faults["cell is not a number"] = np.bincount(row[unreadable], minlength=len(cells)) > 0
            if "left" in batch.values and batch.values["left"].type == pa.string():
                faults["row of totals"] = _matches(batch.values["left"], TOTALS)
        kept = np.flatnonzero(~absent[index])
        if self.heads is None:
            items = pa.DictionaryArray.from_arrays(index[kept], distinct)
        else:
            column = np.minimum(kept - (np.cumsum(counts) - counts)[row[kept]], len(self.heads) - 1)
            items = pa.DictionaryArray.from_arrays(column.astype(np.int32), self.heads)
        right = as_lists(items, np.bincount(row[kept], minlength=len(cells)))
        values = {"left": self._numbers(batch), **batch.values, "right": right}
        return replace(batch, values=values, faults=faults)

    def _numbers(self, batch: RawBatch) -> pa.Array:
        numbers = pa.array(batch.numbers())
        if not self.prefix:
            return numbers
        return pc.binary_join_element_wise(self.prefix, numbers.cast(pa.string()), ":")


def _matches(text: pa.StringArray, pattern: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))
