"""Zstandard with a window of over 128 MiB, as `zstd --long=31` writes it. Arrow refuses those."""

from __future__ import annotations

import io
from typing import Any, BinaryIO

_ARROWS_WINDOW, _LARGEST_WINDOW = 1 << 27, 1 << 31
_FED_AT_ONCE = 4096
"""All that these bytes unpack to comes at once, and that may be 30,000 times as much."""


def has_long_window(head: bytes) -> bool:
    """Whether a file that starts so needs `open_long_zstd`."""
    import zstandard

    try:
        return zstandard.get_frame_parameters(head).window_size > _ARROWS_WINDOW
    except zstandard.ZstdError:
        return False


def open_long_zstd(stream: BinaryIO) -> BinaryIO:
    """The content of all the frames. Unlike the library's own reader, it notices a cut file."""
    return io.BufferedReader(_Frames(stream))


class _Frames(io.RawIOBase):
    def __init__(self, stream: BinaryIO) -> None:
        import zstandard

        self._stream, self._damage = stream, zstandard.ZstdError
        self._decompressor = zstandard.ZstdDecompressor(max_window_size=_LARGEST_WINDOW)
        self._frame: Any = None
        self._unpacked, self._unused = memoryview(b""), b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._unpacked:
            packed, self._unused = self._unused or self._stream.read(_FED_AT_ONCE), b""
            if not packed:
                if self._frame is not None:
                    raise EOFError("it ends inside a Zstandard frame")
                return 0
            self._frame = self._frame or self._decompressor.decompressobj()
            try:
                self._unpacked = memoryview(self._frame.decompress(packed))
            except self._damage as error:
                raise OSError(str(error)) from None
            if self._frame.eof:
                self._frame, self._unused = None, self._frame.unused_data
        part, self._unpacked = self._unpacked[: len(buffer)], self._unpacked[len(buffer) :]
        buffer[: len(part)] = part
        return len(part)
