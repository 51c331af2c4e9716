"""A pack: the streams that share one key of Beam's state, and so one timer and one journal.

A call to the runner costs many times what a small stream's tick does, so streams share the calls.

The bag `streams` is a pack's snapshot. Each item is one stream, so that no item grows with the
pack. It is little-endian:

    byte 0       format version
    bytes 1-8    the number of the snapshot, as an int64. A key's highest one counts.
    bytes 9-16   the next tick at which the stream has work without new edges, as an int64
    bytes 17-20  the length of the key
    then         the key as UTF-8, and the `Stream`. A stream that has ended has only its key.
"""

from __future__ import annotations

import struct
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import fleet_core
from fleet_beam.estimator.stream import Stream
from fleet_beam.live.waiting import Waiting
from fleet_beam.model.blocks import Block, check_version
from fleet_beam.model.reports import AnyReport
from fleet_beam.model.settings import Settings

NEVER = 2**63 - 1

_VERSION = 1
_HEADER = struct.Struct("<BqqI")
_BYTES_A_KEY = 300
"""What a key takes in this module's dicts, beside its item."""
_BYTES_AN_OPEN_STREAM = 2_500
"""What its many small objects take beyond their own sizes, by `benchmarks.live_memory`."""


@dataclass
class ClosedTick:
    """What came of a pack's tick."""

    reports: list[AnyReport] = field(default_factory=list)
    late: list[tuple[str, Block]] = field(default_factory=list)
    edges: int = 0
    repeats: int = 0
    latest: list[int] = field(default_factory=list)
    """For each stream that had work and still has a sketch, the time of its latest edge."""


class Snapshot(NamedTuple):
    """What to write to the bag."""

    items: list[bytes]
    replaces_all: bool


class Pack:
    """Some streams. Each is opened only when it has work, so an idle one costs no time."""

    def __init__(self, settings: Settings, items: Iterable[bytes] = ()) -> None:
        self.settings = settings
        self._items: dict[str, bytes] = {}
        """Each stream as the last snapshot has it."""
        self._wakes: dict[str, int] = {}
        """Each stream that there is now, with the next tick at which it has work."""
        self._open: dict[str, Stream] = {}
        self._changed: set[str] = set()
        self._number = 0
        self._bag_bytes = 0
        self.stored_bytes = 0
        """The size of the items that count."""
        for item in sorted(items, key=_number_of):
            version, self._number, wake, length = _HEADER.unpack_from(item)
            check_version(version, _VERSION, "The job's state")
            self._bag_bytes += len(item)
            self._put(item[_HEADER.size : _HEADER.size + length].decode(), item, wake)

    @property
    def wake(self) -> int:
        """The next tick at which a stream has something to report or forget, or `NEVER`."""
        return min(self._wakes.values(), default=NEVER)

    @property
    def open_streams(self) -> int:
        """How many streams are open. These take far more memory than the others."""
        return len(self._open)

    def add(self, key: str, data: bytes) -> None:
        """Take in a stream that was stored by itself."""
        stream = self._open[key] = Stream.from_bytes(self.settings, key or None, data)
        self._wakes[key] = _wake_of(stream)
        self._changed.add(key)

    def close(self, tick: int, due: Waiting | None) -> ClosedTick:
        """Apply the edges that are due, and have every stream report up to `tick`."""
        work: dict[str, Block | None] = {k: None for k, at in self._wakes.items() if at <= tick}
        settings, closed = self.settings, ClosedTick()
        if due is not None:
            work.update(due.edges.ordered_by_key())
            settings = due.settings_of_new_streams(settings)
        with fleet_core.limit_threads(1):  # The runner's own workers take the cores.
            for key, block in work.items():
                stream = self._open.get(key) or self._opened(key)
                if block is not None:
                    if stream.sketch is None:
                        stream.settings = settings
                    _apply(key, stream, block, closed)
                closed.reports += stream.advance(tick)
                if stream.sketch is not None:
                    closed.latest.append(stream.latest)
                if stream.has_state:
                    self._wakes[key] = _wake_of(stream)
                else:
                    self._wakes.pop(key, None)
                    del self._open[key]
        self._changed.update(work)
        return closed

    def snapshot(self) -> Snapshot:
        """The items that bring the bag up to date. Streams that did not change are closed.

        Items are only added, so that idle streams are not written again, until half of the bag is
        out of date.
        """
        self._number += 1
        self._open = {key: self._open[key] for key in self._changed if key in self._open}
        unchanged = self.stored_bytes - sum(len(self._items.get(key, b"")) for key in self._changed)
        items = []
        for key in self._changed:
            if (stream := self._open.get(key)) is not None or key in self._items:
                wake = self._wakes.get(key, NEVER)
                items.append(_item(key, self._number, wake, stream.to_bytes() if stream else b""))
                self._put(key, items[-1], wake)
        self._changed = set()
        if 2 * unchanged <= self._bag_bytes:
            self._bag_bytes = self.stored_bytes
            return Snapshot(list(self._items.values()), replaces_all=True)
        self._bag_bytes += sum(map(len, items))
        return Snapshot(items, replaces_all=False)

    def __len__(self) -> int:
        """The number of streams."""
        return len(self._wakes)

    def __sizeof__(self) -> int:
        """The memory that it holds."""
        streams = sum(sys.getsizeof(each) + _BYTES_AN_OPEN_STREAM for each in self._open.values())
        return streams + self.stored_bytes + _BYTES_A_KEY * len(self)

    def _opened(self, key: str) -> Stream:
        if key in self._wakes:
            data = self._items[key][_HEADER.size + len(key.encode()) :]
            self._open[key] = Stream.from_bytes(self.settings, key or None, data)
        else:
            self._open[key] = Stream(self.settings, key or None)
        return self._open[key]

    def _put(self, key: str, item: bytes, wake: int) -> None:
        self.stored_bytes -= len(self._items.pop(key, b""))
        if len(item) > _HEADER.size + len(key.encode()):
            self._items[key], self._wakes[key] = item, wake
            self.stored_bytes += len(item)
        else:
            self._wakes.pop(key, None)


def first_item(settings: Settings, key: str, data: bytes) -> bytes:
    """The item of a stream that a saved run left. Any snapshot takes its place."""
    return _item(key, 0, _wake_of(Stream.from_bytes(settings, key or None, data)), data)


def wake_of(item: bytes) -> int:
    """The next tick at which an item's stream has work, or `NEVER`."""
    return int(_HEADER.unpack_from(item)[2])


def _item(key: str, number: int, wake: int, data: bytes) -> bytes:
    name = key.encode()
    return b"".join([_HEADER.pack(_VERSION, number, wake, len(name)), name, data])


def _number_of(item: bytes) -> int:
    return int(_HEADER.unpack_from(item)[1])


def _wake_of(stream: Stream) -> int:
    if stream.due is not None:
        return stream.due
    end = stream.history_expiry if stream.sketch is None else stream.expiry
    return NEVER if end is None else end


def _apply(key: str, stream: Stream, block: Block, closed: ClosedTick) -> None:
    # An edge can pass the lateness check and still lose a race with a tick that was overdue.
    if stream.closed is not None and block.time[0] < stream.closed:
        late = block.count_before(stream.closed)
        closed.late.append((key, block.cut(0, late)))
        block = block.cut(late)
    closed.reports += stream.apply(block)
    closed.edges += block.rows
    closed.repeats += stream.repeats
    stream.repeats = 0
