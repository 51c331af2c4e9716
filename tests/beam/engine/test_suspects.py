import base64
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleet_core
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.blocks import Block
from fleet_beam.model.durations import DAY, HOUR, MINUTE, SECOND
from fleet_beam.model.errors import UsageError
from fleet_beam.model.reports import alerts_of
from fleet_beam.model.settings import check_settings
from tests.beam.engine.graphs import block_of
from tests.core.test_suspects import crew, noise

STORED = Path(__file__).parent / "stored" / "lockstep.v3.base64"
WEEKLY = {"window": "7d", "every": "1d", "within": "60s", "rings": 3, "suspects": 8}


def timed(*parts):
    left, right, seconds = np.hstack(parts)
    return Block(left, right, seconds * SECOND).ordered()


def named(block):
    left, right = (pa.array([f"id {id}" for id in ids]) for ids in block[:2])
    ids = map(fleet_core.vertex_ids, (left, right))
    return Block(*ids, block.time, block.change, left, right).ordered()


def play(block, **options):
    stream = Stream(check_settings(**options).with_removals(block.change is not None), "key")
    return [*stream.apply(block), *stream.finish()]


def ids(suspects):
    return {suspect.id for suspect in suspects}


small = st.integers(0, 3)
changes = st.sampled_from([1, 1, 1, 1, -1])
some_rows = st.lists(st.tuples(small, small, st.integers(0, 20), changes), min_size=1, max_size=40)


@given(some_rows, st.none() | st.integers(1, 5), st.none() | st.integers(2, 20), st.booleans())
def test_a_report_has_the_suspects_of_its_window(rows, within, window, exact):
    block = block_of([(left, right, time * SECOND) for left, right, time, _ in rows])
    block = block._replace(change=np.int8([row[3] for row in rows])).ordered()
    options = {"within": within and f"{within}s", "window": window and f"{window}s"}
    sizes = {"algorithm": "exact"} if exact else {"max_edges": 64}
    for report in play(block, suspects=3, every="3s", **options, **sizes):
        end, live = report.time.micros, []
        for left, right, time, change in zip(
            *block.cut(0, block.count_before(end))[:4], strict=True
        ):
            if change < 0:
                live = [row for row in live if row[:2] != (left, right)]
            elif not window or time >= end - window * SECOND:
                live.append((left, right, time))
        left, right, time = np.array(live, np.int64).reshape(-1, 3).T
        expected = fleet_core.find_suspects(left, right, 3, time, within and within * SECOND)
        assert (report.suspects, report.suspects_cut) == (expected, False)


def test_a_window_of_edges_has_the_suspects_of_its_rows():
    block = timed(noise(900, accounts=20, items=20))
    options = {"window_edges": 200, "every_edges": 150, "max_edges": 200}
    for report in play(block, suspects=5, within="6h", **options):
        rows = block.cut(max(report.edges - 200, 0), report.edges)
        assert report.suspects == fleet_core.find_suspects(*rows[:2], 5, rows.time, 6 * HOUR) != []


@pytest.mark.parametrize("within", [None, "3h"])
@pytest.mark.parametrize(
    "options",
    [{}, {"window": ["1d", "3d"]}, {"window_edges": 700, "every": "1d"}, {"every_edges": 450}],
    ids=str,
)
def test_cuts_restores_and_questions_change_nothing(options, within):
    block = named(timed(noise(2_000, accounts=40, items=30)))
    options = {"max_edges": 64, "suspects": 5, "rings": 2, "within": within, **options}
    settings = check_settings(**options)
    stream, reports = Stream(settings, "key"), []
    for start, stop in pairwise([0, 1, 64, 170, 171, 900, 1_999, 2_000]):
        reports += stream.apply(block.cut(start, stop))
        if not settings.every and not settings.every_edges:
            assert len([*stream.finish(saved_at=0)]) == 1
        stream = Stream.from_bytes(settings, "key", stream.to_bytes())
    reports += stream.finish()
    # Each question is a report, and so brings the first alert nearer.
    whole = play(block, **options)
    assert [r._replace(learning=0) for r in reports] == [r._replace(learning=0) for r in whole]
    assert any(suspect.sampled for report in reports for suspect in report.suspects)
    assert any(report.suspects_cut for report in reports) == bool(within)
    assert all(id.startswith("id ") for report in reports for id in ids(report.suspects))


