"""Refusing FnApiRunner, which fires timers before the watermark of unbounded input has come.

Retire this with a Beam that has mended apache/beam#35168.
"""

from __future__ import annotations

import traceback

import apache_beam as beam

from fleet_beam.model.errors import UsageError

_REFUSAL = (
    "FnApiRunner, which DirectRunner may choose, closes ticks before their edges have come, so it "
    "cannot take unbounded input. Run the job on Flink, with fleet_beam.on_flink, or on Dataflow; "
    "in a test, give a TestStream to BundleBasedDirectRunner."
)


def check_named_runner(pipeline: beam.Pipeline) -> None:
    """Refuse it while the pipeline is built."""
    if type(pipeline.runner).__name__ == "FnApiRunner":
        raise UsageError(_REFUSAL)


def check_calling_runner() -> None:
    """Refuse it from a DoFn. DirectRunner chooses a runner only once the pipeline is run."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    if any(module.endswith(".fn_api_runner.fn_runner") for module in modules):
        raise UsageError(_REFUSAL)
