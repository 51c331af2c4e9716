"""Holding the runner's watermark where each partition's own is.

Python can move the watermark in only one way: a processing-time timer holds it at the timestamp of
the element that set the timer. So the step before this one stamps each element with the time to
hold at. A hold can only delay the watermark, and never takes it past the source's own.

The names of the states and timers are stored format.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.coders import BooleanCoder, StrUtf8Coder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.model.blocks import check_version
from fleet_beam.model.notices import notice

PartitionBatch = tuple[int, Any]
"""A partition, and an `EdgeBatch` or None."""
AS_BEFORE = MIN_TIMESTAMP
"""The stamp that keeps a partition's hold, even across a restart. Without one, no tick closes."""
NO_HOLD = Timestamp(2**36)
"""The stamp that lets the source's watermark through."""

_VERSION = 1
_NEVER = Timestamp(2**36)
_BEFORE_ANY_RECORD = Timestamp(-1)
_ALARM_SECONDS = 10

_HOLD, _RELEASE = (TimerSpec(name, TimeDomain.REAL_TIME) for name in ("hold", "beat"))
_END = TimerSpec("end", TimeDomain.WATERMARK)
_HOLD_PARAM, _RELEASE_PARAM, _END_PARAM = map(beam.DoFn.TimerParam, (_HOLD, _RELEASE, _END))
_HOLDS_PARAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("holds", StrUtf8Coder()))
_STALLED_PARAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("stalled", BooleanCoder()))

# A timer's spec belongs to one method, so each of the two classes has its own.
_ALARM, _OLD_ALARM = (TimerSpec("alarm", TimeDomain.REAL_TIME) for _ in range(2))
_FIRST_MOVE, _OLD_FIRST_MOVE = (TimerSpec("first-move", TimeDomain.WATERMARK) for _ in range(2))
_ALARM_PARAM, _FIRST_MOVE_PARAM, _OLD_ALARM_PARAM, _OLD_FIRST_MOVE_PARAM = map(
    beam.DoFn.TimerParam, (_ALARM, _FIRST_MOVE, _OLD_ALARM, _OLD_FIRST_MOVE)
)


@dataclass
class _Holds:
    """A partition's holds. Stored as JSON: these fields, and a `version`, which is 1 if absent."""

    tags: list[str] = field(default_factory=list)
    """The tags of the timers that hold, oldest first. Each is its time in microseconds."""
    bundle: str = ""
    """The bundle that the latest element went out in."""
    quiet: int = 0
    """How often the release timer has fired since then."""

    @classmethod
    def read(cls, state: Any) -> _Holds:
        stored = json.loads(state.read() or "{}")
        check_version(stored.pop("version", 1), _VERSION, "The job's state")
        return cls(**stored)

    def write(self, state: Any) -> None:
        state.write(json.dumps({"version": _VERSION, **asdict(self)}))

    def release(self, timer: Any, keep: int) -> None:
        """Let go of all but the latest `keep`."""
        while len(self.tags) > keep:
            timer.clear(self.tags.pop(0))


class _HoldWatermark(beam.DoFn):
    """Holds the watermark at the timestamp of each partition's latest element.

    Three habits of Flink shape it:

    - A timer holds nothing while it fires or is set again. So each hold is a timer of its own,
      which never fires.
    - A change of timers can overtake the output of its bundle. So a hold is let go only in a
      later bundle than the element that replaces it.
    - A timer that was cleared may still fire. So the state says whether it is wanted.
    """

    _RELEASE_SECONDS: float
    _KEPT_FOR_GOOD: int
    """How many holds, 0 or 1, are left when a partition has long been quiet."""
    _quiet_firings: float = 0
    """How many firings of the release timer count as long."""

    def start_bundle(self) -> None:
        self._bundle = uuid.uuid4().hex

    def _hold_at(self, stamp: Timestamp, state: Any, hold: Any, release: Any, end: Any) -> bool:
        """Returns whether this is the partition's first element."""
        holds, tag = _Holds.read(state), str(stamp.micros)
        if is_first := not holds.bundle:
            end.set(GlobalWindow().max_timestamp())
        if holds.bundle != self._bundle:
            holds.release(hold, keep=1)
        if stamp > AS_BEFORE or holds.tags[-1:] in ([], [str(NO_HOLD.micros)]):
            if holds.tags:
                release.clear(holds.tags[-1])
            if tag in holds.tags:
                holds.tags.remove(tag)
            else:
                hold.set(_NEVER, tag)
            holds.tags.append(tag)
            release.set(Timestamp.now() + self._RELEASE_SECONDS, tag)
        _Holds(holds.tags, self._bundle).write(state)
        return is_first

    @on_timer(_HOLD)
    def on_hold(self) -> None:
        """Beam wants a method for every timer."""

    @on_timer(_RELEASE)
    def on_release(
        self,
        tag: str = beam.DoFn.DynamicTimerTagParam,
        state: Any = _HOLDS_PARAM,
        hold: Any = _HOLD_PARAM,
        release: Any = _RELEASE_PARAM,
    ) -> None:
        """Let go of the holds that are no longer wanted."""
        holds = _Holds.read(state)
        if holds.tags[-1:] != [tag]:
            return
        if holds.bundle != self._bundle:
            holds.quiet += 1
            holds.release(hold, self._KEPT_FOR_GOOD if holds.quiet >= self._quiet_firings else 1)
            holds.write(state)
        if len(holds.tags) > self._KEPT_FOR_GOOD:
            release.set(Timestamp.now() + self._RELEASE_SECONDS, tag)

    @on_timer(_END)
    def on_end(
        self, state: Any = _HOLDS_PARAM, hold: Any = _HOLD_PARAM, release: Any = _RELEASE_PARAM
    ) -> None:
        """The job is draining, and would wait for ever on a hold."""
        holds = _Holds.read(state)
        if holds.tags:
            release.clear(holds.tags[-1])
        holds.release(hold, keep=0)
        holds.write(state)


