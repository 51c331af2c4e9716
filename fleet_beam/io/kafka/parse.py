"""From a source's records to batches of edges, each stamped with its partition's watermark."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue
from numpy.typing import NDArray

from fleet_beam.estimator.counters import NAMESPACE
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.kafka.deliveries import Delivery, Fetched, open_delivery
from fleet_beam.io.kafka.hold import AS_BEFORE, NO_HOLD, PartitionBatch
from fleet_beam.io.kafka.stalls import Stall
from fleet_beam.io.kafka.watermark import (
    MessageTimes,
    PartitionWatermark,
    Reason,
    explain,
    message_times,
)
from fleet_beam.io.messages.batches import Gathered
from fleet_beam.io.messages.parser import Parser
from fleet_beam.model.edges import REJECTED_SCHEMA
from fleet_beam.model.notices import notice


class _Subtask:
    """The watermarks of one subtask's partitions, and the holds that were last asked for."""

    def __init__(self, topic: str, quiet_after: int) -> None:
        self.watermarks: dict[int, PartitionWatermark] = defaultdict(
            lambda: PartitionWatermark(quiet_after)
        )
        self.holds: dict[int, Timestamp] = {}
        self.stall = Stall(topic)


@functools.lru_cache(maxsize=1024)
def _subtask(reader: int, topic: str, quiet_after: int) -> _Subtask:
    """A subtask's bundles all come to one process, but not all to one instance of a DoFn."""
    return _Subtask(topic, quiet_after)


@beam.typehints.with_output_types(PartitionBatch)
class ParseDeliveries(beam.DoFn):
    """Takes the deliveries of fleet-beam's own source."""

    def __init__(
        self, topic: str, parser: Parser, quiet_after: int, *, logs_stalls: bool = False
    ) -> None:
        self._logs_stalls = logs_stalls
        self._topic = topic
        self._parser = parser
        self._quiet_after = quiet_after

    def process(self, data: bytes) -> Iterator[WindowedValue]:
        delivery = open_delivery(data)
        subtask = _subtask(delivery.reader, self._topic, self._quiet_after)
        for fetched in delivery.partitions:
            yield from self._partition(fetched, subtask, delivery.clock)
        if delivery.partitions:
            self._publish(delivery, subtask)

    def _partition(self, fetched: Fetched, subtask: _Subtask, now: int) -> Iterator[WindowedValue]:
        partition, watermark = fetched.partition, subtask.watermarks[fetched.partition]
        origin = f"{self._topic}/{partition}"
        if fetched.truncated:
            _tell_of_truncation(fetched.truncated, origin)
        # Only the last batch may move the hold, so each batch waits until the next is known.
        last = self._loss(fetched.lost, origin) if fetched.lost else None
        if fetched.messages is not None:
            for batch in self._parser.batches(fetched.messages, origin):
                if last is not None:
                    yield GlobalWindows.windowed_value((partition, last), AS_BEFORE)
                watermark.add(_times_of(batch), int(fetched.messages.micros.max()), now)
                last = batch
        watermark.update(fetched.contact, now)

        hold = AS_BEFORE if watermark.time is None else Timestamp(micros=watermark.time)
        if last is not None:
            subtask.holds[partition] = hold
            yield GlobalWindows.windowed_value((partition, last), hold)
        hold = NO_HOLD if watermark.follows_clock else hold
        if partition not in subtask.holds or subtask.holds[partition] != hold:
            subtask.holds[partition] = hold
            yield GlobalWindows.windowed_value((partition, None), hold)

    def _publish(self, delivery: Delivery, subtask: _Subtask) -> None:
        """Say which partition holds this subtask's watermark back, and why."""

        def urgency(fetched: Fetched) -> tuple[int, bool, int]:
            watermark = subtask.watermarks[fetched.partition]
            is_unheard = watermark.reason == Reason.UNHEARD
            heard_at = fetched.contact.heard_at if is_unheard else delivery.clock
            return heard_at, watermark.time is not None, watermark.time or 0

        partition = min(delivery.partitions, key=urgency).partition
        reason = subtask.watermarks[partition].reason
        times = [each.time for each in subtask.watermarks.values() if each.time is not None]
        least = min(times) if len(times) == len(subtask.watermarks) else None
        gauges = {
            "watermark_lag_ms": -1 if least is None else (delivery.clock - least) // 1000,
            "awaited_partition": partition,
            "awaited_reason": int(reason),
            "backlog_records": sum(fetched.contact.backlog for fetched in delivery.partitions),
        }
        for name, value in gauges.items():
            Metrics.gauge(NAMESPACE, name).set(value)
        if self._logs_stalls:
            subtask.stall.note(delivery.clock, least, explain(self._topic, partition, reason))

    def _loss(self, lost: range, origin: str) -> EdgeBatch:
        offsets = f"offsets {lost[0]} to {lost[-1]}".encode()
        row = {"reason": "deleted unread", "origin": origin, "row": lost[0], "raw": offsets}
        empty = self._parser.parse(Gathered(), origin)
        return dataclasses.replace(empty, rejected=pa.Table.from_pylist([row], REJECTED_SCHEMA))


def _tell_of_truncation(offsets: range, origin: str) -> None:
    """The records are not rejected, since their edges have been counted."""
    Metrics.counter(NAMESPACE, "records_truncated").inc(len(offsets))
    notice(
        f"truncated {origin} {offsets[0]}",
        f"Kafka has lost offsets {offsets[0]} to {offsets[-1]} of {origin} in an unclean election. "
        "The job had read them, so their edges still count. It reads what has replaced them.",
    )


def _times_of(batch: EdgeBatch) -> NDArray[np.int64]:
    assert batch.edges.time is not None and batch.sources is not None
    return message_times(batch.edges.time, batch.sources["row"].to_numpy())


@beam.typehints.with_output_types(PartitionBatch)
class ParseRecords(beam.DoFn):
    """Takes the records of Beam's connector, which come one by one and say nothing of brokers."""

    def __init__(self, topic: str, parser: Parser) -> None:
        self._topic = topic
        self._parser = parser

    def setup(self) -> None:
        self._times: dict[int, MessageTimes] = defaultdict(MessageTimes)

    def start_bundle(self) -> None:
        self._gathered: dict[int, Gathered] = defaultdict(Gathered)

    def process(self, record: Any) -> Iterable[WindowedValue]:
        gathered = self._gathered[record.partition]
        message = record.value or b""
        if message and (header := self._parser.id_header):
            ids = [each.value for each in record.headers or () if each.key == header and each.value]
            message = b"".join([*ids[-1:], message])
        if gathered.add(message, record.timestamp * 1000, record.offset):
            return self._parse(record.partition, self._gathered.pop(record.partition))
        return ()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        while self._gathered:
            yield from self._parse(*self._gathered.popitem())

    def _parse(self, partition: int, messages: Gathered) -> Iterator[WindowedValue]:
        times, stamp = self._times[partition], max(messages.micros)
        for batch in self._parser.batches(messages, f"{self._topic}/{partition}"):
            hold = AS_BEFORE
            if len(batch.edges):
                reached = times.add(_times_of(batch), stamp, Timestamp.now().micros)
                hold = Timestamp(micros=reached) if times.are_enough else AS_BEFORE
            yield GlobalWindows.windowed_value((partition, batch), hold)
