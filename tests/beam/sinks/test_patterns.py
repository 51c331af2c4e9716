"""A folder's name is never taken for a pattern, which would also match its neighbours."""

import pytest

import fleet_beam as fb
from tests.beam.sinks.test_live import add, names, report, reports_on, write, written
from tests.beam.sinks.test_write import SQUARE, contents
from tests.beam.sinks.test_write import write as replay

NAMES = ["out[1]", "out?", "ou*"]


@pytest.mark.parametrize("name", NAMES)
def test_a_live_job_claims_and_empties_only_its_own_folder(tmp_path, name):
    add(tmp_path / "out1", report("neighbour"))
    write(tmp_path / name, reports_on(1))
    with pytest.raises(fb.OutputError, match="another run"):
        write(tmp_path / name, reports_on(1))
    write(tmp_path / name, reports_on(2), overwrite=True)

    assert written(tmp_path / "out1") == [["neighbour", 1.0]]
    assert names(tmp_path / name / "estimates") == ["date=1970-01-03/000000-0.parquet"]


def test_a_replay_replaces_only_its_own_files(tmp_path):
    for name in ("out1", "out[1]"):
        add(tmp_path / name, report("live"))
    neighbour = contents(tmp_path / "out1")
    replay(tmp_path / "out[1]", SQUARE, overwrite=True)

    assert contents(tmp_path / "out1") == neighbour
    assert names(tmp_path / "out[1]/estimates") == ["estimates.parquet"]
