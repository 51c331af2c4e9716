from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleet_core
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.durations import DAY, HOUR, SECOND
from fleet_beam.model.errors import InputError, UsageError
from fleet_beam.model.settings import check_settings
from tests.beam.engine.graphs import block_of, butterflies, expected_reports, random_block

SQUARE = [(1, 1), (1, 2), (2, 1), (2, 2)]
SAMPLED = [
    {"every": "1d"},
    {"every": "1d", "algorithm": "fleet3"},
    {"every": "6h", "algorithm": "fleet1", "idle_timeout": "1h"},
    {"every": "1d", "algorithm": "bernoulli", "rate": 0.5},
    {"every": "1d", "window_edges": 300},
    {"every_edges": 170},
    {"window": ["1d", "3d"]},
    {"window": "2d", "every": "12h", "top": 3},
    {},
]


def play(block, **options):
    stream = Stream(check_settings(**options), "key")
    return [*stream.apply(block.ordered()), *stream.finish()]


def square(time):
    return [(left, right, time) for left, right in SQUARE]


small = st.integers(0, 3)
timed_edges = st.lists(
    st.tuples(small, small, st.integers(-20, 40).map(SECOND.__mul__)), min_size=1
)


@given(timed_edges, st.integers(1, 7), st.none() | st.integers(1, 12))
def test_reports_match_a_visit_to_every_tick(edges, every, window):
    settings = check_settings(every=f"{every}s", window=window and f"{window}s")
    stream, block = Stream(settings, None), block_of(edges).ordered()
    foretold = stream.count_reports(block)
    reports = [*stream.apply(block), *stream.finish()]
    found = [(report.time.micros, report.butterflies, report.edges) for report in reports]
    assert found == expected_reports(edges, every * SECOND, window and window * SECOND)
    assert len(reports) <= foretold <= 2 * len(reports)


@pytest.mark.parametrize("options", SAMPLED, ids=str)
def test_cuts_restores_and_passing_time_change_nothing(options):
    block = random_block(1_000).ordered()
    settings = check_settings(max_edges=64, **options)
    stream, reports = Stream(settings, "key"), []
    for start, stop in pairwise([0, 1, 7, 170, 171, 500, 999, 1_000]):
        reports += stream.advance(int(block.time[start]) // settings.period * settings.period)
        reports += stream.apply(block.cut(start, stop))
        stream = Stream.from_bytes(settings, "key", stream.to_bytes())
    reports += stream.finish()
    assert reports == play(block, max_edges=64, **options)
    assert not all(report.exact for report in reports)


def test_several_windows_are_answered_until_the_longest_is_empty():
    reports = play(block_of(square(0)), window=["2d", "1d"])
    found = [(report.time.micros // DAY, report.window, report.butterflies) for report in reports]
    assert found == [
        *[(1, "1d", 1), (1, "2d", 1)],
        *[(2, "1d", 0), (2, "2d", 1)],
        *[(3, "1d", 0), (3, "2d", 0)],
    ]


def test_every_edges_reports_the_remainder_once():
    assert [r.edges for r in play(random_block(25), every_edges=10)] == [10, 20, 25]
    assert [r.edges for r in play(random_block(20), every_edges=10)] == [10, 20]


def test_an_edge_window_covers_the_last_rows():
    block = random_block(400, vertices=12).ordered()
    edges = list(zip(block.left, block.right, strict=True))
    reports = play(block, algorithm="exact", window_edges=60, every_edges=100)
    assert [r.butterflies for r in reports] == [
        butterflies(edges[end - 60 : end]) for end in (100, 200, 300, 400)
    ]


def test_an_idle_stream_starts_afresh():
    edges = block_of([*square(0), (1, 3, 2 * DAY), (2, 3, 9 * DAY)])
    reports = play(edges, every="1d", idle_timeout="2d")
    assert [(r.butterflies, r.edges) for r in reports] == [(1, 4), (1, 5), (0, 1)]


def test_a_row_dated_1970_or_9999_costs_only_its_own_reports():
    edges = block_of([(9, 9, 0), *square(20_000 * DAY), (9, 9, 2_932_000 * DAY)])
    assert len(play(edges, every="1s")) == 3
    assert len(play(edges, every="1s", window="1m")) == 3 * 61


@pytest.mark.parametrize("options", [{}, {"window": "2d", "every": "1h"}], ids=str)
def test_a_removal_undoes_its_edge(options):
    block = block_of([*square(0), (2, 2, HOUR)])._replace(change=np.int8([1, 1, 1, 1, -1]))
    stream = Stream(check_settings(**{"every": "1h", **options}).with_removals(), None)
    reports = [*stream.apply(block.ordered()), *stream.finish()]
    assert [report.butterflies for report in reports[:2]] == [1, 0]


def test_top_gives_ids_as_they_were_written():
    names = pa.array(["ann", "ann", "007", "007", "bob"])
    block = block_of([*square(0), (0, 9, 0)])
    block = block._replace(left=fleet_core.vertex_ids(names), left_names=names)
    (report,) = play(block, top=2)
    assert sorted(report.top_left) == [("007", 1), ("ann", 1)]
    assert sorted(report.top_right) == [("1", 1), ("2", 1)]


def test_fleet3_tells_of_repeats():
    stream = Stream(check_settings(algorithm="fleet3"), None)
    assert list(stream.apply(block_of([*square(0), *square(1)]))) == []
    assert stream.repeats == 4


def stored(**options):
    stream = Stream(check_settings(**options), "key")
    list(stream.apply(block_of(square(0))))
    return stream.to_bytes()


def test_state_made_with_other_options_is_refused():
    with pytest.raises(UsageError, match=r"'key' was made with `max_edges` 64 .* `max_edges` 99"):
        Stream.from_bytes(check_settings(max_edges=99), "key", stored(max_edges=64))


def test_the_same_duration_written_another_way_is_the_same_option():
    assert Stream.from_bytes(check_settings(window="24h"), "key", stored(window="1d")).edges == 4


def test_cut_altered_or_newer_state_is_refused():
    data = stored()
    for at in range(0, len(data), 7):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(InputError):
                Stream.from_bytes(check_settings(), "key", damaged)
    with pytest.raises(InputError, match="upgrade"):
        Stream.from_bytes(check_settings(), "key", b"\x04" + data[1:])
