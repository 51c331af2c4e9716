"""What is done each second while a live job runs on Flink."""

from __future__ import annotations

import contextlib
import logging
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from fleet_beam.io.kafka.watermark import explain
from fleet_beam.model.errors import UsageError
from fleet_beam.model.notices import notice
from fleet_beam.runners.flink.supervise import overwrite, resuming
from fleet_beam.runners.flink.supervise.alerts import NewAlerts
from fleet_beam.runners.flink.supervise.checkpoints import Checkpoints
from fleet_beam.runners.flink.supervise.job import Job
from fleet_beam.runners.flink.supervise.metrics import read_metrics
from fleet_beam.runners.flink.supervise.status import METRICS, STALL_SECONDS, Status
from fleet_beam.transforms.live_job import LiveJob

_LOG = logging.getLogger(__name__)

_STATUS_SECONDS = 2


class Display(NamedTuple):
    """Where a job's news goes, besides the log."""

    status: Callable[[str], None]
    alert: Callable[[dict[str, Any]], None]


class Monitor:
    """Keeps the record of checkpoints up to date, and the user informed."""

    def __init__(self, live: LiveJob, job: Job, checkpoints: Checkpoints, display: Display) -> None:
        self._live, self._settings = live, live.settings
        self._job, self._checkpoints = job, checkpoints
        self._display = display
        self._alerts = NewAlerts(live.output) if self._settings.rings else None
        self._status: Status | None = None
        self._heard_at, self._shown_at = time.monotonic(), 0.0

    def poll(self) -> bool:
        """Ask Flink for news. Returns whether the job is known to have started as it should."""
        try:
            self._job.report_failures()
            if self._status is None:
                self._confirm_start()
            else:
                self._follow(self._status)
            self._heard_at = time.monotonic()
        except OSError as error:
            # A local Flink has no REST API until the job has been translated.
            silence = time.monotonic() - self._heard_at
            if silence > STALL_SECONDS * (4 if self._status is None else 1):
                notice("silent", f"Flink at {self._job.flink.url} does not answer ({error})")
        for alert in self._alerts.take() if self._alerts else ():
            self._display.alert(alert)
        return self._status is not None

    def _confirm_start(self) -> None:
        start = self._job.start
        if not self._job.has_started():
            return
        assert self._job.id
        self._checkpoints.confirm(self._job.id, start)
        resuming.share_record(self._live.output, self._checkpoints)
        self._status = Status(self._settings.period, self._settings.allowed_lateness, time.time())
        _LOG.info("Flink at %s has taken the job, as %s.", self._job.flink.url, self._job.id)
        if start:
            _LOG.info("Resumed from %s.", start)
        _LOG.info("Writing estimates to %s/estimates. Ctrl-C stops the job.", self._live.output)

    def _follow(self, status: Status) -> None:
        assert self._job.id
        self._checkpoints.note(self._job.latest_checkpoint())
        record = self._checkpoints.record
        if record.replaces is not None and record.latest:
            overwrite.settle(self._live.output, self._checkpoints)
        if time.monotonic() - self._shown_at < _STATUS_SECONDS:
            return
        self._shown_at = time.monotonic()
        status.update(read_metrics(self._job.flink, self._job.id, METRICS), time.time())
        status.warn_of_stall(lambda: self._reason(status))
        self._display.status(status.line())

    def _reason(self, status: Status) -> str:
        """Why no tick closes."""
        assert self._job.id
        flink, topic = self._job.flink, self._live.topic or ""
        states = flink.task_states(self._job.id)
        if states <= {"CREATED", "SCHEDULED"}:
            slots = flink.get("overview")["slots-total"]
            return f"the job waits for task slots, of which the cluster has {slots}"
        if states != {"RUNNING"}:
            return "the job's tasks are starting, or waiting for their Python workers"
        if not broker_answers(self._live.servers):
            return f"no Kafka broker answers at {self._live.servers}"
        if status.is_behind:
            return "the job is busy with edges that it has read"
        if awaited := status.awaited():
            return explain(topic, *awaited)
        if not status.has_read:
            return f"no message has come from topic {topic} yet"
        return f"the watermark of topic {topic} stands still"


def broker_answers(servers: str | None) -> bool:
    """Whether any of the brokers takes a connection."""
    for server in (servers or "").split(","):
        host, _, port = server.strip().rpartition("://")[2].rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise UsageError(f"--kafka takes HOST:PORT, such as localhost:9092, not {server!r}")
        address = (host.strip("[]"), int(port))
        with contextlib.suppress(OSError), socket.create_connection(address, 5):
            return True
    return False
