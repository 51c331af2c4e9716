"""What sample would bring a run's wide intervals within 5%."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.model.settings import Settings

COLUMNS = ("butterflies", "lower", "upper", "exact", "edges", "sample_edges")
_TARGET = 0.05

# The last few counts of a draining window are tiny and vague, and should not set the size.
_MOST = 0.9
_GROWTHS = 1.05 ** np.arange(1, 400)
_LARGEST_SAMPLE = 100_000_000


@dataclass(frozen=True)
class WideIntervals:
    """The estimates of a run whose intervals reach further than `_TARGET`."""

    count: int
    widest: float
    """The largest half-width, as a share of the count."""
    growth: float
    """Roughly how many times as large the sample must be for nine in ten of them."""
    edges: int
    """The rows of the longest such stream. A sample that holds them all is exact."""


def wide_intervals(batches: Iterable[pa.RecordBatch]) -> WideIntervals | None:
    """Look through estimates that have `COLUMNS`."""
    needing = np.zeros(len(_GROWTHS), np.int64)
    widest, longest = 0.0, 0
    for batch in batches:
        butterflies, lower, upper, exact, edges, held = (
            batch[name].to_numpy(zero_copy_only=False) for name in COLUMNS
        )
        share = (upper - lower) / 2 / np.maximum(butterflies, 1)
        wide = (share > _TARGET) & ~exact
        if wide.any():
            widest = max(widest, share[wide].max())
            longest = max(longest, int(edges[wide].max()))
            enough = np.minimum(_growth(share[wide]), edges[wide] / np.maximum(held[wide], 1))
            np.add.at(needing, np.searchsorted(_GROWTHS[:-1], enough), 1)
    if not (count := int(needing.sum())):
        return None
    growth = _GROWTHS[np.searchsorted(needing.cumsum(), _MOST * count)]
    return WideIntervals(count, widest, growth, longest)


def describe(wide: WideIntervals, reports: int, settings: Settings) -> str:
    """The warning, with the flag that would narrow the intervals."""
    reach = f"±{wide.widest:.0%}" if wide.widest < 1 else "±100% and beyond"
    if wide.count == 1:
        which = "the interval" if reports == 1 else f"1 of {reports:,} intervals"
        problem, them = f"{which} is wide ({reach})", "it"
    else:
        problem = f"{wide.count:,} of {reports:,} intervals are wide (up to {reach})"
        them = "them" if wide.count < 10 else "most of them"
    if settings.rate is not None:
        cure = f"--rate {min(_rounded_up(settings.rate * wide.growth), 1):.2g}"
    else:
        exact_from = min(wide.edges, settings.window_edges or wide.edges)
        needed = _rounded_up(min(settings.max_edges * wide.growth, exact_from))
        cure = f"--max-edges {min(needed, _LARGEST_SAMPLE):.0f}"
    return f"{problem}; roughly {cure} would bring {them} within {_TARGET:.0%}"


def _growth(share: NDArray[np.float64]) -> NDArray[np.float64]:
    """The factor by which a sample must grow to narrow these half-widths to `_TARGET`.

    While a sample holds hardly a butterfly, the width falls with the fourth power of its size.
    After that the power is between 1/2 and 2, depending on the graph; 0.8 errs on the safe side
    for most.
    """
    return np.maximum(share, 1) ** (1 / 4) * (np.minimum(share, 1) / _TARGET) ** (1 / 0.8)


def _rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
