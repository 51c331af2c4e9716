"""A Beam runner that runs nothing: it writes the pipeline to a jar that Flink runs by itself.

`on_flink` chooses it when `--output_executable_path` is given. Beam's own packaging would copy in
the options of this machine, and could not check an output folder on the cluster.
"""

from __future__ import annotations

import json
import logging
import os
import re
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.internal import cloudpickle_pickler
from apache_beam.options.pipeline_options import PipelineOptions, PortableOptions, S3Options
from apache_beam.pipeline import AppliedPTransform, PipelineVisitor
from apache_beam.runners.portability.portable_runner import PortableRunner
from apache_beam.runners.runner import PipelineResult, PipelineState
from google.protobuf import json_format

from fleet_beam.io.sinks.live import WriteLive
from fleet_beam.io.storage.stores import scheme_of
from fleet_beam.model.errors import OutputError, UsageError
from fleet_beam.runners.flink.launch.classpath import write_job_jar
from fleet_beam.runners.flink.options import SessionOptions
from fleet_beam.runners.flink.supervise.admission import release
from fleet_beam.transforms.estimate import EstimateButterflies
from fleet_beam.transforms.live_job import recorded_options
from fleet_beam.transforms.read_kafka import ReadKafka

_LOG = logging.getLogger(__name__)

_MANIFEST = "Manifest-Version: 1.0\r\nMain-Class: PackagedJob\r\n\r\n"
_OF_THIS_MACHINE = {
    *("artifact_endpoint", "artifacts_dir", "flink_conf_dir", "flink_rest_url", "job_endpoint"),
    *("job_server_java_launcher", "job_server_jvm_properties", "kafka_expansion_service"),
    *("jar_cache_dir", "maven_repository_url", "output_executable_path"),
}
_NOT_FOR_A_JAR = re.compile(
    r"password|secret|(access|api)_key|token$|connection_string"
    r"|^(extra_packages|files_to_stage|requirements_cache|requirements_file|setup_file)$"
)


class FlinkPackager(PortableRunner):
    """Writes `--output_executable_path`, whole or not at all."""

    def run_pipeline(self, pipeline: beam.Pipeline, options: PipelineOptions) -> PipelineResult:
        _prepare_admission(pipeline, options)
        # Functions of the main script are pickled whole, with the name of their file.
        pickling = cloudpickle_pickler.DEFAULT_CONFIG
        usual, pickling.filepath_interceptor = pickling.filepath_interceptor, os.path.basename
        try:
            return super().run_pipeline(pipeline, options)
        finally:
            pickling.filepath_interceptor = usual

    def is_fnapi_compatible(self) -> bool:
        """Else Beam would first rebuild the pipeline from its proto, which loses the classes."""
        return False

    def run_portable_pipeline(self, pipeline: Any, options: PipelineOptions) -> PipelineResult:
        for environment in pipeline.components.environments.values():
            # Files of this machine. The jar has the Java, and the workers have the Python.
            environment.ClearField("dependencies")
        optimized = self._optimize_pipeline(pipeline, options)
        parts = {
            "META-INF/MANIFEST.MF": _MANIFEST,
            "fleet-beam/pipeline.pb": optimized.SerializeToString(),
            "fleet-beam/options.json": self._options_json(options),
        }
        jar = Path(options.view_as(PortableOptions).output_executable_path)
        _write(jar, options.get_all_options()["flink_version"], parts)
        return PipelineResult(PipelineState.DONE)

    def _options_json(self, options: PipelineOptions) -> str:
        # The job server knows the types of the options that only Java declares.
        given = self.create_job_service(options).get_pipeline_options()
        for urn in list(given.fields):
            name = urn.split(":")[2]
            if unfit := _NOT_FOR_A_JAR.search(name) and given[urn]:
                _LOG.warning(
                    "--%s is left out of the jar. Secrets and Python packages belong in the "
                    "workers' environment.",
                    name,
                )
            if unfit or name in (*_OF_THIS_MACHINE, "runner"):
                del given[urn]
        return json_format.MessageToJson(given, sort_keys=True)


class _Steps(PipelineVisitor):
    """A pipeline's transforms whose input or output is unbounded, in order."""

    def __init__(self, pipeline: beam.Pipeline) -> None:
        self._live: list[beam.PTransform] = []
        pipeline.visit(self)

    def enter_composite_transform(self, node: AppliedPTransform) -> None:
        ends = (*node.inputs, *node.outputs.values())
        if any(isinstance(end, beam.PCollection) and not end.is_bounded for end in ends):
            self._live.append(node.transform)

    def of(self, kind: type) -> list[Any]:
        return [transform for transform in self._live if isinstance(transform, kind)]


def _prepare_admission(pipeline: beam.Pipeline, options: PipelineOptions) -> None:
    """Put in `options` what supervise/admission.py needs to know of the job."""
    steps = _Steps(pipeline)
    sinks = steps.of(WriteLive)
    reads, estimates = steps.of(ReadKafka), steps.of(EstimateButterflies)
    for sink in sinks:
        check_fit_for_a_jar(output=sink.output, overwrite=sink.overwrite)
    for estimate in estimates:
        check_fit_for_a_jar(resume=estimate._resume)
    if sinks and not reads:
        _LOG.warning(
            "This job does not read with ReadKafka, so it cannot tell whether it has restored its "
            "state. Never start it with no savepoint on a folder that holds results."
        )
    recorded = {}
    if len(reads) == len(estimates) == 1:  # Otherwise each estimate's own state does the checking.
        recorded = recorded_options(reads[0].topic, reads[0].message_options, estimates[0])
    storage = options.view_as(S3Options).get_all_options(drop_default=True)
    session = options.view_as(SessionOptions)
    session.recorded_options = json.dumps(recorded)
    session.admission = json.dumps(
        {
            "release": release(),
            "workers": options.view_as(PortableOptions).environment_config,
            "outputs": sorted({sink.output for sink in sinks}),
            "storage_flags": [
                f"--{name}" if value is True else f"--{name}={value}"
                for name, value in storage.items()
                if name.startswith("s3_") and not _NOT_FOR_A_JAR.search(name)
            ],
        }
    )


def check_fit_for_a_jar(
    *, output: str | None = None, resume: str | None = None, overwrite: bool = False
) -> None:
    """Refuse what is unsafe in a job that a machine starts many times, somewhere else."""
    if overwrite:
        raise UsageError(
            "a packaged job never deletes results, so it cannot take `overwrite`; "
            "choose a new folder"
        )
    for option, path in (("output", output), ("resume", resume)):
        if path is not None and scheme_of(path) is None and not Path(path).is_absolute():
            raise UsageError(
                f"a packaged job runs elsewhere, so `{option}` cannot be the relative path {path}; "
                "give a URL, or the full path that it has on the workers"
            )


def _write(jar: Path, version: str, parts: dict[str, Any]) -> None:
    try:
        jar.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".packaging-", dir=jar.parent) as folder:
            draft = Path(folder, "job.jar")
            write_job_jar(draft, version)
            with zipfile.ZipFile(draft, "a", zipfile.ZIP_DEFLATED) as archive:
                for name, content in parts.items():
                    archive.writestr(name, content)
            draft.replace(jar)
    except OSError as error:
        raise OutputError(f"cannot write {jar}: {error.strerror or error}") from None
