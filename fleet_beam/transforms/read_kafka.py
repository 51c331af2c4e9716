"""Edges from a Kafka topic."""

from __future__ import annotations

import apache_beam as beam
from apache_beam.io import kafka
from typing_extensions import Unpack

from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.io.kafka.client import (
    Properties,
    Topic,
    beams_service,
    check_packaged_path,
    own_service,
)
from fleet_beam.io.kafka.hold import HoldForConnector, HoldForOwnSource
from fleet_beam.io.kafka.parse import ParseDeliveries, ParseRecords
from fleet_beam.io.messages.options import MessageOptions
from fleet_beam.io.messages.parser import Parser
from fleet_beam.model.durations import parse_duration
from fleet_beam.model.errors import UsageError
from fleet_beam.runners.flink.options import is_packaged

STARTS = ("earliest", "latest")
TIMESTAMP_TYPES = ("CreateTime", "LogAppendTime")

_READ = "fleet_beam:read_kafka:v1"
_PASS_ON = "fleet_beam:pass_on:v1"


class ReadKafka(beam.PTransform):
    """Reads a topic's messages as batches of edges, for `EstimateButterflies`.

    Under `on_flink` it reads with fleet-beam's own source, and elsewhere with Beam's connector.

    Args:
        servers: `HOST:PORT` of a broker, or several with commas between.
        topic: The topic.
        start: Where a new job starts, `earliest` or `latest`. Without it, at the offsets of the
            `group.id` in `properties` if there are any, else at the earliest. A restored job starts
            at its own offsets.
        properties: Kafka client settings, such as SASL and TLS, or a properties file of them. Each
            task manager reads the passwords from that file, so that they stay out of the job.
        timestamp_type: The topic's `message.timestamp.type`. Only Beam's connector needs it.
        quiet_after: How long a partition must be silent before its time moves on to the present,
            and how long producers have to return after a broker's outage.
        **message_options: How a message is read: `left`, `right`, `key`, `time` and the others of
            `MessageOptions`.
    """

    def __init__(
        self,
        servers: str,
        topic: str,
        *,
        start: str | None = None,
        properties: Properties = None,
        timestamp_type: str = "CreateTime",
        quiet_after: str = "10s",
        **message_options: Unpack[MessageOptions],
    ) -> None:
        super().__init__()
        if start not in (None, *STARTS):
            raise UsageError(f"`start` is {start!r}; it must be {' or '.join(STARTS)}")
        if timestamp_type not in TIMESTAMP_TYPES:
            raise UsageError(
                f"`timestamp_type` is {timestamp_type!r}; it must be {' or '.join(TIMESTAMP_TYPES)}"
            )
        self._topic = Topic(servers, topic, properties)
        self._start = start
        self._timestamp_type = timestamp_type
        self._quiet_after = parse_duration(quiet_after, "quiet_after")
        self._parser = Parser.from_options(topic, **message_options)
        self.topic, self.message_options = topic, message_options

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        # The steps, and their labels, are stored format. See KafkaTransforms.java for "Pack".
        name, packaged = self.topic, is_packaged(begin.pipeline.options)
        if packaged and (file := self.message_options.get("schema_registry_properties")):
            check_packaged_path("schema_registry_properties", file)
        if service := own_service(begin.pipeline.options):
            source = self._topic.to_json(packaged, self._start, self._parser.id_header)
            records = (
                begin
                | "Read" >> beam.ExternalTransform(_READ, source, service)
                | "Pack" >> beam.ExternalTransform(_PASS_ON, b"", service)
            )
            parse = ParseDeliveries(name, self._parser, self._quiet_after, logs_stalls=packaged)
            hold: beam.DoFn = HoldForOwnSource()
        else:
            records = begin | "Read" >> self._beams_connector(begin.pipeline)
            parse = ParseRecords(name, self._parser)
            hold = HoldForConnector(name, self._quiet_after / 1e6)
        records.is_bounded = False
        return (
            records
            | "Parse" >> beam.ParDo(parse)
            | "Pace" >> beam.ParDo(hold).with_output_types(EdgeBatch)
        )

    def _beams_connector(self, pipeline: beam.Pipeline) -> beam.PTransform:
        config = {
            "auto.offset.reset": "earliest",
            "allow.auto.create.topics": "false",
            "isolation.level": "read_committed",
            **self._topic.for_beams_connector(),
        }
        if self._start:
            # The connector would prefer a group's offsets.
            config.pop("group.id", None)
            config["auto.offset.reset"] = self._start
        return kafka.ReadFromKafka(
            consumer_config=config,
            topics=[self._topic.name],
            timestamp_policy=self._timestamp_type,
            with_metadata=True,
            expansion_service=beams_service(pipeline.options),
        )