@pytest.mark.parametrize("within", [None, "60s"])
def test_a_stream_with_rings_takes_suspects_on(within):
    block = named(timed(noise(), crew(range(8), range(5))))
    options = {**WEEKLY, "within": within}
    stream = Stream(check_settings(**{**options, "suspects": None}), "key")
    earlier = [*stream.apply(block.cut(0, 4_000))]
    stream = Stream.from_bytes(check_settings(**options), "key", stream.to_bytes())
    later = [*stream.apply(block.cut(4_000)), *stream.finish()]
    assert later == play(block, **options)[len(earlier) :]
    assert later[0].suspects


@pytest.mark.parametrize(("before", "after"), [(None, "1m"), ("1m", None), ("1m", "2m")])
def test_within_cannot_change(before, after):
    stream = Stream(check_settings(rings=1, within=before), "key")
    list(stream.apply(timed(noise(50))))
    with pytest.raises(UsageError, match="`within`"):
        Stream.from_bytes(check_settings(rings=1, within=after), "key", stream.to_bytes())


def test_a_crew_alerts_once_though_the_window_is_ten_times_the_sample():
    block = timed(noise(), crew(range(8), range(5)))
    reports = play(block, **WEEKLY, max_edges=500, alert_threshold=40)
    (alert,) = (alert for report in reports for alert in alerts_of(report))
    assert {*alert.left} == ids(reports[6].suspects) == {*"01234567"}
    assert {*reports[6].rings[0].right} == {*"01234"}
    assert not reports[6].exact and not reports[6].suspects_cut


@pytest.mark.parametrize("within", [None, "60s"])
def test_ignored_ids_are_left_out(within):
    block = timed(noise(), crew(range(8), range(5)))
    (report,) = play(block, suspects=1_000, within=within, ignore_left=["3"], ignore_right=["1"])
    kept = block.take(np.flatnonzero((block.left != 3) & (block.right != 1)))
    reach = within and MINUTE
    assert report.suspects == fleet_core.find_suspects(*kept[:2], 1_000, kept.time, reach)


def test_a_rush_fills_no_memory_and_pushes_out_no_crew():
    size = 60_000
    rush = [np.arange(size) + 1_000, np.full(size, 999), 300_000 + np.arange(size) // 1_000]
    block = timed(noise(2_000), crew(range(8), range(5)), rush)
    stream, reports = Stream(check_settings(**WEEKLY, max_edges=1_000), "key"), []
    for start in range(0, block.rows, 5_000):
        reports += stream.apply(block.cut(start, start + 5_000))
        assert sys.getsizeof(stream._watch) < 8 * 1_000 * 32 + 5_000
    reports += stream.finish()
    assert ids(reports[6].suspects) == {*"01234567"}
    assert [each.partners[0].shared for each in reports[6].suspects] == [5] * 8
    # The rush is on the fourth day.
    assert [r.time.micros // DAY for r in reports if r.suspects_cut] == [*range(4, 11)]


def test_the_best_partners_outlast_a_table_that_overflows():
    early = crew(range(4), range(100, 106)) // [[1], [1], [100]]
    block = timed(early, noise(20_000, accounts=20_000, items=5))
    (report,) = play(block, suspects=4, within="60s", max_edges=200)
    assert ids(report.suspects) == {*"0123"}
    assert report.suspects_cut and all(suspect.cut for suspect in report.suspects)


def half_played():
    """A crew of three has shared two items, and one of them has just touched a third."""
    rows = [(u, item, item * HOUR + u * SECOND) for item in range(3) for u in range(3)]
    block = named(block_of(rows))
    stream = Stream(check_settings(**WEEKLY), "key")
    list(stream.apply(block.cut(0, 7)))
    return stream, block.cut(7)


def test_stored_lockstep_opens_whole():
    stream = Stream.from_bytes(
        check_settings(**WEEKLY), "key", base64.b64decode(STORED.read_text())
    )
    report, *_ = [*stream.apply(half_played()[1]), *stream.finish()]
    assert ids(report.suspects) == {"id 0", "id 1", "id 2"}
    assert [shared for each in report.suspects for _, shared in each.partners] == [3] * 6
    assert sorted(report.rings[0].right) == ["id 0", "id 1", "id 2"]


def test_a_crew_that_alerts_on_its_first_two_items_does_not_alert_again():
    hours = [1, 9, 40, 50, 60]
    rows = [(u, item, hour * HOUR + u) for item, hour in enumerate(hours) for u in range(8)]
    reports = play(block_of(rows), **WEEKLY, alert_threshold=30)
    assert [len(alert.right) for report in reports for alert in alerts_of(report)] == [2]
    assert len(reports[2].rings[0].right) == 5
