"""`Suspects`: from reports to a row for each account that has a score."""

from __future__ import annotations

import apache_beam as beam

from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import SuspectRow, suspects_of
from fleet_beam.transforms.alerts import columns_of


class Suspects(beam.PTransform):
    """Emits a row for each suspect of each report, to be joined with other facts by `id`.

    The input is the output of `EstimateButterflies(suspects=N)`, bounded or not. The output has a
    schema: `key`, `time` and `window` of the report, and `id`, `score`, `partners`, `sampled` and
    `cut` of the suspect. A runner may emit a row again after a restart.
    """

    def expand(self, estimates: beam.PCollection) -> beam.PCollection:
        columns = columns_of(estimates)
        if columns is not None and "suspects" not in columns:
            raise UsageError(
                "Suspects takes estimates that have suspects; give EstimateButterflies `suspects`."
            )
        return estimates | "Select" >> beam.FlatMap(suspects_of).with_output_types(SuspectRow)
