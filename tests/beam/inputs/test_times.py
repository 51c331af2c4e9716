from datetime import datetime

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_beam.io.rows.times import TimeReading, read_times
from fleet_beam.model.errors import InputError, UsageError
from tests.beam.inputs.reading import micros, read
from tests.beam.inputs.samples import INSTANT, INSTANTS


@pytest.fixture
def times(write):
    def times(*values, **options):
        lines = "".join(f"1\t2\t{value}\n" for value in values)
        return read(write("a\tb\tt\n" + lines), time="t", **options)

    return times


@pytest.mark.parametrize("text", INSTANTS)
def test_one_instant_in_many_spellings(times, text):
    assert times(text).times == [micros(INSTANT.isoformat())]


@pytest.mark.parametrize("text", ["2024-01-31", "20240131", "01 31, 2024", "Jan 31, 2024"])
def test_a_date_is_its_midnight(times, text):
    assert times(text).times == [micros("2024-01-31T00:00")]


@pytest.mark.parametrize(
    ("text", "time_format", "expected"),
    [
        ("01/02/2024", "day-first", "2024-02-01T00:00"),
        ("01/02/2024 12:30 AM", "month-first", "2024-01-02T00:30"),
        ("24-02-01 3h", "%y-%m-%d %Hh", "2024-02-01T03:00"),
        ("2024-02", "iso", "2024-02-01T00:00"),
        ("2024", "%Y", "2024-01-01T00:00"),
        ("1500", "ms", "1970-01-01T00:00:01.500"),
        ("-1.5", "seconds", "1969-12-31T23:59:58.500"),
        ("45322.5", "excel", "2024-01-31T12:00"),
        ("45322.347222222", "excel", "2024-01-31T08:20"),
    ],
)
def test_a_given_format(times, text, time_format, expected):
    assert times(text, time_format=time_format).times == [micros(expected)]


def test_one_reading_holds_for_the_whole_input(times, write, tmp_path):
    assert times(1706731500000, 1706731500001, 5).times[2] == 5_000
    write("1,2,01/02/2024\n" * 40_000, "days/a.csv")
    write("1,2,01/02/2024\n" * 40_000 + "1,2,01/13/2024\n", "days/b.csv")
    result = read(tmp_path / "days", time=3)
    assert result.times[0] == micros("2024-01-02T00:00")
    assert "month first" in result.description


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        (["01/02/2024", "03/02/2024"], "ambiguous.*'01/02/2024'.*`time_format"),
        (["13/02/2024", "02/13/2024"], "day first.*also the month.*`time_format"),
        (["45322", "45323"], "`time_format='excel'`"),
        (["1999", "2024"], "years.*`time_format='%Y'`"),
        (["24-01-13", "24-01-14"], "`time_format"),
    ],
)
def test_what_is_ambiguous_is_refused(times, values, complaint):
    with pytest.raises(InputError, match=complaint):
        times(*values)


def test_files_in_different_units_are_refused(write):
    with pytest.raises(InputError, match=r"a in seconds and .*b in milliseconds"):
        read(write("1,2,1706731500\n", "a"), write("1,2,1706731500000\n", "b"), time=3)


def test_impossible_times_are_rejected(times):
    bad = ["2023-02-29", "2024-01-31 25:00", "2024-01-31 8:00 soon", " ", "9" * 18]
    reasons = [reason for _, reason in times(*bad, *[1706731500] * 6).reasons]
    assert reasons == [*["unreadable time"] * 3, "empty time", "time outside the years 1 to 9999"]


@pytest.mark.parametrize("time_format", ["soon", "%d/%m", "%Y %Y", "%Y %j", "%Y%"])
def test_a_bad_format_is_wrong_use(time_format):
    with pytest.raises(UsageError, match="`time_format"):
        TimeReading.from_format(time_format)


@given(st.lists(st.datetimes(datetime(1000, 1, 1)), min_size=1))
def test_patterns_agree_with_python(moments):
    pattern = "%d %B %Y, %I:%M:%S.%f %p"
    column = pa.array([moment.strftime(pattern) for moment in moments])
    found, faults = read_times(column, TimeReading.from_format(pattern))
    assert (list(found), faults) == ([micros(moment.isoformat()) for moment in moments], {})
