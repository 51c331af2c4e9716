"""Ids and times, in all the forms that columns come in."""

import uuid
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleet_core as fc
from tests.core.streams import skewed


@pytest.mark.parametrize(
    "column",
    [
        [17850, -3],
        ("17850", " -3\t"),
        ["17850.0", "-3.00"],
        [17850.0, "-3"],
        [b"17850", -3],
        [Decimal("17850.00"), Decimal(-3)],
        np.array([17850, 0, -3], np.int16)[::2],
        np.array([17850, -3], np.float32),
        np.array(["17850", "-3"]),
        pd.Series([17850, -3], dtype="Int64"),
        pd.Series(["17850", "-3"], dtype="category"),
        pa.array(["x", "17850", "-3"], pa.large_string())[1:],
        pa.array(["17850", "-3"], pa.string_view()),
        pa.array([None, " ", "17850", "-3"]).dictionary_encode()[2:],
        pa.chunked_array([["17850"], [], ["-3"]], pa.string()),
    ],
)
def test_an_integer_is_one_vertex_however_it_is_written(column):
    assert fc.vertex_ids(column).tolist() == [17850, -3]


def test_text_that_only_looks_alike_is_kept_apart():
    ids = ["120", "0120", "+120", "1.2e2", "120.", "120.5", "1 20", "0", "-0", "00", "-", "NA"]
    ids += [str(2**63), str(-(2**63)), str(2**64 - 1), "-1", str(2**64 + 120), "a", "a\0"]
    assert len(set(fc.vertex_ids(ids))) == len(ids)


@pytest.mark.parametrize("text", ["ann", " 17850.0\t", "cafe\u0301", "\u00a0ann", "a\0"])
def test_a_few_rows_of_large_text_have_the_ids_that_other_text_has(text):
    column = pa.array(["é", text, "bob", " "], pa.large_string())
    assert fc.vertex_ids(column[1:3]).tolist() == fc.vertex_ids([text, "bob"]).tolist()
    with pytest.raises(ValueError, match="index 1 is missing or blank"):
        fc.vertex_ids(column[2:])


@given(st.integers(-(2**70), 2**70))
def test_any_integer_equals_its_text(number):
    forms = [[number], [str(number)], [f"{number}.0"]]
    if 0 <= number < 2**64:
        forms.append(np.array([number], np.uint64))
    if float(number) == number:
        forms.append(np.array([float(number)]))
    assert len({fc.vertex_ids(form)[0] for form in forms}) == 1


UUID = uuid.UUID(int=0x20_0000_0000_0000_0000_0000_0000_0000_00)


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ([1.5, 2.0, 1e20], ["1.5", "2", "100000000000000000000"]),
        (np.array([0.1], np.float32), ["0.1"]),
        (pa.array([UUID.bytes], pa.uuid()), [str(UUID)]),
        ([UUID, 1.5, True], [str(UUID), "1.5", "true"]),
        (pa.array([b"ab", b"\xff\x00"], pa.binary(2)), ["ab", "ff00"]),
        (["\u00a0ann\u3000", "cafe\u0301"], ["ann", "caf\u00e9"]),
        (pa.array([0], pa.timestamp("ms")), ["1970-01-01 00:00:00"]),
    ],
)
def test_any_other_value_equals_its_usual_text(column, text):
    assert np.array_equal(fc.vertex_ids(column), fc.vertex_ids(text))


def test_a_column_with_more_text_than_arrow_converts_at_once(monkeypatch):
    column = pa.array([f"cafe\u0301 {n}" for n in range(50)], pa.large_string())[3:]
    whole = fc.vertex_ids(column)
    monkeypatch.setattr("fleet_core.ids._MOST_BYTES", 100)
    assert np.array_equal(fc.vertex_ids(column), whole)


def test_the_hash_of_text_never_changes():
    assert fc.vertex_ids(["85123A", "a longer name, größer"]).tolist() == [
        -8138111280130674803,
        6809491608801137616,
    ]


@pytest.mark.parametrize(
    "column", [[1, None], ["a", ""], np.array([1, np.nan]), pa.array([1, np.nan]), ["a", np.nan]]
)
def test_a_missing_id_is_found(column):
    with pytest.raises(ValueError, match="index 1 is missing"):
        fc.vertex_ids(column)


@pytest.mark.parametrize("column", ["ann", 7, np.zeros((2, 2), int), [[1], [2]]])
def test_what_is_not_a_column_of_ids_is_refused(column):
    with pytest.raises(ValueError, match=r"^ids (come|must)"):
        fc.vertex_ids(column)


def test_times_mean_the_same_in_every_form():
    moments = [datetime(2024, 1, day, tzinfo=timezone.utc) for day in (1, 2, 3, 4)]
    in_paris = pd.Series(moments).dt.tz_convert("Europe/Paris")
    days = np.array(["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04"], "datetime64[D]")
    micros = days.astype("datetime64[us]").astype(np.int64)
    for times in (moments, in_paris, pa.array(in_paris), days, list(days), pa.array(days), micros):
        sketch = fc.FleetTSW(windows=[timedelta(days=9), np.timedelta64(1, "W")])
        sketch.update([1, 1, 2, 2], [1, 2, 1, 2], times)
        for first in (moments[0], in_paris[0], days[0], moments[0].date(), int(micros[0])):
            assert sketch.estimate(since=first).butterflies == 1
        assert sketch.estimate(since=int(micros[0]) + 1).butterflies == 0


@pytest.mark.parametrize("times", [[1, None], np.array(["2024", "NaT"], "datetime64[D]")])
def test_a_missing_time_is_refused(times):
    with pytest.raises(ValueError, match="time is missing"):
        fc.Exact().update([1, 2], [1, 2], times)


@pytest.mark.parametrize("times", [1, 7, 400, 5_000])
def test_time_order_does_not_depend_on_the_order_given(times):
    random = np.random.default_rng(times)
    rows = np.stack(
        [*skewed(5_000), random.integers(0, times, 5_000), random.choice([1, -1], 5_000)]
    )
    shuffled = random.permutation(rows, axis=1)
    ordered = rows[:, fc.time_order(*rows)]
    assert np.array_equal(ordered, shuffled[:, fc.time_order(*shuffled)])
    assert np.all(np.diff(ordered[2]) >= 0)
    same_edge_and_time = np.all(np.diff(ordered[:3]) == 0, axis=0)
    assert np.all(np.diff(ordered[3])[same_edge_and_time] <= 0)
