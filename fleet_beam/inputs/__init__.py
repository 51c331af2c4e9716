"""From files, tables, rows and messages to batches of edges and their rejected rows.

plan, time_guess, diagnosis   before the job: settle every guess, and cut the splits
files, unpacking, formats     from a path to a `Source` (source), which yields raw columns:
    parquet, ipc              by way of tables
    delimited, matrix_market  by way of lines, dialect, delimiters, header, quoting, fields
    json_lines                by way of lines, json_array, json_records and records
in_memory                     raw columns from a pipeline's own tables, rows and messages
convert                       from raw columns to `Edges`, by the rules in values and times
"""

from fleet_beam.inputs.diagnosis import check_rejections
from fleet_beam.inputs.in_memory import (
    check_columns,
    messages_to_edges,
    rows_to_edges,
    table_to_edges,
)
from fleet_beam.inputs.options import ReadOptions
from fleet_beam.inputs.plan import plan_input
from fleet_beam.inputs.source import Split

__all__ = [
    "ReadOptions",
    "Split",
    "check_columns",
    "check_rejections",
    "messages_to_edges",
    "plan_input",
    "rows_to_edges",
    "table_to_edges",
]
