"""The stateful DoFn of a live job: a pack of streams for each key, and a timer for each tick."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.utils.shared import Shared

from fleet_beam.live.journal import Journal
from fleet_beam.live.open_packs import OpenPack, OpenPacks, PackState
from fleet_beam.live.pack import NEVER, wake_of
from fleet_beam.live.ticks import outputs_of, ticks_to_set
from fleet_beam.live.timers import set_ticks
from fleet_beam.live.waiting import tick_of
from fleet_beam.model.settings import Settings

EDGES, SAVED = b"E", b"S"
"""The first byte of an element: `Waiting` edges follow, or a stream that a saved run left."""

# These names are part of every savepoint.
_TICK = TimerSpec("tick", TimeDomain.WATERMARK)
_JOURNAL = beam.DoFn.StateParam(BagStateSpec("waiting", BytesCoder()))
_SNAPSHOT = beam.DoFn.StateParam(BagStateSpec("streams", BytesCoder()))
_ONLY_STREAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("stream", BytesCoder()))
_TIMER = beam.DoFn.TimerParam(_TICK)


class EstimateFn(beam.DoFn):
    """Keeps a pack's edges until their tick closes, then applies them in order and reports.

    A pack's state is a snapshot of its streams, and a bag that holds its `Journal`. Arriving edges
    and most ticks only append to the bag, so their cost does not depend on the sketches' size.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lateness = settings.allowed_lateness
        self._in_process = Shared()

    def setup(self) -> None:
        self._packs = self._in_process.acquire(lambda: OpenPacks(self._settings.period))

    def start_bundle(self) -> None:
        # In a backlog one bundle closes many ticks of a pack, and reading state is a remote call.
        self._journals: dict[str, Journal] = {}

    def finish_bundle(self) -> None:
        self._journals.clear()

    def process(
        self,
        element: tuple[str, bytes],
        journal: Any = _JOURNAL,
        snapshot: Any = _SNAPSHOT,
        timer: Any = _TIMER,
    ) -> None:
        key, kind, data = element[0], element[1][:1], element[1][1:]
        if kind == EDGES:
            journal.add(data)
            self._journals.pop(key, None)
            tick = tick_of(data)
        else:
            snapshot.add(data)
            tick = wake_of(data)
        if tick != NEVER:
            set_ticks(timer, [tick], self._lateness)

    @on_timer(_TICK)
    def close_tick(
        self,
        key: str = beam.DoFn.KeyParam,
        tag: str = beam.DoFn.DynamicTimerTagParam,
        bag: Any = _JOURNAL,
        snapshot: Any = _SNAPSHOT,
        only_stream: Any = _ONLY_STREAM,
        timer: Any = _TIMER,
    ) -> Iterator[Any]:
        tick, state = int(tag), PackState(bag, snapshot, only_stream)
        journal = self._journals[key] = self._journals.get(key) or Journal(key, bag.read())
        opened = self._packs.take(journal) or OpenPack.rebuild(self._settings, journal, state)
        due = journal.take_due(tick)
        if due is not None or opened.pack.wake <= tick:
            closed = opened.pack.close(tick, due)
            yield from outputs_of(closed, tick, self._settings)
            set_ticks(timer, ticks_to_set(opened.pack, closed, tick, journal), self._lateness)
            opened.store(tick, journal, state, rests=not closed.latest)
        self._packs.keep(opened, journal)
