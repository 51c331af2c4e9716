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

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    verbose = False
    try:
        args = _parse_quietly(sys.argv[1:] if argv is None else argv)
        args.owns_process = argv is None
        verbose = args.verbose
        with terminal.showing_logs(verbose), failures.interruptible():
            args.run(args)
    except (Exception, KeyboardInterrupt) as error:
        return failures.explain(error, verbose)
    return 0


def _parse_quietly(words: Sequence[str]) -> argparse.Namespace:
    """A flag of Beam's imports Beam, which may log. Unheard, Python would print all later logs."""
    logging.root.addHandler(nobody := logging.NullHandler())
    try:
        return parse(words)
    finally:
        logging.root.removeHandler(nobody)
