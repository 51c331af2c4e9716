"""`fleet-beam stream` on Flink: resume the job, watch it, and stop it with a savepoint."""

from __future__ import annotations

import argparse
import contextlib
import socket
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import GoogleCloudOptions, PipelineOptions

from fleet_beam.cli import message_flags, options, terminal
from fleet_beam.cli.stream import overwrite, resuming
from fleet_beam.cli.stream.watch import Watch
from fleet_beam.io.storage.folders import check_reachable, check_writable
from fleet_beam.model.errors import FleetBeamError, UsageError
from fleet_beam.model.settings import Settings, check_recorded
from fleet_beam.runners.flink.checkpoints import ANY_JOB, Checkpoints, Record
from fleet_beam.runners.flink.job import POLL_SECONDS, Job, has_ended
from fleet_beam.runners.flink.jvm import find_java
from fleet_beam.runners.flink.options import FlinkJobOptions, SessionOptions
from fleet_beam.runners.flink.rest import Flink
from fleet_beam.runners.flink.session import Session

_STOP_SECONDS = 30
"""How long Ctrl-C waits for a job to be in a state that can be saved."""


def run(
    args: argparse.Namespace, settings: Settings, build: Callable[[PipelineOptions], beam.Pipeline]
) -> None:
    """Run the pipeline that `build` makes, until Ctrl-C or a failure that no restart cures."""
    find_java()
    if not _broker_answers(args.kafka):
        raise FleetBeamError(f"no Kafka broker answers at {args.kafka}; check --kafka HOST:PORT")
    check_reachable(args.output)
    check_writable(args.output)
    session = Session([*args.beam_flags, "--output_claimed"], streaming=True)
    if args.overwrite and session.options.view_as(FlinkJobOptions).savepoint_path:
        raise UsageError("--overwrite starts afresh, so it cannot be used with --savepoint_path")

    with resuming.checkpoints_of(args.output).locked(args.output) as checkpoints:
        resuming.end_earlier_job(checkpoints, session.cluster)
        overwrite.settle(args.output, checkpoints)
        record = _plan(args, settings, checkpoints, session)
        try:
            with session:
                session.start()
                pipeline = build(session.options)
                if args.overwrite:
                    overwrite.set_aside(args.output, checkpoints, record)
                else:
                    checkpoints.write(record)
                _run_job(args, settings, pipeline, checkpoints, session)
        finally:
            if overwrite.settle(args.output, checkpoints):
                terminal.say(f"The new job took no checkpoint, so {args.output} is as it was.")


def _plan(
    args: argparse.Namespace, settings: Settings, checkpoints: Checkpoints, session: Session
) -> Record:
    """Tell the session where the job starts from and keeps its state, and make its record."""
    job, earlier = session.options.view_as(FlinkJobOptions), checkpoints.record.options
    start = None
    if message_flags.has_removals(args):
        settings = settings.with_removals()
    if not args.overwrite:
        start = resuming.starting_point(args.output, checkpoints, job.savepoint_path)
        if earlier and (checkpoints.latest() or resuming.has_results(args.output)):
            kept = settings.resuming(earlier.get("algorithm"))
            if kept.algorithm != settings.algorithm:  # New keys too keep to what `auto` meant.
                settings, args.algorithm = kept, kept.algorithm
            check_recorded(earlier, _recorded(args, settings), f"The job in {args.output}")
    job.savepoint_path = start
    job.state_backend_storage_path = job.state_backend_storage_path or resuming.storage(
        args.output, checkpoints, session.cluster
    )
    # The name is all that a job is found by, so no two may share one.
    cloud = session.options.view_as(GoogleCloudOptions)
    cloud.job_name = f"{cloud.job_name or 'fleet-beam'}-{uuid.uuid4().hex[:8]}"
    recorded = _recorded(args, settings)
    return replace(
        Record(recorded, job=None) if args.overwrite else checkpoints.successor(recorded),
        name=cloud.job_name,
        cluster=session.cluster.url if session.cluster else None,
        storage=job.state_backend_storage_path,
    )


