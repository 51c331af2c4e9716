import socket
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Fail a test that asks for credentials, a bucket or the network, before it gets to them."""

    def refuse(*arguments, **_):
        pytest.fail(f"the pipeline reached out, with {arguments}")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr("google.auth.default", refuse)
    monkeypatch.setattr("apache_beam.io.gcp.gcsio.GcsIO", refuse)


@pytest.fixture
def orders(tmp_path):
    """One butterfly in France on 1 March, none in Spain, and a row without a customer."""
    columns = {
        "customer": ["ann", "ann", "bob", "bob", "eva", None],
        "product": ["tea", "jam", "tea", "jam", "tea", "jam"],
        "country": ["France"] * 4 + ["Spain"] * 2,
        "invoiced_at": [datetime(2024, 3, 1, hour) for hour in range(6)],
    }
    path = tmp_path / "orders.parquet"
    pq.write_table(pa.table(columns), path)
    return path
