import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fleet_beam as fb
from fleet_beam.model.durations import DAY, HOUR
from fleet_beam.model.errors import UsageError
from tests.beam.engine.graphs import random_block
from tests.beam.engine.runner import FOREVER, Job
from tests.beam.transforms.running import COLUMNS, archive, in_process, orders, replayed, run

SAMPLED = {"suspects": 4, "rings": 2, "max_edges": 32}


@pytest.mark.parametrize("within", [None, "2h"])
@pytest.mark.parametrize("window", [None, "3d"])
def test_a_live_job_that_restarts_reports_what_a_replay_does(window, within):
    job, block = Job(**SAMPLED, every="1d", window=window, within=within), random_block(1_500)
    for start in range(0, 9 * DAY, 18 * HOUR):
        rows = (block.time >= start) & (block.time < start + 18 * HOUR)
        job.send("a", block.take(rows.nonzero()[0]))
        job.advance(start + 18 * HOUR)
        job.streams.restart(type(job.streams.dofn)(job.settings))
    job.advance(FOREVER)
    assert job.reports["a"] == job.replayed("a", block)
    assert any(report.suspects for report in job.reports["a"])


def test_within_needs_no_schedule_and_no_order_and_goes_on_from_a_saved_run(tmp_path):
    table, options = orders(), {**SAMPLED, "rings": None, "within": "1h"}
    backwards = archive(table[::-1], tmp_path / "all.parquet", row_group_size=200)
    _, expected = replayed(backwards, tmp_path / "all", **options)
    assert all(report["suspects"] for report in expected if report["key"] != "pop-up")

    early = pc.less(table["at"], table["at"][700])
    first = archive(table.filter(early), tmp_path / "1.parquet")
    second = archive(table.filter(pc.invert(early)), tmp_path / "2.parquet")
    replayed(first, tmp_path / "1", save=tmp_path / "saved", **options)
    _, reports = replayed(second, tmp_path / "2", resume=tmp_path / "saved", **options)
    assert [r for r in reports if r["key"] != "pop-up"] == [
        r for r in expected if r["key"] != "pop-up"
    ]


def test_the_transform_and_the_folder_have_a_row_for_each_suspect(tmp_path):
    path, options = archive(orders(), tmp_path / "orders.parquet"), {"suspects": 3, "every": "5d"}
    _, reports = replayed(path, tmp_path / "out", **options)
    expected = sorted((r["key"], s["id"], s["score"]) for r in reports for s in r["suspects"])
    assert len(expected) == 3 * len(reports) > 0
    written = pq.read_table(tmp_path / "out" / "suspects").to_pylist()
    assert sorted((row["key"], row["id"], row["score"]) for row in written) == expected
    edges = in_process() | fb.ReadEdges(path, **COLUMNS)
    rows = run(edges | fb.EstimateButterflies(**options) | fb.Suspects())
    assert sorted((row.key, row.id, row.score) for row in rows) == expected
    with pytest.raises(UsageError, match="give EstimateButterflies `suspects`"):
        edges | "Plain" >> fb.EstimateButterflies() | "Refused" >> fb.Suspects()
