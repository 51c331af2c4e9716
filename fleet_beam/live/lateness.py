"""The lateness check: tells late edges from timely ones, before they reach their packs.

Python cannot read the watermark, so lateness has to be remembered. A stream cannot remember it,
since one whose window is empty holds no state. A fixed number of shards do: each keeps the last
tick closed for its share of the keys, and closes a tick just before those streams report it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)

from fleet_beam.estimator import counters
from fleet_beam.live.clock import UNPACKED, Clock, pack_keys, packs_of
from fleet_beam.live.estimate_fn import EDGES
from fleet_beam.live.gathering import EVER, Gathering, pays
from fleet_beam.live.route import Routed, describe
from fleet_beam.live.runner_check import check_calling_runner
from fleet_beam.live.timers import set_ticks, ticks_ahead
from fleet_beam.live.waiting import Waiting
from fleet_beam.model.blocks import runs
from fleet_beam.model.durations import MILLISECOND
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.reports import LATE
from fleet_beam.model.settings import Settings

WAKE = (b"", b"")
"""Tells a shard that streams are being resumed into packs, and to close the ticks they report."""

_EDGE_TICK = TimerSpec("edge_tick", TimeDomain.WATERMARK)
_QUIET_TICK = TimerSpec("quiet_tick", TimeDomain.WATERMARK)
_CLOCK = beam.DoFn.StateParam(ReadModifyWriteStateSpec("clock", beam.coders.BytesCoder()))
_GATHERED = beam.DoFn.StateParam(BagStateSpec("gathered", beam.coders.BytesCoder()))
_GATHERED_BYTES = beam.DoFn.StateParam(
    ReadModifyWriteStateSpec("gathered_bytes", beam.coders.VarIntCoder())
)
_EDGE_TIMER = beam.DoFn.TimerParam(_EDGE_TICK)
_QUIET_TIMER = beam.DoFn.TimerParam(_QUIET_TICK)


class RejectLateFn(beam.DoFn):
    """Rejects edges whose tick has closed, and passes the rest on by pack and tick.

    Args:
        saved_at: Edges from before this time are late.
        packs: The packs of a shard that has no clock yet. With None it keeps its edges until it
            knows where the resumed streams are. They are in packs if `WAKE` comes before its first
            tick closes. If not, a release without packs has resumed them.
        gathers: Whether edges may be kept until their tick is about to close.
    """

    def __init__(
        self, settings: Settings, saved_at: int, packs: int | None, *, gathers: bool = True
    ) -> None:
        self._settings = settings
        self._saved_at = saved_at
        self._packs = packs
        self._gathers = gathers
        self._delay = settings.allowed_lateness - MILLISECOND

    def setup(self) -> None:
        check_calling_runner()

    def start_bundle(self) -> None:
        self._clocks: dict[int, Clock] = {}
        """Those that this bundle has read, since reading state is a remote call."""

    def process(
        self,
        element: tuple[int, Routed],
        state: Any = _CLOCK,
        timer: Any = _EDGE_TIMER,
        bag: Any = _GATHERED,
        size: Any = _GATHERED_BYTES,
    ) -> Iterator[Any]:
        shard, (edges, sources) = element
        if not edges:
            if (clock := self._clock(shard, state)).packs is None:
                self._write(shard, state, clock._replace(packs=packs_of(self._settings)))
            set_ticks(timer, [self._saved_at], self._delay)
            return
        keyed, gathering = KeyedBlock.from_bytes(edges), Gathering(bag, size)
        clock = self._clock(shard, state, removals=keyed.block.change is not None)
        if len(late := np.flatnonzero(keyed.block.time < clock.closed)):
            rows = describe(LATE, keyed, pa.ipc.open_stream(sources).read_all(), late)
            yield from counters.reject(rows, strict=self._settings.strict)
            keyed = keyed.take(np.flatnonzero(keyed.block.time >= clock.closed))
        for tick, part in _by_tick(keyed, self._settings):
            set_ticks(timer, [tick], self._delay)
            if clock.packs is None or (self._gathers and pays(part)):
                gathering.add(tick, part)
                if clock.packs is not None and gathering.is_full:
                    yield from _by_pack(gathering.take(EVER), clock)
            else:
                yield from _by_pack([(tick, part)], clock)

    @on_timer(_EDGE_TICK)
    def close_tick_with_edges(
        self,
        shard: int = beam.DoFn.KeyParam,
        tag: str = beam.DoFn.DynamicTimerTagParam,
        state: Any = _CLOCK,
        timer: Any = _QUIET_TIMER,
        bag: Any = _GATHERED,
        size: Any = _GATHERED_BYTES,
    ) -> Iterator[tuple[str, bytes]]:
        last_report = self._settings.tick_after(int(tag) - 1 + self._settings.reach)
        clock = self._close(shard, int(tag), last_report, state, timer)
        return _by_pack(Gathering(bag, size).take(int(tag)), clock)

    @on_timer(_QUIET_TICK)
    def close_quiet_tick(
        self,
        shard: int = beam.DoFn.KeyParam,
        tag: str = beam.DoFn.DynamicTimerTagParam,
        state: Any = _CLOCK,
        timer: Any = _QUIET_TIMER,
    ) -> None:
        self._close(shard, int(tag), int(tag), state, timer)

    def _close(self, shard: int, tick: int, last_report: int, state: Any, timer: Any) -> Clock:
        was = self._clock(shard, state)
        closed, until = max(was.closed, tick), max(was.until, last_report)
        ticks = ticks_ahead(closed, until, self._settings.period, (was.closed, was.until))
        set_ticks(timer, ticks, self._delay)
        return self._write(shard, state, Clock(was.options, closed, until, was.packs or UNPACKED))

    def _clock(self, shard: int, state: Any, removals: bool = False) -> Clock:
        """The shard's clock. Its first edges settle what `auto` means for all of its streams."""
        settings = self._settings.with_removals(removals)
        if shard not in self._clocks:
            if data := state.read():
                self._clocks[shard] = Clock.from_bytes(data)
            else:
                new = Clock(settings.recorded(), self._saved_at, self._saved_at, self._packs)
                self._write(shard, state, new)
        self._clocks[shard].check(settings)
        return self._clocks[shard]

    def _write(self, shard: int, state: Any, clock: Clock) -> Clock:
        state.write(clock.to_bytes())
        self._clocks[shard] = clock
        return clock


def _by_pack(blocks: Iterable[tuple[int, KeyedBlock]], clock: Clock) -> Iterator[tuple[str, bytes]]:
    for tick, keyed in blocks:
        numbers: dict[str, int] = {}
        keys = pack_keys(keyed.keys, clock.packs or UNPACKED)
        groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        packs = list(numbers)
        for group, part, _ in keyed.by_group(groups):
            yield packs[group], EDGES + Waiting(tick, clock.options["algorithm"], part).to_bytes()


def _by_tick(keyed: KeyedBlock, settings: Settings) -> Iterator[tuple[int, KeyedBlock]]:
    time = keyed.block.time
    if len(time) and (tick := settings.tick_after(int(time.min()))) > time.max():
        yield tick, keyed
        return
    ticks = settings.tick_after(time)
    order = np.argsort(ticks, kind="stable")
    for tick, start, stop in runs(ticks[order]):
        yield tick, keyed.take(order[start:stop]).without_unused_keys()
