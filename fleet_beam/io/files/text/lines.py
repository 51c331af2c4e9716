"""From a file's bytes, in any encoding and with any line ends, to chunks of lines in UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.unpacking import Content
from fleet_beam.io.rows.options import MAX_LINE_BYTES
from fleet_beam.io.rows.values import Mask, as_mask
from fleet_beam.model.errors import InputError
from fleet_core.text import is_utf8

MAX_CHUNK_BYTES = 4 << 20
SPREADSHEET_ERROR = r"^#(?:N/A|(?:VALUE|REF|NUM|NULL|DIV/0)!|NAME\?)"
"""What a cell holds when its formula has failed. It starts a row, not a comment."""

_BYTES_A_ROW = 16
_WINDOWS_1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
"""For each byte that UTF-8 could not place, as Python escapes it, its letter on Windows."""


@dataclass(frozen=True)
class Lines:
    """Whole lines in UTF-8, each ended by a line feed."""

    data: bytes
    first_line: int
    is_last: bool = False
    ends_abruptly: bool = False
    """The file's last line had no line end."""

    @cached_property
    def count(self) -> int:
        """The number of lines."""
        return int(np.count_nonzero(np.frombuffer(self.data, np.uint8) == ord("\n")))

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each line starts, and where the last one ends."""
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))
        return np.concatenate([[0], ends + 1]).astype(np.int32)

    @cached_property
    def lines(self) -> pa.StringArray:
        """The lines, without their ends."""
        buffers = pa.py_buffer(self.offsets), pa.py_buffer(self.data)
        return pc.ascii_rtrim(pa.StringArray.from_buffers(len(self.offsets) - 1, *buffers), "\n")

    def comments(self, marks: str, only_plain: bool = False) -> Mask:
        """Which lines are blank or comments. A plain comment cannot be mistaken for an id."""
        mark = f"[{re.escape(marks)}]"
        follower = rf"(?:\s|{mark}|$)" if only_plain else ""
        pattern = rf"^\s*(?:$|```\w*$|{mark}{follower})" if marks else r"^\s*$"
        # Matching the pattern on every line would add a third to the CPU of a replay.
        first = np.frombuffer(self.data, np.uint8)[self.offsets[:-1]]
        found = (first <= ord(" ")) | np.isin(first, list(f"{marks}`".encode()))
        if found.any():
            lines = self.lines.filter(found)
            is_comment = as_mask(pc.match_substring_regex(lines, pattern))
            found[found] = is_comment & ~as_mask(pc.match_substring_regex(lines, SPREADSHEET_ERROR))
        return found

    def from_line(self, index: int) -> Lines:
        """The chunk without its first `index` lines."""
        index = min(index, self.count)
        data = self.data[self.offsets[index] :]
        return Lines(data, self.first_line + index, self.is_last, self.ends_abruptly)


def read_lines(
    content: Content, encoding: str | None, rows: int, skip: int = 0
) -> Generator[Lines, None, None]:
    """The lines after the first `skip`, in chunks that hold about `rows` short ones."""
    return to_lines(read_chunks(content, encoding, rows), content.origin, skip)


def read_chunks(content: Content, encoding: str | None, rows: int) -> Iterator[bytes]:
    """The content in pieces, turned into UTF-8 if its encoding is known."""
    size = min(rows * _BYTES_A_ROW, MAX_CHUNK_BYTES)
    with content.stream() as stream:
        chunks = iter(lambda: stream.read(size), b"")
        if encoding is None:
            yield from chunks
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(chunks, encoding))
        except UnicodeError as error:
            raise InputError(
                f"{content.origin} is not valid {encoding} ({getattr(error, 'reason', error)}); "
                "it is cut or corrupt, or needs another `encoding`."
            ) from None


def to_lines(chunks: Iterator[bytes], origin: str, skip: int = 0) -> Generator[Lines, None, None]:
    """Cut pieces of text anew, at line ends."""
    line, rest = 1, b""
    following = next(chunks, None)
    while following is not None:
        data, following = rest + following, next(chunks, None)
        is_last = following is None
        end = len(data) if is_last else data.rfind(b"\n") + 1
        # A carriage return at the very end may be half of a line end.
        end = max(end, data.rfind(b"\r", end, -1) + 1)
        data, rest = _as_utf8(data[:end]), data[end:]
        is_abrupt = bool(data) and not data.endswith(b"\n")
        chunk = Lines(data + b"\n" if is_abrupt else data, line, is_last, is_abrupt)
        if len(rest) > MAX_LINE_BYTES or chunk.data.find(b"\n") > MAX_LINE_BYTES:
            raise InputError(
                f"Line {line} of {origin} is longer than {MAX_LINE_BYTES >> 20} MiB, the limit; "
                "write it as several."
            )
        line += chunk.count
        if chunk.first_line <= skip:
            chunk = chunk.from_line(skip + 1 - chunk.first_line)
        if chunk.data or is_last:
            yield chunk


def join_lines(contents: list[bytes]) -> tuple[Lines, np.ndarray]:
    """The lines of several files, numbered from 0, and how many line feeds each file has."""
    ended = [data if data[-1:] in (b"", b"\n") else data + b"\n" for data in contents]
    counts = np.array([data.count(b"\n") for data in ended])
    return Lines(_as_utf8(b"".join(ended)), 0, is_last=True), counts


def _as_utf8(data: bytes) -> bytes:
    """Whole lines in UTF-8, ended by line feeds alone."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return data
    if not is_utf8(pa.array([data]))[0]:
        text = data.decode(errors="surrogateescape")
        for escaped, letter in _WINDOWS_1252.items():
            text = text.replace(escaped, letter)
        data = text.encode()
    # Files that were joined end to end have a mark in the middle.
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
