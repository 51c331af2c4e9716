"""Cutting text messages into lines, and trimming them."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.messages.batches import Indices
from fleet_beam.io.scanning.splitting import holds, split_at
from fleet_core.text import text_bytes

NOT_UTF8 = "message is not UTF-8"

_BLANKS = " \r\n"
_BYTE_ORDER_MARK = "\ufeff"
_MAY_BE_TRIMMED = np.isin(np.arange(256), [*_BLANKS.encode(), _BYTE_ORDER_MARK.encode()[0]])


def lengths(texts: pa.BinaryArray) -> NDArray[np.int32]:
    """How many bytes each text has."""
    return np.diff(text_bytes(texts)[1])


def first_bytes(texts: pa.BinaryArray) -> NDArray[np.uint8]:
    """Each text's first byte, or 0 if it is empty."""
    data, offsets = text_bytes(texts)
    if not len(data):
        return np.zeros(len(texts), np.uint8)
    return data.take(offsets[:-1], mode="clip") * (offsets[1:] > offsets[:-1])


def trim_start(texts: pa.BinaryArray) -> pa.BinaryArray:
    """Drop blanks and a byte order mark at the start of each text."""
    first = first_bytes(texts)
    if not _MAY_BE_TRIMMED[first].any():
        return texts
    start = f"^(?:[{_BLANKS}]|{_BYTE_ORDER_MARK})+".encode()
    return pc.replace_substring_regex(texts, start, b"")


def trim_end(texts: pa.BinaryArray) -> pa.BinaryArray:
    """Drop blanks at the end of each text."""
    data, offsets = text_bytes(texts)
    if not len(data) or data[offsets[1:] - 1].min() > ord(" "):
        return texts
    return pc.ascii_rtrim(texts.view(pa.string()), _BLANKS).view(pa.binary())


def split_lines(
    messages: pa.BinaryArray, keep_blanks: bool = False
) -> tuple[pa.BinaryArray, Indices]:
    """The lines, and the index of each one's message.

    Unless `keep_blanks`, blank lines are left out, and so are the blanks that start a line.
    """
    if not holds(messages, "\n"):
        return messages, np.arange(len(messages))
    lists = split_at(messages, "\n")
    lines = lists.values
    parents = np.repeat(np.arange(len(messages)), np.diff(lists.offsets.to_numpy()))
    if keep_blanks:
        return lines, parents
    lines = trim_start(lines)
    filled = lengths(lines) > 0
    return (lines, parents) if filled.all() else (lines.filter(filled), parents[filled])
