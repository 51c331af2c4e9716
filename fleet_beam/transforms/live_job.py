"""The live pipeline that `fleet-beam stream` runs and `fleet-beam package` packages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from fleet_beam.model.settings import Settings
from fleet_beam.transforms.alerts import Alerts
from fleet_beam.transforms.estimate import EstimateButterflies
from fleet_beam.transforms.write import WriteAlerts, WriteEstimates, WriteRejected


@dataclass(frozen=True)
class LiveJob:
    """Read, estimate, write."""

    read: beam.PTransform
    estimating: Mapping[str, Any]
    """The arguments of `EstimateButterflies`."""
    output: str
    overwrite: bool
    send_alerts: beam.PTransform | None
    servers: str | None
    """Kafka's brokers, if the messages come from there."""
    reading: Mapping[str, Any]
    """The topic, and the options that decide which edges a message gives."""
    removals: bool
    """Whether a message can remove an edge."""

    @property
    def settings(self) -> Settings:
        """How its streams are sketched, and when they report."""
        return EstimateButterflies(**self.estimating).settings.with_removals(self.removals)

    def recorded(self) -> dict[str, Any]:
        """The options that its state depends on, and that a restart must not change."""
        resumes = bool(self.estimating.get("resume"))
        return {**self.settings.recorded(), **self.reading, "resume": resumes}

    def resuming(self, algorithm: str | None) -> LiveJob:
        """The job for state that was made with `algorithm`. New keys keep to what `auto` meant."""
        kept = self.settings.resuming(algorithm).algorithm
        if kept == self.settings.algorithm:
            return self
        return replace(self, estimating={**self.estimating, "algorithm": kept})

    def build(self, options: PipelineOptions) -> beam.Pipeline:
        """The pipeline. Its labels are part of every checkpoint."""
        pipeline = beam.Pipeline(options=options)
        estimate = EstimateButterflies(**self.estimating).with_rejected()
        estimates, rejected = pipeline | "Read" >> self.read | "Estimate" >> estimate
        _ = estimates | "WriteEstimates" >> WriteEstimates(self.output, self.overwrite)
        _ = rejected | "WriteRejected" >> WriteRejected(self.output, self.overwrite)
        if self.settings.rings:
            alerts = estimates | "Alerts" >> Alerts()
            _ = alerts | "WriteAlerts" >> WriteAlerts(self.output, self.overwrite)
            if self.send_alerts:
                _ = alerts | "AlertTopic" >> self.send_alerts
        return pipeline
