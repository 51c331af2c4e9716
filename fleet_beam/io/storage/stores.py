"""The few operations on files that fleet-beam needs, for a local disk and for Beam's file systems.

Beam reads `[`, `*` and `?` in a path as a pattern when it lists. Here a path always means
itself. Every failure is an `OSError`.
"""

from __future__ import annotations

import contextlib
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

PARTIAL = ".partial"
"""The ending of a hidden file that is still being written."""

_SCHEME = re.compile(r"\s*([a-zA-Z][-a-zA-Z0-9+.]*)://")
_WILDCARD = re.compile(r"[*?[]")


class Entry(NamedTuple):
    """A file in a listing."""

    path: str
    size: int
    modified: float
    """Seconds since the Unix epoch."""


def scheme_of(path: str) -> str | None:
    """The scheme of a URL, or None for a local path."""
    found = _SCHEME.match(path)
    return found and found[1]


class Store:
    """Any of Beam's file systems."""

    @property
    def _beam(self) -> Any:
        from apache_beam.io.filesystems import FileSystems

        return FileSystems

    def starting_with(self, prefix: str) -> Iterator[Entry]:
        """The files whose paths start with `prefix`, at any depth."""
        (match,) = self._beam.match([_WILDCARD.sub("?", prefix) + "**"])
        for file in match.metadata_list:
            if file.path.startswith(prefix):
                yield Entry(file.path, file.size_in_bytes, file.last_updated_in_seconds)

    def exists(self, path: str) -> bool:
        """Whether there is a file at `path`."""
        return bool(self._beam.exists(path))

    def open(self, path: str) -> BinaryIO:
        """The file's bytes as they are stored, for reading and seeking."""
        return self._beam.open(path, compression_type="uncompressed")

    def read_range(self, path: str, offset: int, size: int) -> bytes:
        """`size` bytes from `offset`, or fewer where the file ends."""
        with self.open(path) as file:
            file.seek(offset)
            return file.read(size)

    def create(self, path: str) -> AbstractContextManager[BinaryIO]:
        """A file to write, and the folders that it needs."""
        return self._beam.create(path, compression_type="uncompressed")

    def add(self, path: str, data: bytes) -> None:
        """Write a file that appears whole. If there is one already, raise `FileExistsError`."""
        if self.exists(path):
            raise FileExistsError(path)
        # An object appears when its upload ends, but a file as soon as it is opened.
        draft = _draft_of(path) if self._beam.get_filesystem(path).has_dirs() else path
        with self.create(draft) as file:
            file.write(data)
        if draft != path:
            self.move(draft, path)

    def replace(self, path: str, data: bytes) -> None:
        """Write a file that appears whole, in place of any that is there."""
        draft = _draft_of(path)
        try:
            with self.create(draft) as file:
                file.write(data)
            self.move(draft, path)
        except BaseException:
            with contextlib.suppress(OSError):
                self.delete([draft])
            raise

    def move(self, source: str, target: str) -> None:
        """Rename a file. It replaces any at `target`, where it appears whole."""
        with contextlib.suppress(OSError):
            self._beam.mkdirs(self._beam.split(target)[0])
        self._beam.rename([source], [target])

    def delete(self, paths: Sequence[str]) -> None:
        """Delete files."""
        if paths:
            self._beam.delete(list(paths))


class LocalStore(Store):
    """This machine's file system. A file that it has added or moved survives a power cut."""

    def starting_with(self, prefix: str) -> Iterator[Entry]:
        for folder, _, names in os.walk(prefix.rpartition(os.sep)[0] or os.curdir):
            for name in names:
                if (path := f"{folder.rstrip(os.sep)}{os.sep}{name}").startswith(prefix):
                    with contextlib.suppress(FileNotFoundError):
                        status = os.lstat(path)
                        yield Entry(path, status.st_size, status.st_mtime)

    def exists(self, path: str) -> bool:
        try:
            Path(path).stat()
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def open(self, path: str) -> BinaryIO:
        return Path(path).open("rb")

    def create(self, path: str) -> BinaryIO:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        return Path(path).open("wb")

    def add(self, path: str, data: bytes) -> None:
        draft = Path(_draft_of(path))
        try:
            with self.create(str(draft)) as file:
                file.write(data)
            _flush(draft)
            try:
                os.link(draft, path)
            except OSError:
                if self.exists(path):
                    raise FileExistsError(path) from None
                draft.rename(path)  # This file system has no hard links.
            _flush(draft.parent)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def move(self, source: str, target: str) -> None:
        _flush(Path(source))
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        Path(source).replace(target)
        _flush(Path(target).parent)

    def delete(self, paths: Sequence[str]) -> None:
        for path in paths:
            Path(path).unlink(missing_ok=True)


def _draft_of(path: str) -> str:
    """A name beside `path` that readers of Parquet pass over."""
    return f"{path.removesuffix(Path(path).name)}.{uuid.uuid4().hex}{PARTIAL}"


def _flush(path: Path) -> None:
    is_folder = path.is_dir()
    # Not every system can flush a folder.
    with contextlib.suppress(OSError) if is_folder else contextlib.nullcontext():
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
