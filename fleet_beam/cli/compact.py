"""Merge the many small files of each finished day in a live job's output.

The job may keep running, and may restart. No row is missing at any moment, but a reader that
overlaps a day's merge may see some of its rows twice, or fail on a file that has just gone."""

from __future__ import annotations

import argparse
from datetime import date, datetime, timezone

from fleet_beam.cli import terminal
from fleet_beam.model.errors import InputError

SUMMARY = "merge the small files of a live job's finished days"
EXAMPLES = """\
  fleet-beam compact out
  fleet-beam compact s3://bucket/out --before 2024-03-01"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("folder", metavar="DIR", help="the --output of stream")
    parser.add_argument(
        "--before",
        metavar="DATE",
        type=_date,
        help="merge only the days before this one, such as 2024-03-01 (default: today, in UTC)",
    )
    parser.set_defaults(beam_flags=[])


def run(args: argparse.Namespace) -> None:
    """Compact each finished day, and say what became of it."""
    from fleet_beam.io.sinks import compaction

    before = (args.before or datetime.now(timezone.utc).date()).isoformat()
    found = changed = False
    for day in compaction.days_in(args.folder):
        found = True
        if day.date < before and (done := compaction.compact(day)).removed:
            changed = True
            merged = terminal.counted(done.added, "file") if done.added else "an earlier merge"
            small = terminal.counted(done.removed, "file")
            terminal.say(f"{day.table}/date={day.date}: replaced {small} with {merged}")
    if not found:
        raise InputError(
            f"{args.folder} has no folders of days; give the --output folder of a "
            "'fleet-beam stream' that has reported. A replay's output needs no compacting"
        )
    if not changed:
        terminal.say(f"No day before {before} has files to merge.")


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2024-03-01") from None
