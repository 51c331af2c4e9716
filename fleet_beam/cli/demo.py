"""Make up an archive of orders with wholesalers, a sale and a camouflaged ring of accounts,
and replay it. The sale lifts the count, but only the ring raises an alert. A second replay, with
--within, finds a crew that only its timing gives away."""

from __future__ import annotations

import argparse
import contextlib
import logging
import shlex
import tempfile
from pathlib import Path

from fleet_beam.cli import terminal
from fleet_beam.cli.loading import load_beam
from fleet_beam.io.progress_bar import progress_bar
from fleet_beam.model.errors import OutputError, UsageError

SUMMARY = "find a ring of accounts in made-up orders"
EXAMPLES = """\
  fleet-beam demo
  fleet-beam demo --output demo && fleet-beam report demo"""

_ARCHIVE = "orders.parquet"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--output",
        metavar="DIR",
        help=f"keep the archive as DIR/{_ARCHIVE}, and the run beside it (default: keep nothing)",
    )


def run(args: argparse.Namespace) -> None:
    """Make the archive, replay it, and tell what was found."""
    load_beam(bare=args.owns_process)
    import pyarrow.parquet as pq

    import fleet_beam as fb
    from fleet_beam.cli import demo_archive, demo_story
    from fleet_beam.transforms.replay import replay

    logging.getLogger("fleet_beam").setLevel(logging.WARNING)  # The story says what was read.
    archive = demo_archive.make_archive()
    with contextlib.ExitStack() as stack:
        if args.output is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fleet-beam-")))
        else:
            folder = _claim(args.output, demo_archive.MARK)
        draft = folder / f".{_ARCHIVE}"
        stack.callback(draft.unlink, missing_ok=True)
        pq.write_table(archive.orders, draft, compression="zstd")
        path = draft.replace(folder / _ARCHIVE)
        with terminal.standard_output() as out:
            print(*demo_story.opening(archive), sep="\n", file=out)

        read = fb.ReadEdges(path, **demo_story.COLUMNS)
        estimate = fb.EstimateButterflies(**demo_story.OPTIONS)
        with progress_bar() as advance:
            done = replay(read, estimate, str(folder), overwrite=True, on_progress=advance)
        with terminal.standard_output() as out:
            print(*demo_story.findings(archive, pq.read_table(done.estimates)), sep="\n", file=out)

        again = fb.estimate(path, **demo_story.COLUMNS, **demo_story.OPTIONS, **demo_story.LOCKSTEP)
        with terminal.standard_output() as out:
            print(*demo_story.lockstep_findings(archive, again), sep="\n", file=out)

    if args.output is None:
        terminal.say("\nTo keep this run and chart it: fleet-beam demo --output demo")
    else:
        terminal.say(f"\nTo chart this run: fleet-beam report {shlex.quote(args.output)}")


def _claim(output: str, mark: dict[bytes, bytes]) -> Path:
    """The output folder, provided that the demo would replace nothing but an earlier demo."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from fleet_beam.model.tables import TABLES

    if "://" in output or not output:
        raise UsageError("the demo's --output must be a local folder")
    folder = Path(output)
    with contextlib.suppress(OSError, pa.ArrowException):
        if pq.read_schema(folder / _ARCHIVE).metadata == mark:
            terminal.say(f"Replacing the earlier demo in {terminal.printable(output)}.")
            return folder
    for name in (_ARCHIVE, *(table.name for table in TABLES)):
        if (folder / name).exists():
            raise OutputError(f"{folder / name} is already there; give the demo another --output")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
