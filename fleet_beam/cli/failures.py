"""Turns whatever stopped a run into one message and an exit status."""

from __future__ import annotations

import contextlib
import errno
import re
import signal
import threading
import traceback
from collections.abc import Iterator

from fleet_beam.cli import terminal
from fleet_beam.model.errors import FleetBeamError, UsageError, with_flags

FAILED = 1
WRONG_USE = 2

# Beam adds the step's name to a message, and a remote worker's error arrives as a traceback's text.
_STEP = re.compile(r" \[while running '.*", re.DOTALL)
_QUOTED = re.compile(r"^(?:.*: )?fleet_\w+(?:\.\w+)*\.(\w+Error): (.+)$", re.MULTILINE)
_FULL_DISK = "No space left on device"


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds the stack as Ctrl-C does."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Let SIGTERM clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(*_: object) -> None:
        raise _Terminated

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def explain(error: BaseException, verbose: bool) -> int:
    """Tell the user why the run stopped, and return the exit status."""
    if verbose:
        terminal.say("".join(traceback.format_exception(error)))
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, KeyboardInterrupt):
            terminal.say("fleet-beam: interrupted")
            return 128 + (signal.SIGTERM if isinstance(cause, _Terminated) else signal.SIGINT)
    status, message = next(filter(None, map(_diagnose, causes)), None) or _unexpected(error)
    terminal.say(f"fleet-beam: error: {with_flags(_STEP.sub('', message))}")
    return status


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _diagnose(error: BaseException) -> tuple[int, str] | None:
    if isinstance(error, FleetBeamError):
        return WRONG_USE if isinstance(error, UsageError) else FAILED, str(error)
    if quoted := _QUOTED.findall(str(error)):
        kind, message = quoted[-1]
        return WRONG_USE if kind == UsageError.__name__ else FAILED, message
    if isinstance(error, MemoryError):
        return FAILED, "out of memory; lower --max-edges, or sample in place of --algorithm exact"
    if _FULL_DISK in str(error) or getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
        return FAILED, "the disk is full; free some space where the output and TMPDIR are"
    if isinstance(error, OSError) and error.strerror:
        return FAILED, f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return None


def _unexpected(error: BaseException) -> tuple[int, str]:
    lines = _STEP.sub("", str(error)).strip().splitlines() or [""]
    return FAILED, f"{type(error).__name__}: {lines[-1].strip()} (--verbose shows the traceback)"
