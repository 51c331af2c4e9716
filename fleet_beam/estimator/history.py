"""The ordinary rings that one window of a stream has shown lately, and the threshold they set."""

from __future__ import annotations

from dataclasses import dataclass
from heapq import nlargest
from operator import attrgetter
from typing import Any

from fleet_core.rings.findings import Candidate, Members, first_overlap
from fleet_core.rings.search import NOTABLE

LEAST_THRESHOLD = NOTABLE
MARGIN = 1.5
WARM_UP = 14
"""The reports that a stream makes before its history sets a threshold."""

_MOST_TRACKS = 64
_NOBODY: Members = (frozenset(), frozenset())


@dataclass(eq=False)
class Track:
    """Rings that overlap from one tick to another, and have not alerted. Times count ticks."""

    members: Members
    first: int
    last: int
    peak: float = 0.0
    peak_at: int = 0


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
        self._highest: list[Track] = []
        """The two tracks with the highest peaks, when this report began."""

    def __sizeof__(self) -> int:
        return sum(600 + 100 * sum(map(len, track.members)) for track in self._tracks)

    def stored(self) -> dict[str, Any]:
        """Plain values, from which the constructor makes this history again."""
        tracks = [
            [*map(sorted, t.members), t.first, t.last, t.peak, t.peak_at] for t in self._tracks
        ]
        return {"reports": self.reports, "tracks": tracks}

    @property
    def learning(self) -> int:
        """How many more reports it needs before it sets a threshold."""
        return max(max(WARM_UP, self._window) + 1 - self.reports, 0)

    def begin_report(self, now: int) -> None:
        """Count a report, and forget what is too old to matter to it."""
        self.reports += 1
        self._highest = []
        if not self._tracks:
            return
        self._tracks = [track for track in self._tracks if now - track.last <= self._span]
        for track in self._tracks:
            if now - track.peak_at > self._span:
                track.peak = 0.0
            if now - track.last > self._window:
                track.members = _NOBODY
        if len(self._tracks) > _MOST_TRACKS:
            self._tracks.sort(key=lambda track: track.peak * (self._span + 1 - now + track.peak_at))
            del self._tracks[: -_MOST_TRACKS // 2]
        self._highest = nlargest(2, self._tracks, key=attrgetter("peak"))

    def track_of(self, ring: Candidate) -> Track | None:
        """The track that a ring goes on, if it is not the first of one."""
        return first_overlap(ring.members, self._tracks) if _matters(ring) else None

    def threshold(self, track: Track | None, now: int) -> float | None:
        """The score above which a ring on this track is unusual for the stream.

        The track itself does not count while it is younger than the window, or a ring that builds
        up over several ticks would raise its own threshold.
        """
        if self.learning:
            return None
        own = track if track and now - track.first <= self._window else None
        peak = next((other.peak for other in self._highest if other is not own), 0.0)
        return max(LEAST_THRESHOLD, MARGIN * peak)

    def note(self, track: Track | None, ring: Candidate, now: int) -> None:
        """Add a ring that raised no alert to its track."""
        if not _matters(ring):
            return
        if track is None:
            self._tracks.append(track := Track(_NOBODY, now, now))
        track.members, track.last = ring.members, now
        if ring.score >= track.peak:
            track.peak, track.peak_at = ring.score, now

    def forget(self, track: Track | None) -> None:
        """Leave out a track that has alerted, so that one incident does not hide the next."""
        self._tracks = [other for other in self._tracks if other is not track]


def _matters(ring: Candidate) -> bool:
    """Whether a ring could raise a threshold. Most are too weak."""
    return MARGIN * ring.score > LEAST_THRESHOLD
