"""Moved to launch/."""

from fleet_beam.runners.flink.launch.classpath import *  # noqa: F403
