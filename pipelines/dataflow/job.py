"""Replay files (--input) or follow Pub/Sub (--subscription) on Dataflow.

The Flex Template runs this program, and so does launch.sh. It submits the job and returns.
Options that it does not know are Beam's.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.runners.runner import PipelineResult

import fleet_beam as fb
from fleet_beam.model import options
from fleet_beam.model.option_kinds import FOLDER, ID_FILE, WINDOWS, Kind
from fleet_beam.model.options import Group, Option
from fleet_beam.transforms.write import write_tables

PLACES = Group(
    "input and output",
    Option("input", Kind("PATH"), "a file, folder or glob to replay; give this or a subscription"),
    Option("subscription", Kind("S"), "projects/PROJECT/subscriptions/NAME, to follow without end"),
    Option("output", FOLDER, "the folder for the tables of results"),
)
FOR_FILES = (options.FILES,)
FOR_MESSAGES = (options.MESSAGES, options.PUBSUB)
GROUPS = (options.COLUMNS, *options.OF_ESTIMATE, *FOR_FILES, *FOR_MESSAGES)


def id_file(path: str) -> list[str]:
    """The lines of a file that may be in Cloud Storage."""
    try:
        with FileSystems.open(path) as file:
            lines = file.read().decode("utf-8-sig").splitlines()
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot read {path}: {error}") from None
    return list(filter(None, map(str.strip, lines)))


def argument_parser() -> argparse.ArgumentParser:
    """The parameters of metadata.json."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--input")
    source.add_argument("--subscription")
    parser.add_argument("--output", required=True)
    # A template's parameters are passed with commas between them, so windows have spaces.
    readers: dict[Kind, Callable[[str], object]] = {ID_FILE: id_file, WINDOWS: str.split}
    for group in GROUPS:
        for name, kind, *_ in group:
            parser.add_argument(f"--{name}", type=readers.get(kind, kind.from_text))
    return parser


def submit(argv: list[str]) -> PipelineResult:
    """Build the job and hand it to the runner. A template's launcher must not wait for it."""
    arguments, beam_flags = argument_parser().parse_known_args(argv)
    beam_options = PipelineOptions(["--runner=DataflowRunner", *beam_flags])
    given = partial(options.given, vars(arguments))

    for name in given(*(FOR_FILES if arguments.subscription else FOR_MESSAGES)):
        source = "--subscription" if arguments.subscription else "--input"
        raise fb.UsageError(f"--{name} does nothing with {source}; leave it out.")
    if arguments.overwrite and arguments.resume and arguments.resume == arguments.save:
        raise fb.UsageError(
            "A retry of this job would replace its results with none; "
            "give --save a new folder, or leave --overwrite out."
        )
    if arguments.subscription:
        beam_options.view_as(StandardOptions).streaming = True
        read = fb.ReadPubSub(arguments.subscription, **given(options.COLUMNS, *FOR_MESSAGES))
    else:
        reading = given(options.COLUMNS, *FOR_FILES)
        read = fb.ReadEdges(arguments.input, allow_empty=bool(arguments.until), **reading)

    estimate = fb.EstimateButterflies(**given(*options.OF_ESTIMATE))
    pipeline = beam.Pipeline(options=beam_options)
    estimates, rejected = pipeline | read | estimate.with_rejected()
    write_tables(
        estimates,
        rejected,
        arguments.output,
        estimate.settings,
        overwrite=bool(arguments.overwrite),
        sides=(arguments.left, arguments.right),
    )
    return pipeline.run()


if __name__ == "__main__":
    try:
        submit(sys.argv[1:])
    except fb.FleetBeamError as error:
        sys.exit(str(error))
