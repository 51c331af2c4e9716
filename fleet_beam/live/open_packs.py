"""A worker's open packs: how it gets each from Beam's state, and when it writes one back."""

from __future__ import annotations

import sys
import threading
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from apache_beam.metrics import Metrics

from fleet_beam.estimator.counters import NAMESPACE
from fleet_beam.live.journal import Journal
from fleet_beam.live.pack import Pack
from fleet_beam.model.notices import notice
from fleet_beam.model.settings import Settings

SNAPSHOT_TICKS = 8
"""The most ticks between two snapshots, and so the most that a rebuild repeats."""
MOST_BYTES = 1 << 30
"""The memory that one process gives to a step's open packs."""

_LARGE_PACK_BYTES = 128 << 20
_STATE_BYTES = Metrics.distribution(NAMESPACE, "state_bytes")
_OPEN_BYTES = Metrics.gauge(NAMESPACE, "open_bytes")


class PackState(NamedTuple):
    """The cells of Beam's state that hold a pack."""

    journal: Any
    snapshot: Any
    only_stream: Any
    """Where releases without packs kept a snapshot. It is read once, and never written."""


@dataclass
class OpenPack:
    """A pack in memory, as of the journal's last mark."""

    pack: Pack
    size: int = 0
    """Its memory, when that was last measured."""
    open_streams: int = 0
    """The number of its open streams then."""
    is_rebuilt: bool = True
    """The worker did not have it. It may lack it next time too, so the next tick is a snapshot."""
    has_only_stream: bool = False

    @classmethod
    def rebuild(cls, settings: Settings, journal: Journal, state: PackState) -> OpenPack:
        """The pack that this state stands for."""
        pack = Pack(settings, state.snapshot.read())
        data = None if pack else state.only_stream.read()
        if data:
            pack.add(journal.key, data)
        for tick, applied in journal.closed_ticks():
            pack.close(tick, applied)  # It has reported these.
        opened = cls(pack, has_only_stream=bool(data))
        opened._measure()
        return opened

    def store(self, tick: int, journal: Journal, state: PackState, *, rests: bool) -> None:
        """Record in Beam's state that the pack has closed `tick`. If it `rests`, none follows."""
        if rests or self._needs_snapshot(tick, journal):
            self._write_snapshot(state)
            journal.restart(state.journal, max(tick, journal.closed) if self.pack else None)
            self._measure()
        else:
            journal.mark(state.journal, tick)
            if self.pack.open_streams > 1.25 * self.open_streams:
                self._measure()

    def _needs_snapshot(self, tick: int, journal: Journal) -> bool:
        # Packs take turns, so that their snapshots do not all fall on one tick.
        turn = tick // self.pack.settings.period + zlib.crc32(journal.key.encode())
        return (
            self.is_rebuilt
            or not journal.can_mark(tick)
            or journal.applied_bytes > max(self.pack.stored_bytes, 4096)
            or len(journal.marks) >= SNAPSHOT_TICKS
            or turn % SNAPSHOT_TICKS == 0
        )

    def _write_snapshot(self, state: PackState) -> None:
        items, replaces_all = self.pack.snapshot()
        if replaces_all:
            state.snapshot.clear()
        for item in items:
            state.snapshot.add(item)
        if self.has_only_stream:
            state.only_stream.clear()
        self.is_rebuilt = self.has_only_stream = False
        _STATE_BYTES.update(self.pack.stored_bytes)
        if len(self.pack) > 1 and self.pack.stored_bytes > _LARGE_PACK_BYTES:
            notice(
                "large pack",
                f"{len(self.pack):,} streams share a pack of {self.pack.stored_bytes >> 20} MB, "
                "which is written at once, and Dataflow takes at most 180 MB at once. "
                "When you next start this job afresh, give it more `packs`.",
            )

    def _measure(self) -> None:
        self.size, self.open_streams = sys.getsizeof(self.pack), self.pack.open_streams


class _Kept(NamedTuple):
    token: bytes
    closed: int
    opened: OpenPack


class OpenPacks:
    """The packs that reported lately. All of a process's threads share them.

    Beam's state is the truth: a pack is reused only if its journal ends with the mark it left.
    """

    def __init__(self, period: int) -> None:
        self._period = period
        self._kept: dict[str, _Kept] = {}
        """The one that was kept last comes last."""
        self._bytes = 0
        self._lock = threading.Lock()

    def take(self, journal: Journal) -> OpenPack | None:
        """The journal's pack, if it is here. It is the caller's until given back to `keep`."""
        with self._lock:
            kept = self._pop(journal.key) if journal.key in self._kept else None
        return kept.opened if kept and kept.token == journal.token else None

    def keep(self, opened: OpenPack, journal: Journal) -> None:
        """Remember a pack as its journal has it, forgetting others to make room."""
        with self._lock:
            if journal.key in self._kept:  # Another thread has tried the same tick.
                self._pop(journal.key)
            if journal.token is not None:
                while self._kept and self._bytes + opened.size > MOST_BYTES:
                    self._pop(self._least_wanted(journal.closed))
                self._kept[journal.key] = _Kept(journal.token, journal.closed, opened)
                self._bytes += opened.size
            _OPEN_BYTES.set(self._bytes)

    def _least_wanted(self, tick: int) -> str:
        """Packs report in turn, so the oldest is wanted next, unless it has missed a tick."""
        oldest = next(iter(self._kept))
        is_idle = self._kept[oldest].closed < tick - self._period
        return oldest if is_idle else next(reversed(self._kept))

    def _pop(self, key: str) -> _Kept:
        kept = self._kept.pop(key)
        self._bytes -= kept.opened.size
        return kept
