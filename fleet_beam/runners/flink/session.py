"""Moved to launch/."""

from fleet_beam.runners.flink.launch.session import *  # noqa: F403
