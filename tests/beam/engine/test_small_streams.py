"""The compiled loop over small streams makes the very reports that `Stream` does."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fleet_beam as fb
from fleet_beam.batch import playing, small_streams
from fleet_beam.batch.small_streams import SmallStreams
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.blocks import Block
from fleet_beam.model.durations import DAY
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.reports import report_type, schema_of, to_table
from fleet_beam.model.settings import check_settings
from tests.beam.transforms.running import (
    COLUMNS,
    archive,
    as_dicts,
    in_process,
    orders,
    replayed,
    run,
)

ids = st.sampled_from([-(2**63), -1, 0, 1, 2**63 - 1])
rows = st.tuples(st.integers(0, 1), ids, ids, st.integers(-30, 30).map(lambda n: n * 500))


@settings(max_examples=300)
@given(
    rows=st.lists(rows, min_size=1, max_size=60),
    windows=st.sets(st.integers(1, 12), min_size=1, max_size=3),
    every=st.integers(1, 5),
    algorithm=st.sampled_from(["recent", "exact"]),
    stop=st.none() | st.integers(16, 25),
)
def test_reports_are_those_of_a_stream(rows, windows, every, algorithm, stop):
    options = check_settings(
        window=[f"{n}ms" for n in windows], every=f"{every}ms", algorithm=algorithm
    )
    stop = stop and options.tick_after(stop * 1_000)
    codes, *columns = np.array(rows, np.int64).T.copy()
    keyed = KeyedBlock(["a", "b", "none"], codes, Block(*columns))
    expected = []
    for key, block in keyed.by_key():
        stream = Stream(options, key)
        expected += [*stream.apply(block.ordered()), *stream.finish(stop)]

    assert played_together(keyed, options, stop) == (as_rows(expected, options), set())


@pytest.mark.parametrize("threshold", [None, 5])
def test_only_streams_that_may_have_a_ring_are_left(threshold):
    """The streams pause, some for so long that their history of alerts begins again."""
    options = check_settings(window=["2d", "20d"], every="1d", rings=3, alert_threshold=threshold)
    random, keys = np.random.default_rng(0), [str(number) for number in range(200)]
    codes = np.arange(len(keys)).repeat(60)
    days = random.uniform(0, 25, len(codes)) + (np.arange(len(codes)) % 2) * (codes + 110)
    left, right = random.integers(8, size=(2, len(codes)))
    keyed = KeyedBlock(keys, codes, Block(left, right, (days * DAY).astype(np.int64)))
    found, rest = played_together(keyed, options, None)

    expected, with_rings = [], set()
    for key, block in keyed.by_key():
        stream = Stream(options, key)
        reports = [*stream.apply(block.ordered()), *stream.finish()]
        expected += [] if key in rest else reports
        with_rings |= {key for report in reports if report.rings}
    assert found == as_rows(expected, options)
    assert with_rings <= rest
    assert 10 < len(with_rings) <= len(rest) < 2 * len(with_rings) < len(keys) - 50


def played_together(keyed, options, stop):
    together = SmallStreams(keyed, (), options, stop)
    found = pa.concat_tables(together.reports()).to_pylist()
    assert together.counts["reports"] == len(found)
    return found, {key for key, _ in together.rest().by_key()}


def as_rows(reports, options):
    return to_table(reports, schema_of(report_type(options))).to_pylist()


@pytest.mark.parametrize(
    ("limit", "rings"), [("max_edges", None), ("_MOST_TICKS", None), ("max_edges", 3)]
)
def test_a_replay_is_the_same_with_it_and_without(tmp_path, monkeypatch, limit, rings):
    """One shop is small enough for the loop, and the others are not."""
    table, options = orders(), {"window": "2d", "every": "1d", "rings": rings}
    if rings:  # A shop that may have a ring is no longer one for the loop.
        table = table.set_column(0, "user", pa.array(np.arange(len(table)) % 100))
    path = archive(table, tmp_path / "in.parquet")
    if limit == "max_edges":
        options["max_edges"] = 120
    else:
        monkeypatch.setattr(small_streams, limit, 6)
    tables = []
    play = SmallStreams._table
    monkeypatch.setattr(
        SmallStreams, "_table", lambda *own: tables.append(play(*own)) or tables[-1]
    )

    summary, reports = replayed(path, tmp_path / "with", **options)
    assert {key for each in tables for key in each["key"].to_pylist()} == {"pop-up"}
    rows = run(in_process() | fb.ReadEdges(path, **COLUMNS) | fb.EstimateButterflies(**options))
    monkeypatch.setattr(playing, "can_play_together", lambda _: False)
    plain, expected = replayed(path, tmp_path / "without", **options)
    assert reports == as_dicts(rows) == expected
    assert (summary.applied, summary.streams, summary.reports) == (1_500, 3, plain.reports)
