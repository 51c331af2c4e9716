"""Finds each stream's sharpest rise, and ranks the streams by it.

A rise is measured on the square root of the count. The plain difference would rank the ordinary
swings of the largest stream first, and the ratio would rank a step from 1 to 9. A rise says that
traffic has changed, and not why: a sale can lift the count more than a ring does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.report.estimates import codes


@dataclass(frozen=True)
class Series:
    """The reports of one stream and one window."""

    key: str | None
    window: str | None
    rows: NDArray[np.intp]
    """Where the reports are in the table, oldest first."""
    rise: int | None
    """The position in `rows` of the report that ends the sharpest rise, if the count ever rose."""
    before: float
    """The count that it rose from."""
    sharpness: float


def rank(estimates: pa.Table) -> list[Series]:
    """Every series in a table of estimates, the sharpest rise first."""
    keys, windows = codes(estimates["key"]), codes(estimates["window"])
    time = pc.fill_null(estimates["time"].cast(pa.int64()), 0).to_numpy()
    butterflies = estimates["butterflies"].to_numpy()
    group = keys * (windows.max() + 1) + windows
    order = np.lexsort((estimates["edges"].to_numpy(), time, group))
    first_tick = time.min()

    ranking = []
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        key, window = (estimates[name][rows[0]].as_py() for name in ("key", "window"))
        # A first report may carry history from before the run, which is no rise. But a window
        # reports at every tick, so one that turns up after the run's first tick was empty before.
        from_nothing = len(rows) == 1 or (window is not None and time[rows[0]] > first_tick)
        ranking.append(Series(key, window, rows, *_sharpest(butterflies[rows], from_nothing)))
    return sorted(ranking, key=lambda series: (-series.sharpness, series.key or ""))


def _sharpest(counts: NDArray[np.float64], from_nothing: bool) -> tuple[int | None, float, float]:
    counts = np.concatenate([[0 if from_nothing else counts[0]], counts])
    # With removals, an unbiased estimate can fall below zero.
    steps = np.diff(np.sqrt(np.maximum(counts, 0)))
    at = int(steps.argmax())
    return (at, float(counts[at]), float(steps[at])) if steps[at] > 0 else (None, 0.0, 0.0)
