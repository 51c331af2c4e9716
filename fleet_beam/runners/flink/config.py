"""Moved to launch/."""

from fleet_beam.runners.flink.launch.config import *  # noqa: F403
