"""Where a replay spills its sorted runs, and how that space is given back."""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import shutil
import sys
import tempfile
import time
import uuid
from functools import cache
from pathlib import Path

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import GoogleCloudOptions, PortableOptions
from apache_beam.pipeline import Pipeline

_PREFIX = "fleet-beam-spill-"
_IN_PROCESS = ("FnApiRunner", "SwitchingDirectRunner", "BundleBasedDirectRunner")

_log = logging.getLogger(__name__)


def spill_folder(pipeline: Pipeline) -> str | None:
    """A new folder that all of the job's workers can reach, if one is known."""
    root = pipeline.options.view_as(GoogleCloudOptions).temp_location
    loopback = pipeline.options.view_as(PortableOptions).environment_type == "LOOPBACK"
    if not root and (loopback or type(pipeline.runner).__name__ in _IN_PROCESS):
        root = _local_root()
    if not root:
        _log.warning(
            "Without --temp_location the edges travel through the runner's state, which may hold "
            "them in memory; give a folder that every worker can reach."
        )
        return None
    return str(FileSystems.join(root, f"{_PREFIX}{uuid.uuid4().hex}"))


@cache
def _local_root() -> str:
    """This process's own temporary folder. It goes at exit, or with the next run after a kill."""
    root = tempfile.mkdtemp(prefix=_PREFIX)
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    if sys.platform != "win32":
        _lock(Path(root))  # Held until the process ends, however it ends.
        for other in Path(root).parent.glob(f"{_PREFIX}{'?' * 8}"):
            with contextlib.suppress(OSError):
                # A folder made this instant may not be locked yet.
                if time.time() - other.stat().st_mtime > 5:
                    descriptor = _lock(other)
                    shutil.rmtree(other, ignore_errors=True)
                    os.close(descriptor)
    return root


def _lock(folder: Path) -> int:
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor
