"""Chooses the points to draw of a series that has more than a chart can show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

POINTS_A_CHART = 2_000
_FEWEST_POINTS = 8


def points_each(points_a_page: int, series: int) -> int:
    """How many points each series may have, so that the page opens at once."""
    return min(max(points_a_page // series, _FEWEST_POINTS), POINTS_A_CHART)


def outline(y: NDArray[np.float64], points: int, keep: Sequence[int] = ()) -> NDArray[np.intp]:
    """The ends, the positions in `keep`, and the peak and trough of each stretch between."""
    if len(y) <= points:
        return np.arange(len(y))
    width = -(-len(y) // ((points - 4) // 2))
    stretches = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(0, len(y), width)
    fixed = [0, len(y) - 1, *keep]
    return np.unique(np.r_[fixed, starts + stretches.argmin(1), starts + stretches.argmax(1)])
