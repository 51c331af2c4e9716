"""A column of times, of any type, as microseconds since the Unix epoch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleet_beam.io.rows import spellings, zones
from fleet_beam.io.rows.values import Faults, Mask, as_mask, as_numbers
from fleet_beam.model.errors import UsageError
from fleet_core.text import as_text, plain

EARLIEST = -62_135_596_800_000_000  # 0001-01-01
LATEST = 253_402_300_799_999_999  # the end of 9999
UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}

EMPTY = "empty time"
UNREADABLE = "unreadable time"
OUT_OF_RANGE = "time outside the years 1 to 9999"
AMBIGUOUS = "time needs a format: day-first or month-first"
UNKNOWN_ZONE = "time in a zone that is unknown or ambiguous"

_DAY = 86_400_000_000
_MICROSECONDS = {"s": 1_000_000, "ms": 1_000, "us": 1, "days": _DAY, "excel": _DAY}
_EXCEL_EPOCH = -25_569 * _DAY
_UNIT_STEPS = (1e11, 1e14, 1e17)  # Seconds reach the year 5138; smaller units start in 1973.
INTEGER = r"^-?0*(?:\d{1,18}|[1-8]\d{18})$"
_NUMBER = r"^[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d{1,2})?$"

Times = NDArray[np.int64]


@dataclass(frozen=True)
class TimeReading:
    """How to read the times that do not speak for themselves."""

    unit: str | None = None
    """Of numbers: s, ms, us, ns or excel. With None, each number's size tells."""
    day_first: bool | None = None
    """Of dates like 01/02/2024. With None, they are rejected."""
    pattern: str | None = None
    """A strptime pattern, or "iso": the only spelling that text and numbers may have."""
    zone: tuple[str, int] | None = None
    """An abbreviation, and the minutes ahead of UTC that it stands for."""

    @classmethod
    def from_format(cls, time_format: str | None) -> TimeReading:
        """The reading that a `time_format` asks for."""
        if time_format is None:
            return cls()
        if "%" in time_format and time_format != "%s":
            spellings.from_strptime(time_format)
            return cls(pattern=time_format)
        if zone := zones.given_zone(time_format):
            return cls(zone=zone)
        name = time_format.strip().lower()
        name = {word: unit for unit, word in UNITS.items()}.get(name, name)
        if name in (*UNITS, "excel", "%s"):
            return cls(unit=name.lstrip("%"))
        if name in ("day-first", "month-first"):
            return cls(day_first=name == "day-first")
        if name == "iso":
            return cls(pattern=name)
        raise UsageError(
            f"`time_format` {time_format!r} is unknown; use s, ms, us, ns, excel, iso, day-first, "
            "month-first, a pattern such as '%d/%m/%Y %H:%M', or a zone such as 'IST=+05:30'."
        )


def is_instant(kind: pa.DataType) -> bool:
    """Whether values of this type are times with a unit of their own."""
    return pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind)


def unit_by_size(numbers: Any) -> Any:
    """For each number, the index in `UNITS` of the unit that its size suggests."""
    return np.searchsorted(_UNIT_STEPS, np.abs(np.asarray(numbers, np.float64)), side="right")


def numbers_in(text: pa.StringArray) -> pa.StringArray:
    """The text with null in place of whatever is not a number."""
    return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None)


def read_times(column: pa.Array, reading: TimeReading) -> tuple[Times, Faults]:
    """A column's times, and its faults. No value's result depends on another value."""
    column = plain(column)
    kind = column.type
    faults: Faults = {}
    if pa.types.is_floating(kind) and reading.pattern is None:
        column = column.cast(pa.float64())
        column = pc.if_else(pc.is_nan(column), None, column)
        times = _from_numbers(as_numbers(column), reading.unit)
    elif pa.types.is_integer(kind) and reading.pattern is None:
        numbers = as_numbers(column)
        if kind == pa.uint64():
            numbers = np.minimum(numbers, np.iinfo(np.int64).max)
        times = _from_numbers(numbers.astype(np.int64, copy=False), reading.unit)
    elif kind == pa.date32():
        times = _from_numbers(as_numbers(column.view(pa.int32())).astype(np.int64), "days")
    elif is_instant(kind):
        times = _from_numbers(as_numbers(column.view(pa.int64())), getattr(kind, "unit", "ms"))
    else:
        column = as_text(column)
        times, faults = _from_text(column, reading)
    if column.null_count:
        faults[EMPTY] = as_mask(column.is_null()) | faults.get(EMPTY, False)
    if len(times) and (times.min() < EARLIEST or times.max() > LATEST):
        faults[OUT_OF_RANGE] = (times < EARLIEST) | (times > LATEST)
    return times, faults


