"""The kinds of value that options take: how each is read from text, and how it is checked."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from datetime import date, datetime, timedelta, timezone
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

from fleet_beam.model.durations import format_duration, parse_duration
from fleet_beam.model.errors import UsageError
from fleet_beam.model.id_lists import read_ids


class Kind(NamedTuple):
    """One kind of value."""

    placeholder: str
    """What stands for the value in `--help`."""
    from_text: Callable[[str], Any] = str
    """Reads a flag or a template's parameter. Raises `ValueError` if it cannot."""
    check: Callable[[Any, str], Any] = lambda value, name: value
    """Given a value and its option's name, returns the form that `Settings` holds."""
    choices: tuple[str, ...] | None = None


def whole(placeholder: str, least: int = 1, most: int = 2**63 - 1) -> Kind:
    """A whole number in a range."""

    def check(value: Any, name: str) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise UsageError(
                f"`{name}` cannot be {value!r}: give a whole number of {least} or more."
            )
        if int(value) > most:
            raise UsageError(f"`{name}` cannot be {value:,}: the limit is {most:,}.")
        return int(value)

    return Kind(placeholder, _whole_number, check)


def one_of(*choices: str) -> Kind:
    """One of a few words."""
    return Kind("|".join(choices), choices=choices)


def _whole_number(text: str) -> int:
    """An integer, also when written as 150,000 or 150_000 or 1e6."""
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        return int(text.replace(",", ""))
    if power := re.fullmatch(r"(\d{1,9})[eE](\d{1,2})", text):
        return int(power[1]) * 10 ** int(power[2])
    try:
        return int(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a whole number") from None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def _true_or_false(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def _fraction(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise UsageError(f"`{name}` cannot be {value!r}: give a number between 0 and 1.")
    return float(value)


def _score(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise UsageError(f"`{name}` cannot be {value!r}: give a score of 0 or more, such as 100.")
    return min(float(value), sys.float_info.max)  # Reports show it, and JSON has no infinity.


def _instant(value: Any, name: str) -> int:
    """Microseconds since the Unix epoch. A date stands for its first instant."""
    try:
        text = value.isoformat() if isinstance(value, date) else value
        moment = datetime.fromisoformat(re.sub(r"Z$", "+00:00", text))
    except (TypeError, ValueError):
        raise UsageError(
            f"`{name}` cannot be {value!r}: give a date or a time, "
            "such as 2025-03-01 or 2025-03-01T06:00+01:00."
        ) from None
    moment = moment.replace(tzinfo=moment.tzinfo or timezone.utc)
    return (moment - datetime.fromtimestamp(0, timezone.utc)) // timedelta(microseconds=1)


def _windows(given: Any, name: str) -> tuple[tuple[str, int], ...]:
    """Each window's label and length, shortest first."""
    labels: dict[int, str] = {}
    for value in given if isinstance(given, list | tuple) else [given]:
        length = parse_duration(value, name)
        labels.setdefault(length, value if isinstance(value, str) else format_duration(length))
    return tuple((labels[length], length) for length in sorted(labels))


COLUMN = Kind("C")
FILE = Kind("FILE")
FOLDER = Kind("DIR")
ID_FILE = Kind("FILE", check=read_ids)
SWITCH = Kind("", _true_or_false, lambda value, name: bool(value))
"""Off unless its flag is given."""
YES_OR_NO = Kind("", _true_or_false)
"""Guessed unless its flag, or the same with `no-` in front, is given."""
FRACTION = Kind("P", _number, _fraction)
SCORE = Kind("S", _number, _score)
DURATION = Kind("D", check=parse_duration)
DURATION_OR_ZERO = Kind("D", check=partial(parse_duration, allow_zero=True))
INSTANT = Kind("T", check=_instant)
WINDOWS = Kind("D", lambda text: text.split(","), _windows)
