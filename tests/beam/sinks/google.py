"""The Cloud Storage emulator. Google's client is only ever run where loopback is all there is."""

import contextlib
import os
import socket
from unittest import mock

from gcp_storage_emulator.server import create_server

FLAGS = ["--no_auth"]


def is_isolated():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


@contextlib.contextmanager
def cloud_storage(bucket):
    """Serve one empty bucket, and lead this process and its children to it. Yields its URL."""
    assert is_isolated(), "use tests.isolation.loopback_only"
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    environment = {
        "STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}",
        "GOOGLE_APPLICATION_CREDENTIALS": "/no/such/credentials.json",
        "NO_GCE_CHECK": "True",
        "no_proxy": "127.0.0.1",
    }
    server = create_server("127.0.0.1", port, in_memory=True, default_bucket=bucket)
    with server, mock.patch.dict(os.environ, environment):
        yield f"gs://{bucket}"
