"""The flags of a live job, and the transforms that they describe."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from fleet_beam.cli import flags
from fleet_beam.model import options
from fleet_beam.model.errors import UsageError

if TYPE_CHECKING:
    import apache_beam as beam

    from fleet_beam import EstimateButterflies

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


def has_removals(args: argparse.Namespace) -> bool:
    """Whether messages can remove edges."""
    return args.change is not None or args.message_format == "debezium"


def estimate(args: argparse.Namespace) -> EstimateButterflies:
    """The transform that turns the edges into reports."""
    import fleet_beam as fb

    return fb.EstimateButterflies(**options.given(vars(args), *_ESTIMATING))


def source(args: argparse.Namespace) -> beam.PTransform:
    """The transform that reads the messages."""
    import fleet_beam as fb

    reading = options.given(vars(args), options.COLUMNS, options.MESSAGES)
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
