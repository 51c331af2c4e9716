"""A job that an earlier release stopped resumes, whole, with the records it had read deleted."""

from datetime import timedelta
from operator import itemgetter

import pytest

from fleet_beam.cli import main
from fleet_beam.model.reports import OPTIONAL_COLUMNS
from pipelines.publish import create_topic, publish
from tests.beam.flink import stored_jobs
from tests.beam.flink.commands import count_rows, estimates_in, rows_in
from tests.beam.flink.stored_jobs import BACKFILLED, COMMON, JOBS, ORDERS, RINGS, START
from tests.beam.flink.topics import delete_records

pytestmark = pytest.mark.flink

END = START + timedelta(seconds=4 * ORDERS)
# What `auto` chose when the savepoint was taken.
RECORDED = {"windowed": ["--algorithm", "tsw"]}
WITH_RINGS = ["--rings=2", "--alert-topic=alerts"]
ON_FLINK_2 = ["--flink_master=[local]", "--flink_version=2.1"]


def reports_in(folder, job):
    since = START + timedelta(seconds=4 * BACKFILLED * (job == "backfilled"))
    return [row for row in estimates_in(folder) if since < row["time"] <= END]


@pytest.fixture
def resume(broker, cluster, start, tmp_path):
    """Runs a stored job to the end of its orders. Gives its output folder, and that of a replay.

    Without a release, the job starts afresh.
    """

    def run(release, job, changes):
        kafka, output = broker.address, tmp_path / job
        create_topic(kafka, "alerts", 1)
        stored_jobs.publish_first_half(kafka, job)
        if release:
            written = estimates_in(stored_jobs.unpack(release, job, tmp_path))
            assert max(row["time"] for row in written) <= START + (END - START) / 2
            delete_records(kafka, job)
        # The orders after the end move the watermark past it.
        rest = stored_jobs.records(job, range(ORDERS // 2, ORDERS + 900))
        publish(kafka, job, rest, partitions=2)
        if job == "backfilled":
            assert main(list(map(str, stored_jobs.backfill(tmp_path)))) == 0
        where = ["--flink_master", cluster.address, "--parallelism", 1, *changes]
        command = start(*stored_jobs.streaming(kafka, job, tmp_path), *where)

        orders = stored_jobs.write_orders(job, tmp_path / "orders.jsonl", range(ORDERS))
        replay = ["estimate", orders, *COMMON, *JOBS[job], *RECORDED.get(job, [])]
        assert main([*map(str, replay), "--output", str(tmp_path / "replayed")]) == 0
        expected = len(reports_in(tmp_path / "replayed", job))

        # In a backlog one stream's reports can follow another's of a later tick.
        def has_reported_all():
            assert "restarts" not in command.said
            return list(output.glob("estimates/*/041000-0.parquet")) and (
                len(reports_in(output, job)) >= expected
            )

        command.until(has_reported_all, "every report up to the end")
        command.interrupt()
        assert count_rows(output / "rejected") == 2
        return output, tmp_path / "replayed"

    return run


@pytest.mark.parametrize(
    ("job", "changes"),
    [
        pytest.param("windowed", [], id="windowed"),
        pytest.param("cumulative", [], id="cumulative", marks=pytest.mark.chaos),
        pytest.param("backfilled", [], id="backfilled", marks=pytest.mark.chaos),
        pytest.param("windowed", WITH_RINGS, id="with-rings", marks=pytest.mark.chaos),
        pytest.param("windowed", ON_FLINK_2, id="on-flink-2", marks=pytest.mark.chaos),
    ],
)
def test_a_savepoint_of_60c4c21_restores_whole(job, changes, resume):
    output, replayed = resume("60c4c21", job, changes)
    blank = dict.fromkeys(OPTIONAL_COLUMNS["rings"])  # The replay has no rings.
    assert [row | blank for row in reports_in(output, job)] == [
        row | blank for row in reports_in(replayed, job)
    ]
    assert ("rings" in estimates_in(output)[-1]) is (changes == WITH_RINGS)


def test_a_savepoint_of_759adcc_with_rings_restores_whole(resume):
    output, replayed = resume("759adcc", "rings", ["--parallelism=2"])
    found, expected = reports_in(output, "rings"), reports_in(replayed, "rings")
    # A later release may sample in another way, but all agree on which edges there were.
    columns = itemgetter("key", "time", "edges", "algorithm")
    assert list(map(columns, found)) == list(map(columns, expected))
    assert not all(row["exact"] for row in found)
    for row, truth in zip(found, expected, strict=True):
        slack = 0 if row["exact"] and truth["exact"] else 0.4
        assert row["butterflies"] == pytest.approx(truth["butterflies"], rel=slack)

    # One ring alerted before the savepoint, and one has edges on both sides of it.
    alerts = [alert for alert in rows_in(output / "alerts") if alert["key"] == "south"]
    assert [alert["left"][0].partition("-")[0] for alert in alerts] == list(RINGS)
    assert (len(alerts[1]["left"]), alerts[1]["edges"]) == (6, 48)
    later = next(row for row in found if (row["key"], row["time"]) == ("south", alerts[1]["time"]))
    assert {alert["id"] for alert in alerts} == {ring["id"] for ring in later["rings"]}


@pytest.mark.chaos
def test_a_new_job_takes_a_saved_run_into_its_packs(resume):
    output, replayed = resume(None, "backfilled", ["--parallelism=2"])
    assert reports_in(output, "backfilled") == reports_in(replayed, "backfilled")
