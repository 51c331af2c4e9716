"""Edges from a Pub/Sub subscription."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue
from typing_extensions import Unpack

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.messages.batches import Gathered
from fleet_beam.io.messages.options import MessageOptions
from fleet_beam.io.messages.parser import Parser
from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.options import is_flink


class ReadPubSub(beam.PTransform):
    """Reads the edges in a subscription's messages, for `EstimateButterflies`.

    Args:
        subscription: `projects/PROJECT/subscriptions/NAME`.
        timestamp_attribute: The attribute that the watermark is to follow, in place of the time of
            publishing. Name one if edges are published long after they happen. Every message
            must then have it, as Beam cannot reject one that does not.

    The other arguments say how a message is read: see `MessageOptions`.
    """

    def __init__(
        self,
        subscription: str,
        *,
        timestamp_attribute: str | None = None,
        **message_options: Unpack[MessageOptions],
    ) -> None:
        super().__init__()
        if not re.fullmatch(r"projects/[^/]+/subscriptions/[^/]+", subscription):
            raise UsageError(
                f"{subscription!r} is not a subscription: write projects/PROJECT/subscriptions/NAME"
            )
        self._subscription = subscription
        self._timestamp_attribute = timestamp_attribute
        self._parser = Parser.from_options(**message_options)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        if is_flink(begin.pipeline.options):
            raise UsageError("Beam's Python SDK cannot read Pub/Sub on Flink: run it on Dataflow")
        messages = begin | "Read" >> beam.io.ReadFromPubSub(
            subscription=self._subscription, timestamp_attribute=self._timestamp_attribute
        )
        return messages | "Parse" >> beam.ParDo(_Parse(self._subscription, self._parser))


@beam.typehints.with_output_types(EdgeBatch)
class _Parse(beam.DoFn):
    """Gathers a bundle's messages, and stamps each batch with the earliest of their timestamps."""

    def __init__(self, subscription: str, parser: Parser) -> None:
        self._subscription = subscription
        self._parser = parser

    def start_bundle(self) -> None:
        self._gathered = Gathered()

    def process(
        self, message: bytes, stamp: Any = beam.DoFn.TimestampParam
    ) -> Iterator[WindowedValue]:
        if self._gathered.add(message, stamp.micros):
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        gathered, self._gathered = self._gathered, Gathered()
        if gathered.values:
            stamp = Timestamp(micros=min(gathered.micros))
            for batch in self._parser.batches(gathered, self._subscription):
                yield GlobalWindows.windowed_value(batch, stamp)
