"""From the words of a command line to a subcommand and its arguments."""

from __future__ import annotations

import argparse
import difflib
import importlib
import re
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from fleet_beam.cli import beam_flags
from fleet_beam.model.errors import UsageError

COMMANDS = ("demo", "estimate", "stream", "package", "report", "compact")

_DESCRIPTION = """\
Find rings of accounts in streams of user-item events, in bounded memory.
It counts butterflies: two accounts that share two items, such as two customers
who bought the same two products."""

_EXAMPLES = """\
  fleet-beam demo --output demo
  fleet-beam estimate demo/orders.parquet --left customer --right product
  fleet-beam report demo
  fleet-beam estimate --help"""

_DURATIONS = re.compile(r"(\d+(\.\d+)?(ms|[wdhms]),?)+")


class _ArgumentParser(argparse.ArgumentParser):
    """Refuses abbreviations, and states a mistake in one line."""

    def __init__(self, examples: str, **options: Any) -> None:
        super().__init__(
            epilog=f"examples:\n{examples}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **options,
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see '{self.prog} --help'")


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"fleet-beam {version('fleet-beam')} (Apache Beam {version('apache-beam')})")
        parser.exit()


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments of a command line. Their `run` is the function that carries it out."""
    top, commands = parsers()
    if not argv or argv[0].startswith("-"):
        top.parse_args(argv[:1] or ["--help"])
    name = argv[0]
    if name not in commands:
        close = difflib.get_close_matches(name, COMMANDS, n=1)
        cure = f"did you mean {close[0]}?" if close else f"choose from {', '.join(COMMANDS)}"
        raise UsageError(f"there is no command {name!r}; {cure}")
    words = list(_one_window_a_flag(argv[1:]))
    beam_flags.admit(commands[name], words)
    if "--" in words:
        return commands[name].parse_args(words)
    return commands[name].parse_intermixed_args(words)


def parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The parser of `fleet-beam` itself, and that of each subcommand."""
    top = _ArgumentParser(_EXAMPLES, prog="fleet-beam", description=_DESCRIPTION)
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choice = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    commands: dict[str, argparse.ArgumentParser] = {}
    for name in COMMANDS:
        module = importlib.import_module(f"fleet_beam.cli.{name}")
        parser = choice.add_parser(
            name, examples=module.EXAMPLES, help=module.SUMMARY, description=module.__doc__
        )
        module.add_arguments(parser)
        parser.add_argument(
            "--verbose", action="store_true", help="show Beam's log, and tracebacks"
        )
        parser.set_defaults(run=module.run)
        commands[name] = parser
    return top, commands


def _one_window_a_flag(words: Sequence[str]) -> Iterator[str]:
    """Read `--window 7d 30d` as two flags, without taking a file that follows for a window."""
    previous = ""
    in_windows = False
    for word in words:
        if in_windows and _DURATIONS.fullmatch(word):
            yield "--window"
        else:
            in_windows = previous == "--window"
        previous = word
        yield word
