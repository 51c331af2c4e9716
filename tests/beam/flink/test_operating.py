"""What the command does around a job, with a fake Flink and a stand-in for the pipeline."""

import shutil
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from fleet_beam.cli import main
from fleet_beam.runners.flink.supervise import job as job_module
from fleet_beam.runners.flink.supervise import overwrite, resuming, run
from fleet_beam.runners.flink.supervise.checkpoints import PACKAGED, Checkpoints, JobRecord
from fleet_beam.transforms.live_job import LiveJob
from tests.beam.flink import stored_jobs
from tests.beam.flink.commands import PATIENCE
from tests.beam.flink.fake_flink import JOB

NEW = "estimates/date=2030-01-01/000000-0.parquet"


class Scene:
    """Runs the command on a stopped job's folder. `steps` happen one at each of its polls."""

    def __init__(self, fake, folder):
        self.fake, self.folder = fake, folder
        self.output = stored_jobs.unpack("60c4c21", "windowed", folder)
        self.checkpoints = Checkpoints(self.output / "_checkpoints")
        self.savepoint = self.checkpoints.latest()
        self.before = self.results()

    def results(self):
        return {path for path in self.output.rglob("*") if path.suffix == ".parquet"}

    def run(self, *flags, steps=()):
        self._steps = iter(steps)
        words = stored_jobs.streaming(self.fake.address, "windowed", self.folder)
        elsewhere = ["--job_endpoint=127.0.0.1:1", "--environment_type=EXTERNAL"]
        return main([*map(str, words), f"--flink_master={self.fake.url}", *elsewhere, *flags])

    def build(self, options):
        self.options = options.get_all_options()
        return SimpleNamespace(run=lambda: self)

    @property
    def state(self):
        if (step := next(self._steps, None)) is None:
            raise KeyboardInterrupt
        return step() or "RUNNING"

    def wait_until_finish(self):
        raise RuntimeError("FAILED: java.lang.Exception: no luck")

    def starts(self, **more):
        return lambda: self.fake.run_job(self.options["job_name"], **more)

    def take(self, name):
        (self.checkpoints.folder / name).mkdir(parents=True)
        (self.checkpoints.folder / name / "_metadata").touch()
        return f"file:{self.checkpoints.folder / name}"

    def writes(self):
        (self.output / NEW).parent.mkdir(parents=True, exist_ok=True)
        (self.output / NEW).touch()

    def fails(self):
        self.fake.answers[f"jobs/{JOB}/status"] = {"status": "FAILED"}
        return "FAILED"


def waits():
    pass


@pytest.fixture
def scene(fake, tmp_path, monkeypatch):
    made = Scene(fake, tmp_path)
    monkeypatch.setattr(LiveJob, "build", made.build)
    monkeypatch.setattr(run, "find_java", lambda: "java")
    monkeypatch.setattr(run, "POLL_SECONDS", 0.001)
    monkeypatch.setattr(run, "_STOP_SECONDS", 0.01)
    monkeypatch.setattr(job_module, "_STALE_SECONDS", 0)
    return made


@pytest.mark.parametrize("refusals", [0, 2])
def test_ctrl_c_takes_a_savepoint_that_replaces_the_restored_one(
    refusals, scene, capsys, monkeypatch
):
    monkeypatch.setattr(run, "_STOP_SECONDS", PATIENCE)

    def can_save():
        refused = {"failure-cause": {"stack-trace": "Not all required tasks are currently running"}}
        outcomes = [*[refused] * refusals, {"location": scene.take(f"savepoint-{JOB[:6]}-1")}]
        scene.fake.answers |= {
            f"jobs/{JOB}/savepoints": {"request-id": "r"},
            f"jobs/{JOB}/savepoints/r": (
                {"status": {"id": "COMPLETED"}, "operation": one} for one in outcomes
            ),
        }

    assert scene.run(steps=[scene.starts(restored=scene.savepoint), can_save]) == 0
    assert scene.options["savepoint_path"] == scene.savepoint
    assert scene.checkpoints.is_gone(scene.savepoint)
    assert f"resumes from {scene.checkpoints.folder}/savepoint-{JOB[:6]}" in capsys.readouterr().err
    assert scene.checkpoints.record.options["algorithm"] == "tsw"


def test_a_job_that_flink_did_not_restore_is_cancelled(scene, capsys):
    def checkpoints():
        scene.take(f"{JOB}/chk-1")

    assert scene.run(steps=[scene.starts(), checkpoints, waits]) == 1
    assert f"without restoring {scene.savepoint}" in capsys.readouterr().err
    assert scene.fake.cancelled
    assert scene.checkpoints.latest() == scene.savepoint


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        ("not found", "No savepoint is taken, since the job had not started"),
        ("restarting", "no savepoint was taken: not all of the job's tasks were running"),
        ("silent", "no savepoint was taken: Flink does not answer"),
    ],
)
def test_ctrl_c_says_why_it_takes_no_savepoint(trouble, message, scene, capsys):
    steps = {
        "not found": [waits],
        "restarting": [scene.starts(restored=scene.savepoint, tasks="CREATED")],
        "silent": [scene.starts(restored=scene.savepoint), scene.fake.answers.clear],
    }
    scene.run(steps=steps[trouble])
    said = capsys.readouterr().err
    assert message in said
    assert f"resumes from {scene.savepoint}" in said
    assert ("may still be running" in said) is (trouble == "silent")
    assert not scene.checkpoints.is_gone(scene.savepoint)


