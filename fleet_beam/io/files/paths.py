"""From paths, globs and folders to the data files and lake tables in them."""

from __future__ import annotations

import glob
import itertools
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import unquote

from fleet_beam.io.files.spooling import spooling, write_table
from fleet_beam.io.storage.folders import join, open_file, store_of
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.model.errors import InputError, UsageError

DELTA, ICEBERG = "Delta", "Iceberg"
ICEBERG_METADATA = re.compile(r".*\.metadata\.json")

_LISTED = 12
_BOOKKEEPING = re.compile(r"\..*|_[^=]*|.*_\$folder\$|.*\.crc")
_LEFT_BY_A_JOB = re.compile(
    r"_(SUCCESS|(common_|spark_)?metadata|temporary|delta_log|(started|committed)_\w+)"
    r"|.*\.(crc|metadata)"
)
_DOCUMENT = re.compile(
    r"(?i)readme(\..*)?|licen[cs]e(\.txt)?|(.*[-_.])?manifest(\.json|\.csv)?|thumbs\.db"
    r"|desktop\.ini|~\$.*|(.*[-_.])?(schema|metadata|datapackage|dataset_info)\.json"
    r"|.*\.(md|pdf|html|bib|cff|metadata|avsc|md5|sha1|sha256)|(md5|sha\d+)sums(\.txt)?"
)
_KONECT_EXTRA = re.compile(r"(meta|ent|rel)\..*")
_WILDCARD = re.compile(r"\*\*/|\*\*|\*|\?|\[!?[^\]/]+\]")


@dataclass(frozen=True)
class InputFile:
    """A file to read, or a lake table."""

    name: str
    """As the user knows it: the origin of its rows."""
    path: str
    """As any worker can open it."""
    size: int
    folder: str | None = None
    """The folder that the user named, if that is how it was found."""
    lake: str | None = None
    """`DELTA` or `ICEBERG`, if this is such a table."""

    @property
    def is_local(self) -> bool:
        """Whether it lies on this machine's own file system."""
        return scheme_of(self.path) is None

    def open(self) -> BinaryIO:
        """Its bytes, as stored."""
        return open_file(self.path)

    def partitions(self) -> dict[str, str | None]:
        """The values that Hive's `column=value` folders give to all of its rows."""
        pairs = (folder.partition("=") for folder in _parts(self.name)[:-1])
        return {
            unquote(name): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
            for name, is_pair, value in pairs
            if name and is_pair
        }


def is_table(data: Any) -> bool:
    """Whether `data` holds rows itself, as a data frame does."""
    return hasattr(data, "__arrow_c_stream__") or hasattr(data, "to_records")


def find_files(data: Any, spools: ExitStack) -> list[InputFile]:
    """Every data file, once, in order of name.

    Pipes and tables in memory are copied to files that `spools` removes.
    """
    if is_table(data):
        with spooling("the table", spools) as copy:
            write_table(data, copy)
        return [InputFile("the table", str(copy), copy.stat().st_size)]
    paths = _as_paths(data)
    found: dict[str, InputFile] = {}
    for path in dict.fromkeys(paths):
        if len(paths) > 1 and _LEFT_BY_A_JOB.fullmatch(os.path.split(path.rstrip("/"))[1]):
            continue  # The shell has expanded folder/*.
        try:
            files = _find(path.removeprefix("file://"), spools)
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"Cannot read {error.filename or path}: {reason}.") from None
        found.update({file.path: file for file in files})
    return sorted(found.values(), key=lambda file: file.name)


def data_among(names: Iterable[str]) -> list[str]:
    """The names, relative to a folder or an archive, less bookkeeping and documentation."""
    kept = {}
    for name in names:
        parts = [] if name.endswith("/") else _parts(name)
        if parts and not (
            any(map(_BOOKKEEPING.fullmatch, parts)) or _DOCUMENT.fullmatch(parts[-1])
        ):
            kept[name] = parts[-1]
    if any(last.startswith("out.") for last in kept.values()):
        return [name for name, last in kept.items() if not _KONECT_EXTRA.fullmatch(last)]
    return list(kept)


def lake_at(folder: str) -> str | None:
    """The kind of lake table whose root this folder is, if it is one."""
    store = store_of(folder)
    if next(store.starting_with(join(folder, "_delta_log", "")), None):
        return DELTA
    metadata = store.starting_with(join(folder, "metadata", ""))
    return ICEBERG if any(ICEBERG_METADATA.fullmatch(file.path) for file in metadata) else None


def usual_path(location: str) -> str:
    """Hadoop writes file:/ and s3a:// where others write a plain path and s3://."""
    return re.sub(r"^s3[an]://", "s3://", re.sub(r"^file:(?://localhost)?/+", "/", location))


def some_of(names: Sequence[str]) -> str:
    """A short list for an error message."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(sorted(names)[:_LISTED]) + more


def _as_paths(data: Any) -> list[str]:
    try:
        paths = [data] if isinstance(data, str | os.PathLike) else list(data)
        if paths:
            return [os.fsdecode(path) for path in paths]
    except TypeError:
        raise UsageError(
            f"The input cannot be this {type(data).__name__}; give paths, a data frame, or an "
            "Arrow table."
        ) from None
    raise UsageError("There is no input; give a file, a folder, a glob, or - for standard input.")


def _parts(name: str) -> list[str]:
    return [part for part in name.replace(os.sep, "/").split("/") if part not in ("", ".", "..")]


def _find(path: str, spools: ExitStack) -> list[InputFile]:
    """A name that exists means itself. Only one that does not is tried as a pattern."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("- reads standard input, but nothing is piped in; name a file.")
        return [_spool("standard input", sys.stdin.buffer, spools)]
    if scheme_of(path) is not None:
        return _find_remote(path)
    local = Path(path).expanduser()
    if not path or not local.exists():
        return _find_local(path, local)
    if local.is_dir():
        lake = lake_at(str(local))
        whole = InputFile(path, str(local.resolve()), 0, lake=lake)
        return [whole] if lake else _find_local(path, local)
    if local.is_file() and not path.startswith("/dev/"):
        return [_named(path, str(local.resolve()), local.stat().st_size)]
    with local.open("rb") as pipe:
        return [_spool(path, pipe, spools)]


