"""`WriteEstimates`, `WriteAlerts` and `WriteRejected`: results as Parquet."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.sinks.staging import Stage, StagedFile, publish
from fleet_beam.io.storage.folders import join
from fleet_beam.model.edges import REJECTED_SCHEMA
from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import ALERT_SCHEMA, REPORT_SCHEMA, arrow_schema
from fleet_beam.transforms.alerts import Alerts, columns_of


class _WriteResults(beam.PTransform):
    _folder: str
    _order: Sequence[str]
    _columns: pa.Schema
    """The columns that every element must have."""
    _takes: str

    def __init__(self, output: str | os.PathLike[str], overwrite: bool = False) -> None:
        super().__init__()
        self.file = StagedFile(
            os.fspath(output), self._folder, f"{self._folder}.parquet", overwrite
        )

    def expand(self, rows: Any) -> Any:
        sources = list(rows) if isinstance(rows, Sequence) else [rows]
        if not sources or not all(map(self._accepts, sources)):
            raise UsageError(f"{type(self).__name__} takes only {self._takes}.")
        if all(source.is_bounded for source in sources):
            self.file.check()
            stage = Stage(self.file, self._schema(sources[0]), self._order)
            named = {str(number): source for number, source in enumerate(sources)}
            return publish(named | "Stage" >> stage, self.file)
        from fleet_beam.io.sinks.live import WriteLive

        folder = join(self.file.root, self._folder)
        rows = sources[0] if len(sources) == 1 else sources | beam.Flatten()
        return rows | WriteLive(folder, self._schema(sources[0]), self.file.overwrite)

    def _accepts(self, rows: beam.PCollection) -> bool:
        if (columns := columns_of(rows)) is None:
            return rows.element_type is not EdgeBatch
        return columns >= set(self._columns.names)

    def _schema(self, rows: beam.PCollection) -> pa.Schema:
        return self._columns


class WriteEstimates(_WriteResults):
    """Writes the output of `EstimateButterflies` as compressed Parquet in `output/estimates/`.

    Bounded input becomes one file, which appears only when it is whole; the transform's output is
    then that file's path. Unbounded input is written as it comes, in folders by date.

    Args:
        output: A folder on any of Beam's file systems.
        overwrite: Replace earlier results, which are otherwise an error.
    """

    _folder = "estimates"
    _order = ("key", "time", "edges")
    _columns = REPORT_SCHEMA
    _takes = "the estimates of EstimateButterflies; with_rejected() gives (estimates, rejected)"

    def _schema(self, rows: beam.PCollection) -> pa.Schema:
        return arrow_schema(rows.element_type)


class WriteAlerts(_WriteResults):
    """Writes alerts to `output/alerts/`, in the manner of `WriteEstimates`.

    The input is the output of `Alerts`, or the estimates that it would take. Bounded input without
    an alert becomes an empty table. A live job that restarts writes no alert twice.
    """

    _folder = "alerts"
    _order = ("time", "key", "id")
    _columns = ALERT_SCHEMA
    _takes = "the output of Alerts, or the estimates of EstimateButterflies with `rings`"

    def expand(self, rows: Any) -> Any:
        if "rings" in (columns_of(rows) or ()):
            rows = rows | Alerts()
        return super().expand(rows)


class WriteRejected(_WriteResults):
    """Writes rejected rows to `output/rejected/`, in the manner of `WriteEstimates`.

    An element is one rejected row, or an Arrow table of them. The input may be a tuple of
    PCollections, which spares a runner from holding a flattened one in memory.
    """

    _folder = "rejected"
    _order = ("origin", "row")
    _columns = REJECTED_SCHEMA
    _takes = "the rejected rows of EstimateButterflies; with_rejected() gives (estimates, rejected)"
