"""What object stores have in common: an object is uploaded whole, and is read by ranges."""

from __future__ import annotations

import contextlib
import errno
import io
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, BinaryIO, cast

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.value_provider import RuntimeValueProvider

from fleet_beam.io.storage.stores import Store

# The number and the text of an `OSError`.
CHANGED = errno.ESTALE, "it changed while it was read; run again once it is whole"
NO_BUCKET = errno.ENXIO, "there is no such bucket; check its name, or create it"
NO_OBJECT = errno.ENOENT, "there is no such object"

_LEAST_READ, _MOST_READ_AHEAD = 64 << 10, 16 << 20
_MOST_IN_MEMORY = 64 << 20

_lock = threading.Lock()
_clients: dict[Callable[[Any], Any], tuple[object, Any]] = {}
"""For each way to connect: the pipeline options that were last used, and their client."""


class ObjectStore(Store, ABC):
    """A store that is reached through its own client."""

    @abstractmethod
    def _describe(self, path: str) -> tuple[int, Any]:
        """The object's size and version. Raises `FileNotFoundError` if there is none."""

    @abstractmethod
    def _fetch(self, path: str, offset: int, size: int, version: Any = None) -> bytes:
        """Some of the object's bytes. With `version`, the object must still have it."""

    @abstractmethod
    def _upload(self, path: str, file: BinaryIO) -> None: ...

    def exists(self, path: str) -> bool:
        try:
            self._describe(path)
        except FileNotFoundError:
            return False
        return True

    def open(self, path: str) -> BinaryIO:
        size, version = self._describe(path)
        return io.BufferedReader(_Download(size, partial(self._fetch, path, version=version)))

    def read_range(self, path: str, offset: int, size: int) -> bytes:
        return self._fetch(path, offset, size) if size else b""

    @contextlib.contextmanager
    def create(self, path: str) -> Iterator[BinaryIO]:
        with tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY) as spool:
            file = cast(BinaryIO, spool)
            yield file
            file.seek(0)
            self._upload(path, file)


def shared_client(connect: Callable[[Any], Any]) -> Any:
    """The client that `connect` makes from the options that Beam's own file systems would use.

    It is made once in a process, and again whenever those options are replaced.
    """
    with _lock:
        options = FileSystems._pipeline_options or RuntimeValueProvider.runtime_options
        if connect not in _clients or _clients[connect][0] is not options:
            _clients[connect] = options, connect(options)
        return _clients[connect][1]


def split_url(path: str) -> tuple[str, str]:
    """A URL's bucket, and its object's name."""
    bucket, _, name = path.partition("://")[2].partition("/")
    return bucket, name


class _Download(io.RawIOBase):
    """Fetches the ranges that are read, and reads further ahead the longer it is read in order."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size, self._fetch = size, fetch
        self._position = 0
        self._fetched, self._fetched_at = memoryview(b""), 0
        self._in_order = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def readall(self) -> bytes:
        rest = bytearray(max(self._size - self._position, 0))
        done = 0
        while done < len(rest):
            done += self.readinto(memoryview(rest)[done:])
        return bytes(rest)

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        start = self._position - self._fetched_at
        if not 0 <= start < len(self._fetched):
            self._in_order = self._in_order + start if start == len(self._fetched) else 0
            size = max(len(buffer), _LEAST_READ, min(self._in_order // 2, _MOST_READ_AHEAD))
            data = self._fetch(self._position, size)
            self._fetched, self._fetched_at, start = memoryview(data), self._position, 0
        part = self._fetched[start : start + len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)
