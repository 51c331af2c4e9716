"""Flink's classpath: the gathered jars, and what is built from the sources in ../java/."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.launch.jars import (
    FLINK_JARS,
    cache_folder,
    filling,
    flink_jars,
    gather,
)
from fleet_beam.runners.flink.launch.jvm import INSTALL, QUICK_START, find_java, java_command
from fleet_beam.runners.flink.options import FLINK_VERSION

_SOURCES = sorted((Path(__file__).parents[1] / "java").glob("*.java"))
_ROCKSDB = ("frocksdbjni", "flink-statebackend-rocksdb")
_SERVERS = ("flink-rpc-akka", "flink-shaded-zookeeper")
_REGISTRARS = "org.apache.beam.sdk.expansion.service.ExpansionService$ExpansionServiceRegistrar"


def job_classpath(
    *, local: bool, rocksdb: bool = False, version: str = FLINK_VERSION
) -> list[Path]:
    """The job server's jars. It sends them all to a cluster, so they are few and small."""
    jars = flink_jars(version)
    extras = (*_ROCKSDB, *_SERVERS) if local else _ROCKSDB if rocksdb else ()
    return [_built(jars) / "job.jar", *(jar for jar in jars if jar.name.startswith(extras))]


def cluster_classpath(version: str = FLINK_VERSION) -> list[Path]:
    """The jars of a job manager or task manager: none of Beam's."""
    jars = flink_jars(version)
    return [*(jar for jar in jars if not jar.name.startswith("beam-")), _built(jars) / "own.jar"]


def write_job_jar(target: Path, version: str) -> None:
    """Write one jar of all that a job needs and Flink's distribution lacks."""
    jars = flink_jars(version)
    built = _built(jars)
    beams = [jar for jar in gather(FLINK_JARS, "Beam") if not jar.name.startswith("slf4j-")]
    java = java_command([built / "job.jar"], target.parent, QUICK_START)
    files = [target, built / "own.jar", built / "runner.jar", *beams]
    command = [*java, "MergeJars", *map(str, files)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise OSError(done.stderr.partition("\n")[0])


def _built(jars: Sequence[Path]) -> Path:
    """A folder in the cache with own.jar, Beam's runner patched, and job.jar, which has all."""
    recipe = b"".join(file.read_bytes() for file in (Path(__file__), *_SOURCES))
    recipe += " ".join(jar.name for jar in jars).encode()
    built = cache_folder() / f"built-{hashlib.sha256(recipe).hexdigest()[:12]}"
    if not built.is_dir():
        with filling(built) as folder:
            folder.mkdir()
            work = folder.parent
            own = _compile(jars, work / "classes").rename(folder / "own.jar")
            runner = next(jar for jar in jars if jar.name.startswith("beam-runners-flink"))
            patched = shutil.copyfile(runner, folder / "runner.jar")
            parts = [jar for jar in jars if not jar.name.startswith((*_ROCKSDB, *_SERVERS))]
            java = java_command([own, *jars], work, QUICK_START)
            subprocess.run([*java, "PatchRunner", patched], check=True)
            subprocess.run(
                [*java, "MergeJars", folder / "job.jar", own, patched, *parts], check=True
            )
    return built


def _compile(jars: Sequence[Path], classes: Path) -> Path:
    command = [
        *(find_java(), *QUICK_START, "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"),
        *("--release", "11", "-cp", os.pathsep.join(map(str, jars)), "-d", str(classes)),
        *map(str, _SOURCES),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        said = " ".join((done.stderr + done.stdout).split())[:300]
        raise UsageError(f"{command[0]} is not a JDK of version 11 or later: {INSTALL}. ({said})")
    services = classes / "META-INF" / "services"
    services.mkdir(parents=True)
    (services / _REGISTRARS).write_text("KafkaTransforms\n", encoding="utf-8")
    return Path(shutil.make_archive(str(classes), "zip", classes))
