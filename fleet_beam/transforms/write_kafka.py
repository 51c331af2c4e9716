"""Alerts to a Kafka topic."""

from __future__ import annotations

import json
from typing import Any

import apache_beam as beam
from apache_beam.io import kafka

from fleet_beam.io.kafka.client import Properties, Topic, beams_service, own_service
from fleet_beam.model.reports import Alert, as_dict
from fleet_beam.runners.flink.options import is_packaged

MOST_BYTES = 900_000
"""Kafka's defaults refuse a record of more than a megabyte, which would stop the job for good."""

_WRITE = "fleet_beam:write_kafka:v1"


class WriteAlertsToKafka(beam.PTransform):
    """Writes each row of `Alerts` as a JSON object, in a record whose key is the alert's `id`.

    No alert is lost, but a job that restarts may write one again, with the same key and message.

    Args:
        servers: `HOST:PORT` of a broker, or several with commas between.
        topic: The topic.
        properties: Kafka client settings, as for `ReadKafka`.
    """

    def __init__(self, servers: str, topic: str, *, properties: Properties = None) -> None:
        super().__init__()
        self._topic = Topic(servers, topic, properties)

    def expand(self, alerts: beam.PCollection) -> Any:
        records = alerts | "Encode" >> beam.Map(record_of).with_output_types(tuple[bytes, bytes])
        options = alerts.pipeline.options
        if service := own_service(options):
            write = beam.ExternalTransform(
                _WRITE, self._topic.to_json(is_packaged(options)), service
            )
        else:
            config = self._topic.for_beams_connector()
            write = kafka.WriteToKafka(
                config, self._topic.name, expansion_service=beams_service(options)
            )
        return records | "Write" >> write


def record_of(alert: Alert) -> tuple[bytes, bytes]:
    """An alert's key and message. A ring too large for a record loses links, then members."""
    fields = {**as_dict(alert), "truncated": False}
    while len(message := _encode(fields)) > MOST_BYTES:
        links, side = fields["links"], max("left", "right", key=lambda name: len(fields[name]))
        if links:
            fields["links"] = links[(len(links) + 1) // 2 :]
        elif fields[side]:
            fields[side] = fields[side][: len(fields[side]) // 2]
        else:
            fields["key"] = fields["key"][: len(fields["key"]) // 2]
        fields["truncated"] = True
    return alert.id.encode(), message


def _encode(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, ensure_ascii=False, separators=(",", ":")).encode()
