"""Cutting a batch of edges into one element for each shard."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.metrics import Metrics
from numpy.typing import NDArray

from fleet_beam.estimator import counters
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.live.clock import SHARDS
from fleet_beam.model.durations import HOUR
from fleet_beam.model.keyed_blocks import (
    COMPRESSED,
    NO_KEY,
    KeyedBlock,
    rejected_rows,
    shards_of,
    table_to_bytes,
    values_of,
)
from fleet_beam.model.settings import Settings

MOST_AHEAD = 36 * HOUR
"""An edge dated further after the clock would wait in state too long. No time zone is that far."""
FUTURE = "dated in the future"

Routed = tuple[bytes, bytes]
"""A `KeyedBlock`, and what only a late row needs, as a compressed Arrow stream.

That is each row's `origin`, `row` and `raw`, and the text of its ids if it is nowhere else.
"""

_MOST_ROWS = 100_000
"""Of one element, and so of one item of state."""
_NAMES = ("left_names", "right_names")
_EDGES_READ = Metrics.counter(counters.NAMESPACE, "edges_read")
_ROWS_LEFT_OUT = Metrics.counter(counters.NAMESPACE, "rows_left_out")


def route(element: EdgeBatch, settings: Settings) -> Iterator[Any]:
    """A batch's edges by shard, and its rejected rows."""
    for batch in element.load(names=True):
        yield from counters.reject(batch.rejected, strict=settings.strict)
        _ROWS_LEFT_OUT.inc(batch.edges.left_out)
        if not len(batch.edges):
            continue
        _EDGES_READ.inc(len(batch.edges))
        sources = batch.sources_or_rows()
        keyed = KeyedBlock.of(batch.edges, batch.order(), names=settings.keeps_names)
        if sources["raw"].null_count and not settings.keeps_names:
            for side in _NAMES:
                if (names := getattr(batch.edges, side)) is not None:
                    sources = sources.append_column(side, names)
        is_ahead = keyed.block.time > time.time_ns() // 1000 + MOST_AHEAD
        if batch.roles.time and is_ahead.any():
            rows = describe(FUTURE, keyed, sources, np.flatnonzero(is_ahead))
            yield from counters.reject(rows, strict=settings.strict)
            rest = np.flatnonzero(~is_ahead)
            keyed, sources = keyed.take(rest), sources.take(rest)
        yield from by_shard(keyed, sources)


def by_shard(keyed: KeyedBlock, sources: pa.Table) -> Iterator[tuple[int, Routed]]:
    """The elements for some edges. `sources` has the `origin`, `row` and `raw` of each."""
    for shard, part, rows in keyed.by_group(shards_of(keyed.keys, SHARDS)):
        for start in range(0, len(rows), _MOST_ROWS):
            stop = start + _MOST_ROWS
            own = table_to_bytes(sources.take(rows[start:stop]), COMPRESSED)
            yield shard, (part.cut(start, stop).to_bytes(), own)


def no_sources(rows: int) -> pa.Table:
    """The `sources` of edges that no longer know where they came from."""
    return pa.table(dict.fromkeys(["origin", "row", "raw"], pa.nulls(rows)))


def describe(reason: str, keyed: KeyedBlock, sources: pa.Table, rows: NDArray[np.intp]) -> pa.Table:
    """Some edges as rejected rows: each with its message, or else with its values."""
    found = sources.take(rows)
    if found["raw"].null_count:
        keys = None if keyed.keys == [NO_KEY] else pa.array(keyed.keys).take(keyed.codes[rows])
        sides = set(_NAMES) & set(found.column_names)
        names = {side: found[side].combine_chunks() for side in sides}
        values = values_of(keys, keyed.block.take(rows)._replace(**names))
        raw = pc.coalesce(found["raw"].cast(pa.binary()), values)
        found = found.set_column(found.column_names.index("raw"), "raw", raw)
    return rejected_rows(reason, found)
