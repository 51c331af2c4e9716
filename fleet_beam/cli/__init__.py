"""The `fleet-beam` command.

Each subcommand is a module with `SUMMARY`, `EXAMPLES`, `add_arguments(parser)` and `run(args)`.
They import Beam, NumPy and Arrow only inside `run`, so that `--help` answers at once.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence

from fleet_beam.cli import failures, terminal
from fleet_beam.cli.parsing import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    verbose = False
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        args.owns_process = argv is None
        verbose = args.verbose
        with terminal.showing_logs(verbose), failures.interruptible():
            args.run(args)
    except (Exception, KeyboardInterrupt) as error:
        return failures.explain(error, verbose)
    return 0
