"""Plays a shard's small streams together, where they have only their windows' counts to report.

A `Stream` spends tens of microseconds in Python on each report, which is a hundred times the work
of a window of fifty edges. These streams never fill a sketch, so their counts are exact, and one
compiled loop makes the very same reports, as columns. With `rings`, it gives a stream back if one
of its windows might hold a ring. Few do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fleet_beam.batch._small_streams import count_ticks, slide
from fleet_beam.estimator.alerts import RingReporter
from fleet_beam.model.blocks import Block
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.reports import report_type, schema_of
from fleet_beam.model.settings import Settings

MOST_ROWS = 4_096
"""Past this, a dense window costs more here, an edge at a time, than in a sketch."""
_MOST_TICKS = 65_536
"""About the most reports in one table. A stream with more is left to `Stream`."""
_NO_STOP = 2**63 - 1


def can_play_together(settings: Settings) -> bool:
    """Whether these settings ask for nothing but the counts and rings of time windows."""
    asks_more = settings.top or settings.suspects or settings.within or settings.removals
    return bool(settings.windows) and not asks_more and settings.algorithm in ("recent", "exact")


class SmallStreams:
    """Those streams of `keyed` that are small, and not among `others`."""

    def __init__(
        self, keyed: KeyedBlock, others: Collection[str], settings: Settings, stop: int | None
    ) -> None:
        self._settings, self._keyed = settings, keyed
        self._reporter = RingReporter(settings, None)
        self._schedule = {
            "every": settings.period,
            "reach": settings.reach,
            "memory": self._reporter.memory,
            "stop": _NO_STOP if stop is None else stop,
        }
        order = keyed.grouped(np.argsort(keyed.block.time, kind="stable"))
        self._rows = np.bincount(keyed.codes, minlength=len(keyed.keys))
        self._ends = np.cumsum(self._rows)
        self._edges = Block(*keyed.block[:3]).take(order)
        self._ticks = count_ticks(self._ends, self._rows, self._edges.time, self._schedule)
        self._is_played = (self._rows <= min(MOST_ROWS, settings.max_edges)) & (self._rows > 0)
        self._is_played &= self._ticks <= _MOST_TICKS
        self._is_played &= np.array([key not in others for key in keyed.keys], bool)
        self.counts: Counter[str] = Counter()
        """Of what `reports` has played so far."""

    def reports(self) -> Iterator[pa.Table]:
        """Their reports, a few streams at a time."""
        streams = np.flatnonzero(self._is_played)
        lots = np.cumsum(self._ticks[streams]) // _MOST_TICKS
        cuts = [*np.unique(lots, return_index=True)[1].tolist(), len(lots)]
        return (self._table(streams[first:end]) for first, end in pairwise(cuts))

    def rest(self) -> KeyedBlock:
        """The rows that `reports` has left to be played, once it has ended."""
        return self._keyed.take(np.flatnonzero(~self._is_played[self._keyed.codes]))

    def _table(self, streams: NDArray[np.intp]) -> pa.Table:
        settings, edges = self._settings, self._edges
        labels, lengths = zip(*settings.windows, strict=True)
        (ticks, applied, age, held), counts, is_played = slide(
            self._ends[streams],
            self._rows[streams],
            edges.left,
            edges.right,
            edges.time,
            np.array(lengths, np.int64),
            self._schedule,
            spares_rings=bool(settings.rings),
        )
        self._is_played[streams], streams = is_played, streams[is_played]
        butterflies, each, rows = counts.ravel(), len(labels), counts.size
        played = int(self._rows[streams].sum())
        self.counts.update(streams=len(streams), edges_applied=played, reports=rows)
        keys = pa.array([self._keyed.keys[code] or None for code in streams.tolist()], pa.string())
        columns = [
            keys.take(np.arange(len(streams)).repeat(self._ticks[streams] * each)),
            ticks.repeat(each),
            pa.array(labels).take(np.tile(np.arange(each), len(ticks))),
            *(butterflies,) * 3,
            pa.repeat(True, rows),
            applied.repeat(each),
            held.repeat(each),
            pa.repeat(settings.algorithm, rows),
        ]
        schema = schema_of(report_type(settings))
        if settings.rings:
            rings, evidence = (_empty_lists(schema.field(n), rows) for n in ("rings", "evidence"))
            at_first = np.array([self._reporter.learning(window) for window in range(each)])
            learning = np.maximum(at_first - age[:, None], 0).ravel()
            columns += [rings, pa.repeat(False, rows), learning, evidence]
        return pa.table(columns, schema=schema)


def _empty_lists(column: pa.Field, rows: int) -> pa.Array:
    """`pa.repeat` takes microseconds for each list of structs."""
    items = pa.nulls(0, column.type.value_type)
    return pa.ListArray.from_arrays(np.zeros(rows + 1, np.int32), items, column.type)
