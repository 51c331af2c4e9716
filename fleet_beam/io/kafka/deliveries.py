"""A delivery: what KafkaReader.java has fetched lately, and what it knows of each partition.

Every number is a little-endian int64, and every time is in milliseconds. It is never stored.

    reader, clock, the number of partitions
    for each partition:
        partition, records; the first offset and the count of `lost`, and of `truncated`
        the fields of `Contact`
        for each record: offset, timestamp, length
        the messages, end to end
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fleet_beam.io.kafka.watermark import Contact
from fleet_beam.io.messages.batches import Messages

_HEAD = struct.Struct("<3q")
_PARTITION_HEAD = struct.Struct("<12q")


class Fetched(NamedTuple):
    """One partition's part of a delivery."""

    partition: int
    messages: Messages | None
    lost: range
    """The offsets of records that were deleted before they could be read."""
    truncated: range
    """The offsets of records that were read, and that a new leader lacks."""
    contact: Contact


class Delivery(NamedTuple):
    """A delivery, with times in microseconds."""

    reader: int
    """A random number, which differs from one subtask, and one restart, to the next."""
    clock: int
    partitions: list[Fetched]


def open_delivery(data: bytes) -> Delivery:
    """The delivery in `data`. Its messages are not copied."""
    reader, clock, count = _HEAD.unpack_from(data)
    at, partitions = _HEAD.size, []
    for _ in range(count):
        head = _PARTITION_HEAD.unpack_from(data, at)
        partition, records, *times, backlog, in_transaction = head[:2] + head[6:]
        lost, truncated = (range(first, first + size) for first, size in (head[2:4], head[4:6]))
        at += _PARTITION_HEAD.size
        messages = None
        if records:
            messages, at = _messages(data, at, records)
        heard_at, heard_since, outage_at, read_through = (1000 * millis for millis in times)
        contact = Contact(
            heard_at, heard_since, outage_at, read_through, backlog, bool(in_transaction)
        )
        partitions.append(Fetched(partition, messages, lost, truncated, contact))
    return Delivery(reader, 1000 * clock, partitions)


def _messages(data: bytes, at: int, count: int) -> tuple[Messages, int]:
    """The `count` records that start at `at`, and where they end."""
    heads = np.frombuffer(data, "<i8", 3 * count, at)
    offsets, millis, lengths = heads.reshape(count, 3).T
    ends = np.zeros(count + 1, np.int32)
    np.cumsum(lengths, out=ends[1:])
    at += heads.nbytes
    text = pa.py_buffer(data).slice(at, int(ends[-1]))
    values = pa.Array.from_buffers(pa.binary(), count, [None, pa.py_buffer(ends), text])
    return Messages(values, millis * 1000, offsets.copy()), at + text.size
