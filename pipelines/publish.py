"""Publish a Parquet archive to a Kafka topic, one JSON message a row.

    python pipelines/publish.py demo/orders.parquet --topic orders --time ordered_at

It needs the confluent-kafka package.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic

Record = tuple[bytes | None, int | None]
"""A message, and its record's timestamp in milliseconds, or None for the present."""


def create_topic(kafka: str, topic: str, partitions: int) -> int:
    """Make the topic unless it exists, and give its number of partitions."""
    admin = AdminClient({"bootstrap.servers": kafka, "log_level": 0})
    known = admin.list_topics(timeout=30).topics
    if topic in known:
        return len(known[topic].partitions)
    admin.create_topics([NewTopic(topic, partitions)])[topic].result()
    return partitions


def publish(kafka: str, topic: str, records: Iterable[Record], partitions: int) -> int:
    """Deal `records` out to the first `partitions` partitions in turn, and give their number."""
    errors: list[KafkaError] = []
    producer = Producer(
        {
            "bootstrap.servers": kafka,
            "enable.idempotence": True,
            # Else a new topic can refuse the first request and take the second, out of order.
            "max.in.flight": 1,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: errors.append(error) if error else None,
            "linger.ms": 20,
            "log_level": 0,
        }
    )
    sent = 0
    for message, stamp in records:
        producer.produce(topic, message, partition=sent % partitions, timestamp=stamp or 0)
        sent += 1
        if sent % 50_000 == 0:
            producer.flush()
    producer.flush()
    if errors:
        raise KafkaException(errors[0])
    return sent


def records_of(rows: pa.Table, time: str | None = None, disorder: float = 0) -> Iterator[Record]:
    """Each row as JSON, stamped with its `time`, in order but for up to `disorder` seconds."""
    stamps = None
    if time is not None:
        micros = rows[time].cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        stamps = micros.fill_null(0).to_numpy() // 1000
        delays = np.random.default_rng(0).uniform(0, disorder * 1000, len(stamps))
        order = np.argsort(stamps + delays, kind="stable")
        rows, stamps = rows.take(order), stamps[order]
    for number, field in enumerate(rows.schema):
        if pa.types.is_timestamp(field.type):  # Arrow writes times far faster than Python does.
            rows = rows.set_column(number, field.name, rows[number].cast(pa.string()))
    encode = json.JSONEncoder(separators=(",", ":"), default=str).encode
    each = (row for batch in rows.to_batches(10_000) for row in batch.to_pylist())
    for number, row in enumerate(each):
        yield encode(row).encode(), None if stamps is None else max(int(stamps[number]), 1)


def main() -> None:
    """Publish the archive that the command line names."""
    parser = argparse.ArgumentParser(description="Publish Parquet to Kafka, as JSON messages.")
    parser.add_argument("archive", help="a Parquet file or folder that fits in memory")
    parser.add_argument("--kafka", default="127.0.0.1:9092", metavar="HOST:PORT")
    parser.add_argument("--topic", required=True)
    parser.add_argument("--partitions", type=int, default=2, help="of a new topic (default: 2)")
    parser.add_argument("--time", help="a timestamp column, to order and stamp the records by")
    parser.add_argument(
        "--disorder", type=float, default=0, metavar="SECONDS", help="delay rows by up to this"
    )
    args = parser.parse_args()

    rows = pq.read_table(args.archive)
    if args.time and args.time not in rows.column_names:
        parser.error(f"there is no column {args.time}; there are {', '.join(rows.column_names)}")
    try:
        partitions = create_topic(args.kafka, args.topic, args.partitions)
        sent = publish(
            args.kafka, args.topic, records_of(rows, args.time, args.disorder), partitions
        )
    except KafkaException as error:
        sys.exit(f"error: Kafka at {args.kafka}: {error.args[0].str()}")
    print(f"Published {sent:,} messages to {args.topic}.")


if __name__ == "__main__":
    main()
