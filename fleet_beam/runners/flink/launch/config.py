"""Flink's configuration files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.processes import LOOPBACK

ONE_MACHINE = {
    "jobmanager.bind-host": LOOPBACK,
    "jobmanager.rpc.address": LOOPBACK,
    "rest.address": LOOPBACK,
    "rest.bind-address": LOOPBACK,
    "taskmanager.bind-host": LOOPBACK,
    "taskmanager.host": LOOPBACK,
    # Each output of a replay's steps would take 512 network buffers a slot, which is too many.
    "taskmanager.network.sort-shuffle.min-buffers": 32,
    # The status line can be no fresher than these.
    "metrics.fetcher.update-interval": "2s",
    "web.refresh-interval": 1000,
}
"""For a small cluster that listens on this machine alone."""


def write_config(folder: Path, config: Mapping[str, object]) -> None:
    """Make `folder` a configuration directory for Flink."""
    (folder / "config.yaml").write_text(yaml.safe_dump(dict(config)), encoding="utf-8")


def read_config(folder: Path) -> dict[str, object]:
    """The settings in a configuration directory, by their dotted names."""
    try:
        if (legacy := folder / "flink-conf.yaml").exists():
            # Despite its name it is not YAML: a value is whatever follows the first colon.
            lines = (line.partition("#")[0] for line in legacy.read_text("utf-8").splitlines())
            pairs = (line.partition(": ") for line in lines)
            return {name.strip(): value.strip() for name, _, value in pairs if value.strip()}
        return dict(_flatten(yaml.safe_load((folder / "config.yaml").read_bytes()) or {}))
    except (OSError, ValueError, AttributeError, yaml.YAMLError) as error:
        raise UsageError(
            f"--flink_conf_dir needs a folder with Flink's config.yaml, and {folder} has none "
            f"that can be read ({getattr(error, 'strerror', None) or type(error).__name__})"
        ) from None


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