def test_a_mistyped_savepoint_does_not_lose_the_right_one(scene):
    assert scene.run("--savepoint_path=/no/such", steps=[lambda: "FAILED"]) == 1
    assert scene.checkpoints.latest() == scene.savepoint


def test_results_without_their_checkpoint_are_not_added_to(scene, capsys):
    scene.run(steps=[scene.starts(restored=scene.savepoint)])
    shutil.rmtree(scene.savepoint)
    assert scene.run() == 1
    assert "is gone" in capsys.readouterr().err
    shutil.rmtree(scene.checkpoints.folder)
    assert scene.run() == 1
    assert "already holds the output of another run" in capsys.readouterr().err


def test_a_job_left_by_a_killed_command_is_cancelled_and_resumed(scene):
    options = scene.checkpoints.record.options
    scene.checkpoints.write(JobRecord(options, "left", scene.fake.url, "hdfs:///c", job=JOB))
    scene.fake.run_job("left", completed="hdfs:///c/chk-9")
    scene.run()
    assert scene.fake.cancelled
    assert scene.options["savepoint_path"] == "hdfs:///c/chk-9"


@pytest.mark.parametrize("mistake", ["no cluster", "bad option", "job fails"])
def test_overwrite_loses_nothing_to_a_job_that_does_not_start(mistake, scene):
    flags = {"no cluster": ["--flink_master=127.0.0.1:1"], "bad option": ["--flink_version=2.1"]}
    steps = [scene.starts(), scene.writes, scene.fails]
    assert scene.run("--overwrite", *flags.get(mistake, []), steps=steps) != 0
    assert scene.results() == scene.before
    assert scene.checkpoints.latest() == scene.savepoint
    assert not scene.checkpoints.is_gone(scene.savepoint)


def test_overwrite_deletes_at_the_first_checkpoint(scene):
    def checkpoints():
        assert len(scene.results()) == len(scene.before) + 1
        scene.starts(completed=scene.take(f"{JOB}/chk-1"))()

    def has_deleted():
        assert scene.results() == {scene.output / NEW}
        assert scene.checkpoints.is_gone(scene.savepoint)

    steps = [scene.starts(), scene.writes, checkpoints, has_deleted]
    assert scene.run("--overwrite", steps=steps) == 0
    assert scene.options["savepoint_path"] is None


def test_an_overwrite_that_was_killed_early_is_undone_by_the_next_command(scene):
    overwrite.set_aside(str(scene.output), scene.checkpoints, JobRecord(job=JOB))
    scene.writes()
    scene.run()
    assert scene.results() == scene.before
    assert scene.options["savepoint_path"] == scene.savepoint


@pytest.mark.parametrize("succeeds", [True, False])
def test_overwrite_leaves_the_users_own_files_alone(succeeds, scene):
    day = next(iter(scene.before)).parent.relative_to(scene.output)
    names = ["alerts/rules.yaml", "alerts/2024/pager.parquet", day / "notes.txt", "_replaced/mine"]
    theirs = [scene.output / name for name in (*names, "_checkpoints/kept/_metadata")]
    for file in theirs:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("mine")

    def are_in_place():
        assert [file.read_text() for file in theirs] == ["mine"] * 5

    def checkpoints():
        scene.starts(completed=scene.take(f"{JOB}/chk-1"))()

    last = checkpoints if succeeds else scene.fails
    assert scene.run("--overwrite", steps=[scene.starts(), are_in_place, last]) == (not succeeds)
    are_in_place()
    assert scene.results() - set(theirs) == (set() if succeeds else scene.before)


def after_a_failover(scene, *statuses):
    """The job server gives the job up. Then the cluster answers so, with None for a 404."""

    def give_up():
        answers = [status and {"status": status} for status in statuses]
        scene.fake.answers[f"jobs/{JOB}/status"] = chain(answers, repeat(answers[-1]))
        return "FAILED"

    return scene.run(steps=[scene.starts(restored=scene.savepoint), waits, give_up])


def test_a_job_that_outlives_its_job_manager_is_left_running(scene, capsys):
    assert after_a_failover(scene, None, None, "RESTARTING", "RUNNING", "RUNNING", "FINISHED") == 0
    assert "The job has ended" in capsys.readouterr().err
    assert f"jobs/{JOB}?mode=cancel" not in scene.fake.answers


def test_a_job_that_its_cluster_has_forgotten_ends_the_command(scene, capsys, monkeypatch):
    monkeypatch.setattr(job_module, "_FORGOTTEN_SECONDS", 0)
    assert after_a_failover(scene, None) == 1
    assert "no longer knows the job" in capsys.readouterr().err


def test_a_worker_that_lacks_a_module_ends_the_command(scene, capsys):
    def fails_to_import():
        trace = "Traceback (most recent call last):\nModuleNotFoundError: No module named 'mine'\n"
        history = scene.fake.answers[f"jobs/{JOB}/exceptions"]["exceptionHistory"]
        history["entries"].append({"timestamp": 1, "stacktrace": trace})

    assert scene.run(steps=[scene.starts(restored=scene.savepoint), fails_to_import, waits]) == 2
    assert "cannot import what the job needs (No module named 'mine')" in capsys.readouterr().err
    assert scene.fake.cancelled


def test_a_checkpoint_from_before_a_packaged_job_is_not_resumed_unasked(scene, capsys):
    options = scene.checkpoints.record.options
    resuming.publish(str(scene.output), JobRecord(options, f"{PACKAGED}1", job=None))
    assert scene.run() == 1
    assert "resume that run with --savepoint_path" in capsys.readouterr().err
