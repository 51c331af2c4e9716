"""The watermark of one Kafka partition: the whole rule, with no runner in it.

1. It follows the times in the partition's latest messages, by their median, so that a few wrong
   ones close no tick. It passes neither the clock nor the records' own timestamps.
2. A partition that has been read to its end, and has had no edge for `quiet_after`, follows the
   clock. Only time in which its broker answered counts.
3. After an outage it stands still for `quiet_after`, while producers send what they buffered.

Times are microseconds since 1970. The clock is the reader's, and comes with what it has read.
"""

from __future__ import annotations

import enum
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_beam.model.durations import HOUR, MILLISECOND, SECOND

FEWEST_TIMES = 5
"""The fewest messages that a median is taken of, so that two wrong ones in a row do no harm."""
MOST_TIMES = 201
"""The most, so that the watermark is at most 100 messages behind, however large a batch is."""
IN_TRANSIT = 500 * MILLISECOND
"""How long a record may be on its way to the broker. KafkaReader.java allows the same."""

_UNHEARD_AFTER = 3 * SECOND
_ARCHIVE_AGE = HOUR
"""Edges this much older than an outage were not held up by it, and need not wait for producers."""


class Contact(NamedTuple):
    """What the reader has heard from a partition's broker. A time is 0 until there is one."""

    heard_at: int
    """When it last learnt where the partition ends, and which partitions there are."""
    heard_since: int
    """When it first did, or first did after the latest outage."""
    outage_at: int
    """When that outage began."""
    read_through: int
    """Every record that was written before this time has been read."""
    backlog: int
    """The records that are still to be read."""
    in_transaction: bool
    """Whether an open transaction keeps them from being read."""


class Reason(enum.IntEnum):
    """Why a watermark is where it is. The numbers are those of the metric `awaited_reason`."""

    QUIET = 0
    EDGES = 1
    TOO_FEW_MESSAGES = 2
    BACKLOG = 3
    TRANSACTION = 4
    RECOVERING = 5
    UNHEARD = 6


_EXPLANATIONS = {
    Reason.QUIET: "is quiet, and follows the clock",
    Reason.EDGES: "has had only older edges, and has not been silent for `quiet_after`",
    Reason.TOO_FEW_MESSAGES: "has had too few messages to go by, and has not been heard for long",
    Reason.BACKLOG: "has records that are still to be read",
    Reason.TRANSACTION: "has an open transaction, which its producer must commit or abort",
    Reason.RECOVERING: "is back from an outage, and gives its producers `quiet_after` to return",
    Reason.UNHEARD: "cannot be heard: its broker does not answer",
}


def explain(topic: str, partition: int, reason: int) -> str:
    """The metrics `awaited_partition` and `awaited_reason`, as a clause."""
    return f"partition {partition} of topic {topic} {_EXPLANATIONS[Reason(reason)]}"


def message_times(times: NDArray[np.int64], offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """A time for each of a batch's latest messages, given each edge's time and message's offset.

    A message has one vote, however many edges it holds: the median time of its last five. The
    latest messages are those of the last `MOST_TIMES` edges, and at least `FEWEST_TIMES`.
    """
    if not len(times):
        return times
    lasts = np.append(np.flatnonzero(offsets[1:] != offsets[:-1]), len(times) - 1)
    firsts = np.append(0, lasts[:-1] + 1)
    count = max(int(np.count_nonzero(lasts >= len(times) - MOST_TIMES)), FEWEST_TIMES)
    rows = np.maximum(lasts[-count:, None] - np.arange(FEWEST_TIMES), firsts[-count:, None])
    return np.sort(times[rows])[:, FEWEST_TIMES // 2]


class MessageTimes:
    """Judges how far a partition has come from the times of its latest messages."""

    def __init__(self) -> None:
        self._times = self._read_at = np.empty(0, np.int64)
        self._latest_stamp = 0

    @property
    def are_enough(self) -> bool:
        """Whether there have been enough messages to outvote two wrong ones."""
        return len(self._times) >= FEWEST_TIMES

    def add(self, times: NDArray[np.int64], latest_stamp: int, now: int) -> int:
        """Take a batch's `message_times`, at least one, and its records' latest timestamp."""
        times = times[-MOST_TIMES:]
        count = max(len(times), FEWEST_TIMES)
        read_at = np.append(self._read_at, np.full(len(times), now))[-count:]
        times = np.append(self._times, times)[-count:]
        self._times, self._read_at = times[-FEWEST_TIMES:], read_at[-FEWEST_TIMES:]
        self._latest_stamp = max(self._latest_stamp, latest_stamp)
        # Each time is moved on by how long ago it was read. Otherwise the median of a slow
        # partition would always be two messages behind.
        median = np.sort(times + (now - read_at))[(len(times) - 1) // 2]
        return int(min(median, times.max(), self._latest_stamp or now, now))


class PartitionWatermark:
    """Applies the rule. It is not stored: until it has a time, the runner keeps the last one."""

    def __init__(self, quiet_after: int) -> None:
        self.time: int | None = None
        self.reason = Reason.UNHEARD
        self.follows_clock = False
        """Whether `time` is that of the last contact, which the source's own watermark is too."""
        self._quiet_after = quiet_after
        self._messages = MessageTimes()
        self._last_edge_at = 0
        self._unconfirmed: deque[tuple[int, int, bool]] = deque()
        self._reached: int | None = None
        self._is_trusted = False

    def add(self, times: NDArray[np.int64], latest_stamp: int, now: int) -> None:
        """Take the `message_times` of a batch that was read at `now`."""
        if len(times):
            reached = self._messages.add(times, latest_stamp, now)
            self._unconfirmed.append((now, reached, self._messages.are_enough))
            self._last_edge_at = now

    def update(self, contact: Contact, now: int) -> None:
        """Work out `time`, `reason` and `follows_clock`."""
        # Edges count only once the broker has been heard after them. Until then they may be the
        # first after an outage, or younger than those in a partition that has just been added.
        while self._unconfirmed and self._unconfirmed[0][0] <= contact.heard_at:
            _, self._reached, enough = self._unconfirmed.popleft()
            self._is_trusted |= enough

        def heard_enough(since: int) -> bool:
            return since > 0 and contact.read_through - since >= self._quiet_after

        is_settled = heard_enough(contact.heard_since)
        is_quiet = is_settled and heard_enough(max(self._last_edge_at, contact.heard_since))
        is_recovering = contact.outage_at > 0 and not is_settled
        self._is_trusted |= is_settled
        if is_quiet:
            self._reached = contact.read_through - IN_TRANSIT
        self.follows_clock = is_quiet and contact.read_through == contact.heard_at

        time = self._reached if self._is_trusted else None
        if time is not None and is_recovering:
            archive = contact.outage_at - _ARCHIVE_AGE
            time = min(time, archive if self.time is None else max(self.time, archive))
        self.time = time

        reasons = {
            Reason.UNHEARD: now - contact.heard_at > _UNHEARD_AFTER,
            Reason.TRANSACTION: contact.in_transaction,
            Reason.RECOVERING: is_recovering,
            Reason.BACKLOG: contact.backlog > 0,
            Reason.QUIET: is_quiet,
            Reason.TOO_FEW_MESSAGES: time is None,
        }
        self.reason = next((reason for reason, holds in reasons.items() if holds), Reason.EDGES)
