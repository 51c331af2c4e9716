"""`estimate`: a replay in one call, for notebooks and scripts."""

from __future__ import annotations

import difflib
import inspect
import os
import sys
import tempfile
import warnings
from contextlib import ExitStack
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fleet_beam.io.progress_bar import progress_bar
from fleet_beam.io.storage import folders
from fleet_beam.model.errors import UsageError
from fleet_beam.transforms.estimate import EstimateButterflies
from fleet_beam.transforms.read import ReadEdges
from fleet_beam.transforms.replay import LEFT_ALONE, Summary, replay

_REASONS_SHOWN = 5


def estimate(
    data: Any, *, output: str | os.PathLike[str] | None = None, **options: Any
) -> pa.Table:
    """Replay `data` in this process, and return the reports that `fleet-beam estimate` would write.

    >>> import fleet_beam as fb
    >>> orders = pa.table({"user": ["ann", "ann", "bob", "bob"], "item": [1, 2, 1, 2]})
    >>> fb.estimate(orders, left="user", right="item")["butterflies"].to_pylist()
    [1.0]

    Args:
        data: One or more paths, a pandas or Polars frame, a DuckDB result, or anything else with
            the Arrow stream interface.
        output: A folder in which to keep the reports, the alerts and the rejected rows. Without it
            nothing is left on disk, and a warning says how many rows were rejected, and why.
        options: Any argument of `ReadEdges` or `EstimateButterflies`.
    """
    reading, estimating = _share_out(options)
    transform = EstimateButterflies(**estimating)
    with ExitStack() as stack:
        read = ReadEdges(
            data, **{"whole_files": True, "allow_empty": "until" in options, **reading}
        )
        stack.callback(read.plan.cleanup)
        if read.columns.left is None or read.columns.right is None:
            print(*read.plan.description, sep="\n", file=sys.stderr)
        if output is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fleet-beam-"))
        else:
            folder = os.fspath(output)
        with progress_bar() as advance:
            overwrite = bool(options.get("overwrite"))
            done = replay(read, transform, folder, overwrite=overwrite, on_progress=advance)
        with folders.open_file(done.estimates) as file:
            reports = pq.ParquetFile(file).read()
    for doubt in _doubts(done, kept=output is not None):
        warnings.warn(doubt, stacklevel=2)
    return reports


def _share_out(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the source, and those of the estimator."""
    of_source = list(inspect.signature(ReadEdges).parameters)[1:]
    known = [*of_source, *inspect.signature(EstimateButterflies).parameters]
    for name in options.keys() - known:
        close = difflib.get_close_matches(name, known, n=1)
        cure = f"did you mean `{close[0]}`?" if close else "see help(fleet_beam.estimate)."
        raise UsageError(f"There is no option `{name}`; {cure}")
    return (
        {name: value for name, value in options.items() if name in of_source},
        {name: value for name, value in options.items() if name not in of_source},
    )


def _doubts(totals: Summary, kept: bool) -> list[str]:
    if totals.left_alone:
        return [LEFT_ALONE]
    doubts = list(totals.doubts)
    reasons = totals.rejected | ({"late": totals.late} if totals.late else {})
    if reasons:
        shown = [f"{reason} ({rows:,})" for reason, rows in list(reasons.items())[:_REASONS_SHOWN]]
        where = "They are in the output's rejected/." if kept else "Give `output` to keep them."
        doubts.append(
            f"{sum(reasons.values()):,} of {totals.rows:,} rows were rejected: "
            f"{', '.join(shown)}. {where}"
        )
    if totals.repeats:
        doubts.append(
            f"The input repeats edges (at least {totals.repeats:,}) and fleet3 counts every "
            'repeat, so its estimates are too high; use algorithm="plus".'
        )
    return doubts
