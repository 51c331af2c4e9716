"""One stream's sketch and its schedule of reports. Replays and live jobs both run this.

Stored form: one byte of format version; the length and the CRC-32 of a JSON head, each a
little-endian uint32; the head (the options, and where the schedule stands); the sketch's bytes.
With `rings` or `within` the version is above 1. The head then also holds the alert history, and the
size of the watch's bytes, which come before the sketch's. A stream with `rings` whose window has
emptied has only a head.
"""

from __future__ import annotations

import json
import struct
import sys
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Any

import fleet_core
from fleet_beam.estimator.alerts import RingReporter
from fleet_beam.estimator.drafts import ReportDraft, completed
from fleet_beam.estimator.limits import reports_on
from fleet_beam.estimator.searches import Watch, new_watch, suspect_columns
from fleet_beam.model.blocks import Block, check_version, runs
from fleet_beam.model.errors import InputError
from fleet_beam.model.reports import AnyReport, Vertex, report_type, timestamp
from fleet_beam.model.settings import Settings, check_recorded

_VERSION = 3
_HEADER = struct.Struct("<BII")
# These two are the same for every key, and a live job asks them of thousands at each tick.
_recorded = lru_cache(maxsize=8)(Settings.recorded)
_resuming = lru_cache(maxsize=8)(Settings.resuming)
_Drafted = AnyReport | ReportDraft
"""With `rings`, a report is first a draft."""


