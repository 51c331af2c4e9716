"""A file's content, with compression and archives undone. Marks in the bytes decide, not names."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from fleet_beam.io.files.long_zstd import has_long_window, open_long_zstd
from fleet_beam.io.files.paths import InputFile, data_among, some_of
from fleet_beam.model.errors import FleetBeamError, InputError, UsageError

Layers = tuple[tuple[str, str | None], ...]
"""From the outside in: each kind of packing, and the member if it is an archive."""

_HEAD_BYTES = 4096
_MAX_LAYERS = 4
_LONG_ZSTD = "zstd with a long window"
_MARKS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar(\x00|  \x00)",
}
_DAMAGE = (
    OSError,
    EOFError,
    UnicodeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    pa.ArrowException,
)


def ignore(_: Any) -> None:
    """A callback for those who need none."""


@dataclass(frozen=True)
class Content:
    """What a file holds, and the way to it."""

    file: InputFile
    layers: Layers = ()
    on_open: Callable[[Any], None] = field(default=ignore, repr=False)
    """Called with the stored file, whose position tells how far the reading has come."""

    @property
    def origin(self) -> str:
        """The name under which its rows are reported."""
        return ":".join([self.file.name, *(member for _, member in self.layers if member)])

    @contextmanager
    def stream(self) -> Iterator[Any]:
        """The content, to be read once from its start. Damage raises an `InputError`."""
        with naming_damage(self.origin), ExitStack() as stack:
            stream = stack.enter_context(self.file.open())
            self.on_open(stream)
            for kind, member in self.layers:
                stream = stack.enter_context(_unpack(stream, kind, member, stack))
            yield stream

    @contextmanager
    def random_access(self) -> Iterator[Any]:
        """The content, to be read in any order. What is packed goes through a temporary file."""
        if self.file.is_local and not self.layers:
            with naming_damage(self.origin), pa.OSFile(self.file.path) as file:
                self.on_open(file)
                yield file
        elif not self.layers:
            with self.stream() as stream:
                yield stream
        else:
            with self.stream() as stream, tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(stream, copy, 1 << 20)
                copy.seek(0)
                yield copy


@contextmanager
def naming_damage(origin: str) -> Iterator[None]:
    """Turn a library's complaint about a file into an error that names the file."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{origin} is corrupt, or needs more memory than there is; "
            "write it again, in smaller row groups or batches."
        ) from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {origin}: {error.strerror}.") from None
        detail = (str(error).strip() or type(error).__name__).splitlines()[0][:160].rstrip(".")
        raise InputError(
            f"{origin} is cut or corrupt ({detail}); fetch or write it again."
        ) from None


@contextmanager
def any_error_as_damage() -> Iterator[None]:
    """For use inside `naming_damage`, around a library in which damage raises nearly anything."""
    try:
        yield
    except (FleetBeamError, MemoryError, OSError):
        raise
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from None


def unpack(file: InputFile, member: str | None) -> tuple[Content, bytes]:
    """The innermost content of a file, and its first bytes. A workbook is left as the zip it is."""
    content = Content(file)
    for _ in range(_MAX_LAYERS + 1):
        with content.stream() as stream:
            head = stream.read(_HEAD_BYTES)
        kind = next((kind for kind, mark in _MARKS.items() if re.match(mark, head)), None)
        names = _members(content, kind) if kind in ("zip", "tar") else None
        if kind is None or "xl/workbook.xml" in (names or ()):
            return content, head
        if kind == "zstd" and has_long_window(head):
            kind = _LONG_ZSTD
        chosen = None if names is None else _choose(content, names, member)
        content = replace(content, layers=(*content.layers, (kind, chosen)))
    raise InputError(f"{file.name} is packed over {_MAX_LAYERS} times; unpack it first.")


def _members(content: Content, kind: str) -> list[str]:
    with content.stream() as stream, ExitStack() as stack:
        if kind == "zip":
            return [name for name in _open_zip(stream, stack).namelist() if name[-1:] != "/"]
        names = [entry.name for entry in _open_tar(stream, stack) if entry.isfile()]
        while stream.read(1 << 20):  # The checksum of a compressed archive is at its end.
            pass
        return names


def _choose(content: Content, names: list[str], member: str | None) -> str:
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError(f"{content.origin} is an office document; save it as .xlsx or as CSV.")
    data = data_among(names)
    if member is None:
        matches = data
    else:
        matches = [member] if member in names else [n for n in names if n.endswith(f"/{member}")]
    if len(matches) == 1:
        return matches[0]
    if not names:
        raise InputError(f"{content.origin} is an empty archive.")
    problem = "has no single data file" if member is None else f"has no single member {member!r}"
    raise UsageError(
        f"{content.origin} {problem}; choose one with `member`: {some_of(data or names)}."
    )


def _unpack(stream: Any, kind: str, member: str | None, stack: ExitStack) -> Any:
    if kind == "gzip":
        return gzip.GzipFile(fileobj=stream, mode="rb")
    if kind == "bzip2":
        return bz2.BZ2File(stream)
    if kind == "xz":
        return lzma.LZMAFile(stream)
    if kind == _LONG_ZSTD:
        return open_long_zstd(stream)
    if kind == "zip":
        try:
            return _open_zip(stream, stack).open(str(member))
        except RuntimeError as error:  # A password, or a method that Python lacks.
            raise InputError(
                f"Cannot open {member} in its zip ({error}); unzip it first."
            ) from None
    if kind == "tar":
        archive = _open_tar(stream, stack)
        entry = next(entry for entry in archive if entry.name == member and entry.isfile())
        return archive.extractfile(entry)
    return pa.CompressedInputStream(pa.PythonFile(stream, "r"), kind)


def _open_zip(stream: Any, stack: ExitStack) -> zipfile.ZipFile:
    try:
        return stack.enter_context(zipfile.ZipFile(stream))
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None


def _open_tar(stream: Any, stack: ExitStack) -> tarfile.TarFile:
    return stack.enter_context(tarfile.open(fileobj=stream, mode="r|"))
