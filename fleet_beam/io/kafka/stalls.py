"""Saying why a packaged job stands still. Under `fleet-beam stream` the command says it."""

from __future__ import annotations

import logging

from fleet_beam.model.durations import SECOND

_LOG = logging.getLogger(__name__)

_STALL = 30 * SECOND
_REPEAT = 60 * SECOND


class Stall:
    """Follows one reader's watermark. Times are in microseconds."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._watermark: int | None = None
        self._moved_at: int | None = None
        self._warned_at: dict[str, int] = {}

    def note(self, now: int, watermark: int | None, why: str) -> None:
        """Warn once the watermark has stood still, and again each minute or for a new reason."""
        has_moved = watermark is not None and (
            self._watermark is None or watermark > self._watermark
        )
        if has_moved or self._moved_at is None:
            self._watermark, self._moved_at = watermark, now
            self._warned_at.clear()
        elif now - self._moved_at >= _STALL and now - self._warned_at.get(why, 0) >= _REPEAT:
            self._warned_at[why] = now
            _LOG.warning(
                "No tick can close, since the watermark of topic %s has stood still for %d s: %s.",
                self._topic,
                (now - self._moved_at) // SECOND,
                why,
            )
