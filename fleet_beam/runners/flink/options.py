"""The pipeline options that make Flink give right answers, and give them fast."""

from __future__ import annotations

import argparse
import logging
import os
from collections.abc import Sequence

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    PipelineOptions,
    PortableOptions,
    StandardOptions,
)

_LOG = logging.getLogger(__name__)

FLINK_VERSION = "1.20"
"""The version of a local Flink, unless `--flink_version` names another."""

_STREAMING_DEFAULTS = (
    "--streaming",
    "--checkpointing_interval=10000",
    "--finish_bundle_before_checkpointing",
    "--externalized_checkpoints_enabled",
    "--retain_externalized_checkpoints_on_cancellation",
    # A savepoint opens only with the value that it was taken with. By default Flink derives that
    # from the parallelism, so the job could not be rescaled.
    "--max_parallelism=128",
    # A bundle's messages become one block, and the watermark waits while a bundle is open.
    "--max_bundle_size=20000",
    "--max_bundle_time_mills=500",
    # Otherwise each record is encoded and decoded between every two of the connector's steps.
    "--faster_copy",
    # Beam's state cache stays off: measuring an entry's size costs more than reading it from Flink.
)
_MOST_LOCAL_WORKERS = 4


class FlinkJobOptions(PipelineOptions):
    """Options that Beam defines only in Java, declared so that Python can read and set them."""

    @classmethod
    def _add_argparse_args(cls, parser: argparse.ArgumentParser) -> None:
        for name in ("checkpointing_interval", "max_bundle_size", "max_bundle_time_mills"):
            parser.add_argument(f"--{name}", type=int)
        for name in (
            "flink_conf_dir",
            "savepoint_path",
            "state_backend",
            "state_backend_storage_path",
        ):
            parser.add_argument(f"--{name}")
        for name in (
            "allow_non_restored_state",
            "externalized_checkpoints_enabled",
            "faster_copy",
            "finish_bundle_before_checkpointing",
            "retain_externalized_checkpoints_on_cancellation",
        ):
            parser.add_argument(f"--{name}", action="store_true", default=None)


class SessionOptions(PipelineOptions):
    """What `on_flink` and the command have set up around a job."""

    @classmethod
    def _add_argparse_args(cls, parser: argparse.ArgumentParser) -> None:
        parser.add_argument(
            "--kafka_expansion_service",
            help="HOST:PORT of a Java expansion service that has Beam's Kafka connector.",
        )
        parser.add_argument(
            "--kafka_pack_records",
            action="store_true",
            help="That service also has fleet-beam's own Kafka transforms.",
        )
        parser.add_argument("--flink_rest_url", help="The REST API of the Flink that runs the job.")
        parser.add_argument(
            "--recorded_options", help="JSON of the options that the job's state depends on."
        )
        parser.add_argument("--admission", help="JSON of what a packaged job checks as it starts.")
        parser.add_argument(
            "--output_claimed",
            action="store_true",
            help="The caller has made sure that the output folder is this job's.",
        )


def flink_options(flags: Sequence[str] = (), *, streaming: bool = False) -> PipelineOptions:
    """Pipeline options for Flink, with working defaults for whatever `flags` leaves out.

    Args:
        flags: Beam's command-line options, such as `--flink_master=HOST:PORT`. They win.
        streaming: Whether the input is unbounded. `--streaming` among the flags says the same.
    """
    own = PipelineOptions(list(flags))
    streaming = streaming or bool(own.view_as(StandardOptions).streaming)
    defaults = [f"--flink_version={FLINK_VERSION}", *(_STREAMING_DEFAULTS if streaming else ())]

    parallelism = own.view_as(FlinkRunnerOptions).parallelism
    if parallelism < 1 and is_local(own) and not is_packaged(own):
        parallelism = 1 if streaming else min(os.cpu_count() or 1, _MOST_LOCAL_WORKERS)
        defaults.append(f"--parallelism={parallelism}")
    # Beam would give all the slots of a task manager one Python process, and so one core.
    defaults.append(f"--sdk_worker_parallelism={max(parallelism, 0)}")

    options = PipelineOptions([*defaults, *flags])
    options.view_as(StandardOptions).runner = "FlinkRunner"
    return options


def is_local(options: PipelineOptions) -> bool:
    """Whether the job is to run on a Flink of its own, not on a cluster."""
    return options.view_as(FlinkRunnerOptions).flink_master in ("[auto]", "[local]")


def is_packaged(options: PipelineOptions) -> bool:
    """Whether the job is to be written to a jar, and run later on other machines."""
    return bool(options.view_as(PortableOptions).output_executable_path)


def is_flink(options: PipelineOptions) -> bool:
    """Whether the options name Flink, or a job server, which may well be Flink's."""
    runner = str(options.view_as(StandardOptions).runner).lower()
    endpoint = options.view_as(PortableOptions).job_endpoint
    return "flink" in runner or ("portable" in runner and endpoint != "embed")


def warn_of_unsafe_options(options: PipelineOptions) -> None:
    """Warn if a streaming job on Flink lacks an option that right answers depend on."""
    if not is_flink(options):
        return
    job = options.view_as(FlinkJobOptions)
    cure = "Add it, or take the options from fleet_beam.flink_options(flags, streaming=True)."
    if not job.finish_bundle_before_checkpointing:
        _LOG.warning(
            "Without --finish_bundle_before_checkpointing, Flink can close a tick before edges "
            "that came on time have reached it. %s",
            cure,
        )
    if (job.checkpointing_interval or 0) <= 0:
        _LOG.warning(
            "Without --checkpointing_interval, a failure on Flink loses every sketch. %s", cure
        )
