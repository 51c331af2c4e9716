"""Moved to supervise/."""

from fleet_beam.runners.flink.supervise.metrics import *  # noqa: F403
