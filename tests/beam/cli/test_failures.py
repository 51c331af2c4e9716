import errno
import threading

import grpc
import pytest

from fleet_beam.cli.failures import explain
from fleet_beam.cli.terminal import showing_logs
from fleet_beam.model.errors import InputError, UsageError

REMOTE = """Pipeline job-1 failed in state FAILED: java.lang.RuntimeException: Traceback:
  File "common.py", line 1, in process
    raise InputError(message)
fleet_beam.model.errors.{}: `max_edges` differs. [while running 'Estimate/Sketch']

\tat java.base/java.lang.Thread.run"""


def wrapped(cause):
    error = RuntimeError("step failed")
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (UsageError("`every_edges` needs `strict=True`"), 2, "--every-edges needs --strict"),
        (wrapped(InputError("cut [while running 'Read']")), 1, "cut"),
        (RuntimeError(REMOTE.format("InputError")), 1, "--max-edges differs."),
        (RuntimeError(REMOTE.format("UsageError")), 2, "--max-edges differs."),
        (PermissionError(errno.EACCES, "Permission denied", "out"), 1, "out: Permission denied"),
        (InputError("no file \x1b[2J"), 1, r"no file \x1b[2J"),
        (KeyError("x"), 1, "KeyError: 'x' (--verbose shows the traceback)"),
    ],
)
def test_an_error_becomes_one_line_and_a_status(capsys, error, status, message):
    assert explain(error, verbose=False) == status
    assert capsys.readouterr().err == f"fleet-beam: error: {message}\n"


def test_a_full_disk_is_named_even_when_beam_wraps_it(capsys):
    assert explain(wrapped(OSError(errno.ENOSPC, "full")), verbose=False) == 1
    assert "the disk is full" in capsys.readouterr().err


def test_only_a_thread_that_lost_its_server_dies_quietly(monkeypatch):
    def fail(error):
        raise error

    reported = []
    monkeypatch.setattr(threading, "excepthook", lambda crash: reported.append(crash.exc_type))
    with showing_logs(verbose=False):
        for error in (grpc.RpcError(), KeyError()):
            thread = threading.Thread(target=fail, args=[error])
            thread.start()
            thread.join()
    assert reported == [KeyError]


@pytest.mark.parametrize("command", ["report", "compact"])
def test_a_scheme_that_nothing_serves_is_wrong_use(command, cli):
    done = cli(f"{command} nowhere://out")
    assert done.status == 2
    assert "No installed file system serves nowhere://out" in done.err
