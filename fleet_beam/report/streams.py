"""The data of the view of counts: each stream's chart, and its top vertices."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.report.estimates import StoredEstimates
from fleet_beam.report.points import POINTS_A_CHART, outline, points_each
from fleet_beam.report.rises import Series, rank

# What keeps the page small enough to open at once, however long the run was.
_POINTS_A_PAGE = 500_000
_LEADERS = 50
_VERTICES_A_PAGE = 200_000


def describe_streams(stored: StoredEstimates, rings: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Every series, the sharpest rise first. Each keeps its reports at the ticks of `rings`."""
    counts, ranking = stored.counts, rank(stored.counts)
    x = stored.ticks(counts).to_numpy()
    y, lower, upper = (counts[name].to_numpy() for name in ("butterflies", "lower", "upper"))
    exact = pc.fill_null(counts["exact"], False).to_numpy()
    learning, cut = (counts[name].to_numpy() for name in ("learning", "rings_cut"))
    ring_ticks = defaultdict(list)
    for ring in rings:
        ring_ticks[ring["key"]].append(ring["tick"])

    share = points_each(_POINTS_A_PAGE, len(ranking))
    drawn, moments, marked = [], [], []
    for place, series in enumerate(ranking):
        rows, rise = series.rows, series.rise
        keep = [rise - 1, rise] if rise else []
        if series.key in ring_ticks:
            keep += np.flatnonzero(np.isin(x[rows], ring_ticks[series.key])).tolist()
            marked += rows[keep].tolist()
        drawn.append(rows[outline(y[rows], POINTS_A_CHART if place < _LEADERS else share, keep)])
        moments.append(rows[-1 if rise is None else rise])
    # Ticks are shared between streams, so each is written once and referred to by position.
    ticks = np.unique(x[np.concatenate(drawn)])
    top = _top_vertices(stored, moments + marked, drawn)

    def describe(series: Series, rows: NDArray[np.intp], moment: int) -> dict[str, Any]:
        sampled = not exact[rows].all()
        return {
            "key": series.key,
            "window": series.window,
            "reports": len(series.rows),
            "moment": int(np.flatnonzero(rows == moment)[0]),
            "before": None if series.rise is None else round(series.before),
            "x": np.searchsorted(ticks, x[rows]).tolist(),
            "y": _whole(y[rows]),
            "lower": _whole(lower[rows]) if sampled else None,
            "upper": _whole(upper[rows]) if sampled else None,
            "exact": exact[rows].astype(int).tolist() if sampled else None,
            "top": {at: top[row] for at, row in enumerate(rows.tolist()) if row in top},
            **({"cut": int(cut[series.rows].sum())} if cut[series.rows].any() else {}),
            **_learning(x[series.rows], int(learning[series.rows[-1]])),
        }

    return {
        "timed": stored.timed,
        "ticks": ticks.tolist(),
        "reports": len(counts),
        "algorithms": counts["algorithm"].unique().to_pylist(),
        "series": list(map(describe, ranking, drawn, moments)),
    }


def _learning(ticks: NDArray[np.int64], reports: int) -> dict[str, Any]:
    """How many more reports a stream must make before one can alert, and when the last is due."""
    if not reports:
        return {}
    until = int(ticks[-1] + reports * np.diff(ticks).min()) if len(ticks) > 1 else None
    return {"learning": reports, "learnsUntil": until}


def _top_vertices(
    stored: StoredEstimates, moments: list[int], drawn: list[NDArray[np.intp]]
) -> dict[int, list[list[list[Any]]]]:
    """The top vertices of each series' moment, and of the leaders' other points as room allows."""

    def read(rows: NDArray[np.intp]) -> dict[int, list[list[list[Any]]]]:
        return {
            row: [
                [[vertex["id"], round(vertex["butterflies"])] for vertex in side or ()]
                for side in sides.values()
            ]
            for row, sides in stored.top_vertices(rows)
            if any(side is not None for side in sides.values())
        }

    top = read(np.array(moments))
    if not top:
        return top
    longest = max(len(left) + len(right) for left, right in top.values())
    return top | read(np.concatenate(drawn)[: _VERTICES_A_PAGE // max(longest, 2)])


def _whole(values: NDArray[np.float64]) -> list[int | None]:
    finite = np.isfinite(values).tolist()
    return [round(v) if ok else None for v, ok in zip(values.tolist(), finite, strict=True)]
