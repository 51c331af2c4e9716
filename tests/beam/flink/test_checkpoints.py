import os

import pytest

from fleet_beam.model.errors import OutputError
from fleet_beam.runners.flink.supervise.checkpoints import Checkpoints, JobRecord, plain_path

FIRST, SECOND = "1" * 32, "2" * 32


def taken(folder, at):
    folder.mkdir(parents=True)
    (folder / "_metadata").touch()
    os.utime(folder / "_metadata", (at, at))
    return str(folder)


def start(checkpoints, job, checkpoint):
    checkpoints.write(checkpoints.successor({}))
    checkpoints.confirm(job, checkpoint)


def folders_in(path):
    return {entry.name for entry in path.iterdir() if entry.is_dir()}


def test_a_record_of_version_1_trusts_the_newest_whole_checkpoint(tmp_path):
    (tmp_path / "options.json").write_text('{"version": 1, "options": {"topic": "a"}}')
    checkpoints = Checkpoints(tmp_path)
    assert checkpoints.latest() is None
    taken(tmp_path / "savepoint-000000-1", at=1)
    taken(tmp_path / FIRST / "chk-9", at=2)
    later = taken(tmp_path / FIRST / "chk-10", at=3)
    (tmp_path / FIRST / "chk-11").mkdir()
    assert checkpoints.latest() == later
    assert checkpoints.record.options == {"topic": "a"}

    # That job may have started empty, so the savepoint before it is not known to be an ancestor.
    start(checkpoints, SECOND, later)
    checkpoints.prune(taken(tmp_path / "savepoint-222222-1", at=4))
    assert folders_in(tmp_path) == {"savepoint-000000-1", "savepoint-222222-1"}


def test_a_record_of_version_2_opens(tmp_path):
    (tmp_path / "options.json").write_text(
        '{"version": 2, "options": {"topic": "a"}, "name": "n", "cluster": null, "storage": '
        '"hdfs:///c", "job": "1234", "latest": "hdfs:///c/1234/chk-7", "ancestors": [], '
        '"replaces": null}'
    )
    assert Checkpoints(tmp_path).latest() == "hdfs:///c/1234/chk-7"


def test_a_job_that_never_said_that_it_restored_is_not_resumed_from(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    start(checkpoints, FIRST, None)
    good = taken(tmp_path / "savepoint-111111-1", at=1)
    checkpoints.write(checkpoints.successor({}))
    taken(tmp_path / SECOND / "chk-1", at=2)
    checkpoints.prune(taken(tmp_path / "savepoint-222222-1", at=3))

    assert checkpoints.latest() == good
    assert not checkpoints.is_gone(good)


def test_a_savepoint_replaces_its_ancestors_and_no_others(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    start(checkpoints, FIRST, None)
    older = taken(tmp_path / "savepoint-111111-1", at=1)
    newer = taken(tmp_path / "savepoint-111111-2", at=2)
    start(checkpoints, SECOND, older)
    taken(tmp_path / SECOND / "chk-1", at=3)
    branch = taken(tmp_path / "savepoint-222222-1", at=4)
    checkpoints.prune(f"file:{branch}")
    assert not any(map(checkpoints.is_gone, (older, newer, branch)))
    assert SECOND not in folders_in(tmp_path)

    start(checkpoints, "3" * 32, branch)
    checkpoints.prune(taken(tmp_path / "savepoint-333333-1", at=5))
    assert checkpoints.is_gone(branch)
    assert len(folders_in(tmp_path)) == 3


def test_checkpoints_are_found_in_a_folder_that_other_jobs_share(tmp_path):
    checkpoints = Checkpoints(tmp_path)
    checkpoints.write(JobRecord(job=FIRST, storage=f"file://{tmp_path}/a [b]"))
    own = taken(tmp_path / "a [b]" / FIRST / "chk-1", at=1)
    taken(tmp_path / "a [b]" / SECOND / "chk-1", at=2)
    assert checkpoints.latest() == own


@pytest.mark.parametrize(
    "spelling", ["file:/a b/%20", "file:///a b/%20/", "/a b/%20/_metadata", "/a b/c/../%20"]
)
def test_a_local_checkpoint_has_one_name(spelling):
    assert plain_path(spelling) == "/a b/%20"


@pytest.mark.parametrize(
    ("text", "message"), [("{", "is damaged"), ("[]", "is damaged"), ('{"version": 3}', "later")]
)
def test_a_record_that_cannot_be_read_is_refused(text, message, tmp_path):
    (tmp_path / "options.json").write_text(text)
    with pytest.raises(OutputError, match=message):
        Checkpoints(tmp_path).latest()


def test_two_jobs_cannot_share_a_folder(tmp_path):
    with (
        Checkpoints(tmp_path).locked("out"),
        pytest.raises(OutputError, match="another job is writing to out"),
        Checkpoints(tmp_path).locked("out"),
    ):
        pass
