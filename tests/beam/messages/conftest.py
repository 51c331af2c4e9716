import pytest


@pytest.fixture
def warnings(monkeypatch, caplog):
    """Gives what has been logged, in a process that has not warned of anything before."""
    monkeypatch.setattr("fleet_beam.model.notices._last_said", {})
    return lambda: caplog.messages
