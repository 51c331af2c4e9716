"""Where a replay spills its sorted runs, and how that space is given back."""

from __future__ import annotations

import atexit
import contextlib
import os
import shutil
import sys
import tempfile
import time
import uuid
import weakref
from pathlib import Path

from apache_beam.options.pipeline_options import GoogleCloudOptions, PortableOptions
from apache_beam.pipeline import Pipeline

from fleet_beam.io.storage.folders import join, remove_folder
from fleet_beam.io.storage.locks import lock
from fleet_beam.runners.workarounds import in_process

_PREFIX = "fleet-beam-spill-"

_folders: weakref.WeakKeyDictionary[Pipeline, list[str]] = weakref.WeakKeyDictionary()
_locks: dict[Path, int] = {}
"""Each local folder in use is locked. A lock ends with its process, however that ends."""


def spill_folder(pipeline: Pipeline) -> str | None:
    """A new folder that all of the job's workers can reach, if one is known."""
    folder = _new_folder(pipeline)
    if folder is not None:
        _folders.setdefault(pipeline, []).append(folder)
    return folder


def remove_scratch(pipeline: Pipeline) -> None:
    """Remove what a pipeline that has ended, or failed, may have left in temporary folders."""
    for folder in (*_folders.pop(pipeline, ()), pipeline.local_tempdir):
        remove_folder(folder)


def _new_folder(pipeline: Pipeline) -> str | None:
    if root := pipeline.options.view_as(GoogleCloudOptions).temp_location:
        return join(root, f"{_PREFIX}{uuid.uuid4().hex}")
    workers = pipeline.options.view_as(PortableOptions).environment_type
    if in_process(pipeline) or workers == "LOOPBACK":
        return _local_folder()
    return None


def _local_folder() -> str:
    """A temporary folder that goes with the job, else at exit, else when the next job starts."""
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if sys.platform != "win32":
        for finished in [path for path in _locks if not path.exists()]:
            os.close(_locks.pop(finished))
        with contextlib.suppress(OSError):
            _locks[folder] = lock(str(folder))
        _remove_abandoned(folder.parent)
    return str(folder)


def _remove_abandoned(root: Path) -> None:
    # Eight characters are `mkdtemp`'s. A folder under --temp_location has more, and no lock.
    for folder in root.glob(_PREFIX + "?" * 8):
        with contextlib.suppress(OSError):
            # One made this instant may not be locked yet.
            if time.time() - folder.stat().st_mtime > 2:
                descriptor = lock(str(folder))
                shutil.rmtree(folder, ignore_errors=True)
                os.close(descriptor)
