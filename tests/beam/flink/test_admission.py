"""The workers' answer to a packaged job that starts. test_application.py has Flink ask."""

import json

import pytest

from fleet_beam.io.kafka.stalls import Stall
from fleet_beam.model.durations import SECOND
from fleet_beam.runners.flink.supervise import resuming
from fleet_beam.runners.flink.supervise.admission import refusal, release
from fleet_beam.runners.flink.supervise.checkpoints import JobRecord
from tests.beam.sinks.conftest import bucket, s3_mock  # noqa: F401

OPTIONS = {"topic": "orders", "max_edges": 500}
RESULT = "estimates/date=2024-03-01/000000-0.parquet"


class Folder:
    def __init__(self, path, put, flags=()):
        self.path, self.put, self._flags = path, put, flags

    def answer(self, run, restored=False, options=OPTIONS, packaged_with=None, **more):
        job = {"outputs": [self.path], "storage_flags": self._flags}
        job["release"] = packaged_with or release()
        return refusal(
            json.dumps({"job": job, "run": run, "restored": restored, "options": options, **more})
        )


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "s3":
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
        store = request.getfixturevalue("bucket")
        store.connect()
        return Folder(store.url, lambda name: store.put(name, b"rows"), store.flags)

    def put(name):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(b"rows")

    return Folder(str(tmp_path), put)


def test_only_the_run_that_wrote_results_may_start_empty_over_them(folder):
    folder.put("alerts/the-users-own.txt")
    assert folder.answer("gave up") == folder.answer("first") == ""
    folder.put(RESULT)
    assert folder.answer("first") == ""
    assert "already holds the output of another run" in folder.answer("second")
    assert folder.answer("first") == ""
    assert folder.answer("third", restored=True) == ""


def test_options_are_checked_against_the_folder_and_the_savepoint(folder):
    changed = {**OPTIONS, "max_edges": 600}
    why = "with --max-edges 500 and cannot be resumed with --max-edges 600"
    assert why in folder.answer("other folder", True, changed, stored=OPTIONS)
    assert folder.answer("first") == ""
    folder.put(RESULT)
    assert why in folder.answer("second", True, changed)
    assert resuming.published(folder.path).options == OPTIONS


@pytest.mark.parametrize(
    ("before", "after", "why"),
    [
        ("top", "top rings suspects", ""),
        ("rings", "rings suspects", ""),
        ("suspects", "rings suspects", "without --rings and cannot be resumed with --rings"),
        ("top rings", "top", "with --rings and cannot be resumed without --rings"),
        ("rings suspects", "rings", "with --suspects and cannot be resumed without --suspects"),
    ],
)
def test_a_table_may_be_added_only_after_the_others(before, after, why):
    stored, current = (dict.fromkeys(names.split(), True) for names in (before, after))
    job = {"outputs": [], "storage_flags": [], "release": release()}
    question = {"job": job, "run": "", "restored": True, "stored": stored, "options": current}
    assert refusal(json.dumps(question)).partition("made ")[2].partition(";")[0] == why


def test_workers_of_another_release_are_refused(folder):
    assert "packaged with Python 2, and its workers" in folder.answer("", packaged_with="Python 2")


def test_the_command_forgets_its_checkpoint_once_a_jar_has_run(folder):
    checkpoints = resuming.checkpoints_of(folder.path)
    checkpoints.write(JobRecord(OPTIONS, "command", job="a1" * 16, latest="hdfs:///old"))
    resuming.share_record(folder.path, checkpoints)
    resuming.learn_of_other_jobs(folder.path, checkpoints)
    assert checkpoints.latest() == "hdfs:///old"
    assert folder.answer("jar", restored=True) == ""
    resuming.learn_of_other_jobs(folder.path, checkpoints)
    assert (checkpoints.latest(), checkpoints.record.options) == (None, OPTIONS)


@pytest.mark.parametrize(
    ("watermark", "expected"),
    [
        (lambda second: second, []),
        (lambda second: None, [30, 90, 150]),
        (lambda second: min(second, 20), [50, 110, 170]),
        (lambda second: None if second % 2 else 5, [30, 90, 150]),
    ],
)
def test_a_watermark_that_stands_still_is_explained(watermark, expected, caplog):
    stall, seconds = Stall("orders"), []
    for second in range(200):
        stall.note((1000 + second) * SECOND, watermark(second), "a reason")
        seconds += [second] * caplog.text.count(": a reason")
        caplog.clear()
    assert seconds == expected
