"""The `fleet-beam` command.

Each subcommand is a module with `SUMMARY`, `EXAMPLES`, `add_arguments(parser)` and `run(args)`.
They import Beam, NumPy and Arrow only inside `run`, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Sequence

from fleet_beam.cli import failures, terminal
from fleet_beam.cli.parsing import parse
from fleet_beam.io.storage.folders import use_options

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    verbose = False
    try:
        args = _parse_quietly(sys.argv[1:] if argv is None else argv)
        args.owns_process = argv is None
        verbose = args.verbose
        with terminal.showing_logs(verbose), failures.interruptible():
            use_options(getattr(args, "beam_flags", ()))
            args.run(args)
    except (Exception, KeyboardInterrupt) as error:
        return failures.explain(error, verbose)
    return 0


def _parse_quietly(words: Sequence[str]) -> argparse.Namespace:
    """Parse with a log handler that does nothing.

    A flag of Beam's makes the parser import Beam, which may log. If there were no handler then,
    Python would add one, and print all of Beam's later logs too.
    """
    logging.root.addHandler(nobody := logging.NullHandler())
    try:
        return parse(words)
    finally:
        logging.root.removeHandler(nobody)
