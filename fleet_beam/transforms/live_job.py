"""The live pipeline that `fleet-beam stream` runs and `fleet-beam package` packages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from fleet_beam.model.errors import UsageError
from fleet_beam.model.settings import Settings, check_recorded
from fleet_beam.transforms.estimate import EstimateButterflies
from fleet_beam.transforms.write import write_tables

_COLUMNS = ("left", "right", "key", "time", "change")
_SHAPING = ("split", "where", "fold_case")
"""These too decide which edges a message gives. They are recorded only when they are set."""


def recorded_options(
    topic: str | None, reading: Mapping[str, Any], estimate: EstimateButterflies
) -> dict[str, Any]:
    """The options that a live job's state depends on, and that a restart must not change."""
    return {
        **_settings(reading, estimate).recorded(),
        "topic": topic,
        **{name: _as_typed(reading.get(name)) for name in _COLUMNS},
        **{name: reading[name] for name in _SHAPING if reading.get(name)},
        "resume": estimate.resumes,
    }


def check_restart(stored: Mapping[str, Any], current: Mapping[str, Any], what: str) -> None:
    """Refuse to go on from `what` with these `recorded_options`."""
    if not stored or not current:
        return
    check_recorded(stored, current, what)
    # A sink's state cannot be dropped, and a new sink must come after all the others.
    for name in ("rings", "suspects"):
        was, is_now = stored.get(name), current.get(name)
        if (was and not is_now) or (is_now and not was and stored.get("suspects")):
            before, after = ("with", "without") if was else ("without", "with")
            raise UsageError(
                f"{what} was made {before} `{name}` and cannot be resumed {after} `{name}`; use "
                "the old options, or start afresh."
            )


def _settings(reading: Mapping[str, Any], estimate: EstimateButterflies) -> Settings:
    removals = reading.get("change") is not None or reading.get("message_format") == "debezium"
    return estimate.settings.with_removals(removals)


def _as_typed(column: Any) -> str | None:
    """A column's name or position, or a list of them, as a flag gives it."""
    if isinstance(column, list | tuple):
        return ",".join(map(str, column))
    return None if column is None else str(column)


@dataclass(frozen=True)
class LiveJob:
    """Read, estimate, write."""

    read: beam.PTransform
    servers: str | None
    """Kafka's brokers, if the messages come from there."""
    topic: str | None
    reading: Mapping[str, Any]
    """The message options that `read` was given."""
    estimating: Mapping[str, Any]
    """The arguments of `EstimateButterflies`."""
    output: str
    send_alerts: beam.PTransform | None

    @property
    def overwrite(self) -> bool:
        """Whether it replaces the results that `output` has."""
        return bool(self.estimating.get("overwrite"))

    @property
    def settings(self) -> Settings:
        """How its streams are sketched, and when they report."""
        return _settings(self.reading, EstimateButterflies(**self.estimating))

    def recorded(self) -> dict[str, Any]:
        """Its `recorded_options`."""
        return recorded_options(self.topic, self.reading, EstimateButterflies(**self.estimating))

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
        write_tables(
            estimates,
            rejected,
            self.output,
            self.settings,
            overwrite=self.overwrite,
            sides=(self.reading.get("left"), self.reading.get("right")),
            send_alerts=self.send_alerts,
        )
        return pipeline
