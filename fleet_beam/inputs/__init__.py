"""From files, tables, rows and messages to batches of edges and their rejected rows.

    plan, time_guess, diagnosis   before the job: settle every guess, and cut the splits
    files, unpacking, formats     from a path to a `Source` (source), which yields raw columns:
        parquet, ipc              by way of tables
        delimited, matrix_market  by way of lines, dialect, delimiters, header, quoting, fields
        json_lines                by way of lines, json_array, json_records and records
    in_memory                     raw columns from a pipeline's own tables, rows and messages
    convert                       from raw columns to `Edges`, by the rules in values and times

Names are imported on first use, so that the command line starts without Arrow or Beam.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fleet_beam.inputs.diagnosis import check_rejections
    from fleet_beam.inputs.in_memory import (
        check_columns,
        messages_to_edges,
        rows_to_edges,
        table_to_edges,
    )
    from fleet_beam.inputs.options import ReadOptions
    from fleet_beam.inputs.plan import InputPlan, plan_input
    from fleet_beam.inputs.source import Split

__all__ = [
    "InputPlan",
    "ReadOptions",
    "Split",
    "check_columns",
    "check_rejections",
    "messages_to_edges",
    "plan_input",
    "rows_to_edges",
    "table_to_edges",
]

_MODULES = {
    "InputPlan": "plan",
    "ReadOptions": "options",
    "Split": "source",
    "check_columns": "in_memory",
    "check_rejections": "diagnosis",
    "messages_to_edges": "in_memory",
    "plan_input": "plan",
    "rows_to_edges": "in_memory",
    "table_to_edges": "in_memory",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
