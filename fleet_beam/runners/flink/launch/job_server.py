"""Beam's job server, which translates a pipeline and submits it, or runs it on a local Flink."""

from __future__ import annotations

import contextlib
import logging
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    JobServerOptions,
    PipelineOptions,
    PortableOptions,
    StandardOptions,
)

from fleet_beam.runners.flink.launch import jars
from fleet_beam.runners.flink.launch.classpath import job_classpath
from fleet_beam.runners.flink.launch.config import ONE_MACHINE, read_config, write_config
from fleet_beam.runners.flink.launch.jvm import QUICK_START, find_java, java_command
from fleet_beam.runners.flink.options import FlinkJobOptions, SessionOptions, is_local, is_packaged
from fleet_beam.runners.flink.processes import LOOPBACK, Process, free_ports

_LOG = logging.getLogger(__name__)

_TRUST_STORE_PASSWORD = "public"
"""Java wants one. The store holds only certificates."""


@contextlib.contextmanager
def job_server(options: PipelineOptions, folder: Path) -> Iterator[Process | None]:
    """Run a job server that keeps its files in `folder`, or yield None if Beam is to start one."""
    flink, job = options.view_as(FlinkRunnerOptions), options.view_as(FlinkJobOptions)
    if flink.flink_submit_uber_jar:
        yield None
        return
    find_java()
    config = _config(options)
    if flink.flink_job_server_jar or not _can_gather(flink.flink_version):
        write_config(folder, config)
        job.flink_conf_dir = str(folder)
        yield None
        return

    rocksdb = "rocksdb" in f"{job.state_backend} {config.get('state.backend.type')}".lower()
    has_flink = is_local(options) and not is_packaged(options)
    classpath = job_classpath(local=has_flink, rocksdb=rocksdb, version=flink.flink_version)
    java = java_command(classpath, folder, _jvm_flags(options, has_flink))
    if config.get("security.ssl.rest.enabled"):
        config = _trust_store(java, folder) | config
    write_config(folder, config)
    job.flink_conf_dir = str(folder)
    job_port, expansion_port = free_ports(2)
    command = [
        *(*java, "Loopback", "JobServer", LOOPBACK, str(expansion_port), str(jars.FLINK_JARS)),
        f"--flink-master={flink.flink_master}",
        f"--artifacts-dir={folder / 'artifacts'}",
        f"--job-host={LOOPBACK}",
        f"--job-port={job_port}",
        "--artifact-port=0",
        "--expansion-port=-1",
    ]
    name = "The local Flink" if has_flink else "Beam's job server"
    if has_flink:
        _LOG.info("Starting a local Flink.")
    with Process(name, command, log=folder / "flink.log") as server:
        server.wait_for_port(job_port)
        options.view_as(PortableOptions).job_endpoint = f"{LOOPBACK}:{job_port}"
        session = options.view_as(SessionOptions)
        if not session.kafka_expansion_service:
            session.kafka_expansion_service = f"{LOOPBACK}:{expansion_port}"
            session.kafka_pack_records = True
        yield server


def _can_gather(version: str) -> bool:
    if version not in jars.FLINK_VERSIONS:
        return False
    if jars.can_gather(jars.FLINK_JARS) and jars.can_gather(jars.FLINK_VERSIONS[version]):
        return True
    _LOG.info("Maven is not installed, so Beam will download its own Flink job server.")
    return False


def _config(options: PipelineOptions) -> dict[str, object]:
    """The user's `--flink_conf_dir`, and the settings that Beam has no option for, or drops.

    Each of those settings can go once Beam passes it on.
    """
    job, session = options.view_as(FlinkJobOptions), options.view_as(SessionOptions)
    config = read_config(Path(job.flink_conf_dir)) if job.flink_conf_dir else {}
    if not is_local(options):
        # Beam 2.78 takes the scheme off --flink_master and speaks plain HTTP, and knows no path.
        url = urlsplit(session.flink_rest_url)
        config["security.ssl.rest.enabled"] = url.scheme == "https"
        return config | ({"rest.path": url.path} if url.path else {})
    (port,) = free_ports(1)
    session.flink_rest_url = f"http://{LOOPBACK}:{port}"
    config = {**ONE_MACHINE, **config, "rest.bind-port": str(port)}
    if job.savepoint_path:
        # Beam 2.77 gives --savepoint_path to a cluster alone: a local Flink would start empty.
        config["execution.state-recovery.path"] = job.savepoint_path
        config["execution.state-recovery.ignore-unclaimed-state"] = bool(
            job.allow_non_restored_state
        )
    return config


def _trust_store(java: list[str], folder: Path) -> dict[str, object]:
    """Settings that have Flink's client trust the authorities that Python does."""
    store = folder / "authorities.p12"
    arguments = [str(store), _TRUST_STORE_PASSWORD, os.environ.get("SSL_CERT_FILE", "")]
    subprocess.run([*java, "TrustStore", *arguments], check=True)
    return {
        "security.ssl.truststore": str(store),
        "security.ssl.truststore-password": _TRUST_STORE_PASSWORD,
        # Flink's defaults are ciphers that few proxies still accept.
        "security.ssl.algorithms": "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,"
        "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,TLS_RSA_WITH_AES_128_CBC_SHA",
    }


def _jvm_flags(options: PipelineOptions, has_flink: bool) -> list[str]:
    # Only a local streaming job does much in this JVM: a replay's work is all in Python.
    busy = has_flink and options.view_as(StandardOptions).streaming
    flags = () if busy else QUICK_START
    return [*flags, *options.view_as(JobServerOptions).job_server_jvm_properties]
