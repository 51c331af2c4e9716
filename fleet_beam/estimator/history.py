"""The rings that one window of a stream has shown lately, and the threshold that follows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fleet_core.rings.findings import Candidate, Members, overlap

LEAST_THRESHOLD = 30.0
MARGIN = 1.5
WARM_UP = 14
"""The reports that a stream makes before its history sets a threshold."""

_MOST_TRACKS = 64
_MOST_INCIDENTS = 1_000
_MOST_MEMBERS = 500
_NOBODY: Members = (frozenset(), frozenset())


@dataclass(eq=False)
class Track:
    """Rings that overlap from one tick to another. Times are numbers of ticks."""

    members: Members
    first: int
    last: int
    peak: float = 0.0
    peak_at: int = 0
    alert: str | None = None
    """The id of its alert, which makes it an incident."""
    linked: float = 0.0
    """Its score in the last report that listed its edges."""


class History:
    """The tracks of one window."""

    def __init__(self, window: int, span: int, stored: dict[str, Any] | None = None) -> None:
        """A history of `span` ticks, of a window that is `window` ticks long."""
        self._window, self._span = window, span
        self.reports: int = stored["reports"] if stored else 0
        self._tracks = [
            Track((frozenset(left), frozenset(right)), *rest)
            for left, right, *rest in (stored["tracks"] if stored else ())
        ]

    def stored(self) -> dict[str, Any]:
        """Plain values, from which the constructor makes this history again."""
        tracks = [
            [*map(sorted, t.members), t.first, t.last, t.peak, t.peak_at, t.alert, t.linked]
            for t in self._tracks
        ]
        return {"reports": self.reports, "tracks": tracks}

    def begin_report(self, now: int) -> None:
        """Count a report, and forget what is too old to matter to it."""
        self.reports += 1
        tracks = [track for track in self._tracks if now - track.last <= self._span]
        for track in tracks:
            if now - track.peak_at > self._span:
                track.peak = 0.0
            if now - track.last > self._window and not track.alert:
                track.members = _NOBODY
        if len(tracks) > _MOST_TRACKS:
            incidents = sorted((t for t in tracks if t.alert), key=lambda t: -t.last)
            others = sorted((t for t in tracks if not t.alert), key=self._worth(now))
            tracks = incidents[:_MOST_INCIDENTS] + others[-_MOST_TRACKS // 2 :]
        self._tracks = tracks

    def incident_of(self, block: Candidate, now: int) -> Track | None:
        """The incident that the block overlaps, or else whose camouflage it is."""
        incidents = [track for track in self._tracks if track.alert]
        ongoing = (track for track in incidents if now - track.last <= 1)
        return _overlapping(block, incidents) or next(
            (track for track in ongoing if _is_camouflage(block, track)), None
        )

    def track_of(self, block: Candidate, now: int) -> Track:
        """The track of a block that belongs to no incident. It may be a new one."""
        track = _overlapping(block, (track for track in self._tracks if not track.alert))
        if track is None:
            self._tracks.append(track := Track(_NOBODY, now, now))
        return track

    def threshold(self, track: Track, now: int) -> float | None:
        """The score above which a ring on this track is unusual for the stream.

        Incidents do not count. Nor does the track itself while it is younger than the window, or a
        ring that builds up over several ticks would raise its own threshold.
        """
        if self.reports <= max(WARM_UP, self._window):
            return None
        own = track if now - track.first <= self._window else None
        peaks = [other.peak for other in self._tracks if not other.alert and other is not own]
        return max(LEAST_THRESHOLD, MARGIN * max(peaks, default=0.0))

    def _worth(self, now: int) -> Any:
        return lambda track: track.peak * (1 - (now - track.peak_at) / (self._span + 1))


def note(track: Track, block: Candidate, now: int) -> None:
    """Add a sighting to a track. An incident remembers its earlier members too."""
    track.last = now
    if block.score >= track.peak:
        track.peak, track.peak_at = block.score, now
    earlier = track.members if track.alert else _NOBODY
    track.members = _joined(block.members[0], earlier[0]), _joined(block.members[1], earlier[1])


def _joined(members: frozenset[int], earlier: frozenset[int]) -> frozenset[int]:
    if members <= earlier:
        return earlier
    both = members | earlier
    return both if len(both) <= _MOST_MEMBERS else members


def _overlapping(block: Candidate, tracks: Iterable[Track]) -> Track | None:
    return next((track for track in tracks if overlap(block.members, track.members)), None)


def _is_camouflage(block: Candidate, incident: Track) -> bool:
    """Whether the block is a weaker one of the incident's own accounts, on other items."""
    shared = len(block.members[0] & incident.members[0])
    return block.score < incident.peak and 3 * shared > 2 * len(block.left)
