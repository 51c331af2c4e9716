"""Moved to launch/."""

from fleet_beam.runners.flink.launch.jars import *  # noqa: F403