class Stream:
    """The edges that share a key.

    Give it ordered blocks with `apply`, and tell it of time that passes without edges with
    `advance`. Each yields the reports that fall due, and does its work only as they are taken.
    The reports do not depend on how the edges are cut into blocks, nor on when `advance` is called.
    """

    def __init__(self, settings: Settings, key: str | None) -> None:
        self.settings = settings
        self.key = key
        self._report_type = report_type(settings)
        self.sketch: fleet_core.Sketch | None = None
        """None before the first edge, and again once the stream has expired."""
        self.edges = 0
        """Rows applied to this sketch."""
        self.latest = 0
        """The time of the latest of them."""
        self.due: int | None = None
        """The next tick that has something to report."""
        self.closed: int | None = None
        """The latest tick that has passed. An edge from before it is late."""
        self.repeats = 0
        """Sampled edges that a sketch which overcounts them has met again. It is not stored."""
        self._watch: Watch | None = None
        """With `rings` or `within`, as long as there is a sketch."""
        self._rings: RingReporter | None = None
        """With `rings`, from the first edge until `history_expiry`."""

    def __sizeof__(self) -> int:
        parts = (self.sketch, self._watch, self._rings)
        return 400 + sum(sys.getsizeof(part) for part in parts if part is not None)

    @property
    def expiry(self) -> int | None:
        """The tick at which the stream is forgotten, unless another edge comes first."""
        memory = self.settings.reach or self.settings.idle_timeout
        if self.sketch is None or not memory:
            return None
        return self.settings.tick_after(self.latest + memory)

    @property
    def has_state(self) -> bool:
        """Whether there is anything to store."""
        return self.sketch is not None or self._rings is not None

    @property
    def history_expiry(self) -> int | None:
        """The tick at which the alert history is forgotten, which may be after the sketch is."""
        if self._rings is None or not self.settings.windows:
            return None
        return self.settings.tick_after(self.latest + self.settings.reach + self._rings.memory)

    def apply(self, block: Block) -> Iterator[AnyReport]:
        """Add edges that are in order, and no earlier than any before them."""
        return self._completed(self._apply(block))

    def advance(self, until: int) -> Iterator[AnyReport]:
        """Report every tick up to and including `until`. No earlier edge may follow."""
        return self._completed(self._advance(until))

    def finish(self, saved_at: int | None = None) -> Iterator[AnyReport]:
        """Report the end of the input. A run that will be resumed from `saved_at` stops there."""
        return self._completed(self._finish(saved_at))

    def to_bytes(self) -> bytes:
        """The stored form of a stream that `has_state`."""
        schedule = {name: getattr(self, name) for name in ("edges", "latest", "due", "closed")}
        fields = {"options": _recorded(self.settings), **schedule}
        watch = b"" if self._watch is None else self._watch.to_bytes()
        if self._rings is not None:
            fields["alerts"] = self._rings.stored()
        if is_watched := self._rings is not None or self._watch is not None:
            fields["watch_bytes"] = len(watch)
        head = json.dumps(fields).encode()
        header = _HEADER.pack(_VERSION if is_watched else 1, len(head), zlib.crc32(head))
        return header + head + watch + (b"" if self.sketch is None else self.sketch.to_bytes())

    @classmethod
    def from_bytes(cls, settings: Settings, key: str | None, data: bytes) -> Stream:
        """The stream that `to_bytes` stored, if its options were the same as `settings`."""
        what = "The stream's state" if key is None else f"The state of stream {key!r}"
        stream = cls(settings, key)
        try:
            version, length, checksum = _HEADER.unpack_from(data)
            check_version(version, _VERSION, what)
            head = data[_HEADER.size : _HEADER.size + length]
            if zlib.crc32(head) != checksum:
                raise fleet_core.SketchFormatError("its checksum does not match")
            stored = json.loads(head)
            stream.settings = _resuming(settings, stored["options"]["algorithm"])
            if stored["options"] != (options := _recorded(stream.settings)):
                check_recorded(stored["options"], options, what)
            start = _HEADER.size + length
            stop = start + stored.get("watch_bytes", 0)
            if stored["edges"]:
                stream.sketch = fleet_core.from_bytes(data[stop:])
                stream._watch = new_watch(settings, stream.sketch)
            if stream._watch is not None and stop > start:
                stream._watch.restore(data[start:stop])
        except (struct.error, fleet_core.SketchFormatError) as error:
            raise InputError(f"{what} cannot be read ({error}); use an earlier copy.") from None
        stream.edges, stream.latest = stored["edges"], stored["latest"]
        stream.due, stream.closed = stored["due"], stored["closed"]
        if settings.rings:
            stream._rings = RingReporter(settings, key, stored.get("alerts"))
        return stream

    def count_reports(self, block: Block) -> int:
        """At most how many reports an ordered block will add to those already due."""
        settings = self.settings
        if settings.every_edges:
            return (self.edges % settings.every_edges + block.rows) // settings.every_edges
        if not settings.every:
            return 0
        ticks = [tick for tick, _, _ in runs(settings.tick_after(block.time))]
        if self.sketch is None:
            return reports_on(ticks, settings)
        latest = [settings.tick_after(self.latest)]
        return reports_on(latest + ticks, settings) - reports_on(latest, settings)

    def _completed(self, reports: Iterator[_Drafted]) -> Iterator[AnyReport]:
        settings = self.settings
        return completed(reports, ahead=bool(settings.every)) if settings.rings else reports

    def _apply(self, block: Block) -> Iterator[_Drafted]:
        every, every_edges = self.settings.every, self.settings.every_edges
        if every:
            for tick, part in self._by_tick(block):
                yield from self._advance(tick - every)
                self._update(part)
                self.due = tick
        elif every_edges:
            start = 0
            while start < block.rows:
                stop = start + every_edges - self.edges % every_edges
                self._update(block.cut(start, stop))
                if stop <= block.rows:
                    yield from self._reports(None)
                start = stop
        elif block.rows:
            self._update(block)

    def _advance(self, until: int) -> Iterator[_Drafted]:
        expiry = self.expiry
        while self.due is not None and self.due <= until:
            tick = self.due
            yield from self._reports(tick)
            draining = self.settings.windows and tick != expiry
            self.due = tick + self.settings.period if draining else None
        if expiry is not None and expiry <= until:
            self.sketch, self._watch, self.edges = None, None, 0
        if self.sketch is None and self._rings is not None:
            end = self.history_expiry
            self._rings = None if end is None or end <= until else self._rings
        self.closed = until if self.closed is None else max(self.closed, until)

    def _finish(self, saved_at: int | None) -> Iterator[_Drafted]:
        every_edges = self.settings.every_edges
        if self.sketch is None:
            return
        if self.settings.every:
            last = self.settings.tick_after(self.latest + self.settings.reach)
            yield from self._advance(last if saved_at is None else saved_at)
        elif not every_edges or (self.edges % every_edges and saved_at is None):
            yield from self._reports(None)

    def _by_tick(self, block: Block) -> Iterable[tuple[int, Block]]:
        """The ticks that an ordered block has edges for, each with its rows."""
        tick_after, time = self.settings.tick_after, block.time
        if len(time) and (tick := tick_after(time.item(0))) > time.item(-1):
            return [(tick, block)]  # As in every block of a live job.
        return ((tick, block.cut(start, stop)) for tick, start, stop in runs(tick_after(time)))

    def _update(self, block: Block) -> None:
        if self.sketch is None:
            self.sketch = self.settings.new_sketch(self.key)
            self._watch = new_watch(self.settings, self.sketch)
        if self.settings.rings and self._rings is None:
            self._rings = RingReporter(self.settings, self.key)
        repeats = getattr(self.sketch, "repeats", 0)
        left = block.left if block.left_names is None else block.left_names
        right = block.right if block.right_names is None else block.right_names
        time = block.time if self.settings.windows else None
        self.sketch.update(left, right, time, change=block.change)
        if self._watch is not None:
            self._watch.update(
                left, right, block.time if self.settings.within else time, block.change
            )
        self.repeats += getattr(self.sketch, "repeats", 0) - repeats
        self.edges += block.rows
        self.latest = block.time.item(-1)

    def _reports(self, tick: int | None) -> Iterator[_Drafted]:
        settings, sketch = self.settings, self.sketch
        assert sketch is not None
        time = timestamp(tick)
        windows: list[tuple[str | None, int | None]]
        if tick is not None and settings.windows:
            sketch.evict(before=tick - settings.reach)
            windows = [(label, tick - length) for label, length in settings.windows]
        else:
            windows = [(str(settings.window_edges) if settings.window_edges else None, None)]
        for number, (label, since) in enumerate(windows):
            found = sketch.estimate(since)
            fields: list[Any] = [
                *(self.key, time, label, float(found.butterflies), found.lower, found.upper),
                *(found.exact, self.edges, found.sample_edges, sketch.algorithm),
            ]
            if settings.top:
                sides = sketch.top_vertices(settings.top, since)
                fields += ([Vertex(*vertex) for vertex in side] for side in sides)
            columns: dict[str, Any] = {}
            if settings.suspects:
                columns = suspect_columns(settings, sketch, self._watch, since, found)
            report = partial(self._report_type, *fields, **columns)
            if self._rings is None or self._watch is None:
                yield report()
            else:
                findings = self._watch.search(number, since, found)
                rings = partial(self._rings.columns, findings, number, tick, self.edges)
                yield ReportDraft(findings, report, rings)
        # A report that no schedule asks for must leave a resumed run as a single run would be.
        if self._watch is not None and (settings.every or settings.every_edges):
            self._watch.end_report(since=windows[-1][1])
