"""Deciding where a streaming command's job starts from, and where its checkpoints go."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
from pathlib import Path

from fleet_beam.io.sinks.own_files import own_files
from fleet_beam.io.storage.folders import join
from fleet_beam.model.errors import OutputError, UsageError
from fleet_beam.runners.flink.launch.cluster import Cluster
from fleet_beam.runners.flink.rest import Flink
from fleet_beam.runners.flink.supervise.checkpoints import (
    PACKAGED,
    Checkpoints,
    JobRecord,
    for_flink,
    plain_path,
)
from fleet_beam.runners.flink.supervise.job import Job

_LOG = logging.getLogger(__name__)


def checkpoints_of(output: str) -> Checkpoints:
    """OUTPUT/_checkpoints, or for a URL a folder on this machine that is named after it."""
    if "://" not in output:
        return Checkpoints(Path(output, "_checkpoints"))
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    name = hashlib.sha256(output.rstrip("/").encode()).hexdigest()[:16]
    return Checkpoints(Path(state, "fleet-beam", name))


def published(output: str) -> JobRecord:
    """The record that `output` itself holds, which jobs on any machine can read."""
    return JobRecord.read(join(output, "_checkpoints", "options.json"))


def publish(output: str, record: JobRecord) -> None:
    """Replace the record that `output` holds."""
    record.write(join(output, "_checkpoints", "options.json"))


def share_record(output: str, checkpoints: Checkpoints) -> None:
    """Note in a remote `output` which job writes to it. A local one has the record already."""
    if "://" in output:
        record = checkpoints.record
        publish(output, JobRecord(record.options, record.name, job=None))


def learn_of_other_jobs(output: str, checkpoints: Checkpoints) -> None:
    """Adopt a remote `output`'s record, if a packaged job wrote it or this machine has none.

    That forgets any checkpoint from before the packaged job, which would take the job back in time.
    """
    if "://" in output and (shared := published(output)).name:
        own = checkpoints.record
        if shared.name != own.name and (shared.name.startswith(PACKAGED) or not own.options):
            checkpoints.write(shared)


def storage(output: str, checkpoints: Checkpoints, cluster: Cluster | None) -> str:
    """Where Flink is to put checkpoints, unless the user says."""
    if "://" in output and cluster and cluster.checkpoint_folder:
        return cluster.checkpoint_folder
    if "://" not in output or cluster is None or cluster.is_here:
        return for_flink(checkpoints.folder)
    raise UsageError(
        f"the cluster at {cluster.url} has no folder for checkpoints; name one that all its "
        "machines can write to with --state_backend_storage_path"
    )


def end_earlier_job(checkpoints: Checkpoints, cluster: Cluster | None) -> None:
    """Cancel the job that a killed command has left on a cluster, and note its last checkpoint.

    Two jobs must never write to one folder.
    """
    record = checkpoints.record
    if not (record.name and record.cluster):
        return
    for url in dict.fromkeys([record.cluster, *([cluster.url] if cluster else [])]):
        job = Job(Flink(url), record.name)
        try:
            if job.cancel():
                _LOG.info("Cancelled the job %s, which an earlier command left running.", job.id)
            with contextlib.suppress(OSError):
                checkpoints.note(job.latest_checkpoint())
        except OSError:
            _LOG.warning(
                "Flink at %s does not answer. If the job %s still runs there, cancel it.",
                url,
                record.name,
            )


def starting_point(output: str, checkpoints: Checkpoints, named: str | None) -> str | None:
    """The checkpoint to resume from: the one that the user has `named`, else the latest.

    Raises:
        OutputError: `output` has results, and the state that goes with them cannot be found.
    """
    start = plain_path(named) if named else checkpoints.latest()
    if start is not None and not named and checkpoints.is_gone(start):
        raise OutputError(
            f"the job's last checkpoint, {start}, is gone; name another with --savepoint_path, or "
            "start afresh with `overwrite`"
        )
    # A job that ended before its first checkpoint has no state to lose, and can start again.
    if start is None and not checkpoints.record.job and has_results(output):
        raise OutputError(
            f"{output} already holds the output of another run; choose another folder, resume "
            "that run with --savepoint_path, or replace its output with `overwrite`"
        )
    return start


def has_results(output: str) -> bool:
    """Whether a job has written anything to `output`."""
    return bool(own_files(output))
