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
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.reports import REPORT_SCHEMA, to_table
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

    together = SmallStreams(keyed, (), options, stop)
    assert not together.rest.block.rows
    assert together.counts["reports"] == len(expected)
    found = pa.concat_tables(together.reports())
    assert found.to_pylist() == to_table(expected, REPORT_SCHEMA).to_pylist()


@pytest.mark.parametrize("limit", ["max_edges", "_MOST_TICKS"])
def test_a_replay_is_the_same_with_it_and_without(tmp_path, monkeypatch, limit):
    """One shop is small enough for the loop, and the others are not."""
    path, options = archive(orders(), tmp_path / "in.parquet"), {"window": "2d", "every": "1d"}
    if limit == "max_edges":
        options["max_edges"] = 120
    else:
        monkeypatch.setattr(small_streams, limit, 6)
    tables = []
    table = SmallStreams._table
    monkeypatch.setattr(
        SmallStreams, "_table", lambda *own: tables.append(table(*own)) or tables[-1]
    )

    summary, reports = replayed(path, tmp_path / "with", **options)
    assert {key for each in tables for key in each["key"].to_pylist()} == {"pop-up"}
    rows = run(in_process() | fb.ReadEdges(path, **COLUMNS) | fb.EstimateButterflies(**options))
    monkeypatch.setattr(playing, "can_play_together", lambda _: False)
    plain, expected = replayed(path, tmp_path / "without", **options)
    assert reports == as_dicts(rows) == expected
    assert (summary.applied, summary.streams, summary.reports) == (1_500, 3, plain.reports)
