"""Flink's classpath: the gathered jars, and what is built from the sources in java/."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from fleet_beam.errors import UsageError
from fleet_beam.flink.jars import FLINK_JARS, cache_folder, filling, gather
from fleet_beam.flink.jvm import INSTALL, QUICK_START, find_java, java_command

_SOURCES = sorted(Path(__file__).with_name("java").glob("*.java"))
_OWN_JAR = "fleet-beam.jar"
_REGISTRARS = "org.apache.beam.sdk.expansion.service.ExpansionService$ExpansionServiceRegistrar"


def flink_classpath() -> list[Path]:
    """The jars, with Beam's runner mended and this project's own last. They are made once."""
    jars = gather(FLINK_JARS, "Flink")
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in (FLINK_JARS, *_SOURCES)))
    built = cache_folder() / f"built-{digest.hexdigest()[:12]}"
    runner = next(jar for jar in jars if jar.name.startswith("beam-runners-flink"))
    if not built.is_dir():
        with filling(built) as folder:
            folder.mkdir()
            own = _compile(jars, folder.with_name("classes")).rename(folder / _OWN_JAR)
            copy = shutil.copyfile(runner, folder / runner.name)
            java = java_command([*jars, own], folder.parent, QUICK_START)
            subprocess.run([*java, "MendRunner", copy], check=True)
    return [*(built / jar.name if jar == runner else jar for jar in jars), built / _OWN_JAR]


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
    (services / _REGISTRARS).write_text("PackRecords$Registrar\n", encoding="utf-8")
    # The job server sends its classpath to the cluster, and can send only files.
    return Path(shutil.make_archive(str(classes), "zip", classes))
