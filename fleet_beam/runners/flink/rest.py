"""The few calls to Flink's REST API that watching and stopping a job take."""

from __future__ import annotations

import json
import time
import urllib.error
import urllib.request
from http import HTTPStatus
from http.client import HTTPException
from typing import Any

from fleet_beam.model.errors import FleetBeamError
from fleet_beam.runners.flink.failures import root_cause

ENDED = ("FINISHED", "CANCELED", "FAILED")
_SAVEPOINT_SECONDS = 600


class Flink:
    """A job manager's REST API. Every call raises OSError if it does not answer."""

    def __init__(self, url: str) -> None:
        self.url = url
        # The job is submitted without a proxy, whatever $http_proxy says; so go the same way.
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(self, path: str) -> Any:
        """The JSON at `path`."""
        return self._call("GET", path)

    def post(self, path: str, body: object) -> Any:
        """Send `body` to `path`, and give the JSON that comes back."""
        return self._call("POST", path, body)

    def find_job(self, name: str) -> str | None:
        """The id of the latest job of that name. One that has not ended comes first."""
        jobs = [job for job in self.get("jobs/overview")["jobs"] if job["name"] == name]
        jobs.sort(key=lambda job: (job["state"] not in ENDED, job["start-time"]))
        return str(jobs[-1]["jid"]) if jobs else None

    def status(self, job: str) -> str:
        """The job's state, such as RUNNING or FAILED."""
        return str(self.get(f"jobs/{job}/status")["status"])

    def has_ended(self, job: str) -> bool:
        """Whether the job has finished, failed or been cancelled."""
        return self.status(job) in ENDED

    def task_states(self, job: str) -> set[str]:
        """The states that the job's tasks are in, such as SCHEDULED or RUNNING."""
        vertices = self.get(f"jobs/{job}")["vertices"]
        return {state for vertex in vertices for state, count in vertex["tasks"].items() if count}

    def restored_from(self, job: str) -> str | None:
        """The checkpoint or savepoint that the job last took its state from."""
        restored = self._checkpoints(job).get("restored")
        return str(restored["external_path"]) if restored else None

    def latest_checkpoint(self, job: str) -> str | None:
        """The latest checkpoint or savepoint that the job has completed, and that outlives it."""
        found = map(self._checkpoints(job).get, ("completed", "savepoint"))
        # A checkpoint that is kept in memory has "<checkpoint-not-externally-addressable>".
        stored = [one for one in found if one and not one["external_path"].startswith("<")]
        return str(max(stored, key=lambda one: one["id"])["external_path"]) if stored else None

    def failures(self, job: str) -> dict[int, str]:
        """The stack traces of the job's latest failures, by their time in milliseconds."""
        history = self.get(f"jobs/{job}/exceptions")["exceptionHistory"]["entries"]
        return {failure["timestamp"]: failure["stacktrace"] for failure in history}

    def cancel(self, job: str) -> None:
        """Ask for the job to end without a savepoint."""
        self._call("PATCH", f"jobs/{job}?mode=cancel")

    def save_and_cancel(self, job: str, folder: str) -> str:
        """End the job with a savepoint under `folder`, and give the savepoint's path.

        Unlike Flink's `stop`, this closes no tick early even with Beam's own job server.
        """
        request = self.post(
            f"jobs/{job}/savepoints", {"target-directory": folder, "cancel-job": True}
        )
        deadline = time.monotonic() + _SAVEPOINT_SECONDS
        while time.monotonic() < deadline:
            answer = self.get(f"jobs/{job}/savepoints/{request['request-id']}")
            if answer["status"]["id"] == "COMPLETED":
                outcome = answer["operation"]
                if "location" in outcome:
                    return str(outcome["location"])
                cause = root_cause(outcome["failure-cause"]["stack-trace"])
                raise FleetBeamError(f"Flink could not take a savepoint: {cause}")
            time.sleep(0.2)
        raise FleetBeamError(f"Flink had not finished a savepoint after {_SAVEPOINT_SECONDS} s")

    def _checkpoints(self, job: str) -> dict[str, Any]:
        try:
            return dict(self.get(f"jobs/{job}/checkpoints")["latest"])
        except urllib.error.HTTPError as error:
            if error.code == HTTPStatus.NOT_FOUND:  # The job has not been laid out yet.
                return {}
            raise

    def _call(self, method: str, path: str, body: object = None) -> Any:
        request = urllib.request.Request(
            f"{self.url}/{path}",
            data=None if body is None else json.dumps(body).encode(),
            headers={"Content-Type": "application/json"},
            method=method,
        )
        try:
            with self._opener.open(request, timeout=30) as response:
                return json.load(response)
        except (HTTPException, ValueError) as error:
            raise OSError(f"the answer is not Flink's: {error!r}") from error