def _recorded(args: argparse.Namespace, settings: Settings) -> dict[str, Any]:
    """The options that a restart must not change."""
    return {
        **settings.recorded(),
        **{name: getattr(args, name) for name in ("topic", *options.COLUMNS[:-1])},
        **message_flags.recorded(args),
        "resume": bool(args.resume),
    }


def _run_job(
    args: argparse.Namespace,
    settings: Settings,
    pipeline: beam.Pipeline,
    checkpoints: Checkpoints,
    session: Session,
) -> None:
    record, url = checkpoints.record, session.options.view_as(SessionOptions).flink_rest_url
    start = session.options.view_as(FlinkJobOptions).savepoint_path
    if url is None:
        _run_unwatched(pipeline, checkpoints, start)
        return
    assert record.name
    job = Job(Flink(url), record.name, start)
    watch = Watch(args, settings, job, checkpoints, lambda: _broker_answers(args.kafka))
    result = None
    try:
        if session.workers:
            session.workers.hold()
        result = pipeline.run()
        while not has_ended(result):
            if watch.poll() and session.workers:
                session.workers.admit()
            time.sleep(POLL_SECONDS)
        terminal.say("The job has ended.")
    except KeyboardInterrupt:
        _stop(job, checkpoints, submitted=result is not None)
    finally:
        if session.workers and not checkpoints.record.job:
            session.workers.refuse()
        if session.cluster:
            _leave(job, checkpoints)


def _run_unwatched(pipeline: beam.Pipeline, checkpoints: Checkpoints, start: str | None) -> None:
    """With the user's own job server, and no word of which Flink that uses."""
    if start:
        raise UsageError(
            f"only Flink can say whether it has restored {start}; give --flink_rest_url"
        )
    terminal.warn("without --flink_rest_url there is no status, and Ctrl-C takes no savepoint")
    checkpoints.confirm(ANY_JOB, None)
    result = pipeline.run()
    try:
        while not has_ended(result):
            time.sleep(POLL_SECONDS)
    except KeyboardInterrupt:
        result.cancel()
        raise


def _stop(job: Job, checkpoints: Checkpoints, *, submitted: bool) -> None:
    """Answer Ctrl-C with a savepoint, or say why there is none."""
    try:
        if checkpoints.record.job:
            terminal.say("Stopping with a savepoint. Ctrl-C again stops without one.")
            checkpoints.prune(_save(job, checkpoints.record.storage or ""))
        else:
            terminal.say("No savepoint is taken, since the job had not started.")
            with contextlib.suppress(OSError):  # It may be on its way to a cluster.
                _wait(lambda: not (submitted and checkpoints.record.cluster) or job.id is not None)
    except (FleetBeamError, OSError) as error:
        cause = f"Flink does not answer ({error})" if isinstance(error, OSError) else error
        terminal.warn(f"no savepoint was taken: {cause}")
    except KeyboardInterrupt:
        terminal.warn("no savepoint was taken: you did not wait for it")
    if latest := checkpoints.latest():
        terminal.say(f"Stopped. The same command resumes from {latest}.")
    else:
        terminal.say("Stopped before the first checkpoint.")


def _save(job: Job, folder: str) -> str:
    """End the job with a savepoint. Flink may call it running for seconds after a task fails."""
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
    """Whether `condition` comes true in time. Only its last OSError is raised."""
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
        terminal.warn(
            f"the job may still be running at {job.flink.url}; the same command cancels it "
            "before it resumes"
        )
    else:
        if job.id is not None:
            checkpoints.write(replace(checkpoints.record, cluster=None))


def _broker_answers(servers: str) -> bool:
    for server in servers.split(","):
        host, _, port = server.strip().rpartition("://")[2].rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise UsageError(f"--kafka takes HOST:PORT, such as localhost:9092, not {server!r}")
        address = (host.strip("[]"), int(port))
        with contextlib.suppress(OSError), socket.create_connection(address, 5):
            return True
    return False