class HoldForOwnSource(_HoldWatermark):
    """fleet-beam's source tells of silent partitions too, so a hold stays until the next."""

    _RELEASE_SECONDS, _KEPT_FOR_GOOD = 0.05, 1

    def process(
        self,
        element: PartitionBatch,
        stamp: Any = beam.DoFn.TimestampParam,
        state: Any = _HOLDS_PARAM,
        hold: Any = _HOLD_PARAM,
        release: Any = _RELEASE_PARAM,
        end: Any = _END_PARAM,
    ) -> Iterator[EdgeBatch]:
        self._hold_at(stamp, state, hold, release, end)
        if element[1] is not None:
            yield element[1]

    @on_timer(_OLD_FIRST_MOVE)
    def on_first_move(self, _: Any = _OLD_FIRST_MOVE_PARAM, stalled: Any = _STALLED_PARAM) -> None:
        """A savepoint of a job that read with Beam's connector may have this timer set."""
        stalled.clear()

    @on_timer(_OLD_ALARM)
    def on_alarm(self, _: Any = _OLD_ALARM_PARAM) -> None:
        """Such a savepoint may have this timer set too."""


class HoldForConnector(_HoldWatermark):
    """Nothing comes from Beam's connector while a partition is silent.

    So this lets go by itself after `quiet_seconds`, and warns of a partition that has no record.
    """

    _RELEASE_SECONDS, _KEPT_FOR_GOOD = 1, 0

    def __init__(self, topic: str, quiet_seconds: float) -> None:
        self._topic = topic
        self._quiet_firings = quiet_seconds  # Not read off the clock, so downtime does not count.

    def process(
        self,
        element: PartitionBatch,
        stamp: Any = beam.DoFn.TimestampParam,
        state: Any = _HOLDS_PARAM,
        hold: Any = _HOLD_PARAM,
        release: Any = _RELEASE_PARAM,
        end: Any = _END_PARAM,
        stalled: Any = _STALLED_PARAM,
        alarm: Any = _ALARM_PARAM,
        first_move: Any = _FIRST_MOVE_PARAM,
    ) -> Iterator[EdgeBatch]:
        if self._hold_at(stamp, state, hold, release, end):
            stalled.write(True)
            alarm.set(Timestamp.now() + _ALARM_SECONDS)
            first_move.set(_BEFORE_ANY_RECORD)
        yield element[1]

    @on_timer(_FIRST_MOVE)
    def on_first_move(self, stalled: Any = _STALLED_PARAM, alarm: Any = _ALARM_PARAM) -> None:
        """The connector's watermark has moved, so every partition has had a record."""
        stalled.clear()
        alarm.clear()

    @on_timer(_ALARM)
    def on_alarm(self, stalled: Any = _STALLED_PARAM, alarm: Any = _ALARM_PARAM) -> None:
        """This partition has had records for a while, yet the watermark has not moved."""
        if not stalled.read():
            return
        notice(
            f"stalled {self._topic}",
            f"No tick can close: a partition of topic {self._topic} has had no record since the "
            "job's starting offset, and Beam's connector waits for every partition. Write one "
            "message to each partition (an empty one will do), or use a topic with fewer of them.",
        )
        alarm.set(Timestamp.now() + _ALARM_SECONDS)
