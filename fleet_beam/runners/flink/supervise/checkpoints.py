"""The record by which a streaming command finds the checkpoint to resume from.

The command does not simply take the newest checkpoint. It trusts one only if the job that took it
is known to have started from the one before.

The record is `options.json`, which has `version` and the fields of `JobRecord`. Version 1 has only
`options`, and every checkpoint beside it is trusted.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from fleet_beam.io.storage.folders import exists, open_file, store_of
from fleet_beam.model.errors import OutputError

_VERSION = 2
_OF_FLINK = re.compile(r"[0-9a-f]{32}|savepoint-[0-9a-f]{6}-[0-9a-f]+")
ANY_JOB = ""
"""The id of a job that could not be asked for its own."""
PACKAGED = "packaged-"
"""The name of a job from a jar starts with this. No command sees such a job's checkpoints."""


@dataclass(frozen=True)
class JobRecord:
    """What is known of the latest job that was started on an output folder."""

    options: dict[str, Any] = field(default_factory=dict)
    """Those that its state depends on."""
    name: str | None = None
    cluster: str | None = None
    """The URL of the session cluster that it was sent to."""
    storage: str | None = None
    """Where Flink was told to put its checkpoints."""
    job: str | None = ANY_JOB
    """Flink's id for it, once it is known to have started from where it should."""
    latest: str | None = None
    """Its last known checkpoint: at first the one that it started from, later its own."""
    ancestors: list[str] = field(default_factory=list)
    """The names of the folders beside the record that hold the checkpoints of its forerunners."""
    replaces: dict[str, Any] | None = None
    """Under --overwrite, until its first checkpoint: the record before this one."""

    def write(self, path: str) -> None:
        """Replace the record at `path`, whole or not at all, whoever else is writing it."""
        text = json.dumps({"version": _VERSION, **asdict(self)}, indent=2)
        store_of(path).replace(path, text.encode())

    @classmethod
    def read(cls, path: str) -> JobRecord:
        """The record at `path`, or an empty one if there is no such file."""
        if not exists(path):
            return cls()
        with open_file(path) as file:
            data = file.read()
        try:
            stored = json.loads(data)
            if stored.pop("version") <= _VERSION:
                return cls(**stored)
        except (ValueError, TypeError, LookupError, AttributeError):
            raise OutputError(
                f"{path} is damaged; remove it, and name the checkpoint to resume from with "
                "--savepoint_path"
            ) from None
        raise OutputError(f"{path} is from a later release of fleet-beam; upgrade to that")


class Checkpoints:
    """A folder with the record, and as a rule with Flink's checkpoints and savepoints too."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._file = str(self.folder / "options.json")

    @contextlib.contextmanager
    def locked(self, output: str) -> Iterator[Checkpoints]:
        """Keep any other command out of the folder."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OutputError(
                    f"another job is writing to {output}; stop it, or choose another folder"
                ) from None
            yield self

    @property
    def record(self) -> JobRecord:
        """The record as it is on disk."""
        return JobRecord.read(self._file)

    def write(self, record: JobRecord) -> None:
        """Replace the record, whole or not at all."""
        record.write(self._file)

    def latest(self) -> str | None:
        """The newest complete checkpoint or savepoint that can be trusted. It may be gone."""
        record = self.record
        # Flink writes `_metadata` last, so a checkpoint that has it is complete.
        found = [
            file
            for folder in self._folders_of(record)
            for file in (*folder.glob("_metadata"), *folder.glob("chk-*/_metadata"))
        ]
        with contextlib.suppress(FileNotFoundError):  # A running job deletes as it goes.
            if found:
                return str(max(found, key=lambda file: file.stat().st_mtime_ns).parent)
        return record.latest

    def is_gone(self, checkpoint: str) -> bool:
        """Whether a checkpoint that should be in this folder is not."""
        return bool(self._entry_of(checkpoint)) and not Path(checkpoint, "_metadata").exists()

    def successor(self, options: Mapping[str, Any]) -> JobRecord:
        """The record of a job that is about to start. Until `confirm`, `latest` stays as it is."""
        record, latest = self.record, self.latest()
        own = self._folders_of(record) if record.job else []
        names = {*record.ancestors, *(folder.name for folder in own)}
        if record.job == ANY_JOB and latest:
            names.add(self._entry_of(latest) or "")
        ancestors = sorted(filter(None, names))
        return JobRecord(dict(options), job=None, latest=latest, ancestors=ancestors)

    def confirm(self, job: str, start: str | None) -> None:
        """Trust the checkpoints of the job with this id, which has started from `start`."""
        record = self.record
        ancestors = record.ancestors if start == record.latest else []
        self.write(replace(record, job=job, latest=start, ancestors=ancestors))

    def note(self, checkpoint: str | None) -> None:
        """Remember a checkpoint of the trusted job, which may lie where this machine cannot see."""
        record = self.record
        if checkpoint and record.job and plain_path(checkpoint) != record.latest:
            self.write(replace(record, latest=plain_path(checkpoint)))

    def prune(self, savepoint: str) -> None:
        """The trusted job has ended with `savepoint`, so delete the checkpoints that led to it."""
        self.note(savepoint)
        record, kept = self.record, self._entry_of(plain_path(savepoint))
        if not record.job or not kept or self.is_gone(plain_path(savepoint)):
            return
        for name in {*record.ancestors, *(folder.name for folder in self._folders_of(record))}:
            if name != kept:
                shutil.rmtree(self.folder / name, ignore_errors=True)
        self.write(replace(record, ancestors=[]))

    def discard_others(self) -> None:
        """Delete the checkpoints and savepoints of every job but the trusted one."""
        own = self._folders_of(self.record)
        for entry in self.folder.iterdir():
            if _OF_FLINK.fullmatch(entry.name) and entry not in own:
                shutil.rmtree(entry, ignore_errors=True)

    def _folders_of(self, record: JobRecord) -> list[Path]:
        """The job's folders. Flink names them by its id, or for a savepoint by the id's start."""
        if record.job is None:
            return []
        places = {self.folder, Path(plain_path(record.storage or str(self.folder)))}
        patterns = (record.job or "*", f"savepoint-{record.job[:6]}*")
        if record.job == ANY_JOB:
            places = {self.folder}  # Other jobs may share a folder of the user's.
        found = (path for place in places for pattern in patterns for path in place.glob(pattern))
        return [path for path in found if path.is_absolute() and path.is_dir()]

    def _entry_of(self, checkpoint: str) -> str | None:
        """The name of the subfolder that holds `checkpoint`, or None if it lies elsewhere."""
        path = Path(checkpoint)
        inside = self.folder in path.parents
        return path.relative_to(self.folder).parts[0] if inside else None


def plain_path(location: str) -> str:
    """A checkpoint's folder as a plain path if it is local, whichever way Flink spells it."""
    location = location.removesuffix("/_metadata").rstrip("/")
    scheme = urlsplit(location).scheme
    if scheme not in ("", "file"):
        return location
    # Flink's paths look like URLs, but have nothing escaped.
    return os.path.abspath("/" + location[5:].lstrip("/") if scheme else location)  # noqa: PTH100


def for_flink(folder: Path) -> str:
    """A local folder as Flink spells it."""
    return f"file://{folder}"
