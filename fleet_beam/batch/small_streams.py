"""Plays a shard's small streams together, where all they report is their windows' counts.

A `Stream` spends tens of microseconds in Python on each report, which is a hundred times the work
of a window of fifty edges. These streams never fill a sketch, so their counts are exact, and one
compiled loop makes the very same reports, as columns.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fleet_beam.batch._small_streams import count_ticks, slide
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.reports import REPORT_SCHEMA
from fleet_beam.model.settings import Settings

MOST_ROWS = 4_096
"""Past this, a dense window costs more here, an edge at a time, than in a sketch."""
_MOST_TICKS = 65_536
"""About the most reports in one table. A stream with more is left to `Stream`."""
_NO_STOP = 2**63 - 1


def can_play_together(settings: Settings) -> bool:
    """Whether these settings ask for nothing but counts over time windows."""
    counts_only = not (settings.keeps_names or settings.removals)
    return bool(settings.windows) and counts_only and settings.algorithm in ("recent", "exact")


class SmallStreams:
    """Those streams of `keyed` that are small, and not among `others`. `rest` has all else."""

    def __init__(
        self, keyed: KeyedBlock, others: Collection[str], settings: Settings, stop: int | None
    ) -> None:
        self._settings, self._stop = settings, _NO_STOP if stop is None else stop
        keyed = keyed.take(np.lexsort((keyed.block.time, keyed.codes)))
        rows = np.bincount(keyed.codes, minlength=len(keyed.keys))
        ticks = count_ticks(
            _starts(rows), keyed.block.time, settings.period, settings.reach, self._stop
        )
        chosen = (rows > 0) & (rows <= min(MOST_ROWS, settings.max_edges)) & (ticks <= _MOST_TICKS)
        chosen &= np.array([key not in others for key in keyed.keys], bool)
        is_here = chosen[keyed.codes]
        self.rest = keyed.take(np.flatnonzero(~is_here))
        self._block = keyed.block.take(np.flatnonzero(is_here))
        self._keys = pa.array([key or None for key in keyed.keys], pa.string()).filter(chosen)
        self._starts, self._ticks = _starts(rows[chosen]), ticks[chosen]
        self.counts = {
            "streams": len(self._keys),
            "edges_applied": self._block.rows,
            "reports": int(self._ticks.sum()) * len(settings.windows),
        }

    def reports(self) -> Iterator[pa.Table]:
        """Their reports, a few streams at a time."""
        lots = np.cumsum(self._ticks) // _MOST_TICKS
        cuts = [*np.unique(lots, return_index=True)[1].tolist(), len(lots)]
        return (self._table(first, end) for first, end in pairwise(cuts))

    def _table(self, first: int, end: int) -> pa.Table:
        block, settings = self._block, self._settings
        labels, lengths = zip(*settings.windows, strict=True)
        starts, windows = self._starts[first : end + 1], np.array(lengths, np.int64)
        ticks, edges, held, counts = slide(
            starts, block.left, block.right, block.time, settings.period, windows, self._stop
        )
        butterflies, each = counts.ravel(), len(labels)
        columns = [
            self._keys.take(np.arange(first, end).repeat(self._ticks[first:end] * each)),
            ticks.repeat(each),
            pa.array(labels).take(np.tile(np.arange(each), len(ticks))),
            *(butterflies,) * 3,
            pa.repeat(True, len(butterflies)),
            edges.repeat(each),
            held.repeat(each),
            pa.repeat(settings.algorithm, len(butterflies)),
        ]
        return pa.table(columns, schema=REPORT_SCHEMA)


def _starts(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(rows)])
