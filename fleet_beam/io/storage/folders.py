"""Files and folders, on a local disk or in an object store, where a folder is only a prefix.

Use these in place of Beam's `FileSystems`: a path here is never a pattern. Using a local path does
not import Beam.
"""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from fleet_beam.io.storage.stores import LocalStore, Store, scheme_of
from fleet_beam.model.errors import OutputError, UsageError


def use_options(flags: Sequence[str]) -> None:
    """Apply Beam's flags, such as `--s3_endpoint_url`, before there is a pipeline to do so."""
    if flags:
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions

        FileSystems.set_options(PipelineOptions(list(flags)))


def store_of(path: str) -> Store:
    """The store that serves `path`. If none that is installed does, it raises `UsageError`."""
    scheme = scheme_of(path)
    if scheme is None:
        return LocalStore()
    if scheme == "s3":
        from fleet_beam.io.storage.s3 import S3Store

        return S3Store()
    if scheme == "gs":
        from fleet_beam.io.storage.gcs import GcsStore

        return GcsStore()
    from apache_beam.io.filesystems import FileSystems

    try:
        FileSystems.get_filesystem(path)
    except ValueError:
        raise UsageError(
            f"No installed file system serves {path}; for gs:// install fleet-beam[gcp], "
            "and for s3:// fleet-beam[s3]."
        ) from None
    return Store()


def join(folder: str, *names: str) -> str:
    """The path of `names` in `folder`. With "" as the last name, it ends in a separator."""
    separator = os.sep if scheme_of(folder) is None else "/"
    return separator.join([folder.rstrip(separator), *names])


def canonical(folder: str) -> str:
    """One spelling for all the paths that name `folder`."""
    return os.path.realpath(folder) if scheme_of(folder) is None else folder.rstrip("/")


def exists(path: str) -> bool:
    """Whether there is a file at `path`."""
    return store_of(path).exists(path)


def open_file(path: str) -> BinaryIO:
    """A file's bytes as they are stored, for reading and seeking."""
    return store_of(path).open(path)


def read_range(path: str, offset: int, size: int) -> bytes:
    """`size` bytes of a file, from `offset`."""
    return store_of(path).read_range(path, offset, size)


def create_file(path: str) -> AbstractContextManager[BinaryIO]:
    """A file to write in a `with` block, and the folders that it needs."""
    return store_of(path).create(path)


def files_under(folder: str) -> list[str]:
    """Every file in `folder`, at any depth."""
    return sorted(entry.path for entry in store_of(folder).starting_with(join(folder, "")))


def remove_folder(folder: str) -> None:
    """Remove `folder` and all that is in it, if it is there."""
    if scheme_of(folder) is None:
        shutil.rmtree(folder, ignore_errors=True)
    else:
        store_of(folder).delete(files_under(folder))


def remove_emptied(paths: Sequence[str], root: str) -> None:
    """Remove the local folders below `root` that are empty now that `paths` are gone."""
    if scheme_of(root) is None:
        held = {parent for path in paths for parent in Path(path).relative_to(root).parents[:-1]}
        for folder in sorted(held, reverse=True):
            with contextlib.suppress(OSError):
                Path(root, folder).rmdir()


def missing_folders(folder: str) -> list[str]:
    """The local folders that writing into `folder` would make, deepest first."""
    if scheme_of(folder) is not None:
        return []
    path = Path(folder).absolute()
    return [str(parent) for parent in (path, *path.parents) if not os.path.lexists(parent)]


def check_writable(folder: str) -> None:
    """Refuse, before any work is done, a local folder or a bucket that is of no use."""
    store = store_of(folder)
    if scheme_of(folder) in ("s3", "gs"):
        try:
            next(store.starting_with(join(folder, "")), None)
        except OSError as error:
            raise OutputError(f"Cannot write to {folder}: {error.strerror}.") from None
    if scheme_of(folder) is not None:
        return
    path = Path(folder).absolute()
    nearest = next(parent for parent in (path, *path.parents) if os.path.lexists(parent))
    if not nearest.is_dir():
        raise OutputError(f"{nearest} is not a folder; choose another place for the results.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise OutputError(f"{nearest} cannot be written to; choose another place for the results.")
