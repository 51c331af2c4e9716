"""Count butterflies in streams of bipartite edges with Apache Beam.

`ReadEdges`, `ReadKafka` and `ReadPubSub` bring edges in, as `EdgeBatch`es. `EstimateButterflies`
keeps a sketch of each stream and reports on it, and `Alerts` picks out the rings to look at. The
`Write` transforms store what comes out. `estimate` does all of that in one call.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fleet_beam.model.errors import FleetBeamError, InputError, OutputError, UsageError

if TYPE_CHECKING:
    from fleet_beam.io.edge_batch import EdgeBatch
    from fleet_beam.model.reports import as_dict
    from fleet_beam.runners.flink.launch.session import on_flink
    from fleet_beam.runners.flink.options import flink_options
    from fleet_beam.transforms.alerts import Alerts, Evidence
    from fleet_beam.transforms.combine import ButterfliesCombineFn
    from fleet_beam.transforms.estimate import EstimateButterflies
    from fleet_beam.transforms.one_call import estimate
    from fleet_beam.transforms.read import ReadEdges
    from fleet_beam.transforms.read_kafka import ReadKafka
    from fleet_beam.transforms.read_pubsub import ReadPubSub
    from fleet_beam.transforms.suspects import Suspects
    from fleet_beam.transforms.write import (
        WriteAlerts,
        WriteEstimates,
        WriteEvidence,
        WriteRejected,
        WriteSuspects,
    )
    from fleet_beam.transforms.write_kafka import WriteAlertsToKafka

__all__ = [
    "Alerts",
    "ButterfliesCombineFn",
    "EdgeBatch",
    "EstimateButterflies",
    "Evidence",
    "FleetBeamError",
    "InputError",
    "OutputError",
    "ReadEdges",
    "ReadKafka",
    "ReadPubSub",
    "Suspects",
    "UsageError",
    "WriteAlerts",
    "WriteAlertsToKafka",
    "WriteEstimates",
    "WriteEvidence",
    "WriteRejected",
    "WriteSuspects",
    "as_dict",
    "estimate",
    "flink_options",
    "on_flink",
]

# Beam takes over a second to import, so what needs it is loaded on first use.
_MODULES = {
    "Alerts": "transforms.alerts",
    "ButterfliesCombineFn": "transforms.combine",
    "EdgeBatch": "io.edge_batch",
    "EstimateButterflies": "transforms.estimate",
    "Evidence": "transforms.alerts",
    "Suspects": "transforms.suspects",
    "ReadEdges": "transforms.read",
    "ReadKafka": "transforms.read_kafka",
    "WriteAlertsToKafka": "transforms.write_kafka",
    "ReadPubSub": "transforms.read_pubsub",
    "WriteAlerts": "transforms.write",
    "WriteEstimates": "transforms.write",
    "WriteRejected": "transforms.write",
    "WriteEvidence": "transforms.write",
    "WriteSuspects": "transforms.write",
    "as_dict": "model.reports",
    "estimate": "transforms.one_call",
    "flink_options": "runners.flink.options",
    "on_flink": "runners.flink.launch.session",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
