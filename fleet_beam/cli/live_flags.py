"""The flags of a live job, which `stream` and `package` share, and the job that they describe."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING, Any

from fleet_beam.cli import flags
from fleet_beam.model import options
from fleet_beam.model.errors import UsageError

if TYPE_CHECKING:
    import apache_beam as beam

    from fleet_beam.transforms.live_job import LiveJob

_ESTIMATING = (*options.OF_EVERY_ESTIMATE, options.LIVE)


def add(parser: argparse.ArgumentParser) -> None:
    """Add every flag of a live job but `--runner`."""
    add = parser.add_argument_group("input and output").add_argument
    add("--pubsub", metavar="S", help="projects/PROJECT/subscriptions/NAME, in place of Kafka")
    add(
        "--output",
        metavar="DIR",
        required=True,
        help="write every table of results as Parquet, and checkpoints to DIR/_checkpoints/",
    )
    add("--alert-topic", metavar="T", help="also send each alert to this Kafka topic, as JSON")
    flags.add(parser, options.KAFKA, options.COLUMNS, *_ESTIMATING)
    flags.add(parser, options.MESSAGES, options.PUBSUB)


def job(args: argparse.Namespace) -> LiveJob:
    """The job that the flags describe."""
    import fleet_beam as fb
    from fleet_beam.transforms.live_job import LiveJob

    reading = options.given(vars(args), options.COLUMNS, options.MESSAGES)
    read = _source(args, reading)
    if not (args.every or args.window or args.every_edges):
        raise UsageError(
            "a stream has no end to report at; give --every, --window or --every-edges"
        )
    estimating = options.given(vars(args), *_ESTIMATING)
    settings = fb.EstimateButterflies(**estimating).settings
    send_alerts = None
    if args.alert_topic:
        if not (args.kafka and settings.rings):
            raise UsageError("--alert-topic sends rings' alerts to Kafka; give --rings and --kafka")
        if args.alert_topic == args.topic:
            raise UsageError("--alert-topic is the topic that the job reads; name another")
        send_alerts = fb.WriteAlertsToKafka(
            args.kafka, args.alert_topic, properties=args.kafka_properties
        )
    # This resolves `..` without following links, as Flink does.
    output = args.output if "://" in args.output else os.path.abspath(args.output)  # noqa: PTH100
    return LiveJob(read, args.kafka, args.topic, reading, estimating, output, send_alerts)


def _source(args: argparse.Namespace, reading: dict[str, Any]) -> beam.PTransform:
    import fleet_beam as fb

    kafka = options.given(vars(args), options.KAFKA)
    if bool(args.kafka) == bool(args.pubsub):
        raise UsageError("give either --kafka HOST:PORT and --topic, or --pubsub SUBSCRIPTION")
    if args.pubsub:
        for name in kafka:
            raise UsageError(f"`{name}` is for Kafka, and cannot be used with --pubsub")
        return fb.ReadPubSub(args.pubsub, timestamp_attribute=args.timestamp_attribute, **reading)
    if args.timestamp_attribute:
        raise UsageError("--timestamp-attribute is for Pub/Sub, and cannot be used with --kafka")
    if not args.topic:
        raise UsageError("--kafka needs a --topic")
    servers, properties = kafka.pop("kafka"), kafka.pop("kafka_properties", None)
    return fb.ReadKafka(servers, properties=properties, **kafka, **reading)
