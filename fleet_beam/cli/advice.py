"""What sample would bring a run's wide intervals within 5%."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

COLUMNS = ("butterflies", "lower", "upper", "exact", "edges", "sample_edges")
TARGET = 0.05


@dataclass(frozen=True)
class WideIntervals:
    """The estimates of a run whose intervals reach further than `TARGET`."""

    count: int
    widest: float
    """The largest half-width, as a share of the count."""
    growth: float
    """Roughly how many times as large the sample must be."""
    edges: int
    """The rows of the longest such stream. A sample that holds them all is exact."""


def wide_intervals(batches: Iterable[pa.RecordBatch]) -> WideIntervals | None:
    """Look through estimates that have `COLUMNS`."""
    count, widest, growth, longest = 0, 0.0, 1.0, 0
    for batch in batches:
        butterflies, lower, upper, exact, edges, held = (
            batch[name].to_numpy(zero_copy_only=False) for name in COLUMNS
        )
        share = (upper - lower) / 2 / np.maximum(butterflies, 1)
        wide = (share > TARGET) & ~exact
        if wide.any():
            count += int(wide.sum())
            widest = max(widest, share[wide].max())
            enough = np.minimum(_growth(share), edges / np.maximum(held, 1))
            growth = max(growth, enough[wide].max())
            longest = max(longest, int(edges[wide].max()))
    return WideIntervals(count, widest, growth, longest) if count else None


def _growth(share: NDArray[np.float64]) -> NDArray[np.float64]:
    """The factor by which a sample must grow to narrow these half-widths to `TARGET`.

    While a sample holds hardly a butterfly, the width falls with the fourth power of its size.
    After that the power is between 1/2 and 2, depending on the graph; 0.8 errs on the safe side
    for most.
    """
    return np.maximum(share, 1) ** (1 / 4) * (np.clip(share, 0, 1) / TARGET) ** (1 / 0.8)


def rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
