"""The checks that `fleet-beam stream` makes before it starts a job, here for a packaged job.

Admission.java asks for them whenever the job's source starts or restarts, and waits for the answer.
The output folder's record names the run that was last admitted. So a run that restarts before its
first checkpoint can tell that the results in the folder are its own.
"""

from __future__ import annotations

import json
import sys
from importlib.metadata import version
from typing import Any

from fleet_beam.io.storage.folders import check_writable, use_options
from fleet_beam.model.errors import FleetBeamError, OutputError, UsageError, with_flags
from fleet_beam.runners.flink.supervise import resuming
from fleet_beam.runners.flink.supervise.checkpoints import PACKAGED, JobRecord
from fleet_beam.transforms.live_job import check_restart


def release() -> str:
    """What a jar's workers must share with its builder, since the jar holds pickled Python."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"fleet-beam {version('fleet-beam')}, Beam {version('apache-beam')} and Python {python}"


def refusal(question: str) -> str:
    """Why the job that asks may not run, or "" if it may.

    Raises:
        OSError: An output folder cannot be reached. Flink tries again.
    """
    try:
        _admit(**json.loads(question))
    except FleetBeamError as error:
        return with_flags(str(error))
    return ""


def _admit(
    job: dict[str, Any],
    options: dict[str, Any],
    run: str,
    restored: bool,
    stored: dict[str, Any] | None = None,
    **_: Any,
) -> None:
    if job["release"] != release():
        raise UsageError(
            f"The jar was packaged with {job['release']}, and its workers have {release()}; "
            "build both from one environment."
        )
    check_restart(stored or {}, options, "The savepoint")
    use_options(job["storage_flags"])
    name = PACKAGED + run
    unclaimed = [each for each in job["outputs"] if _check_folder(each, options, name, restored)]
    for output in unclaimed:
        resuming.publish(output, JobRecord(options, name, job=None))


def _check_folder(output: str, options: dict[str, Any], name: str, restored: bool) -> bool:
    """Refuse a folder that the run would spoil, and say whether it has yet to claim it."""
    if resuming.published(output).name == name:
        return False
    has_results = resuming.has_results(output)
    # Another subtask of this run may have been admitted, and have written, since the first look.
    if (earlier := resuming.published(output)).name == name:
        return False
    if has_results and not restored:
        raise OutputError(
            f"{output} already holds the output of another run, and this job has started with no "
            "state. Start it from that run's savepoint or last checkpoint, or package it with "
            "another folder."
        )
    if has_results:
        check_restart(earlier.options, options, f"The job in {output}")
    check_writable(output)
    return True