def _from_numbers(numbers: NDArray[Any], unit: str | None) -> Times:
    """What is out of range stays out of range, and never wraps around."""
    if unit is None:
        sizes = unit_by_size(numbers)
        times = np.empty(len(numbers), np.int64)
        for size, name in enumerate(UNITS):
            times[sizes == size] = _from_numbers(numbers[sizes == size], name)
        return times
    if numbers.dtype.kind == "f":
        # A whole float gives exactly what the same integer does.
        numbers = np.clip(numbers, -9e18, 9e18)
        whole = np.floor(numbers)
        fraction = np.rint((numbers - whole) * _MICROSECONDS.get(unit, 0)).astype(np.int64)
        if unit == "excel":  # A spreadsheet keeps milliseconds; the rest is rounding.
            fraction = np.round(fraction, -3)
        return _from_numbers(whole.astype(np.int64), unit) + fraction
    if unit == "ns":
        return numbers // 1_000
    if unit == "us":
        return numbers
    limit = 2 * LATEST // _MICROSECONDS[unit]
    times = np.clip(numbers, -limit, limit) * _MICROSECONDS[unit]
    return times + _EXCEL_EPOCH if unit == "excel" else times


def _from_text(text: pa.StringArray, reading: TimeReading) -> tuple[Times, Faults]:
    if reading.pattern is None and (times := _all_alike(text, reading.unit)) is not None:
        return times, {}
    encoded = text.fill_null("").dictionary_encode()
    distinct = pc.ascii_trim_whitespace(encoded.dictionary)
    times = np.zeros(len(distinct), np.int64)
    empty = as_mask(pc.equal(distinct, ""))
    unread = ~empty
    if reading.pattern is None:
        whole = as_mask(pc.match_substring_regex(distinct, INTEGER))
        broken = as_mask(numbers_in(distinct).is_valid()) & ~whole
        for rows, kind in ((whole, pa.int64()), (broken, pa.float64())):
            times[rows] = _from_numbers(distinct.filter(rows).cast(kind).to_numpy(), reading.unit)
            unread &= ~rows
    faults = {EMPTY: empty} | _read_spelled(distinct, reading, times, unread)
    if unread.any():
        faults |= _read_zoned(distinct, reading, times, unread)
    index = encoded.indices.to_numpy()
    return times[index], {reason: rows[index] for reason, rows in faults.items() if rows.any()}


def _read_spelled(text: pa.StringArray, reading: TimeReading, times: Times, unread: Mask) -> Faults:
    """Fill in `times` where they are `unread` and can be read, and clear `unread` there."""
    for spelling in _spellings(reading):
        if len(rows := np.flatnonzero(unread)):
            found, valid = spellings.read_spelling(text.take(rows), spelling)
            times[rows[valid]] = found[valid]
            unread[rows[valid]] = False
    ambiguous: Mask = np.zeros(len(text), bool)
    if unread.any() and reading.pattern is None and reading.day_first is None:
        for spelling in (spellings.DAY_FIRST, spellings.MONTH_FIRST):
            ambiguous |= unread & spellings.read_spelling(in_utc(text), spelling)[1]
    return {AMBIGUOUS: ambiguous, UNREADABLE: unread}


def in_utc(text: pa.StringArray) -> pa.StringArray:
    """The text with UTC in place of a zone's name."""
    return pc.replace_substring_regex(text, zones.NAMED, r"\1 UTC\3")


def _read_zoned(text: pa.StringArray, reading: TimeReading, times: Times, unread: Mask) -> Faults:
    """As `_read_spelled`, for the times that name a zone."""
    names = pc.struct_field(pc.extract_regex(text, zones.NAMED), "zone")
    zoned = unread & as_mask(names.is_valid())
    if not zoned.any():
        return {}
    still, unknown = zoned.copy(), np.zeros(len(text), bool)
    _read_spelled(in_utc(text), reading, times, still)
    for name in names.filter(zoned & ~still).unique().to_pylist():
        rows = zoned & ~still & as_mask(pc.equal(names, name))
        unread[rows] = False
        if (placed := zones.to_utc(times[rows], name, reading.zone)) is None:
            unknown |= rows
        else:
            times[rows] = placed
    return {UNKNOWN_ZONE: unknown}


def _all_alike(text: pa.StringArray, unit: str | None) -> Times | None:
    """The times, if all are integers or all are plain ISO 8601, which Arrow can cast.

    Without this a replay of CSV takes 30% more CPU for integers, and 65% more for ISO 8601.
    """
    if pc.all(pc.ascii_is_decimal(text)).as_py():
        kinds = [pa.int64()]
    else:
        kinds = [pa.timestamp("us"), pa.timestamp("us", "UTC")]
    for kind in kinds:
        try:
            text[:16].cast(kind)  # A cast that fails is slow, so try a few values first.
            numbers = as_numbers(text.cast(kind).view(pa.int64()))
        except pa.ArrowInvalid:
            continue
        return _from_numbers(numbers, unit) if kind == pa.int64() else numbers
    return None


def _spellings(reading: TimeReading) -> list[str]:
    if reading.pattern == "iso":
        return [*spellings.YEAR_FIRST, spellings.from_strptime("%Y%m%d")]
    if reading.pattern is not None:
        return [spellings.from_strptime(reading.pattern)]
    ordered = {True: [spellings.DAY_FIRST], False: [spellings.MONTH_FIRST], None: []}
    return [*ordered[reading.day_first], *spellings.YEAR_FIRST, *spellings.MONTH_IN_WORDS]
