"""What a pack's tick gives the pipeline, and which ticks the pack needs next."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import TimestampedValue

from fleet_beam.estimator import counters
from fleet_beam.live.journal import Journal
from fleet_beam.live.pack import NEVER, ClosedTick, Pack
from fleet_beam.live.route import describe, no_sources
from fleet_beam.live.timers import ticks_behind
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.reports import LATE, timestamp
from fleet_beam.model.settings import Settings

_EDGES_APPLIED = Metrics.counter(counters.NAMESPACE, "edges_applied")
_REPORTS = Metrics.counter(counters.NAMESPACE, "reports")
_REPEATS = Metrics.counter(counters.NAMESPACE, "repeats")


def outputs_of(closed: ClosedTick, tick: int, settings: Settings) -> Iterator[Any]:
    """The rejected rows, and the reports with their timestamps."""
    for key, block in closed.late:
        edges = KeyedBlock.of_one(key, block)
        rows = describe(LATE, edges, no_sources(block.rows), np.arange(block.rows))
        yield from counters.reject(rows, strict=settings.strict)
    for report in closed.reports:
        micros = tick if report.time is None else report.time.micros
        yield TimestampedValue(report, timestamp(micros + settings.allowed_lateness))
    _EDGES_APPLIED.inc(closed.edges)
    _REPORTS.inc(len(closed.reports))
    _REPEATS.inc(closed.repeats)


def ticks_to_set(pack: Pack, closed: ClosedTick, tick: int, journal: Journal) -> list[int]:
    """The coming ticks that need a timer even if no edge arrives. The journal takes note."""
    settings, period = pack.settings, pack.settings.period
    if not (settings.windows and closed.latest):
        return [] if (wake := pack.wake) == NEVER else [wake]
    # After a tick that came out of turn, the timers that were set may have fired already.
    done = tick if tick < journal.closed else max(tick, journal.timers_until)
    end = settings.tick_after(max(closed.latest) + settings.reach)
    last = min(end, tick + ticks_behind(tick, period) * period)
    journal.timers_until = max(journal.timers_until, last)
    return [at for at in range(done + period, last + 1, period) if at not in journal.waiting_ticks]
