"""Gathering a list of jars with Maven, once, into the user's cache."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from fleet_beam.model.errors import FleetBeamError, UsageError
from fleet_beam.runners.flink.processes import Process

_LOG = logging.getLogger(__name__)

FLINK_JARS = Path(__file__).with_name("jars.txt")
FLINK_VERSIONS = {
    version: Path(__file__).with_name(f"jars-{version}.txt") for version in ("1.20", "2.1")
}
"""The versions of Flink that jars are listed for, each with the list that adds to FLINK_JARS."""

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>fleet-beam</groupId><artifactId>jars</artifactId><version>1</version>
  <packaging>pom</packaging>
  <build><plugins><plugin>
    <artifactId>maven-dependency-plugin</artifactId><version>3.8.1</version>
    <configuration>
      <outputDirectory>jars</outputDirectory>
      <artifactItems>{items}</artifactItems>
    </configuration>
  </plugin></plugins></build>
</project>
"""
_ITEM = (
    "<artifactItem><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    "</artifactItem>"
)


def cache_folder() -> Path:
    """Where jars are kept: $FLEET_BEAM_CACHE, else fleet-beam in the user's cache."""
    if chosen := os.environ.get("FLEET_BEAM_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fleet-beam"


def can_gather(listing: Path) -> bool:
    """Whether the listed jars are in the cache, or Maven is there to put them there."""
    return _folder_of(listing).is_dir() or shutil.which("mvn") is not None


def gather(listing: Path, purpose: str) -> list[Path]:
    """The jars that `listing` names, one group:artifact:version a line, fetched if need be."""
    folder = _folder_of(listing)
    if not folder.is_dir():
        _LOG.info("Gathering the jars for %s into %s. This happens once.", purpose, folder)
        _fetch(_coordinates(listing), folder)
    return sorted(folder.glob("*.jar"))


def flink_jars(version: str) -> list[Path]:
    """The jars of that version of Flink, of Beam's runner for it, and of the Kafka connector."""
    return [*gather(FLINK_VERSIONS[version], f"Flink {version}"), *gather(FLINK_JARS, "Beam")]


@contextlib.contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """Yield a scratch path to fill. One rename then turns it into `folder`, which appears whole."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="gathering-", dir=folder.parent) as name:
        yield Path(name, "jars")
        try:
            Path(name, "jars").rename(folder)
        except OSError:
            if not folder.is_dir():  # If it is there, another run has made it meanwhile.
                raise


def _coordinates(listing: Path) -> list[str]:
    lines = listing.read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def _folder_of(listing: Path) -> Path:
    digest = hashlib.sha256("\n".join(_coordinates(listing)).encode()).hexdigest()
    return cache_folder() / f"jars-{digest[:12]}"


def _fetch(coordinates: list[str], folder: Path) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise UsageError("Maven is needed to gather jars: install it (apt install maven)")
    with filling(folder) as jars:
        work = jars.parent
        items = "".join(_ITEM.format(*coordinate.split(":")) for coordinate in coordinates)
        (work / "pom.xml").write_text(_POM.format(items=items), encoding="utf-8")
        command = [maven, "-B", "-q", "-f", str(work / "pom.xml"), "dependency:copy"]
        with Process("Maven", command, log=work / "maven.log") as process:
            if process.wait() != 0:
                errors = [line for line in process.output().splitlines() if "[ERROR]" in line]
                cause = errors[0].partition("[ERROR]")[2] if errors else process.output()[-500:]
                raise FleetBeamError(
                    "Maven could not gather the jars; check the network and Maven's settings.xml, "
                    f"then try again. It said: {cause.strip()}"
                )
