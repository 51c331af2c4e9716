"""Searching and cutting a column of text, several times as fast as Arrow's general kernels."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from fleet_beam.io.scanning import _split as split
from fleet_core.text import text_bytes


def holds(texts: pa.Array, wanted: str) -> bool:
    """Whether `wanted` occurs in the texts, laid end to end.

    >>> holds(pa.array(["a_b", "c__d"]), "__d"), holds(pa.array(["a_b", "c__"]), "__d")
    (True, False)
    """
    return split.contains(text_bytes(texts)[0], wanted.encode())


def split_at(texts: pa.Array, mark: str) -> pa.ListArray:
    """The parts of each text between the marks, which are ASCII. A null counts as empty.

    >>> split_at(pa.array(["a,,b", ""]), ",").to_pylist()
    [['a', '', 'b'], ['']]
    """
    data, offsets = text_bytes(texts)
    out = pa.allocate_buffer(len(data))
    firsts, ends = split.split(offsets, data, ord(mark), np.frombuffer(out, np.uint8))
    parts = pa.Array.from_buffers(texts.type, len(ends) - 1, [None, pa.py_buffer(ends), out])
    return pa.ListArray.from_arrays(firsts, parts)
