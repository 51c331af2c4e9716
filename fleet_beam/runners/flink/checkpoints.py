"""Moved to supervise/."""

from fleet_beam.runners.flink.supervise.checkpoints import *  # noqa: F403
