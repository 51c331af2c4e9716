"""Searching and cutting a column of text."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from fleet_core.text import text_bytes


def holds(texts: pa.Array, wanted: str) -> bool:
    """Whether `wanted` occurs in the texts, laid end to end.

    >>> holds(pa.array(["a_b", "c__d"]), "__d"), holds(pa.array(["a_b", "c__"]), "__d")
    (True, False)
    """
    return wanted.encode() in text_bytes(texts)[0].tobytes()


def split_at(texts: pa.Array, mark: str) -> pa.ListArray:
    """The parts of each text between the marks, which are ASCII. A null counts as empty.

    >>> split_at(pa.array(["a,,b", ""]), ",").to_pylist()
    [['a', '', 'b'], ['']]
    """
    return pc.split_pattern(texts.fill_null(""), mark)
