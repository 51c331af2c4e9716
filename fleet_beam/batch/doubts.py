"""Signs that a chain of daily runs has lost a day, or is about to."""

from __future__ import annotations

import time
from collections.abc import Iterator

from fleet_beam.batch.saved import NO_TIME
from fleet_beam.batch.seen import Seen
from fleet_beam.model.durations import DAY, SECOND
from fleet_beam.model.reports import iso_time
from fleet_beam.model.settings import Settings

_HARDLY_ANY = 0.05
"""Of the mean of the rows in the run's other ticks."""


def skipped_days(seen: Seen, resumed_at: int, stop: int, settings: Settings) -> Iterator[str]:
    """Say so if a resumed run closes a day or more before its input's first row."""
    first = min(seen.earliest, stop)
    if settings.every:
        first -= first % settings.every
    if resumed_at != NO_TIME and (days := (first - resumed_at) // DAY) > 0:
        yield (
            f"the input has no row from {iso_time(resumed_at)} to {iso_time(first)}, so "
            f"{days:,} {'day was' if days == 1 else 'days were'} skipped or empty; "
            "rows from then would now be late"
        )


def stray_saved_point(seen: Seen, saved_at: int, settings: Settings) -> Iterator[str]:
    """Say so if it seems that a stray row has dragged the saved point ahead."""
    doubt, ticks = None, sorted(seen.ticks)
    if saved_at > time.time() * SECOND + settings.period + DAY:
        doubt = "in the future"
    elif len(ticks) > 1:
        rows, gap = seen.ticks[ticks[-1]], ticks[-1] - ticks[-2]
        if gap > max(ticks[-2] - ticks[0], 30 * DAY, 10 * settings.period):
            doubt = f"{gap // DAY:,} days after the tick before it"
        elif rows <= _HARDLY_ANY * (seen.ticks.total() - rows) / (len(ticks) - 1):
            doubt = f"at the end of a tick that has only {rows:,} of {seen.ticks.total():,} rows"
    if doubt:
        yield (
            f"the saved point, {iso_time(saved_at)}, is {doubt}, and the next run will reject "
            "every earlier row as late; build the saved run again, and say with `until` where "
            "the run's time ends"
        )
