import json
import tempfile
from typing import NamedTuple

import pytest

from fleet_beam.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks that it leaves no temporary file."""
    work, temporary = tmp_path / "work", tmp_path / "temporary"
    work.mkdir()
    temporary.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))

    def run(line):
        outcome = Outcome(main(line.split()), *capsys.readouterr())
        assert "Traceback" not in outcome.err or "--verbose" in line
        assert list(temporary.iterdir()) == []
        return outcome

    return run
