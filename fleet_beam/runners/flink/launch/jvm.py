"""Commands that start a JVM for Flink, Beam or Kafka."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from fleet_beam.model.errors import UsageError

INSTALL = (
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
        raise UsageError(f"Flink needs Java, and there is none on the PATH: {INSTALL}")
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
