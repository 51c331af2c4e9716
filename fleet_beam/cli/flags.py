"""Turns the declared options into flags.

A flag has no default of its own: one that was not typed is None, and the transform's default
applies.
"""

from __future__ import annotations

import argparse
from typing import Any

from fleet_beam.cli import terminal
from fleet_beam.model.option_kinds import SWITCH, WINDOWS, YES_OR_NO, Kind
from fleet_beam.model.options import Group, Option


def add(parser: argparse.ArgumentParser, *groups: Group) -> None:
    """Add a flag for each option of `groups`."""
    for group in groups:
        section = parser.add_argument_group(group.title)
        for option in group:
            text = option.description.replace("%", "%%")
            section.add_argument(option.flag, help=text, **_reading(option))


def _reading(option: Option) -> dict[str, Any]:
    """What tells argparse how to read the option's value."""
    kind = option.kind
    if kind is SWITCH:
        return {"action": "store_true"}
    if kind is YES_OR_NO:
        return {"action": argparse.BooleanOptionalAction}
    return {
        "action": "extend" if kind is WINDOWS else _LastRight if option.name == "right" else None,
        "metavar": kind.placeholder,
        "choices": kind.choices,
        "type": lambda text: _from_text(kind, text),
    }


def _from_text(kind: Kind, text: str) -> Any:
    try:
        return kind.from_text(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


class _LastRight(argparse.Action):
    """The last `--right` counts, as with any flag. Whoever gives two may mean both, so it warns."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        if args.right not in (None, value):
            terminal.warn(
                f"--right was given twice, and only {value} is used; "
                f"for both, write --right {args.right},{value}"
            )
        args.right = value
