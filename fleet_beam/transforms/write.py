"""The transforms that write the tables of results as Parquet."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.sinks.staged_file import StagedTable
from fleet_beam.io.sinks.staging import Draft, Stage, publish
from fleet_beam.model import tables
from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import arrow_schema
from fleet_beam.model.settings import Settings
from fleet_beam.transforms.alerts import Alerts, Evidence, columns_of
from fleet_beam.transforms.suspects import Suspects

Sides = tuple[Any, Any]
"""What the run's `left` and `right` were called, for the report to show."""


class _WriteTable(beam.PTransform):
    _table: tables.Table
    _select: type[beam.PTransform] | None = None
    """The transform that takes the table's rows out of reports."""
    _takes: str

    def __init__(self, output: str | os.PathLike[str], overwrite: bool = False) -> None:
        super().__init__()
        self._file = StagedTable(os.fspath(output), self._table, overwrite)
        self._metadata: dict[str, str] = {}

    def _naming(self, sides: Sides) -> _WriteTable:
        """Have the files' footers hold the names of the sides."""
        self._metadata = tables.run_metadata(sides)
        return self

    def expand(self, rows: Any) -> Any:
        if self._select and self._table.option in (columns_of(rows) or ()):
            rows = rows | self._select()
        sources = list(rows) if isinstance(rows, Sequence) else [rows]
        if not sources or not all(map(self._accepts, sources)):
            raise UsageError(f"{type(self).__name__} takes only {self._takes}.")
        file, schema = self._file, self._schema(sources[0])
        if all(source.is_bounded for source in sources):
            file.check()
            stage = Stage(Draft(file, schema, self._table.order), self._metadata)
            named = {str(number): source for number, source in enumerate(sources)}
            return publish(named | "Stage" >> stage, file)
        from fleet_beam.io.sinks.live import WriteLive

        rows = sources[0] if len(sources) == 1 else sources | beam.Flatten()
        schema = schema.with_metadata(self._metadata)
        return rows | WriteLive(file.root, self._table, schema, file.overwrite)

    def _accepts(self, rows: beam.PCollection) -> bool:
        if (columns := columns_of(rows)) is None:
            return rows.element_type is not EdgeBatch
        return columns >= set(self._table.schema.names)

    def _schema(self, rows: beam.PCollection) -> pa.Schema:
        return self._table.schema


class WriteEstimates(_WriteTable):
    """Writes the output of `EstimateButterflies` as compressed Parquet in `output/estimates/`.

    Bounded input becomes one file, which appears only when it is whole; the transform's output is
    then that file's path. Unbounded input is written as it comes, in folders by date.

    Args:
        output: A folder on any of Beam's file systems.
        overwrite: Replace earlier results, which are otherwise an error. Files that fleet-beam did
            not write are left alone.
    """

    _table = tables.ESTIMATES
    _takes = "the estimates of EstimateButterflies; with_rejected() gives (estimates, rejected)"

    def _schema(self, rows: beam.PCollection) -> pa.Schema:
        return arrow_schema(rows.element_type)


class WriteAlerts(_WriteTable):
    """Writes alerts to `output/alerts/`, in the manner of `WriteEstimates`.

    The input is the output of `Alerts`, or the estimates that it would take. Bounded input without
    an alert becomes an empty table. A live job that restarts writes no alert twice.
    """

    _table = tables.ALERTS
    _select = Alerts
    _takes = "the output of Alerts, or the estimates of EstimateButterflies with `rings`"


class WriteEvidence(_WriteTable):
    """Writes the edges of incidents to `output/evidence/`, in the manner of `WriteAlerts`."""

    _table = tables.EVIDENCE
    _select = Evidence
    _takes = "the output of Evidence, or the estimates of EstimateButterflies with `rings`"


class WriteSuspects(_WriteTable):
    """Writes a row for each suspect to `output/suspects/`, in the manner of `WriteAlerts`."""

    _table = tables.SUSPECTS
    _select = Suspects
    _takes = "the output of Suspects, or the estimates of EstimateButterflies with `suspects`"


class WriteRejected(_WriteTable):
    """Writes rejected rows to `output/rejected/`, in the manner of `WriteEstimates`.

    An element is one rejected row, or an Arrow table of them. The input may be a tuple of
    PCollections, which spares a runner from holding a flattened one in memory.
    """

    _table = tables.REJECTED
    _takes = "the rejected rows of EstimateButterflies; with_rejected() gives (estimates, rejected)"


def write_tables(
    estimates: beam.PCollection,
    rejected: beam.PCollection,
    output: str,
    settings: Settings,
    *,
    overwrite: bool = False,
    sides: Sides = (None, None),
    send_alerts: beam.PTransform | None = None,
) -> None:
    """Write every table that `settings` asks for.

    Savepoints depend on these steps' labels and on their order. A new step with state goes last,
    but before `send_alerts`, which has none and may come and go.
    """

    def write(rows: beam.PCollection, sink: type[_WriteTable]) -> None:
        _ = rows | sink.__name__ >> sink(output, overwrite)._naming(sides)

    write(estimates, WriteEstimates)
    write(rejected, WriteRejected)
    if settings.rings:
        alerts = estimates | "Alerts" >> Alerts()
        write(alerts, WriteAlerts)
        write(estimates | "Evidence" >> Evidence(), WriteEvidence)
    if settings.suspects:
        write(estimates | "Suspects" >> Suspects(), WriteSuspects)
    if settings.rings and send_alerts:
        _ = alerts | "AlertTopic" >> send_alerts
