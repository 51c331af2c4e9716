"""Count butterflies in messages from Kafka or Pub/Sub, and write estimates as their ticks close.

A message holds one edge or many: JSON, CSV, Arrow or Avro. On Flink, Ctrl-C stops the job with a
savepoint, and the same command resumes from there, as it does after a crash."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING

from fleet_beam.cli import message_flags, options, terminal
from fleet_beam.model.errors import UsageError

if TYPE_CHECKING:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions

    from fleet_beam import EstimateButterflies

SUMMARY = "count butterflies in a Kafka topic or a Pub/Sub subscription, without end"
EXAMPLES = """\
  each shop's last hour, every five minutes, on a local Flink
    fleet-beam stream --kafka localhost:9092 --topic orders --output out \\
        --left customer --right product --key shop --time ordered_at \\
        --window 1h --every 5m --allowed-lateness 1m

  the same with rings: alerts go to the terminal, to out/alerts/ and to a topic
    fleet-beam stream ... --rings 3 --alert-topic ring-alerts

  from a backfill to live data, on a cluster
    fleet-beam estimate archive/ --time ts --every 1d --save state
    fleet-beam stream --kafka localhost:9092 --topic clicks --time ts --every 1d \\
        --resume state --output out --flink_master localhost:8081 --parallelism 4"""

_SCHEDULE = ("allowed_lateness", "idle_timeout", "resume")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s (--kafka HOST:PORT --topic T | --pubsub S) --output DIR [options]"
    message_flags.add_messages(parser)
    options.add_columns(parser)
    options.add_reports(parser)
    options.add_sketch(parser)

    add = parser.add_argument_group("time").add_argument
    add(
        "--allowed-lateness",
        metavar="D",
        help="how long a tick waits for edges that are out of order (default: 0s)",
    )
    add("--idle-timeout", metavar="D", help="forget a stream with no window once silent for D")
    add(
        "--quiet-after",
        metavar="D",
        help="once a partition is silent for D, its time moves on to the present (default: 10s)",
    )

    add = parser.add_argument_group("results").add_argument
    add(
        "--output",
        metavar="DIR",
        required=True,
        help="write Parquet to DIR/estimates/, DIR/rejected/ and with --rings DIR/alerts/, "
        "and checkpoints to DIR/_checkpoints/",
    )
    add("--alert-topic", metavar="T", help="also send each alert to this Kafka topic, as JSON")
    add("--overwrite", action="store_true", help="start afresh, deleting DIR's earlier results")
    add("--resume", metavar="DIR", help="start from the state that 'estimate --save' stored")
    options.add_runner(parser, default="flink")


def run(args: argparse.Namespace) -> None:
    """Run the job: on Flink until it is stopped, elsewhere as the runner sees fit."""
    from fleet_beam.io.storage.folders import use_options

    use_options(args.beam_flags)
    read = message_flags.source(args)
    if not (args.every or args.window or args.every_edges):
        raise UsageError(
            "a stream has no end to report at; give --every, --window or --every-edges"
        )
    settings = _estimate(args).settings
    if args.alert_topic and not (args.kafka and settings.rings):
        raise UsageError("--alert-topic sends rings' alerts to Kafka; give --rings and --kafka")
    if args.alert_topic and args.alert_topic == args.topic:
        raise UsageError("--alert-topic is the topic that the job reads; name another")
    if "://" not in args.output:
        args.output = os.path.abspath(args.output)  # noqa: PTH100 (Flink resolves `..` too)
    if args.runner.lower().removesuffix("runner") != "flink":
        _run_elsewhere(args, read)
    elif args.pubsub:
        raise UsageError("Beam cannot read Pub/Sub on Flink; give --runner dataflow")
    else:
        from fleet_beam.cli.stream import flink

        flink.run(args, settings, lambda options: _build(args, read, options))


def _estimate(args: argparse.Namespace) -> EstimateButterflies:
    import fleet_beam as fb

    return fb.EstimateButterflies(
        **options.given(args, *options.SKETCH, *options.REPORTS, *_SCHEDULE)
    )


def _build(
    args: argparse.Namespace, read: beam.PTransform, beam_options: PipelineOptions
) -> beam.Pipeline:
    """The job. Its labels are part of every checkpoint."""
    import apache_beam as beam

    import fleet_beam as fb

    pipeline = beam.Pipeline(options=beam_options)
    estimates, rejected = pipeline | "Read" >> read | "Estimate" >> _estimate(args).with_rejected()
    _ = estimates | "WriteEstimates" >> fb.WriteEstimates(args.output, overwrite=args.overwrite)
    _ = rejected | "WriteRejected" >> fb.WriteRejected(args.output, overwrite=args.overwrite)
    if args.rings:
        alerts = estimates | "Alerts" >> fb.Alerts()
        _ = alerts | "WriteAlerts" >> fb.WriteAlerts(args.output, overwrite=args.overwrite)
        if args.alert_topic:
            _ = alerts | "AlertTopic" >> fb.WriteAlertsToKafka(
                args.kafka, args.alert_topic, properties=args.kafka_properties
            )
    return pipeline


def _run_elsewhere(args: argparse.Namespace, read: beam.PTransform) -> None:
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners import create_runner

    name = args.runner.lower().removesuffix("runner")
    if name in ("in-process", "direct", "fnapi"):
        raise UsageError(f"--runner {args.runner} cannot run without end; choose flink or dataflow")
    try:
        create_runner(args.runner)
    except (ImportError, ValueError):
        raise UsageError(f"there is no runner {args.runner!r}; choose flink or dataflow") from None
    flags = [f"--runner={args.runner}", "--streaming", *args.beam_flags]
    result = _build(args, read, PipelineOptions(flags)).run()
    if name != "dataflow":
        result.wait_until_finish()
    elif result is not None and result.has_job:
        terminal.say(f"Dataflow has taken the job, as {result.job_id()}.")
