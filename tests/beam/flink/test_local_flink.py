"""The local Flink restores. Records are deleted once read, so only state gives the right answer."""

import shutil
import sys
from datetime import timedelta

import pytest

from fleet_beam.cli import main
from pipelines.publish import create_topic, publish
from tests.beam.flink import stored_jobs
from tests.beam.flink.commands import count_rows, estimates_in, files_in
from tests.beam.flink.stored_jobs import BACKFILLED, COMMON, JOBS, ORDERS, START
from tests.beam.flink.topics import delete_records

pytestmark = pytest.mark.flink

QUICK = ["--job_server_jvm_properties=-XX:TieredStopAtLevel=1", "--checkpointing_interval", 1000]


def checkpoints_in(output):
    return {path.parent for path in output.glob("_checkpoints/*/chk-*/_metadata")}


def savepoints_in(output):
    return list(output.glob("_checkpoints/savepoint-*"))


def send(kafka, topic, numbers, partitions=2, job="cumulative"):
    """Each partition ends with a bad message, whose rejection shows that all has been read."""
    records = stored_jobs.records(job, numbers)
    records += [(b"{", records[-1][1])] * partitions
    publish(kafka, topic, records, create_topic(kafka, topic, partitions))


def replayed(folder, job, since=START):
    orders = stored_jobs.write_orders(job, folder / "orders.jsonl", range(ORDERS))
    assert (
        main(["estimate", str(orders), *COMMON, *JOBS[job], "--output", str(folder / "all")]) == 0
    )
    return within(folder / "all", since)


def within(output, since=START):
    end = START + timedelta(seconds=4 * ORDERS)
    return [row for row in estimates_in(output) if since < row["time"] <= end]


def test_the_same_command_resumes_after_sigkill_and_after_ctrl_c(kafka, start, tmp_path):
    output = tmp_path / "cumulative"
    same = [*stored_jobs.streaming(kafka, "cumulative", tmp_path), "--topic", "local", *QUICK]

    def run_until_read(numbers, bad, *more):
        send(kafka, "local", numbers)
        command = start(*same, *more)
        command.until(lambda: count_rows(output / "rejected") >= bad, "the end of the topic")
        return command

    killed = run_until_read(range(1000), 2)
    for _ in range(2):  # The first may have begun before the last record was read.
        seen = checkpoints_in(output)
        killed.until(lambda seen=seen: checkpoints_in(output) - seen, "a checkpoint")
    started = killed.descendants().values()
    killed.kill()
    delete_records(kafka, "local")

    stopped = run_until_read(range(1000, 2000), 4)
    stopped.interrupt()
    (savepoint,) = savepoints_in(output)
    delete_records(kafka, "local")

    last = run_until_read(range(2000, ORDERS + 900), 6, "--parallelism", 2)
    last.until(lambda: list(output.glob("estimates/*/041000-0.parquet")), "the tick after the last")
    last.interrupt()

    assert within(output) == replayed(tmp_path, "cumulative")
    assert f"Resumed from {savepoint}" in last.said
    assert len(savepoints_in(output)) == 1
    assert not savepoint.exists()
    assert not checkpoints_in(output)
    if sys.platform == "linux":
        assert any(b"JobServer" in line for line in started)
        assert any(b"fleet_beam.runners.flink.launch.pool" in line for line in started)
        assert killed.descendants() == last.descendants() == {}


@pytest.mark.chaos
def test_a_flink_that_does_not_restore_is_stopped_before_it_writes(kafka, start, tmp_path):
    output = stored_jobs.unpack("60c4c21", "cumulative", tmp_path)
    before = files_in(output), savepoints_in(output)
    send(kafka, "cumulative", range(ORDERS // 2, ORDERS))
    # A copy of the package that, like Beam itself, does not tell the local Flink of the savepoint.
    faulty = tmp_path / "faulty"
    for package in ("fleet_beam", "fleet_core"):
        shutil.copytree(stored_jobs.STORED.parents[3] / package, faulty / package)
    source = faulty / "fleet_beam/runners/flink/launch/job_server.py"
    source.write_text(source.read_text().replace("state-recovery.path", "nothing"))

    command = start(*stored_jobs.streaming(kafka, "cumulative", tmp_path), *QUICK, checkout=faulty)
    command.ends_with(1)

    assert f"without restoring {before[1][0]}" in command.said
    assert (files_in(output), savepoints_in(output)) == before
    assert not checkpoints_in(output)


@pytest.mark.chaos
def test_a_job_follows_a_backfill_and_replaces_results_only_once_it_runs(kafka, start, tmp_path):
    output = stored_jobs.unpack("60c4c21", "backfilled", tmp_path)
    before = files_in(output), savepoints_in(output)
    assert main(list(map(str, stored_jobs.backfill(tmp_path)))) == 0
    same = [*stored_jobs.streaming(kafka, "backfilled", tmp_path), "--overwrite", *QUICK]

    mistaken = start(*same, "--topic", "no-such-topic")
    mistaken.ends_with(2)
    assert (files_in(output), savepoints_in(output)) == before

    # The topic has the backfill's orders too. Nothing marks its end: it falls silent.
    send(kafka, "after-backfill", range(ORDERS))
    command = start(*same, "--topic", "after-backfill", "--quiet-after", "2s")
    command.until(lambda: not before[1][0].exists(), "the old savepoint go")
    command.until(lambda: list(output.glob("estimates/*/041000-0.parquet")), "the window drain")
    command.until(lambda: count_rows(output / "rejected") == BACKFILLED + 2, "the late rows")
    command.interrupt()

    saved_at = START + timedelta(seconds=4 * BACKFILLED)
    assert within(output) == replayed(tmp_path, "backfilled", since=saved_at)
    assert not (output / "_replaced").exists()
