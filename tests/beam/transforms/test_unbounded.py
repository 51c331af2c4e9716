import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing import test_stream
from apache_beam.transforms.periodicsequence import PeriodicImpulse
from apache_beam.transforms.window import TimestampedValue

import fleet_beam as fb
from fleet_beam.batch.saved import SavedRun
from fleet_beam.model.durations import DAY, SECOND
from tests.beam.transforms.running import (
    COLUMNS,
    START,
    archive,
    as_dicts,
    collect,
    in_order,
    in_process,
    orders,
    replayed,
    streaming,
)

SAMPLED = {"max_edges": 16, "window": "2d", "every": "1d", "top": 2}
HOURS = 3_600


def arrivals(table, delay=0):
    """The rows, each up to `delay` seconds behind the watermark."""
    rows = table.to_pylist()
    at = np.array([row["at"].timestamp() for row in rows], int)
    at += np.random.default_rng(0).integers(delay + 1, size=len(rows))
    stream = test_stream.TestStream()
    for group in np.array_split(np.argsort(at), 6):
        stream.add_elements([TimestampedValue(rows[n], int(at[n])) for n in group])
        stream.advance_watermark_to(int(at[group[-1]]))
    return stream.advance_watermark_to_infinity()


def test_a_live_job_equals_the_replay_and_can_be_applied_twice(tmp_path):
    table = orders(400, days=5)
    _, expected = replayed(archive(table, tmp_path / "orders.parquet"), tmp_path, **SAMPLED)
    estimate = fb.EstimateButterflies(allowed_lateness="6h", **SAMPLED, **COLUMNS)
    with streaming() as pipeline:
        rows = pipeline | arrivals(table, delay=6 * HOURS)
        estimates, rejected = rows | "First" >> estimate.with_rejected()
        first, second, bad = collect(estimates), collect(rows | estimate), collect(rejected)
    assert not estimates.is_bounded and not rejected.is_bounded
    assert as_dicts(first) == as_dicts(second) == expected
    assert bad == []


@pytest.mark.slow
def test_hundreds_of_slow_streams_equal_their_replay(tmp_path):
    table, options = orders(3_000, days=2), {"window": "1d", "every": "1d"}
    shops = np.random.default_rng(0).integers(250, size=len(table)).astype(str)
    table = table.set_column(table.column_names.index("shop"), "shop", pa.array(shops))
    _, expected = replayed(archive(table, tmp_path / "orders.parquet"), tmp_path, **options)
    with streaming() as pipeline:
        reports = collect(pipeline | arrivals(table) | fb.EstimateButterflies(**options, **COLUMNS))
    assert as_dicts(reports) == expected


def test_a_live_job_warns_of_unusable_elements(caplog, monkeypatch):
    monkeypatch.setattr("fleet_beam.model.notices._last_said", {})
    stream = test_stream.TestStream().add_elements([TimestampedValue({"user": 1, "item": 2}, 0)])
    with streaming() as pipeline:
        rows = pipeline | stream.advance_watermark_to_infinity()
        _ = rows | fb.EstimateButterflies(left="usr", right="item", every="1m")
    assert """rejected (no left field), such as '{"user": 1, "item": 2}'""" in caplog.text


def test_ticks_follow_timestamps_and_wait_for_the_allowed_lateness():
    def edge(left, second):
        return [TimestampedValue({"left": left, "right": "x"}, second)]

    stream = (
        test_stream.TestStream()
        .add_elements(edge("early", 10))
        .advance_watermark_to(89)
        .add_elements(edge("tardy", 20))
        .advance_watermark_to(91)
        .add_elements(edge("late", 30) + edge("", 70) + edge("next", 61))
        .advance_watermark_to_infinity()
    )
    estimate = fb.EstimateButterflies(every="1m", allowed_lateness="30s").with_rejected()
    with streaming() as pipeline:
        estimates, rejected = pipeline | stream | estimate
        stamped = estimates | beam.Map(lambda r, at=beam.DoFn.TimestampParam: (r.time, at, r.edges))
        reports, bad = collect(stamped), collect(rejected)
    assert sorted(reports) == [(60, 90, 2), (120, 150, 3)]
    assert len(bad) == 2
    assert [row.raw[:7] for row in bad if row.reason == "late"] == [b"late\tx\t"]


def test_a_live_job_goes_on_from_a_saved_replay(tmp_path):
    table, saved = orders(400, days=6), tmp_path / "saved"
    old = pa.compute.field("at") < pa.scalar(START + 3 * DAY, table["at"].type)
    _, expected = replayed(archive(table, tmp_path / "all.parquet"), tmp_path / "all", **SAMPLED)
    backfill = archive(table.filter(old), tmp_path / "old.parquet")
    summary, before = replayed(backfill, tmp_path / "old", save=saved, **SAMPLED)
    estimate = fb.EstimateButterflies(resume=saved, **SAMPLED, **COLUMNS).with_rejected()
    with streaming() as pipeline:
        estimates, rejected = pipeline | arrivals(table) | estimate
        after, late = collect(estimates), collect(rejected)
    assert in_order(before + as_dicts(after)) == expected
    assert len(late) == summary.applied
    assert min(report.time for report in after) == (START + 4 * DAY) // SECOND


@pytest.mark.parametrize("options", [SAMPLED, {"every": "1d"}], ids=["window", "no window"])
def test_a_live_job_applies_the_rows_that_wait_in_a_saved_run(options, tmp_path):
    table, saved = orders(400, days=6), tmp_path / "saved"
    _, expected = replayed(archive(table, tmp_path / "all.parquet"), tmp_path / "all", **options)
    backfill = archive(table.slice(0, 300), tmp_path / "old.parquet")
    _, before = replayed(backfill, tmp_path / "old", save=saved, until="2024-10-07", **options)
    assert before[0]["edges"] and SavedRun.find(str(saved)).waiting
    estimate = fb.EstimateButterflies(resume=saved, **options, **COLUMNS)
    with streaming() as pipeline:
        after = collect(pipeline | arrivals(table.slice(300)) | estimate)
    assert in_order(before + as_dicts(after)) == expected


@pytest.mark.parametrize(
    ("options", "words"), [({}, "say when to report"), ({"every": "1d", "save": "x"}, "savepoint")]
)
def test_what_a_live_job_cannot_do_is_refused(options, words):
    with pytest.raises(fb.UsageError, match=words):
        _ = streaming() | test_stream.TestStream() | fb.EstimateButterflies(**options)


@pytest.mark.parametrize("is_named", [True, False])
def test_fn_api_runner_is_refused_even_if_it_is_chosen_after_the_job_is_built(is_named):
    pipeline = in_process() if is_named else streaming()
    pairs = pipeline | PeriodicImpulse(0, 3, 1) | beam.Map(lambda second: (second, 1))
    with pytest.raises(Exception, match=r"cannot take unbounded input.*Flink"):
        _ = pairs | fb.EstimateButterflies(every="5s")
        assert not is_named
        in_process().runner.run_pipeline(pipeline, pipeline.options)
