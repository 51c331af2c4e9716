"""Child processes that never outlive their parent."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from fleet_beam.model.errors import FleetBeamError

LOOPBACK = "127.0.0.1"
_START_SECONDS = 600

# The parent holds the other end of standard input. However the parent dies, even by SIGKILL, the
# pipe closes, `read` returns, and the child's whole process group goes with it.
_TETHER = 'exec 3<&0 </dev/null; (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" 3<&-'


class Process:
    """A running command. It has a session of its own, so Ctrl-C reaches only the parent.

    Its output goes to `log`, or without one to the parent's standard error.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        log: Path | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.name = name
        self._log = log
        with log.open("ab") if log else contextlib.nullcontext(2) as output:
            self._child = subprocess.Popen(
                ["/bin/sh", "-c", _TETHER, "sh", *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env={**os.environ, **(environment or {})},
                start_new_session=True,
            )

    def __enter__(self) -> Process:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        """The command's process id."""
        return self._child.pid

    @property
    def running(self) -> bool:
        """Whether the command has yet to end."""
        return self._child.poll() is None

    def wait(self) -> int:
        """Wait for the command to end, and give its exit status."""
        return self._child.wait()

    def output(self) -> str:
        """What the command has written to its log."""
        return self._log.read_text(encoding="utf-8", errors="replace") if self._log else ""

    def wait_for_port(self, port: int) -> None:
        """Return once the command accepts connections."""
        deadline = time.monotonic() + _START_SECONDS
        while self.running and time.monotonic() < deadline:
            with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, port), 1):
                return
            time.sleep(0.1)
        raise FleetBeamError(f"{self.name} did not start. It said:\n{self.output()[-2000:]}")

    def terminate(self) -> None:
        """Ask the command to end, with SIGTERM, and wait until it has."""
        self._child.terminate()
        self._child.wait()
        self.kill()

    def kill(self) -> None:
        """End the command and all it started, with SIGKILL."""
        assert self._child.stdin is not None
        if self._child.stdin.closed:
            return
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        self._child.stdin.close()
        self._child.wait()


def free_ports(count: int) -> list[int]:
    """Different loopback ports that nothing listens on."""
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]
