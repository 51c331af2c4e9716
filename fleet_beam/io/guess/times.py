"""Settling, before the job, the one reading that holds for all of an input's times."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleet_beam.io.files.source import BATCH_ROWS, Split
from fleet_beam.io.guess.sampling import SAMPLED_ROWS, one_of_each_file
from fleet_beam.io.rows.spellings import (
    DAY_FIRST,
    MONTH_FIRST,
    SHORT_YEAR_FIRST,
    from_strptime,
    read_spelling,
)
from fleet_beam.io.rows.times import (
    UNITS,
    UNKNOWN_ZONE,
    TimeReading,
    in_utc,
    numbers_in,
    read_times,
    unit_by_size,
)
from fleet_beam.io.rows.values import any_of
from fleet_beam.io.rows.zones import NAMED
from fleet_beam.model.errors import InputError
from fleet_core.text import as_text

_SAMPLED_FILES = 16
_DIGITS_ONLY = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_MAYBE_YEAR_FIRST = re.compile(r"\d\d-\d\d-\d\d\b")
_YEAR_1990, _YEAR_2100 = 631_152_000, 4_102_444_800
_UNLIKE_SECONDS = {
    (32_874, 55_153): ("a spreadsheet's days", "excel"),  # 1990 to 2050
    (1800, 2100): ("years", "%Y"),
}


def guess_reading(
    inspected: Sequence[Split], splits: Sequence[Split], given: TimeReading
) -> tuple[TimeReading, str]:
    """The reading, and how it takes a first value, for the user to check.

    It goes by the `inspected` splits, and reads on in all `splits` if those leave it open.
    """
    untyped = [split for split in inspected if not split.typed_time]
    if not untyped:
        return given, "of the column's own type"
    sampled = one_of_each_file(untyped, _SAMPLED_FILES)
    samples = {split.origin: next(_texts(split, SAMPLED_ROWS), None) for split in sampled}
    found = {origin: text for origin, text in samples.items() if text is not None}
    if not found:
        return given, "empty"
    reading, sample = given, pa.concat_arrays(list(found.values()))
    if given.pattern is None and given.unit is None:
        reading = _with_unit(reading, found)
    if reading.pattern is None and reading.day_first is None and any(_orders(sample)[0]):
        rest = [split for split in splits if not split.typed_time]
        reading = replace(reading, day_first=_is_day_first(rest, sample))
    _check_zones(reading, sample)
    return reading, _describe(reading, sample)


def _check_zones(reading: TimeReading, sample: pa.StringArray) -> None:
    """Refuse a zone that many times name, even if those are only the winter's."""
    unknown = read_times(sample, reading)[1].get(UNKNOWN_ZONE)
    if unknown is not None and unknown.mean() > 0.05:
        example = sample.filter(unknown)[:1]
        zone = pc.extract_regex(example, NAMED)[0]["zone"].as_py()
        raise InputError(
            f"The zone {zone} in times like {example[0].as_py()!r} is unknown, or stands for "
            f"several; give its offset from UTC, as in `time_format='{zone}=+05:30'`."
        )


def _texts(split: Split, rows: int) -> Iterator[pa.StringArray]:
    """The times that are not blank, as text, batch by batch."""
    for batch in split.raw_batches(rows):
        text = pc.ascii_trim_whitespace(as_text(batch.values["time"]).filter(~batch.broken()))
        if len(text := text.filter(pc.not_equal(text, ""))):
            yield text


