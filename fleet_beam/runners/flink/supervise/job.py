"""A streaming job on Flink: making sure that it restored, hearing of its failures, stopping it."""

from __future__ import annotations

import time
from http import HTTPStatus

import grpc
from apache_beam.runners.runner import PipelineResult, PipelineState

from fleet_beam.model.errors import FleetBeamError, UsageError
from fleet_beam.model.notices import notice
from fleet_beam.runners.flink.failures import raise_if_hopeless, root_cause
from fleet_beam.runners.flink.rest import ENDED, Flink

POLL_SECONDS = 1.0
_STALE_SECONDS = 10
"""Flink's REST API answers from caches, which by default are up to 3 s old."""
_CANCEL_SECONDS = 240
"""Flink gives a task that will not stop 180 s."""
_FORGOTTEN_SECONDS = 60
"""A job manager that has just taken over may not know its jobs at once."""


class Job:
    """The job of that name. Any method raises OSError if Flink's REST API does not answer."""

    def __init__(self, flink: Flink, name: str, start: str | None = None) -> None:
        self.flink = flink
        self.start = start
        """The checkpoint that it was told to restore."""
        self._name = name
        self._id: str | None = None
        self._deployed_at: float | None = None
        self._failures: set[int] = set()

    @property
    def id(self) -> str | None:
        """Flink's id for the job, once it has taken it."""
        self._id = self._id or self.flink.find_job(self._name)
        return self._id

    @property
    def is_taken(self) -> bool:
        """Whether the job's id is known already. Unlike `id`, this does not call Flink."""
        return self._id is not None

    def has_started(self) -> bool:
        """Whether Flink has taken the job, and has said that it restored `start`.

        Raises:
            FleetBeamError: Flink is running the job without that state.
        """
        if self.id is None:
            return False
        if self.start is None or self.flink.restored_from(self.id):
            return True
        if self._deployed_at is None:
            # State is assigned to tasks before they are deployed.
            if self.flink.task_states(self.id) & {"DEPLOYING", "INITIALIZING", "RUNNING"}:
                self._deployed_at = time.monotonic()
        elif time.monotonic() - self._deployed_at > _STALE_SECONDS:
            raise FleetBeamError(
                f"Flink started the job without restoring {self.start}, so its counts would be "
                "wrong. The job is cancelled and that checkpoint is kept. Run it on fleet-beam's "
                "own local Flink, or on a session cluster."
            )
        return False

    def is_running(self) -> bool:
        """Whether every task runs. Only then does Flink take a checkpoint."""
        return self.id is not None and self.flink.task_states(self.id) == {"RUNNING"}

    def latest_checkpoint(self) -> str | None:
        """The latest checkpoint or savepoint that the job has completed."""
        return self.flink.latest_checkpoint(self.id) if self.id else None

    def report_failures(self) -> None:
        """Warn of each new restart, or raise UsageError if it is of no use."""
        for moment, trace in sorted(self.flink.failures(self.id).items() if self.id else ()):
            if moment not in self._failures:
                self._failures.add(moment)
                raise_if_hopeless(trace)
                cause = root_cause(trace)
                notice(cause, f"The job restarts from its last checkpoint: {cause}")

    def cancel(self) -> bool:
        """End the job without a savepoint, and say whether it was still there to be ended."""
        if self.id is None or self.flink.has_ended(self.id):
            return False
        self.flink.cancel(self.id)
        deadline = time.monotonic() + _CANCEL_SECONDS
        while not self.flink.has_ended(self.id):
            if time.monotonic() > deadline:
                raise FleetBeamError(f"Flink at {self.flink.url} has not ended the job {self.id}")
            time.sleep(POLL_SECONDS / 4)
        return True


class Ending:
    """Tells whether a job has ended.

    The job server calls a job failed once its job manager has been away for a minute. With high
    availability the job goes on all the same, so from then on this asks the cluster itself.
    """

    def __init__(self, result: PipelineResult, on_cluster: Job | None = None) -> None:
        self._result: PipelineResult | None = result
        self._job = on_cluster
        self._unknown_since: float | None = None

    def has_come(self) -> bool:
        """Whether the job has ended.

        Raises:
            FleetBeamError: The job has failed or is lost, or a local Flink has gone.
        """
        if self._result is not None:
            try:
                return _ask_job_server(self._result)
            except FleetBeamError as error:
                if isinstance(error, UsageError) or not (self._job and self._job.is_taken):
                    raise
                self._result = None
        assert self._job
        try:
            return self._ask_cluster(self._job)
        except OSError as error:
            self._bear_with(error, self._job)
            return False

    def _ask_cluster(self, job: Job) -> bool:
        assert job.id
        status, self._unknown_since = job.flink.status(job.id), None
        if status == "FAILED":
            _, trace = max(job.flink.failures(job.id).items(), default=(0, "Flink gives no cause"))
            raise_if_hopeless(trace)
            raise FleetBeamError(f"the job failed: {root_cause(trace)}")
        return status in ENDED

    def _bear_with(self, error: OSError, job: Job) -> None:
        """Put up with a cluster that does not answer, but not with one that has lost the job."""
        if getattr(error, "code", None) != HTTPStatus.NOT_FOUND:
            self._unknown_since = None
        elif self._unknown_since is None:
            self._unknown_since = time.monotonic()
        elif time.monotonic() - self._unknown_since > _FORGOTTEN_SECONDS:
            raise FleetBeamError(
                f"Flink at {job.flink.url} no longer knows the job, as after a restart without "
                "high availability; the same command resumes from the last checkpoint"
            )


def _ask_job_server(result: PipelineResult) -> bool:
    try:
        state = result.state
        if state == PipelineState.FAILED:
            result.wait_until_finish()
    except grpc.RpcError:
        raise FleetBeamError("Beam's job server has ended, and a local Flink with it") from None
    except RuntimeError as error:
        raise_if_hopeless(str(error))
        cause = root_cause(str(error).partition("FAILED: ")[2] or str(error))
        raise FleetBeamError(f"the job failed: {cause}") from error
    return bool(PipelineState.is_terminal(state))
