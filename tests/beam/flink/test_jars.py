"""Gathering, with a script in Maven's place. The tests on servers use the real one."""

import pytest

from fleet_beam.model.errors import FleetBeamError
from fleet_beam.runners.flink.launch.jars import gather


@pytest.fixture
def listing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("FLEET_BEAM_CACHE", str(tmp_path / "cache"))
    (tmp_path / "jars.txt").write_text("# a comment\n\ngroup:artifact:1\n")
    return tmp_path / "jars.txt"


def maven(listing, last_words):
    script = listing.with_name("mvn")
    script.write_text(f'#!/bin/sh\ncd "${{4%/*}}"; mkdir jars; touch jars/a.jar; {last_words}')
    script.chmod(0o755)


def test_jars_are_gathered_once(listing):
    maven(listing, "grep -q '<artifactId>artifact<' pom.xml")
    first = gather(listing, "a test")
    maven(listing, "exit 1")
    assert gather(listing, "a test") == first
    assert [jar.name for jar in first] == ["a.jar"]


def test_a_failed_gathering_says_why_and_caches_nothing(listing):
    maven(listing, "echo '[ERROR] Could not transfer artifact'; exit 1")
    with pytest.raises(FleetBeamError, match="It said: Could not transfer artifact"):
        gather(listing, "a test")
    assert list(listing.with_name("cache").iterdir()) == []
