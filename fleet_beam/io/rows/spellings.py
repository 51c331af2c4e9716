"""Dates and times of day written as text, read a column at a time by regular expressions."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows.values import Mask, as_mask, as_numbers
from fleet_beam.model.errors import UsageError

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}

_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = r"(?P<month_name>[a-z]{3,9})"
_DAY = r"(?P<day>\d\d?)"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_ZONE_NAME = r"\[[\w/+-]+\]| [a-z]{2,5}| \([^)]*\)"  # After an offset, it adds nothing.
_OFFSET = (
    r"(?:z|utc|gmt)?(?:\[(?:utc|gmt)\])? ?"
    rf"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?(?:{_ZONE_NAME})?)?"
)
_HOURS = (
    r"(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"[ \x{202f}]?(?:(?P<half>[ap])\.?m\.?)?"
)
_TIME_OF_DAY = rf"{_HOURS} ?{_OFFSET}"
_ISO_CLOCK = rf"(?:(?:t|,? +(?:at |- )?|[_:]){_TIME_OF_DAY}|z| utc)?"
_CLOCK = _ISO_CLOCK.replace("[_:]", "[_:,-]", 1)
"""After 2024-01-31, a dash and 07:00 may be an offset. After any other date they are a time."""
_SECONDS = r"(?P<hour>\d\d)[-:.](?P<minute>\d\d)[-:.](?P<second>\d\d)(?:\.(?P<fraction>\d+))?"
_ORDINAL = r"(?:st|nd|rd|th)?"

YEAR_FIRST = (
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_ISO_CLOCK}",
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}[-_t ]{_SECONDS} ?{_OFFSET}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:[t _-]{_TIME_OF_DAY})",
    rf"{_YEAR}-(?P<month>\d\d)",
)
MONTH_IN_WORDS = (
    rf"(?:{_WEEKDAY},? )?{_DAY}{_ORDINAL}[-/. ]*{_MONTH_NAME}[-/., ]*{_ANY_YEAR}{_CLOCK}",
    rf"(?:{_WEEKDAY},? )?{_MONTH_NAME}[-/. ]+{_DAY}{_ORDINAL}[-/, ]+{_YEAR}{_CLOCK}",
    rf"{_WEEKDAY} {_MONTH_NAME} +{_DAY} {_TIME_OF_DAY} {_YEAR}",
    rf"{_WEEKDAY} {_MONTH_NAME} +{_DAY} {_HOURS} {_YEAR} {_OFFSET}",
    rf"{_YEAR}[-/ ]{_MONTH_NAME}[-/ ]{_DAY}{_CLOCK}",
)
DAY_FIRST = rf"{_DAY}(?:[-/. ]|\. ){_MONTH}(?:[-/.]|[,.]? ){_ANY_YEAR}{_CLOCK}"
SHORT_YEAR_FIRST = rf"(?P<year>\d\d)-{_MONTH}-{_DAY}{_CLOCK}"
MONTH_FIRST = rf"{_MONTH}(?:[-/. ]|\. ){_DAY}(?:[-/.]|[,.]? ){_ANY_YEAR}{_CLOCK}"

_DIRECTIVES = {
    "Y": _YEAR,
    "y": r"(?P<year>\d\d)",
    "m": _MONTH,
    "b": _MONTH_NAME,
    "B": _MONTH_NAME,
    "d": _DAY,
    "a": _WEEKDAY,
    "A": _WEEKDAY,
    "H": r"(?P<hour>\d\d?)",
    "I": r"(?P<hour>\d\d?)",
    "M": r"(?P<minute>\d\d?)",
    "S": r"(?P<second>\d\d?)",
    "f": r"(?P<fraction>\d+)",
    "p": r"(?P<half>[ap])m",
    "z": _OFFSET,
    "Z": r"(?:z|utc|gmt)",
    "%": "%",
}


def from_strptime(pattern: str) -> str:
    """The spelling that a strptime pattern stands for."""
    short_forms = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S"}
    expanded = re.sub("%.", lambda found: short_forms.get(found[0], found[0]), pattern.strip())
    spelling = ""
    for token in re.findall(r"%-?.?|\s+|.", expanded):
        if not token.startswith("%"):
            spelling += r"\s+" if token.isspace() else re.escape(token)
        elif token[1:].lstrip("-") in _DIRECTIVES:
            spelling += _DIRECTIVES[token[-1]]
        else:
            known = " ".join(f"%{letter}" for letter in _DIRECTIVES)
            raise UsageError(f"`time_format` {pattern!r} has {token!r}; it may have {known}.")
    parts = re.findall(r"\(\?P<([a-z]+)(?:_name)?>", spelling)
    if "year" not in parts or len(set(parts)) < len(parts):
        raise UsageError(f"`time_format` {pattern!r} must have a year (%Y), and no part twice.")
    return spelling


def read_spelling(text: pa.StringArray, spelling: str) -> tuple[NDArray[np.int64], Mask]:
    """Microseconds since the epoch, and which values are real times in this spelling."""
    found = pc.extract_regex(text, rf"(?i)^\[?{spelling}\]?$")  # Logs put times in brackets.
    valid = as_mask(found.is_valid())
    if not valid.any():
        return np.zeros(len(text), np.int64), valid
    parts = {
        field.name: pc.if_else(pc.equal(part, ""), None, part)
        for field, part in zip(found.type, found.flatten(), strict=True)
    }

    def part(name: str) -> pa.StringArray:
        return parts.get(name, pa.nulls(len(text), pa.string()))

    def number(name: str, default: int = 0) -> NDArray[np.int64]:
        return part(name).cast(pa.int64()).fill_null(default).to_numpy()

    year, month, day = number("year"), number("month", 1), number("day", 1)
    short = as_mask(pc.equal(pc.binary_length(part("year")), 2))
    year = year + short * np.where(year < 69, 2000, 1900)  # The rule of POSIX.
    if "month_name" in parts:
        named = pc.index_in(pc.ascii_lower(part("month_name")), pa.array(list(_MONTH_NUMBERS)))
        month = as_numbers(pa.array(_MONTH_NUMBERS.values(), pa.int64()).take(named))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first_day, next_first = (m.astype("datetime64[D]").view(np.int64) for m in (months, months + 1))
    valid &= (month >= 1) & (month <= 12) & (day >= 1) & (day <= next_first - first_day)

    hour, minute, second = number("hour"), number("minute"), number("second")
    twelve_hours = as_mask(part("half").is_valid())
    valid &= ~twelve_hours | (hour <= 12)
    afternoon = as_mask(pc.equal(pc.ascii_lower(part("half")), "p"))
    hour = np.where(twelve_hours, hour % 12 + 12 * afternoon, hour)
    valid &= (
        (minute < 60) & (second <= 60) & ((hour < 24) | ((hour == 24) & (minute + second == 0)))
    )

    zone_hour, zone_minute = number("zone_hour"), number("zone_minute")
    valid &= (zone_hour < 24) & (zone_minute < 60)
    offset = (60 * zone_hour + zone_minute) * np.where(as_mask(pc.equal(part("sign"), "-")), -1, 1)

    minutes = ((first_day + day - 1) * 24 + hour) * 60 + minute - offset
    fraction = pc.utf8_slice_codeunits(pc.ascii_rpad(part("fraction"), 6, "0"), 0, 6)
    return (minutes * 60 + second) * 1_000_000 + as_numbers(fraction.cast(pa.int64())), valid
