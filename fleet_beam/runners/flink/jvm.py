"""Moved to launch/."""

from fleet_beam.runners.flink.launch.jvm import *  # noqa: F403