def _named(name: str, path: str, size: int) -> InputFile:
    return InputFile(name, path, size, lake=ICEBERG if ICEBERG_METADATA.fullmatch(path) else None)


def _find_local(pattern: str, path: Path) -> list[InputFile]:
    root = next(above for above in (path, *path.parents) if above.is_dir())
    real = str(root.resolve())
    if root == path:
        found = dict(_walk(real, "")) if pattern else {}
    else:
        matches = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        found = {}
        for name in matches:
            match = join(real, name)
            if os.path.isdir(match):  # noqa: PTH112
                found.update(_walk(match, join(name, "")))
            elif os.path.isfile(match):  # noqa: PTH113
                found[name] = _real(match), os.path.getsize(match)  # noqa: PTH202
    if names := data_among(found):
        start = "" if root == Path() else join(str(root), "")
        folder = pattern if root == path else None
        return [InputFile(start + name, *found[name], folder) for name in names]
    raise _nothing_matches(pattern, str(root), [entry.name for entry in root.iterdir()])


def _real(path: str) -> str:
    return os.path.realpath(path) if os.path.islink(path) else os.path.normpath(path)  # noqa: PTH114


def _walk(
    folder: str, name: str, above: tuple[str, ...] = ()
) -> Iterator[tuple[str, tuple[str, int]]]:
    """Each file's name, real path and size. `pathlib` takes longer than reading a small file."""
    if (real := os.path.realpath(folder)) in above:
        return
    with os.scandir(real) as entries:
        for entry in entries:
            if _BOOKKEEPING.fullmatch(entry.name):
                continue
            if entry.is_dir():
                yield from _walk(entry.path, join(name + entry.name, ""), (*above, real))
            elif entry.is_file() or not os.path.exists(entry.path):  # noqa: PTH110
                path = os.path.realpath(entry.path) if entry.is_symlink() else entry.path
                yield name + entry.name, (path, entry.stat().st_size)


def _find_remote(pattern: str) -> list[InputFile]:
    store, folder = store_of(pattern), join(pattern, "")
    is_bucket = folder.count("/") <= 3
    sizes = {file.path: file.size for file in store.starting_with(folder if is_bucket else pattern)}
    below = [path.removeprefix(folder) for path in sizes if path.startswith(folder)]
    if pattern in sizes and not pattern.endswith("/") and (sizes[pattern] or not below):
        return [_named(pattern, pattern, sizes[pattern])]
    if below and (lake := lake_at(pattern)):
        return [InputFile(pattern, pattern, 0, lake=lake)]
    if names := data_among(below):
        return [InputFile(folder + n, folder + n, sizes[folder + n], pattern) for n in names]

    start = _literal_start(pattern)
    root = start[: start.rfind("/") + 1]
    wanted = re.compile(re.escape(start) + _as_regex(pattern[len(start) :].rstrip("/")) + "(/.*)?")
    sizes = {} if start == pattern else {f.path: f.size for f in store.starting_with(start)}
    if names := data_among(path[len(root) :] for path in sizes if wanted.fullmatch(path)):
        return [InputFile(root + name, root + name, sizes[root + name]) for name in names]
    nearby = itertools.islice(store.starting_with(root), 1000)
    beside = {file.path[len(root) :].split("/")[0] for file in nearby}
    raise _nothing_matches(pattern, root, list(beside))


def _literal_start(pattern: str) -> str:
    """A pattern up to its first wildcard, but for those in the name of a folder that exists."""
    for found in _WILDCARD.finditer(pattern):
        end = pattern.find("/", found.end())
        is_name = end > 0 and "*" not in pattern[:end]
        if not (is_name and next(store_of(pattern).starting_with(pattern[: end + 1]), None)):
            return pattern[: found.start()]
    return pattern


def _as_regex(pattern: str) -> str:
    """As on a local disk, `*` stays within a name, and `**/` stands for any folders or none."""
    meanings = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    regex = ""
    for index, part in enumerate(re.split(f"({_WILDCARD.pattern})", pattern)):
        among = "[" + "^" * part.startswith("[!") + re.escape(part[1:-1].lstrip("!")) + "]"
        regex += meanings.get(part, among.replace(r"\-", "-")) if index % 2 else re.escape(part)
    return regex


def _nothing_matches(pattern: str, folder: str, names: list[str]) -> InputError:
    folder = "the current folder" if folder == "." else folder
    content = f"holds {some_of(names)}" if names else "is empty"
    return InputError(f"No data file matches {pattern!r}; {folder} {content}.")


def _spool(name: str, pipe: BinaryIO, spools: ExitStack) -> InputFile:
    """A pipe can be read once, by one process; its copy can be inspected, and read again."""
    with spooling(name, spools) as path, path.open("wb") as copy:
        shutil.copyfileobj(pipe, copy, 1 << 20)
    return InputFile(name, str(path), path.stat().st_size)
