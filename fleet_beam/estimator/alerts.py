"""Fills the columns of rings in one stream's reports, and raises one alert for each incident."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from fleet_beam.estimator.belonging import Division
from fleet_beam.estimator.history import History
from fleet_beam.estimator.incident import Incident
from fleet_beam.model.durations import DAY
from fleet_beam.model.incidents import mostly_shared
from fleet_beam.model.reports import IncidentLink, Link, ReportedRing, timestamp
from fleet_beam.model.settings import Settings
from fleet_core.rings.findings import Candidate, EdgeSet, Findings, Namer

MOST_LINKS = 10_000
GROWTH = 1.25
"""An incident fills `links` again when its score has grown by this factor."""
MOST_BYTES = 32_000_000
"""Past this size of a stream's incidents, those that were seen longest ago are forgotten."""

_HISTORY_TICKS = 60
_HISTORY_WINDOWS = 8
_HISTORY_TIME = 7 * DAY
_TICKS_WITHOUT_A_WINDOW = 7
"""How long a ring may take to build up, where no window of time says."""


class _Verdict(NamedTuple):
    ring: Candidate
    incident: Incident | None
    threshold: float | None
    alert: bool


class RingReporter:
    """One stream's incidents, and a `History` for each of its windows."""

    def __init__(self, settings: Settings, key: str | None, stored: Any = None) -> None:
        self._settings, self._key = settings, key
        period = settings.period
        self.memory = max(_HISTORY_TICKS * period, _HISTORY_WINDOWS * settings.reach, _HISTORY_TIME)
        """How far back the history of a time window goes."""
        lengths = [-(-length // period) for _, length in settings.windows]
        self._span = self.memory // period if lengths else _HISTORY_TICKS
        if isinstance(stored, list):
            stored = _upgraded(stored, period if lengths else 0)
        self._histories = [
            History(length, self._span, stored["windows"][number] if stored else None)
            for number, length in enumerate(lengths or [_TICKS_WITHOUT_A_WINDOW])
        ]
        self._incidents = [*map(Incident.restored, stored["incidents"])] if stored else []
        """Oldest first. An incident is the stream's, whichever window it alerted in."""

    def __sizeof__(self) -> int:
        return 600 + sum(each.__sizeof__() for each in (*self._histories, *self._incidents))

    def learning(self, window: int) -> int:
        """How many more reports a window must make before one can alert."""
        return self._histories[window].learning if self._settings.alert_threshold is None else 0

    def stored(self) -> Any:
        """Plain values, from which the constructor makes this reporter again."""
        return {
            "windows": [history.stored() for history in self._histories],
            "incidents": [incident.stored() for incident in self._incidents],
        }

    def columns(
        self, findings: Findings, window: int, tick: int | None, edges: int
    ) -> dict[str, Any]:
        """The columns of rings for one report. Call it once for each, in order."""
        settings, history = self._settings, self._histories[window]
        is_timed = tick is not None and bool(settings.windows)
        now = tick // settings.period if tick is not None and is_timed else history.reports
        history.begin_report(now)
        if self._incidents:
            self._forget(now)
        rings: list[ReportedRing] = []
        evidence: list[IncidentLink] = []
        if findings.candidates:
            position = tick if tick is not None and is_timed else edges
            reach = settings.reach or settings.window_edges or position
            lockstep = bool(settings.within)
            division = Division(findings, self._incidents, position, reach, lockstep=lockstep)
            verdicts = self._judge(findings, division, history, _Moment(now, tick, edges, position))
            verdicts.sort(key=lambda verdict: -verdict.ring.score)
            rings = [
                _row(verdict, division, findings)
                for place, verdict in enumerate(verdicts)
                if verdict.alert or place < (settings.rings or 0)
            ]
            for incident in dict.fromkeys(each.incident for each in verdicts if each.incident):
                incident.last = now
                new = incident.take_unlisted(division.edges(incident.members))
                evidence += (IncidentLink(incident.id, *e) for e in _links(new, findings.name))
        return {
            "rings": rings,
            "rings_cut": findings.cut,
            "learning": self.learning(window),
            "evidence": evidence,
        }

    def _judge(
        self, findings: Findings, division: Division, history: History, moment: _Moment
    ) -> list[_Verdict]:
        """Give each ring its incident, which is a new one if it has none and passes the threshold.

        The history changes only afterwards, so that no ring sets the threshold of another.
        """
        verdicts, tracks = [], []
        for found in findings.candidates:
            for ring, known in division.parts(found):
                track = None if known else history.track_of(ring)
                threshold = self._settings.alert_threshold
                if threshold is None:
                    threshold = history.threshold(track, moment.number)
                alert = not known and threshold is not None and ring.score > threshold
                incident = self._open(ring, moment) if alert else known
                if incident and alert:
                    division.add(incident)
                verdicts.append(_Verdict(ring, incident, threshold, alert))
                tracks.append(track)
        for verdict, track in zip(verdicts, tracks, strict=True):
            if verdict.alert:
                history.forget(track)
            elif not verdict.incident:
                history.note(track, verdict.ring, moment.number)
        return verdicts

    def _open(self, ring: Candidate, moment: _Moment) -> Incident:
        left, right = sorted(ring.left), sorted(ring.right)
        facts = [self._key, moment.edges if moment.tick is None else moment.tick, left, right]
        earlier = (
            each.id
            for each in reversed(self._incidents)
            if any(map(mostly_shared, ring.members, each.members))
        )
        name = hashlib.blake2b(json.dumps(facts).encode(), digest_size=8).hexdigest()
        incident = Incident.begun(name, moment.tick, moment.position, moment.number, ring.members)
        incident.resembles = next(earlier, None)
        self._incidents.append(incident)
        return incident

    def _forget(self, now: int) -> None:
        """An incident that is still being seen stays whatever its size, or it would alert again."""
        room, kept = MOST_BYTES, set()
        for incident in sorted(self._incidents, key=lambda each: -each.last):
            room -= incident.__sizeof__()
            if now - incident.last <= (self._span if room >= 0 else 1):
                kept.add(incident)
        self._incidents = [incident for incident in self._incidents if incident in kept]


class _Moment(NamedTuple):
    """When a report is made."""

    number: int
    """Of its tick or, without a time window, of the report."""
    tick: int | None
    edges: int
    position: int
    """The tick or, without a time window, the edges."""


def _row(verdict: _Verdict, division: Division, findings: Findings) -> ReportedRing:
    ring, incident, threshold, alert = verdict
    links = []
    if incident and ring.score > GROWTH * incident.linked:
        incident.linked = ring.score
        edges = division.edges(ring.members).by_time().take(slice(-MOST_LINKS, None))
        links = list(_links(edges, findings.name))
    return ReportedRing(
        *ring.named(findings.name),
        edges=ring.edges,
        score=ring.score,
        alert=alert,
        threshold=threshold,
        id=incident.id if incident else None,
        sampled=findings.edges.rate < 1,
        links=links,
        resembles=incident.resembles if incident else None,
        alerted_at=timestamp(incident.time) if incident else None,
    )


def _links(edges: EdgeSet, name: Namer) -> Iterator[Link]:
    left, right, time, _ = edges.by_time()
    times = [None] * len(left) if time is None else time.tolist()
    for u, v, when in zip(left.tolist(), right.tolist(), times, strict=True):
        yield Link(name(0, u), name(1, v), timestamp(when))


def _upgraded(windows: list[dict[str, Any]], period: int) -> dict[str, Any]:
    """A history of format 2, in which an incident was a track that had the id of an alert."""
    incidents = []
    for window in windows:
        for left, right, _, last, _, _, name, linked in window["tracks"]:
            if name:
                members = frozenset(left), frozenset(right)
                old = Incident.begun(name, None, last * period, last, members)
                old.linked = linked
                incidents.append(old.stored())
        window["tracks"] = [track[:6] for track in window["tracks"] if not track[6]]
    return {"windows": windows, "incidents": incidents}
