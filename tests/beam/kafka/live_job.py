"""One job on a real cluster that follows several topics, each with a watermark of its own."""

import contextlib
import itertools
import json
import time

import apache_beam as beam
import pytest

import fleet_beam as fb

PATIENCE = 240
"""Seconds. Only a test that is going to fail waits that long."""

_numbers = itertools.count()


def edges(count, at=None):
    """Records of edges that differ from all others, dated `at` seconds or now."""
    millis = int(1000 * (at or time.time()))
    rows = ({"l": number, "r": 0, "at": millis} for number in itertools.islice(_numbers, count))
    return [(json.dumps(row).encode(), millis) for row in rows]


def _append(row, file):
    with file.open("a") as lines:
        lines.write(json.dumps(row) + "\n")


class LiveJob(contextlib.ExitStack):
    """Counts each topic's edges every two seconds, and notes what comes out in `folder`."""

    def __init__(self, cluster, folder, allowed_lateness="2s"):
        super().__init__()
        self.id, self._lateness = None, allowed_lateness
        self._rest, self._cluster, self.folder = cluster.rest, cluster, folder
        self._names = (f"{folder.name}-{number}" for number in itertools.count())

    def start(self, sources, *flags, also=None):
        """Submit the job. `also` may add steps to the estimates, which it is given by topic."""
        name = next(self._names)
        flags = [
            f"--flink_master={self._cluster.address}",
            f"--job_name={name}",
            f"--state_backend_storage_path={(self.folder / 'checkpoints').as_uri()}",
            *flags,
        ]
        pipeline = beam.Pipeline(options=self.enter_context(fb.on_flink(flags, streaming=True)))
        estimates = {topic: self._count(pipeline, topic, read) for topic, read in sources.items()}
        if also:
            also(estimates)
        self.graph = pipeline.to_runner_api().SerializeToString()
        pipeline.run()
        self.id = None
        self.id = self.until(lambda: self._rest.find_job(name), "the job")
        self.callback(self._cancel, self.id)

    def _count(self, pipeline, topic, read):
        estimate = fb.EstimateButterflies(window="1h", every="2s", allowed_lateness=self._lateness)
        reports, rejected = pipeline | topic >> read | f"Count {topic}" >> estimate.with_rejected()
        counts, reasons = self.folder / f"{topic}.reports", self.folder / f"{topic}.rejected"
        _ = reports | f"Note {topic}" >> beam.Map(
            lambda report: _append([report.time.micros / 1e6, report.edges], counts)
        )
        _ = rejected | f"Note rejected {topic}" >> beam.Map(lambda row: _append(row[:3], reasons))
        return reports

    def _cancel(self, job):
        with contextlib.suppress(OSError):
            self._rest.cancel(job)

    def stop(self):
        """End the job with a savepoint, and give its path."""
        savepoint = self._rest.save_and_cancel(self.id, str(self.folder / "savepoints"))
        self.close()
        self.id = None
        return savepoint

    def failures(self):
        return list(self._rest.failures(self.id).values()) if self.id else []

    def until(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            if (self.failures() or time.monotonic() > deadline) and not condition():
                pytest.fail(f"never saw {what}\n{self.failures()[:1]}", pytrace=False)
            time.sleep(0.5)
        return value

    def counted(self, topic):
        """The edges in the window of the first tick after the present. Waits for it to close."""
        now = time.time()
        later = self.until(
            lambda: [row for row in self._lines(f"{topic}.reports") if row[0] > now],
            f"a tick of {topic} close",
        )
        return min(later)[1]

    def rejected(self, topic):
        return self._lines(f"{topic}.rejected")

    def _lines(self, name):
        file = self.folder / name
        return list(map(json.loads, file.read_text().split("\n")[:-1])) if file.exists() else []
