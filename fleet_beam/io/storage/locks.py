"""Keeps runs that share a folder out of each other's way."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterator

from fleet_beam.io.storage.folders import join, store_of
from fleet_beam.io.storage.stores import scheme_of

_STALE_SECONDS = 600
_PAUSE_SECONDS = 0.2


def lock(folder: str, *, wait: bool = False) -> int:
    """Lock a local folder until the descriptor is closed, or the process ends in any way.

    Raises `BlockingIOError` if it is held, and another `OSError` where there are no locks.
    """
    if sys.platform == "win32":
        raise OSError("Windows does not lock folders")
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


@contextlib.contextmanager
def alone_in(folder: str) -> Iterator[None]:
    """Keep other runs out of `folder` for a `with` block. They wait, so the block must be short."""
    with contextlib.ExitStack() as held:
        try:
            if scheme_of(folder) is not None:
                raise OSError("an object store has no locks")
            held.callback(os.close, lock(folder, wait=True))
        except OSError:
            held.callback(store_of(folder).delete, [_add_lock_file(folder)])
        yield


def _add_lock_file(folder: str) -> str:
    """A file stands for the lock. One that a killed run left is taken over after ten minutes."""
    store, path = store_of(folder), join(folder, ".publishing")
    while True:
        try:
            store.add(path, b"A run is publishing its results here.\n")
            return path
        except FileExistsError:
            found = store.starting_with(path)
            if any(time.time() - entry.modified > _STALE_SECONDS for entry in found):
                store.delete([path])
            time.sleep(_PAUSE_SECONDS)
