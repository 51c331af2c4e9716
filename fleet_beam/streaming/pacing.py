"""Keeping the watermark from running ahead of the times in the messages.

Beam's Kafka connector moves the watermark to the latest record timestamp it has read, and to the
present as soon as it has no backlog. Left at that, one record stamped in the future would close
every tick of a backlog, and old `time` values in freshly stamped records would all be late.

So each partition's batches pass through a step that holds the watermark at the median of their
latest times, and lets go once the partition has been quiet for a while. It only ever holds back:
ticks close no earlier than the connector alone would close them.

Python's only handle on the watermark is that a processing-time timer holds it at the timestamp of
the element that set the timer. That is why `Progress` stamps a batch one step ahead of `Pace`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.coders import BooleanCoder, StrUtf8Coder, VarIntCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from numpy.typing import NDArray

from fleet_beam.engine.batches import Batch
from fleet_beam.streaming.notices import notice

_WITNESSES = 5
"""The fewest times that a median is taken of, so that two wrong ones in a row do no harm."""
_BEAT_SECONDS = 1
_ALARM_SECONDS = 10
_BEFORE_ANY_RECORD = Timestamp(-1)
_NEVER = Timestamp(2**36)
_HOLDS = ("a", "b")
"""Flink drops a timer's hold for an instant while resetting it, and then the other one holds."""

_HOLD, _BEAT, _ALARM = (TimerSpec(name, TimeDomain.REAL_TIME) for name in ("hold", "beat", "alarm"))
_FIRST_MOVE, _END = (TimerSpec(name, TimeDomain.WATERMARK) for name in ("first-move", "end"))
_HOLD_PARAM, _BEAT_PARAM, _ALARM_PARAM, _FIRST_MOVE_PARAM, _END_PARAM = map(
    beam.DoFn.TimerParam, (_HOLD, _BEAT, _ALARM, _FIRST_MOVE, _END)
)
_QUIET_PARAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("quiet-beats", VarIntCoder()))
_TAG_PARAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("beat-tag", StrUtf8Coder()))
_STALLED_PARAM = beam.DoFn.StateParam(ReadModifyWriteStateSpec("stalled", BooleanCoder()))


class Progress:
    """How far in event time one partition has come, as judged by a majority of its messages."""

    def __init__(self) -> None:
        self._latest = np.empty(0, np.int64)

    def advance(self, times: NDArray[np.int64]) -> Timestamp:
        """Take the times of a batch, and give the time at which to hold the watermark."""
        recent = np.concatenate([self._latest, times])[-max(len(times), _WITNESSES) :]
        self._latest = recent[-_WITNESSES:].copy()
        if len(recent) < _WITNESSES:
            return MIN_TIMESTAMP
        middle = (len(recent) - 1) // 2
        median = Timestamp(micros=int(np.partition(recent, middle)[middle]))
        return min(median, Timestamp.now())


class Pace(beam.DoFn):
    """Holds the watermark at the timestamp of each partition's latest batch.

    The timers that hold never fire, since Flink lets the watermark go between a firing and the next
    setting. Quiet is counted in beats of another timer, not read off the clock, so that the time
    for which a job was down does not count. A timer can still fire after it was cleared, so state
    says whether it is wanted.
    """

    def __init__(self, topic: str, quiet_seconds: float) -> None:
        self._topic = topic
        self._quiet_beats = quiet_seconds / _BEAT_SECONDS

    def process(
        self,
        element: tuple[int, Batch],
        stamp: Any = beam.DoFn.TimestampParam,
        quiet: Any = _QUIET_PARAM,
        tag: Any = _TAG_PARAM,
        stalled: Any = _STALLED_PARAM,
        hold: Any = _HOLD_PARAM,
        beat: Any = _BEAT_PARAM,
        alarm: Any = _ALARM_PARAM,
        first_move: Any = _FIRST_MOVE_PARAM,
        end: Any = _END_PARAM,
    ) -> Iterator[Batch]:
        for each in _HOLDS:
            hold.set(_NEVER, each)
        if (earlier := tag.read()) is None:
            stalled.write(True)
            alarm.set(Timestamp.now() + _ALARM_SECONDS)
            first_move.set(_BEFORE_ANY_RECORD)
            end.set(GlobalWindow().max_timestamp())
        else:
            beat.clear(earlier)
        tag.write(str(stamp.micros))
        quiet.write(0)
        beat.set(Timestamp.now() + _BEAT_SECONDS, str(stamp.micros))
        yield element[1]

    @on_timer(_HOLD)
    def on_hold(self) -> None:
        """Beam wants a method for every timer."""

    @on_timer(_BEAT)
    def on_beat(
        self,
        fired: str = beam.DoFn.DynamicTimerTagParam,
        quiet: Any = _QUIET_PARAM,
        tag: Any = _TAG_PARAM,
        hold: Any = _HOLD_PARAM,
        beat: Any = _BEAT_PARAM,
    ) -> None:
        """Let the watermark go if the partition has now been quiet for long enough."""
        if fired != tag.read():
            return
        beats = quiet.read() + 1
        quiet.write(beats)
        if beats < self._quiet_beats:
            beat.set(Timestamp.now() + _BEAT_SECONDS, fired)
        else:
            _release(hold)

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
            "job's starting offset, and Kafka's watermark waits for every partition. Write one "
            "message to each partition (an empty one will do), or use a topic with fewer of them.",
        )
        alarm.set(Timestamp.now() + _ALARM_SECONDS)

    @on_timer(_END)
    def on_end(
        self, tag: Any = _TAG_PARAM, hold: Any = _HOLD_PARAM, beat: Any = _BEAT_PARAM
    ) -> None:
        """The job is draining, and would wait for ever on a hold."""
        beat.clear(tag.read())
        tag.clear()
        _release(hold)


def _release(hold: Any) -> None:
    for each in _HOLDS:
        hold.clear(each)
