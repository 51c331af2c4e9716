"""A live job on Flink, from start to end: resume it, watch it, and stop it with a savepoint."""

from __future__ import annotations

import contextlib
import json
import logging
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace

import apache_beam as beam
from apache_beam.options.pipeline_options import GoogleCloudOptions

from fleet_beam.io.storage.folders import check_writable
from fleet_beam.model.errors import FleetBeamError, UsageError
from fleet_beam.runners.flink.launch.jvm import find_java
from fleet_beam.runners.flink.launch.session import Session
from fleet_beam.runners.flink.options import FlinkJobOptions, SessionOptions
from fleet_beam.runners.flink.rest import Flink
from fleet_beam.runners.flink.supervise import overwrite, resuming
from fleet_beam.runners.flink.supervise.checkpoints import ANY_JOB, Checkpoints, JobRecord
from fleet_beam.runners.flink.supervise.job import POLL_SECONDS, Ending, Job
from fleet_beam.runners.flink.supervise.monitor import Display, Monitor, broker_answers
from fleet_beam.transforms.live_job import LiveJob, check_restart

_LOG = logging.getLogger(__name__)

_STOP_SECONDS = 30
"""How long Ctrl-C waits for a job to be in a state that can be saved."""


def supervise(live: LiveJob, flags: Sequence[str], display: Display) -> None:
    """Run the job under Beam's `flags`, until Ctrl-C or a failure that no restart cures."""
    find_java()
    if not broker_answers(live.servers):
        raise FleetBeamError(f"no Kafka broker answers at {live.servers}; check --kafka HOST:PORT")
    check_writable(live.output)
    session = Session([*flags, "--output_claimed"], streaming=True)
    if live.overwrite and session.options.view_as(FlinkJobOptions).savepoint_path:
        raise UsageError("--overwrite starts afresh, so it cannot be used with --savepoint_path")

    with resuming.checkpoints_of(live.output).locked(live.output) as checkpoints:
        resuming.end_earlier_job(checkpoints, session.cluster)
        overwrite.settle(live.output, checkpoints)
        resuming.learn_of_other_jobs(live.output, checkpoints)
        live, record = _plan(live, checkpoints, session)
        try:
            with session:
                session.start()
                pipeline = live.build(session.options)
                if live.overwrite:
                    overwrite.set_aside(live.output, checkpoints, record)
                else:
                    checkpoints.write(record)
                _run_job(live, pipeline, checkpoints, session, display)
        finally:
            if overwrite.settle(live.output, checkpoints):
                _LOG.info("The new job took no checkpoint, so %s is as it was.", live.output)
                resuming.share_record(live.output, checkpoints)


def _plan(live: LiveJob, checkpoints: Checkpoints, session: Session) -> tuple[LiveJob, JobRecord]:
    """Tell the session where the job starts from and keeps its state, and make its record."""
    job, earlier = session.options.view_as(FlinkJobOptions), checkpoints.record.options
    start = None
    if not live.overwrite:
        start = resuming.starting_point(live.output, checkpoints, job.savepoint_path)
        if earlier and (checkpoints.latest() or resuming.has_results(live.output)):
            live = live.resuming(earlier.get("algorithm"))
            check_restart(earlier, live.recorded(), f"The job in {live.output}")
    job.savepoint_path = start
    job.state_backend_storage_path = job.state_backend_storage_path or resuming.storage(
        live.output, checkpoints, session.cluster
    )
    # The name is all that a job is found by, so no two may share one.
    cloud = session.options.view_as(GoogleCloudOptions)
    cloud.job_name = f"{cloud.job_name or 'fleet-beam'}-{uuid.uuid4().hex[:8]}"
    recorded = live.recorded()
    session.options.view_as(SessionOptions).recorded_options = json.dumps(recorded)
    return live, replace(
        JobRecord(recorded, job=None) if live.overwrite else checkpoints.successor(recorded),
        name=cloud.job_name,
        cluster=session.cluster.url if session.cluster else None,
        storage=job.state_backend_storage_path,
    )


