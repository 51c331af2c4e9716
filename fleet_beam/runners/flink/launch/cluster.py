"""Asking a session cluster what it is, and fitting a job's options to the answer."""

from __future__ import annotations

import argparse
import errno
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    PipelineOptions,
    PortableOptions,
)

from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.launch.jars import FLINK_VERSIONS
from fleet_beam.runners.flink.options import SessionOptions
from fleet_beam.runners.flink.rest import Flink

_DEFAULT_PORTS = {"http": 8081, "https": 443}


@dataclass(frozen=True)
class Cluster:
    """What a session cluster says of itself."""

    url: str
    version: str
    """Major and minor, as in `1.20`."""
    parallelism: int
    """Its default."""
    state_backend: str | None
    checkpoint_folder: str | None
    is_here: bool
    """Whether its task managers run on this machine, and so can reach workers on loopback."""

    @classmethod
    def at(cls, master: str) -> Cluster:
        """Ask the cluster whose REST API is at `master`: HOST:PORT, or a URL."""
        try:
            flink = Flink(_url(master))
            version = flink.get("config")["flink-version"]
            config = {entry["key"]: entry["value"] for entry in flink.get("jobmanager/config")}
            addresses = [manager["path"] for manager in flink.get("taskmanagers")["taskmanagers"]]
        except (OSError, ValueError, LookupError, TypeError) as error:
            cause = getattr(error, "reason", error)
            cure = (
                "name its certificate authority's file in $SSL_CERT_FILE"
                if "CERTIFICATE_VERIFY_FAILED" in str(cause)
                else "give --flink_master the HOST:PORT or URL of a job manager's REST API, or "
                "leave it out to run on a local Flink"
            )
            raise UsageError(f"no Flink answers at {master} ({cause}): {cure}") from None
        job_manager = (
            f"//{config.get('jobmanager.rpc.address')}:{config.get('jobmanager.rpc.port')}"
        )
        return cls(
            url=flink.url,
            version=".".join(version.replace("-", ".").split(".")[:2]),
            parallelism=int(config.get("parallelism.default", 1)),
            state_backend=config.get("state.backend.type") or config.get("state.backend"),
            checkpoint_folder=config.get("execution.checkpointing.dir")
            or config.get("state.checkpoints.dir"),
            is_here=all(map(_listens_here, addresses or [job_manager])),
        )

    def fit(self, options: PipelineOptions, flags: Sequence[str]) -> None:
        """Set in `options` what follows from the cluster, unless the user's `flags` set it."""
        flink, portable = options.view_as(FlinkRunnerOptions), options.view_as(PortableOptions)
        if not self.is_here and portable.environment_type in (None, "LOOPBACK"):
            raise UsageError(
                f"the task managers of {flink.flink_master} are not on this machine, so they need "
                "Python workers beside them: say where those are, as in "
                "--environment_type=EXTERNAL --environment_config=localhost:50000"
            )
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("--flink_version")
        parser.add_argument("--sdk_worker_parallelism", default=self.parallelism)
        given, _ = parser.parse_known_args(flags)
        if not (portable.job_endpoint or flink.flink_job_server_jar):
            flink.flink_version = self._runner_version(given.flink_version)
        # Beam takes no path here. The job server's configuration has it.
        flink.flink_master = self.url.removesuffix(urlsplit(self.url).path)
        options.view_as(SessionOptions).flink_rest_url = self.url
        if flink.parallelism < 1:
            flink.parallelism = self.parallelism
            portable.sdk_worker_parallelism = given.sdk_worker_parallelism

    def _runner_version(self, asked: str | None) -> str:
        runs = f"the cluster at {self.url} runs Flink {self.version}"
        if asked not in (None, self.version):
            raise UsageError(f"{runs}, and --flink_version is {asked}; leave that option out")
        if asked is None and self.version not in FLINK_VERSIONS:
            raise UsageError(
                f"{runs}, and fleet-beam has runners for {' and '.join(FLINK_VERSIONS)}; use such "
                "a cluster, or name a job server for this one with --flink_job_server_jar"
            )
        return self.version


def _url(master: str) -> str:
    url = urlsplit(master if "://" in master else f"http://{master}")
    if url.scheme not in _DEFAULT_PORTS or not url.hostname:
        raise ValueError("it is not an http:// or https:// address")
    port = "" if url.port else f":{_DEFAULT_PORTS[url.scheme]}"
    return f"{url.scheme}://{url.netloc}{port}{url.path.rstrip('/')}"


def _listens_here(address: str) -> bool:
    """Whether a process of this machine has the host and port of `address`, a URL.

    The REST API's own address cannot tell, since a port-forward makes any cluster look local. So
    this tries to bind the address. Only an address of this machine can fail as "in use".
    """
    try:
        url = urlsplit(address)
        found = socket.getaddrinfo(url.hostname, url.port or 0, type=socket.SOCK_STREAM)
    except (OSError, ValueError):
        return False
    for family, kind, _, _, place in found:
        try:
            with socket.socket(family, kind) as probe:
                probe.bind(place)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                return True
    return False
