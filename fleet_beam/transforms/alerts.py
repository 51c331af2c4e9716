"""`Alerts` and `Evidence`: from reports to the incidents that a person should look at."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import apache_beam as beam
from apache_beam.typehints.schemas import named_fields_from_element_type

from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import Alert, EvidenceRow, alerts_of, as_dict, evidence_of


class PlainAlert(NamedTuple):
    """An `Alert` whose times are text, and whose links are dictionaries."""

    key: str | None
    time: str | None
    window: str | None
    left: Sequence[str]
    right: Sequence[str]
    edges: int
    score: float
    threshold: float
    id: str
    sampled: bool
    links: Sequence[Mapping[str, str | None]]
    resembles: str | None


beam.coders.registry.register_coder(PlainAlert, beam.coders.RowCoder)


class Alerts(beam.PTransform):
    """Emits a row for each ring whose `alert` is true, which is once for each incident.

    The input is the output of `EstimateButterflies(rings=N)`, bounded or not. The output has a
    schema: `key`, `time` and `window` of the report, and `left`, `right`, `edges`, `score`,
    `threshold`, `id`, `sampled`, `links` and `resembles` of the ring. A runner may emit a row again
    after a restart, with the same `id`.

    Args:
        plain: Give times as text in ISO 8601, so that `beam.io.WriteToJson` can take the rows.
            For `json.dumps`, pass a row of either form through `as_dict`.
    """

    def __init__(self, label: str | None = None, *, plain: bool = False) -> None:
        super().__init__(label)
        self._plain = plain

    def expand(self, estimates: beam.PCollection) -> beam.PCollection:
        _require("rings", estimates, "Alerts")
        alerts = estimates | "Select" >> beam.FlatMap(alerts_of).with_output_types(Alert)
        if self._plain:
            return alerts | "Plain" >> beam.Map(_plain).with_output_types(PlainAlert)
        return alerts


class Evidence(beam.PTransform):
    """Emits a row for each edge of an incident, once, in the report in which it becomes known.

    The input is the output of `EstimateButterflies(rings=N)`, bounded or not. The output has a
    schema: the alert's `id`, the stream's `key`, the edge's `left`, `right` and `time`, and
    `reported_at`, the report's time. A runner may emit a row again after a restart.
    """

    def expand(self, estimates: beam.PCollection) -> beam.PCollection:
        _require("evidence", estimates, "Evidence")
        return estimates | "Select" >> beam.FlatMap(evidence_of).with_output_types(EvidenceRow)


def columns_of(rows: object) -> set[str] | None:
    """The fields of a PCollection's schema, or None if it has no schema to go by."""
    if not isinstance(rows, beam.PCollection):
        return set()
    try:
        return {name for name, _ in named_fields_from_element_type(rows.element_type)}
    except (TypeError, ValueError):
        return None


def _require(column: str, estimates: beam.PCollection, transform: str) -> None:
    columns = columns_of(estimates)
    if columns is not None and column not in columns:
        raise UsageError(
            f"{transform} takes estimates that have rings; give EstimateButterflies `rings`."
        )


def _plain(alert: Alert) -> PlainAlert:
    return PlainAlert(**as_dict(alert))