def _run_job(
    live: LiveJob,
    pipeline: beam.Pipeline,
    checkpoints: Checkpoints,
    session: Session,
    display: Display,
) -> None:
    record, url = checkpoints.record, session.options.view_as(SessionOptions).flink_rest_url
    start = session.options.view_as(FlinkJobOptions).savepoint_path
    if url is None:
        _run_unwatched(pipeline, checkpoints, start)
        return
    assert record.name
    job = Job(Flink(url), record.name, start)
    monitor = Monitor(live, job, checkpoints, display)
    result = None
    try:
        if session.workers:  # The job must write nothing until it is known to have restored.
            session.workers.hold()
        result = pipeline.run()
        ending = Ending(result, job if session.cluster else None)
        while not ending.has_come():
            if monitor.poll() and session.workers:
                session.workers.admit()
            time.sleep(POLL_SECONDS)
        _LOG.info("The job has ended.")
    except KeyboardInterrupt:
        _stop(job, checkpoints, submitted=result is not None)
    finally:
        if session.workers and not checkpoints.record.job:
            session.workers.refuse()
        if session.cluster:
            _leave(job, checkpoints)


def _run_unwatched(pipeline: beam.Pipeline, checkpoints: Checkpoints, start: str | None) -> None:
    """Run through the user's own job server, without knowing which Flink is behind it."""
    if start:
        raise UsageError(
            f"only Flink can say whether it has restored {start}; give --flink_rest_url"
        )
    _LOG.warning("without --flink_rest_url there is no status, and Ctrl-C takes no savepoint")
    checkpoints.confirm(ANY_JOB, None)
    result = pipeline.run()
    try:
        while not Ending(result).has_come():
            time.sleep(POLL_SECONDS)
    except KeyboardInterrupt:
        result.cancel()
        raise


def _stop(job: Job, checkpoints: Checkpoints, *, submitted: bool) -> None:
    """Answer Ctrl-C with a savepoint, or say why there is none."""
    try:
        if checkpoints.record.job:
            _LOG.info("Stopping with a savepoint. Ctrl-C again stops without one.")
            checkpoints.prune(_save(job, checkpoints.record.storage or ""))
        else:
            _LOG.info("No savepoint is taken, since the job had not started.")
            with contextlib.suppress(OSError):  # It may be on its way to a cluster.
                _wait(lambda: not (submitted and checkpoints.record.cluster) or job.id is not None)
    except (FleetBeamError, OSError) as error:
        cause = f"Flink does not answer ({error})" if isinstance(error, OSError) else error
        _LOG.warning("no savepoint was taken: %s", cause)
    except KeyboardInterrupt:
        _LOG.warning("no savepoint was taken: you did not wait for it")
    if latest := checkpoints.latest():
        _LOG.info("Stopped. The same command resumes from %s.", latest)
    else:
        _LOG.info("Stopped before the first checkpoint.")


def _save(job: Job, folder: str) -> str:
    """End the job with a savepoint.

    Flink may say that a job runs for some seconds after a task has failed, so this tries again.
    """
    deadline = time.monotonic() + _STOP_SECONDS
    while _wait(job.is_running):
        assert job.id
        try:
            return job.flink.save_and_cancel(job.id, folder)
        except FleetBeamError:
            if time.monotonic() > deadline:
                raise
        time.sleep(POLL_SECONDS)
    raise FleetBeamError(f"not all of the job's tasks were running after {_STOP_SECONDS} s")


def _wait(condition: Callable[[], bool]) -> bool:
    """Whether `condition` comes true in time. An OSError is raised only from the last try."""
    deadline = time.monotonic() + _STOP_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if condition():
                return True
        time.sleep(POLL_SECONDS / 2)
    return condition()


def _leave(job: Job, checkpoints: Checkpoints) -> None:
    """End the job on its cluster, or say that it may still run."""
    try:
        job.cancel()
        checkpoints.note(job.latest_checkpoint())
    except (FleetBeamError, OSError):
        _LOG.warning(
            "the job may still be running at %s; the same command cancels it before it resumes",
            job.flink.url,
        )
    else:
        if job.id is not None:
            checkpoints.write(replace(checkpoints.record, cluster=None))
