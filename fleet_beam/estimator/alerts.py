"""Fills the column `rings` of one stream's reports, and raises one alert for each incident."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from apache_beam.utils.timestamp import Timestamp

from fleet_beam.estimator.history import History, Track, note
from fleet_beam.model.durations import DAY
from fleet_beam.model.reports import Link, Ring
from fleet_beam.model.settings import Settings
from fleet_core.rings.findings import Candidate, Findings

MOST_LINKS = 10_000
GROWTH = 1.25
"""An incident lists its edges again when its score has grown by this factor."""

_HISTORY_TICKS = 60
_HISTORY_WINDOWS = 8
_HISTORY_TIME = 7 * DAY
_TICKS_WITHOUT_A_WINDOW = 7
"""How long a ring may take to build up, where no window of time says."""


class RingReporter:
    """One stream's alert history, with a `History` for each window."""

    def __init__(self, settings: Settings, key: str | None, stored: Any = None) -> None:
        self._settings, self._key = settings, key
        period = settings.period
        self.memory = max(_HISTORY_TICKS * period, _HISTORY_WINDOWS * settings.reach, _HISTORY_TIME)
        """How far back the history of a time window goes."""
        lengths = [-(-length // period) for _, length in settings.windows]
        span = self.memory // period if lengths else _HISTORY_TICKS
        self._histories = [
            History(length, span, stored[number] if stored else None)
            for number, length in enumerate(lengths or [_TICKS_WITHOUT_A_WINDOW])
        ]

    def stored(self) -> Any:
        """Plain values, from which the constructor makes this history again."""
        return [history.stored() for history in self._histories]

    def report(self, findings: Findings, window: int, tick: int | None, edges: int) -> list[Ring]:
        """The rings of one report, best first. Call it once for each, in order."""
        settings, history = self._settings, self._histories[window]
        most = settings.rings or 0
        now = history.reports if tick is None or not settings.windows else tick // settings.period
        history.begin_report(now)

        blocks = findings.candidates
        tracks = [self._track_of(block, history, now) for block in blocks]
        thresholds = [self._threshold(history, track, now) for track in tracks]
        alerts: list[int] = []
        for at, (block, threshold) in enumerate(zip(blocks, thresholds, strict=True)):
            if alerts and not tracks[at].alert:
                tracks[at] = history.incident_of(block, now) or tracks[at]
            track = tracks[at]
            if not track.alert and threshold is not None and block.score > threshold:
                if len(alerts) == most:
                    continue  # It will alert at the next tick, so it must not raise the threshold.
                track.alert = self._alert_id(block, tick, edges)
                alerts.append(at)
            note(track, block, now)

        # An alert has a place in the report, even if older incidents have higher scores.
        others = [at for at in range(len(blocks)) if at not in alerts]
        return [
            _row(findings, blocks[at], tracks[at], at in alerts, thresholds[at])
            for at in sorted([*alerts, *others][:most])
        ]

    def _track_of(self, block: Candidate, history: History, now: int) -> Track:
        """An incident is the stream's, whichever window it alerted in."""
        incidents = (each.incident_of(block, now) for each in self._histories)
        return next(filter(None, incidents), None) or history.track_of(block, now)

    def _threshold(self, history: History, track: Track, now: int) -> float | None:
        given = self._settings.alert_threshold
        return history.threshold(track, now) if given is None else given

    def _alert_id(self, block: Candidate, tick: int | None, edges: int) -> str:
        facts = [
            self._key,
            edges if tick is None else tick,
            sorted(block.left),
            sorted(block.right),
        ]
        return hashlib.blake2b(json.dumps(facts).encode(), digest_size=8).hexdigest()


def _row(
    findings: Findings, block: Candidate, track: Track, alert: bool, threshold: float | None
) -> Ring:
    links = []
    (ring,) = findings._replace(candidates=[block]).rings(1)
    if track.alert and block.score > GROWTH * track.linked:
        track.linked = block.score
        for left, right, time in ring.links[-MOST_LINKS:]:
            links.append(Link(left, right, None if time is None else Timestamp(micros=time)))
    found = ring._asdict()
    return Ring(**found, alert=alert, threshold=threshold, id=track.alert, links=links)
