"""Commands that start a JVM for Flink, Beam or Kafka."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from fleet_beam.errors import UsageError

_INSTALL = (
    "install JDK 17 and Maven "
    "(apt install openjdk-17-jdk-headless maven, or brew install openjdk@17 maven)"
)
_OPENED_PACKAGES = (
    *("java.io", "java.lang", "java.lang.reflect", "java.net", "java.nio", "java.text"),
    *("java.time", "java.util", "java.util.concurrent", "java.util.concurrent.atomic"),
    *("java.util.concurrent.locks", "sun.nio.ch"),
)
QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
"""For a JVM that has little to do once it has started."""


def find_java() -> str:
    """The java launcher: that of $JAVA_HOME, else the one on the PATH."""
    home = os.environ.get("JAVA_HOME")
    java = (home and shutil.which("java", path=Path(home) / "bin")) or shutil.which("java")
    if not java:
        raise UsageError(f"Flink needs Java, and there is none on the PATH: {_INSTALL}")
    return java


def java_command(classpath: Sequence[Path], temporary: Path, flags: Sequence[str]) -> list[str]:
    """The command for a JVM, up to its main class."""
    return [
        find_java(),
        *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in _OPENED_PACKAGES),
        "-XX:-UsePerfData",
        f"-Djava.io.tmpdir={temporary}",
        "-Dorg.slf4j.simpleLogger.showDateTime=true",
        "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss",
        *flags,
        *("-cp", os.pathsep.join(map(str, classpath))),
    ]


def compile_launchers(jars: Sequence[Path], folder: Path) -> Path:
    """Compile the Java files beside this module, and give a jar of them."""
    classes = folder / "launchers"
    command = [
        *(find_java(), *QUICK_START, "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"),
        *("-cp", os.pathsep.join(map(str, jars)), "-d", str(classes)),
        *map(str, Path(__file__).parent.glob("*.java")),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        said = " ".join((done.stderr + done.stdout).split())[:300]
        raise UsageError(f"{command[0]} is not a JDK of version 11 or later: {_INSTALL}. ({said})")
    # The job server sends its classpath to the cluster, and can send only files.
    return Path(shutil.make_archive(str(classes), "zip", classes)).rename(f"{classes}.jar")


def mend_runner(classpath: Sequence[Path], folder: Path) -> list[Path]:
    """`classpath`, with a copy of Beam's Flink runner that MendSource.java has been through."""
    runner = next(jar for jar in classpath if jar.name.startswith("beam-runners-flink"))
    copy = Path(shutil.copyfile(runner, folder / runner.name))
    command = [*java_command(classpath, folder, QUICK_START), "MendSource", str(copy)]
    subprocess.run(command, check=True)
    return [copy if jar == runner else jar for jar in classpath]
