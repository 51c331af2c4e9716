"""Write a live job as one jar, which Flink runs by itself.

It takes the flags of 'stream', and needs no broker or cluster. The jar holds no password, and its
checkpoints go where the cluster says. Beside each task manager, run the Python workers:
python -m fleet_beam.runners.flink.workers"""

from __future__ import annotations

import argparse

from fleet_beam.cli import live_flags, terminal
from fleet_beam.model.errors import UsageError

SUMMARY = "write a live job as one jar, for Flink's application mode or its Kubernetes operator"
EXAMPLES = """\
  each shop's last hour, with rings, for Flink 1.20
    fleet-beam package --jar job.jar --kafka kafka:9092 --topic orders --output s3://bucket/out \\
        --left customer --right product --key shop --time ordered_at \\
        --window 1h --every 5m --allowed-lateness 1m --rings 3

  run it
    flink run job.jar"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s --jar FILE --kafka HOST:PORT --topic T --output DIR [options]"
    add = parser.add_argument_group(
        "the jar",
        "Any Beam option is passed on. The workers are at localhost:50000, unless "
        "--environment_config says otherwise.",
    ).add_argument
    add("--jar", metavar="FILE", required=True, help="the jar to write")
    add("--flink_version", metavar="V", help="the cluster's version: 1.20 or 2.1 (default: 1.20)")
    add("--runner", choices=("flink", "FlinkRunner"), help=argparse.SUPPRESS)
    live_flags.add(parser)
    parser.set_defaults(beam_flags=[])


def run(args: argparse.Namespace) -> None:
    """Write the jar."""
    import fleet_beam as fb
    from fleet_beam.runners.flink.package import check_fit_for_a_jar

    if args.pubsub:
        raise UsageError("Beam cannot read Pub/Sub on Flink; use 'stream --runner dataflow'")
    # The packager checks this too, but only once the jars have been gathered.
    check_fit_for_a_jar(output=args.output, resume=args.resume, overwrite=args.overwrite)
    job = live_flags.job(args)
    flags = [*args.beam_flags, f"--output_executable_path={args.jar}"]
    if args.flink_version:
        flags.append(f"--flink_version={args.flink_version}")
    with fb.on_flink(flags, streaming=True) as options:
        job.build(options).run()
        version = options.get_all_options()["flink_version"]
    terminal.say(f"Wrote {args.jar}, for Flink {version}.")
