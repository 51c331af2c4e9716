"""Everything a pipeline needs around it to run on Flink, for the length of a `with` block."""

from __future__ import annotations

import contextlib
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from apache_beam.options.pipeline_options import (
    DebugOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    S3Options,
    StandardOptions,
)

from fleet_beam.runners.flink.launch.cluster import Cluster
from fleet_beam.runners.flink.launch.job_server import job_server
from fleet_beam.runners.flink.options import FlinkJobOptions, flink_options, is_local
from fleet_beam.runners.flink.processes import Process
from fleet_beam.runners.flink.workers import WorkerPool

_LOG = logging.getLogger(__name__)

_SECRETS = {
    "s3_access_key_id": "AWS_ACCESS_KEY_ID",
    "s3_secret_access_key": "AWS_SECRET_ACCESS_KEY",
    "s3_session_token": "AWS_SESSION_TOKEN",
}


@contextlib.contextmanager
def on_flink(flags: Sequence[str] = (), *, streaming: bool = False) -> Iterator[PipelineOptions]:
    """Yield `flink_options(flags)`, with Beam's job server and Python workers running.

    Without `--flink_master` the job server holds a local Flink. Nothing needs Docker, and every
    process that was started has ended when the block is left.

        with fb.on_flink(flags) as options, beam.Pipeline(options=options) as pipeline:
            ...

    Raises:
        UsageError: There is no Java, or the cluster cannot be reached or given workers.
    """
    with Session(flags, streaming=streaming) as session:
        session.start()
        yield session.options


class Session(contextlib.ExitStack):
    """The servers of one job. Until `start`, nothing runs and `options` may still be changed."""

    def __init__(self, flags: Sequence[str], *, streaming: bool) -> None:
        super().__init__()
        self.options = flink_options(flags, streaming=streaming)
        self.cluster: Cluster | None = None
        self.workers: WorkerPool | None = None
        """Unless the options name workers of the user's."""
        self.job_server: Process | None = None
        """Unless Beam or the user starts it."""
        if not is_local(self.options):
            self.cluster = Cluster.at(self.options.get_all_options()["flink_master"])
            self.cluster.fit(self.options, flags)

    def start(self) -> None:
        """Start the workers and the job server, and put their addresses in `options`."""
        folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="fleet-beam-")))
        portable = self.options.view_as(PortableOptions)
        own_workers = portable.environment_type in (None, "LOOPBACK")
        self._place_state(folder)
        if own_workers:
            self._move_secrets_to_environment()
            # Beam would run `pip freeze`, to compare this Python with the workers'. It is the same.
            debug = self.options.view_as(DebugOptions)
            debug.add_experiment("disable_logging_submission_environment")
            if not self.options.view_as(StandardOptions).streaming:
                cloud = self.options.view_as(GoogleCloudOptions)
                cloud.temp_location = cloud.temp_location or str(folder)
            self.workers = self.enter_context(WorkerPool(int(portable.sdk_worker_parallelism)))
            portable.environment_type = "EXTERNAL"
            portable.environment_config = self.workers.address
        elif self.options.view_as(S3Options).s3_secret_access_key:
            _LOG.warning(
                "Flink shows a job's options to anyone who can reach it, and S3's keys are among "
                "them. Put the keys in the workers' environment instead."
            )
        if not portable.job_endpoint:
            self.job_server = self.enter_context(job_server(self.options, folder))

    def _place_state(self, folder: Path) -> None:
        job = self.options.view_as(FlinkJobOptions)
        if not self.options.view_as(StandardOptions).streaming:
            return
        # Flink's default keeps checkpoints in memory, and refuses those of more than 5 MB.
        default = self.cluster.checkpoint_folder if self.cluster else folder.as_uri()
        job.state_backend_storage_path = job.state_backend_storage_path or default
        if job.state_backend_storage_path and not job.state_backend:
            # Beam 2.77 passes the folder on only together with a backend.
            rocksdb = self.cluster and "rocksdb" in str(self.cluster.state_backend).lower()
            job.state_backend = "rocksdb" if rocksdb else "filesystem"

    def _move_secrets_to_environment(self) -> None:
        """Options go into the job graph, and onto Flink's web pages. Workers inherit these."""
        s3 = self.options.view_as(S3Options)
        if not s3.s3_secret_access_key:
            return
        for option, variable in _SECRETS.items():
            self.callback(_set_variable, variable, os.environ.get(variable))
            _set_variable(variable, getattr(s3, option))
            setattr(s3, option, None)


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
