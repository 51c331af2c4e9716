"""Count butterflies in messages from Kafka or Pub/Sub, and write estimates as their ticks close.

A message holds one edge or many: JSON, CSV, Arrow or Avro. On Flink, Ctrl-C stops the job with a
savepoint, and the same command resumes from there, as it does after a crash."""

from __future__ import annotations

import argparse
import shutil
import sys
import time
from typing import TYPE_CHECKING

from fleet_beam.cli import live_flags, runner, terminal
from fleet_beam.cli.alerts import say_alert
from fleet_beam.model.errors import UsageError

if TYPE_CHECKING:
    from fleet_beam.transforms.live_job import LiveJob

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

_LOG_SECONDS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s (--kafka HOST:PORT --topic T | --pubsub S) --output DIR [options]"
    live_flags.add(parser)
    runner.add_flag(parser, default="flink")


def run(args: argparse.Namespace) -> None:
    """Run the job: on Flink until it is stopped, elsewhere as the runner sees fit."""
    job = live_flags.job(args)
    if runner.name(args) != "flink":
        _run_elsewhere(args, job)
    elif args.pubsub:
        raise UsageError("Beam cannot read Pub/Sub on Flink; give --runner dataflow")
    else:
        from fleet_beam.runners.flink.supervise.monitor import Display
        from fleet_beam.runners.flink.supervise.run import supervise

        supervise(job, args.beam_flags, Display(StatusLine().show, say_alert))


class StatusLine:
    """Redraws a line on a terminal. To a log, it writes the line once a minute."""

    def __init__(self) -> None:
        self._logged_at = time.monotonic()

    def show(self, line: str) -> None:
        """Take the latest status."""
        if terminal.is_terminal(sys.stderr):
            width = shutil.get_terminal_size().columns - 1
            print(terminal.ERASE_LINE + line[:width], end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._logged_at >= _LOG_SECONDS:
            self._logged_at = time.monotonic()
            terminal.say(line)


def _run_elsewhere(args: argparse.Namespace, job: LiveJob) -> None:
    name = runner.name(args)
    if name == runner.IN_PROCESS:
        raise UsageError(f"--runner {args.runner} cannot run without end; choose flink or dataflow")
    result = job.build(runner.beam_options(args, "flink or dataflow", "--streaming")).run()
    if name != "dataflow":
        result.wait_until_finish()
    elif result is not None and result.has_job:
        terminal.say(f"Dataflow has taken the job, as {result.job_id()}.")
