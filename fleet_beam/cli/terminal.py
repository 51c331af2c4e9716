"""Notes and warnings on standard error, with nothing in them that a terminal would obey."""

from __future__ import annotations

import contextlib
import io
import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import TextIO

from fleet_beam.io.progress_bar import is_terminal
from fleet_beam.model.errors import OutputError, with_flags

ERASE_LINE = "\r\x1b[K"

# Control characters, line separators, the marks that reverse text, and undecodable bytes.
_ACTIVE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text`, with whatever a terminal would obey spelled out, as in `\\x1b`."""
    return _ACTIVE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def say(message: str) -> None:
    """Write to standard error, over the progress bar if there is one."""
    if sys.stderr is None:
        return
    start = ERASE_LINE if is_terminal(sys.stderr) else ""
    try:
        sys.stderr.write(start + "\n".join(map(printable, message.split("\n"))) + "\n")
        sys.stderr.flush()
    except OSError:
        _abandon(sys.stderr)  # A note that nobody can read is no reason to stop the run.


def warn(message: str) -> None:
    """Say something that the user should act on."""
    say(f"warning: {message}")


@contextlib.contextmanager
def standard_output(encoding: str | None = None) -> Iterator[TextIO]:
    """Where results go. A reader that leaves early, as `head` does, just ends the block."""
    if sys.stdout is None:
        raise OutputError("standard output is closed; send it to a file, or to /dev/null")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except BrokenPipeError:
        _abandon(sys.stdout)
    except OSError as error:
        _abandon(sys.stdout)
        raise OutputError(f"cannot print the results: {error.strerror or error}") from None


def _abandon(stream: TextIO) -> None:
    """Point a broken stream at nothing, so that Python's last flush does not complain."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), stream.fileno())


def counted(number: int, noun: str) -> str:
    """Such as `1 row` or `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class _Notes(logging.Handler):
    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose = verbose

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("fleet_"):
            (warn if record.levelno >= logging.WARNING else say)(with_flags(record.getMessage()))
        elif self._verbose:
            say(f"{record.name}: {self.format(record)}")


@contextlib.contextmanager
def showing_logs(verbose: bool) -> Iterator[None]:
    """Show fleet-beam's own log as notes and warnings, and other libraries' only if `verbose`."""
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR" if verbose else "NONE")
    root, handler = logging.getLogger(), _Notes(verbose)
    levels = {logger: logger.level for logger in (root, logging.getLogger("fleet_beam"))}
    for logger in levels:
        if verbose or logger is not root:
            logger.setLevel(logging.INFO)
    root.addHandler(handler)
    report_crash = threading.excepthook

    def report_unless_cut_off(crash: threading.ExceptHookArgs) -> None:
        # Beam's threads that follow a job die of a gRPC error when its server is stopped.
        if verbose or not crash.exc_type.__module__.startswith("grpc"):
            report_crash(crash)

    threading.excepthook = report_unless_cut_off
    try:
        with warnings.catch_warnings():
            if not verbose:
                warnings.filterwarnings("ignore", module=r"apache_beam|google")
            yield
    finally:
        threading.excepthook = report_crash
        root.removeHandler(handler)
        for logger, level in levels.items():
            logger.setLevel(level)
