"""What Beam YAML needs beyond the public transforms: rejected rows as an error output."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import apache_beam as beam

from fleet_beam.transforms.estimate import EstimateButterflies


class YamlEstimateButterflies(beam.PTransform):
    """`EstimateButterflies`, with the same options.

    Args:
        error_handling: `{output: NAME}` sends the rejected rows to the output NAME.
    """

    def __init__(self, error_handling: Mapping[str, str] | None = None, **options: Any) -> None:
        super().__init__()
        self._estimate = EstimateButterflies(**options)
        self._error_output = error_handling["output"] if error_handling else None

    def expand(self, edges: beam.PCollection) -> beam.PCollection | dict[str, beam.PCollection]:
        if self._error_output is None:
            return edges | self._estimate
        estimates, rejected = edges | self._estimate.with_rejected()
        return {"estimates": estimates, self._error_output: rejected}