def _with_unit(reading: TimeReading, samples: dict[str, pa.StringArray]) -> TimeReading:
    texts = {origin: numbers_in(text).drop_null() for origin, text in samples.items()}
    numbers = {origin: t.cast(pa.float64()).to_numpy() for origin, t in texts.items() if len(t)}
    if not numbers:
        return reading
    text, every = pa.concat_arrays(list(texts.values())), np.concatenate(list(numbers.values()))
    middle = np.median(every)
    for digits, pattern in _DIGITS_ONLY.items():
        is_recent = 1900 <= middle // 10 ** (digits - 4) <= 2100
        if is_recent and read_spelling(text, from_strptime(pattern))[1].mean() > 0.95:
            return replace(reading, pattern=pattern)
    for (low, high), (what, time_format) in _UNLIKE_SECONDS.items():
        if low <= every.min() and every.max() <= high:
            raise InputError(
                f"Times like {text[0]} in {next(iter(numbers))} may be {what} or seconds; "
                f"say which with `time_format={time_format!r}` or `time_format='s'`."
            )
    recent = {}
    for origin, values in numbers.items():
        size = unit_by_size(np.median(values))
        if _YEAR_1990 <= np.median(values) / 1000.0**size <= _YEAR_2100:
            recent[list(UNITS)[size]] = origin
    if len(recent) > 1:
        counts = " and ".join(f"{origin} in {UNITS[unit]}" for unit, origin in recent.items())
        raise InputError(
            f"The files count time in different units, {counts}; convert them to one, "
            "or name it with `time_format`."
        )
    return replace(reading, unit=next(iter(recent), list(UNITS)[unit_by_size(middle)]))


def _orders(text: pa.StringArray) -> tuple[list[str], list[str], list[str]]:
    """Dates of day and month in either order, then those only day-first, and only month-first."""
    text = in_utc(text.unique())
    _, day_first = read_spelling(text, DAY_FIRST)
    _, month_first = read_spelling(text, MONTH_FIRST)
    either, only_day, only_month = (
        text.filter(rows)[:1000].to_pylist()
        for rows in (day_first | month_first, day_first & ~month_first, month_first & ~day_first)
    )
    return either, only_day, only_month


def _is_day_first(splits: Sequence[Split], sample: pa.StringArray) -> bool:
    """Reads on, to the end of the input if need be, until a day over 12 decides."""
    rest = (text for split in splits for text in _texts(split, BATCH_ROWS))
    open_date = None
    for text in itertools.chain([sample], rest):
        either, day_first, month_first = _orders(text)
        dates = pa.array(either, pa.string())
        dashed = [date for date in either if _MAYBE_YEAR_FIRST.match(date)]
        if dashed and read_spelling(pa.array(dashed), SHORT_YEAR_FIRST)[1].mean() > 0.95:
            raise InputError(
                f"The year is ambiguous in times like {dashed[0]!r}; set `time_format` to "
                "day-first, month-first, or a pattern such as '%y-%m-%d'."
            )
        if min(len(day_first), len(month_first)) > max(len(day_first), len(month_first)) / 10:
            raise InputError(
                f"The times put the day first, as in {day_first[0]!r}, and also the month, as in "
                f"{month_first[0]!r}; set `time_format` to day-first or month-first."
            )
        if day_first or month_first:
            return len(day_first) > len(month_first)
        differ = read_spelling(dates, DAY_FIRST)[0] != read_spelling(dates, MONTH_FIRST)[0]
        open_date = open_date or next(iter(dates.filter(differ).to_pylist()), None)
    if open_date is None:
        return True  # Each date, like 05/05/2024, is the same either way.
    raise InputError(
        f"Day and month are ambiguous in times like {open_date!r}; "
        "give `time_format='day-first'` or `time_format='month-first'`."
    )


def _describe(reading: TimeReading, sample: pa.StringArray) -> str:
    ways = []
    if reading.pattern is not None:
        ways.append(f"as {reading.pattern}")
    if reading.unit is not None:
        ways.append(f"Unix {UNITS[reading.unit]}" if reading.unit in UNITS else "spreadsheet days")
    if reading.day_first is not None:
        ways.append("day first" if reading.day_first else "month first")
    how = ", ".join(ways) or "as written, in UTC unless they name a zone"
    times, faults = read_times(sample[:100], reading)
    good = np.flatnonzero(~any_of(faults, len(times)))
    if not len(good):
        return how
    instant = str(np.datetime64(int(times[good[0]]), "us")).removesuffix(".000000")
    return f"{how} ({sample[good[0]]} is {instant}Z)"
