"""Replay files of edges: count the butterflies of each stream, and name its rings.

Results go to standard output; notes and warnings go to standard error.
Exit status: 0 done, 1 failed, 2 wrong use."""

from __future__ import annotations

import argparse
import contextlib
import sys
import tempfile
import time
from typing import TYPE_CHECKING

from fleet_beam.cli import flags, runner, terminal
from fleet_beam.cli.loading import load_beam
from fleet_beam.io.progress_bar import progress_bar
from fleet_beam.model import options
from fleet_beam.model.errors import UsageError, with_flags

if TYPE_CHECKING:
    from apache_beam.options.pipeline_options import PipelineOptions

SUMMARY = "count butterflies and name rings in files"
EXAMPLES = """\
  one count of a whole file
    fleet-beam estimate ratings.csv --left user --right film

  each shop's last week, daily, and who to look at
    fleet-beam estimate orders/ --left customer --right product --key shop \\
        --time ordered_at --window 7d --every 1d --rings 3 --output out

  add today's file to yesterday's run
    fleet-beam estimate monday.csv --time 3 --every 1d --save state
    fleet-beam estimate tuesday.csv --time 3 --every 1d --resume state --save state

  in a pipe
    cut -f 1,2 edges.tsv | fleet-beam estimate - --format json"""

_ESTIMATING = (*options.OF_EVERY_ESTIMATE, options.REPLAY)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s INPUT... [options]"
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        nargs="+",
        help="a file, folder or glob of Parquet, CSV, TSV, JSON, Arrow, Avro, ORC, Excel, Pajek or "
        "Matrix Market, compressed or not; a Delta or Iceberg table; - is standard input",
    )
    add = parser.add_argument_group("results").add_argument
    add("--output", metavar="DIR", help="write every table of results as Parquet")
    add(
        "--format",
        choices=("table", "csv", "json"),
        help="print every estimate in this form (default: a table, cut to a screenful on a "
        "terminal or with --output)",
    )
    flags.add(parser, options.COLUMNS, *_ESTIMATING, options.FILES)
    runner.add_flag(parser, default=runner.IN_PROCESS)


def run(args: argparse.Namespace) -> None:
    """Replay the inputs, then print the estimates and the summary."""
    started = time.monotonic()
    load_beam(bare=args.owns_process and _stays_local(args))
    import fleet_beam as fb
    from fleet_beam.cli import results, summary
    from fleet_beam.transforms.replay import LEFT_ALONE, replay

    estimate = fb.EstimateButterflies(**options.given(vars(args), *_ESTIMATING))
    settings = estimate.settings.with_removals(args.change is not None)
    if args.max_edges and settings.algorithm in ("exact", "bernoulli"):
        terminal.warn(f"--max-edges does not bound {settings.algorithm}: it grows with the graph")
    session = _session(args)
    with contextlib.ExitStack() as stack:
        reading = options.given(vars(args), options.COLUMNS, options.FILES)
        empty = args.until is not None
        read = fb.ReadEdges(args.inputs, whole_files=True, allow_empty=empty, **reading)
        stack.callback(read.plan.cleanup)
        output = args.output
        if output is None:
            output = stack.enter_context(tempfile.TemporaryDirectory(prefix="fleet-beam-"))
        with session as beam_options, progress_bar() as advance:
            done = replay(
                read,
                estimate,
                output,
                options=beam_options,
                overwrite=args.overwrite,
                on_progress=advance,
            )
        settings = settings.resuming(done.algorithm)
        seconds = time.monotonic() - started
        # A pipe or a file gets every row, unless the rows are stored anyway.
        on_screen = sys.stdout is not None and sys.stdout.isatty()
        brief = args.format is None and (args.output is not None or on_screen)
        results.print_estimates(
            done.estimates, args.format or "table", brief=brief, streams=done.streams
        )
        if done.left_alone:
            terminal.say(f"{with_flags(LEFT_ALONE)} They are in {args.output}.")
            return
        summary.warn_about(done, settings, args)
        summary.summarise(done, settings, args, seconds)


def _stays_local(args: argparse.Namespace) -> bool:
    paths = [*args.inputs, args.output, args.save, args.resume]
    return args.runner == runner.IN_PROCESS and not any("://" in path for path in paths if path)


def _session(args: argparse.Namespace) -> contextlib.AbstractContextManager[PipelineOptions]:
    """Beam's options, and whatever has to run around the job."""
    import fleet_beam as fb
    from fleet_beam.runners.local_options import LocalOptions

    name = runner.name(args)
    if "flink" not in name and any(flag.startswith("--flink_") for flag in args.beam_flags):
        raise UsageError(f"Flink's options do nothing for {args.runner}; add --runner flink")
    for flag in args.beam_flags:
        if flag.startswith(("--dry_run", "--template_location")):
            raise UsageError(
                f"{flag} runs no job, and estimate waits for one; "
                "use it with a program of your own, such as pipelines/replay.py"
            )
    if name == runner.IN_PROCESS:
        return contextlib.nullcontext(LocalOptions(args.beam_flags))
    if name == "flink":
        return fb.on_flink(args.beam_flags)
    beam_options = runner.beam_options(args, f"{runner.IN_PROCESS}, flink or dataflow")
    if args.output is None:
        raise UsageError(f"--runner {args.runner} needs an --output that its workers can reach")
    return contextlib.nullcontext(beam_options)
