"""A Parquet file that appears whole, or not at all.

It is made in a hidden folder, and one rename publishes it. Until then nothing has a name that a
reader of Parquet would open.
"""

from __future__ import annotations

import contextlib
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from fleet_beam.io.sinks.own_files import has_columns, own_files, remove_own_files, replay_file
from fleet_beam.io.storage import folders, locks
from fleet_beam.io.storage.stores import Entry, scheme_of
from fleet_beam.model.errors import OutputError, UsageError
from fleet_beam.model.tables import Table

_LOCKED = "locked"
"""A working folder with a file of this name is locked for as long as its run lives."""
_ABANDONED_SECONDS = 7 * 86_400
"""Without a lock to go by, a working folder is abandoned once nothing in it is younger."""


class StagedFile:
    """The file at `path`, which is somewhere in the folder `root`."""

    def __init__(self, root: str, path: str, schema: pa.Schema, overwrite: bool) -> None:
        if not root:
            raise UsageError("The name of the folder to write to is empty; give one.")
        folders.store_of(root)  # It refuses a file system that is not installed.
        self.root = root
        self.path = path
        self.overwrite = overwrite
        self._schema = schema
        self._run = uuid.uuid4().hex
        self._unfinished = folders.join(root, f".unfinished-{Path(path).stem}")
        self._new_folders = folders.missing_folders(root)

    def staged(self, name: str) -> str:
        """The path of a working file."""
        return folders.join(self._unfinished, self._run, name)

    def earlier(self) -> list[str]:
        """The files of earlier runs that it would replace."""
        return [self.path] if folders.exists(self.path) else []

    def check(self) -> None:
        """Refuse to replace a user's own file, or earlier results unasked."""
        folders.check_writable(self.path.removesuffix(Path(self.path).name))
        if folders.exists(self.path) and not has_columns(self.path, self._schema):
            raise OutputError(
                f"{self.path} is in the way, and is damaged or was not written by fleet-beam; "
                "move it, or choose another folder."
            )
        if not self.overwrite and (earlier := self.earlier()):
            raise OutputError(
                f"{earlier[0]} holds the results of an earlier run; "
                "choose another folder, or replace them with `overwrite`."
            )

    def publish(self) -> None:
        """Move the working file `whole` into place. A retry does no harm."""
        store, claim = folders.store_of(self.root), self.staged("publishing")
        if not store.exists(claim):
            self.check()
            with store.create(claim) as file:
                file.write(self._run.encode())
        if store.exists(self.staged("whole")):
            store.move(self.staged("whole"), self.path)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """For a process that outlives the job: should it be killed, the next run clears up."""
        with contextlib.ExitStack() as stack:
            stack.callback(self.discard)
            if scheme_of(self.root) is None:
                Path(self.staged("")).mkdir(parents=True)
                with contextlib.suppress(OSError):
                    stack.callback(os.close, locks.lock(self.staged("")))
                    Path(self.staged(_LOCKED)).touch()
            yield

    def discard(self, *, abandoned: bool = False) -> None:
        """Remove the working files; with `abandoned`, also those of runs that are surely dead."""
        for folder in [self.staged(""), *(self._abandoned() if abandoned else ())]:
            folders.remove_folder(folder)
        if scheme_of(self.root) is None:
            for folder in (self._unfinished, *self._new_folders):
                with contextlib.suppress(OSError):
                    Path(folder).rmdir()

    def _abandoned(self) -> Iterator[str]:
        prefix = folders.join(self._unfinished, "")
        runs: dict[str, list[Entry]] = defaultdict(list)
        for entry in folders.store_of(prefix).starting_with(prefix):
            runs[folders.join(prefix, Path(entry.path.removeprefix(prefix)).parts[0])].append(entry)
        for folder, files in runs.items():
            if any(file.path == folders.join(folder, _LOCKED) for file in files):
                with contextlib.suppress(OSError):
                    os.close(locks.lock(folder))
                    yield folder
            elif time.time() - max(file.modified for file in files) > _ABANDONED_SECONDS:
                yield folder


class StagedTable(StagedFile):
    """A replay's file of one table. It takes the place of all of that table's earlier files."""

    def __init__(self, output: str, table: Table, overwrite: bool) -> None:
        super().__init__(output, replay_file(output, table), table.schema, overwrite)
        self.table = table

    def earlier(self) -> list[str]:
        return own_files(self.root, self.table)

    def publish(self) -> None:
        super().publish()
        remove_own_files(self.root, self.table, keep=self.path)
