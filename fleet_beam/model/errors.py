"""Errors that a user can put right. Each message names the cause and the cure."""

import re
import shlex

_KEYWORD = re.compile(r"`([a-z_]+)(?:=([^`]*))?`")


class FleetBeamError(Exception):
    """The base of every error that fleet-beam raises on purpose."""


class UsageError(FleetBeamError, ValueError):
    """The options are wrong, or cannot work together."""


class InputError(FleetBeamError, ValueError):
    """The input is missing, damaged or beyond a limit."""


class OutputError(FleetBeamError):
    """The results cannot be written without harm to what is already there."""


def with_flags(message: str) -> str:
    """A library's message, with the keywords that it quotes in backticks written as flags."""

    def flag(found: re.Match[str]) -> str:
        name, value = found[1].replace("_", "-"), found[2]
        if value == "False":
            return f"--no-{name}"
        if value in (None, "", "True"):
            return f"--{name}"
        text = shlex.quote(value.strip("'\""))
        return f"--{name}={text}" if text.startswith("-") else f"--{name} {text}"

    return _KEYWORD.sub(flag, message)
