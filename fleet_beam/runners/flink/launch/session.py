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
    FlinkRunnerOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    S3Options,
    StandardOptions,
)

from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.launch import jars
from fleet_beam.runners.flink.launch.cluster import Cluster
from fleet_beam.runners.flink.launch.job_server import job_server
from fleet_beam.runners.flink.launch.pool import WorkerPool
from fleet_beam.runners.flink.options import (
    FlinkJobOptions,
    SessionOptions,
    flink_options,
    is_local,
    is_packaged,
)
from fleet_beam.runners.flink.processes import Process

_LOG = logging.getLogger(__name__)

_PACKAGER = "fleet_beam.runners.flink.package.FlinkPackager"
_SIDECAR = "localhost:50000"
_FOR_THE_CLUSTER = {
    "flink_master": "hand the jar to Flink, as in `flink run -m HOST:PORT JAR`",
    "savepoint_path": "give it to Flink when the jar is started, as in `flink run -s PATH JAR`",
    "flink_conf_dir": "the jar takes the configuration of the cluster that runs it",
    **dict.fromkeys(("job_endpoint", "flink_job_server_jar"), "the jar has a runner of its own"),
}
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

    With `--output_executable_path JAR`, running the pipeline only writes it to that jar, as
    `fleet-beam package` does.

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
        """None if the options name workers of the user's."""
        self.job_server: Process | None = None
        """None if Beam or the user starts it."""
        if is_packaged(self.options):
            _prepare_packaging(self.options)
        elif not is_local(self.options):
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
        elif self.options.view_as(S3Options).s3_secret_access_key and not is_packaged(self.options):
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
        if not (job.state_backend_storage_path or is_packaged(self.options)):
            # Flink's default keeps checkpoints in memory, and refuses those of more than 5 MB.
            default = self.cluster.checkpoint_folder if self.cluster else folder.as_uri()
            job.state_backend_storage_path = default
        if job.state_backend_storage_path and not job.state_backend:
            # Beam 2.77 passes the folder on only together with a backend.
            rocksdb = self.cluster and "rocksdb" in str(self.cluster.state_backend).lower()
            job.state_backend = "rocksdb" if rocksdb else "filesystem"

    def _move_secrets_to_environment(self) -> None:
        """Flink's web pages show a job's options, so S3's keys reach the workers another way."""
        s3 = self.options.view_as(S3Options)
        if not s3.s3_secret_access_key:
            return
        for option, variable in _SECRETS.items():
            self.callback(_set_variable, variable, os.environ.get(variable))
            _set_variable(variable, getattr(s3, option))
            setattr(s3, option, None)


def _prepare_packaging(options: PipelineOptions) -> None:
    given = {**options.get_all_options(), **({"flink_master": None} if is_local(options) else {})}
    for name, cure in _FOR_THE_CLUSTER.items():
        if given[name]:
            raise UsageError(f"--{name} cannot be packaged; {cure}")
    version = options.view_as(FlinkRunnerOptions).flink_version
    if version not in jars.FLINK_VERSIONS:
        versions = " and ".join(jars.FLINK_VERSIONS)
        raise UsageError(f"--flink_version is {version}, and fleet-beam has runners for {versions}")
    job = options.view_as(FlinkJobOptions)
    if job.state_backend and not job.state_backend_storage_path:
        raise UsageError(
            "--state_backend cannot be packaged without --state_backend_storage_path; set "
            "state.backend.type on the cluster instead"
        )
    portable = options.view_as(PortableOptions)
    if portable.environment_type not in (None, "EXTERNAL"):
        raise UsageError(
            f"a packaged job's workers run beside the task managers, and cannot be of "
            f"--environment_type {portable.environment_type}; leave that option out"
        )
    portable.environment_type = "EXTERNAL"
    portable.environment_config = (
        portable.lookup_environment_option("external_service_address")
        or portable.environment_config
        or _SIDECAR
    )
    portable.environment_options = None
    options.view_as(StandardOptions).runner = _PACKAGER
    options.view_as(SessionOptions).output_claimed = True  # The job checks when it starts.
    for experiment in ("beam_fn_api", "disable_logging_submission_environment"):
        options.view_as(DebugOptions).add_experiment(experiment)
    cloud = options.view_as(GoogleCloudOptions)
    cloud.job_name = cloud.job_name or "fleet-beam"  # Beam's default has the user's name in it.
    # Fail now if Maven is missing. A run can fall back on Beam's own jar, but packaging cannot.
    jars.flink_jars(version)


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
