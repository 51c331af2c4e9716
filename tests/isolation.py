"""A network that has only loopback, for servers that listen on every interface."""

import contextlib
import ctypes
import fcntl
import socket
import struct
import sys
from pathlib import Path

from tests.needs import need

_CLONE_NEWNET, _SIOCSIFFLAGS, _UP = 0x40000000, 0x8914, 0x1


@contextlib.contextmanager
def loopback_only():
    """Move this thread, and the threads and processes that it starts, to a new network."""
    need(sys.platform == "linux", "only Linux has network namespaces")
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open("rb") as outside:
        need(libc.unshare(_CLONE_NEWNET) == 0, "only root can make a network namespace")
        try:
            with socket.socket() as any_socket:
                fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _UP))
            yield
        finally:
            assert libc.setns(outside.fileno(), _CLONE_NEWNET) == 0
