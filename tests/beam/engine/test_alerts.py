"""The rings in a stream's reports, and one alert for each incident."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fleet_beam as fb
import fleet_core
from fleet_beam.estimator.stream import Stream
from fleet_beam.live.estimate_fn import EstimateFn
from fleet_beam.model.blocks import Block
from fleet_beam.model.durations import DAY
from fleet_beam.model.reports import alerts_of
from fleet_beam.model.settings import check_settings
from tests.beam.engine.runner import FOREVER, Job
from tests.beam.engine.test_formats import stored
from tests.beam.transforms.running import replayed

WEEKLY = {"window": "7d", "every": "1d", "rings": 3}
BOTS, ITEMS = range(9_000, 9_020), range(500, 512)
OTHER_BOTS, OTHER_ITEMS = range(8_000, 8_020), range(600, 612)


def traffic(days, a_day=100):
    random = np.random.default_rng(0)
    left, right = ((size * random.random(days * a_day) ** 2).astype(int) for size in (3_000, 1_000))
    return np.c_[left, right, random.integers(days * DAY, size=days * a_day)]


def ring(day, days=1, left=BOTS, right=ITEMS, full=0.8):
    """A ring whose edges come at random times in the `days` from `day` on."""
    random = np.random.default_rng(day)
    edges = np.array([(u, v) for u in left for v in right if random.random() < full])
    return np.c_[edges, day * DAY + random.integers(days * DAY, size=len(edges))]


def block_of(*parts, text=False):
    left, right, time = np.concatenate(parts).T.copy()
    if not text:
        return Block(left, right, time).ordered()
    names = [pa.array([f"0{id}" for id in side]) for side in (left, right)]
    return Block(*map(fleet_core.vertex_ids, names), time, None, *names).ordered()


def play(*parts, key="shop", text=False, **options):
    stream = Stream(check_settings(**{**WEEKLY, **options}), key)
    return [*stream.apply(block_of(*parts, text=text)), *stream.finish()]


def alerts(reports):
    return [alert for report in reports for alert in alerts_of(report)]


def days(reports):
    return [alert.time.micros // DAY for alert in alerts(reports)]


def members(ring):
    return sorted(map(int, ring.left)), sorted(map(int, ring.right))


def test_a_ring_alerts_once_and_keeps_its_id_while_it_is_in_the_window():
    planted = ring(20)
    reports = play(traffic(30), planted)
    (alert,) = alerts(reports)
    assert (alert.key, alert.time.micros, alert.window) == ("shop", 21 * DAY, "7d")
    assert members(alert) == ([*BOTS], [*ITEMS])
    assert (alert.edges, alert.threshold, alert.sampled) == (len(planted), 30, False)
    links = [[int(link.left), int(link.right), link.time.micros] for link in alert.links]
    assert links == sorted(planted.tolist(), key=lambda edge: edge[2])
    seen = [(r.time.micros // DAY, each.id, bool(each.links)) for r in reports for each in r.rings]
    assert seen == [(day, alert.id, day == 21) for day in range(21, 28)]


def test_a_report_has_the_rings_of_its_window():
    edges = np.concatenate([traffic(12), ring(2, 3), ring(6, 2, OTHER_BOTS, OTHER_ITEMS)])
    for report in play(edges, window=["2d", "7d"]):
        age = report.time.micros - edges[:, 2]
        left, right, _ = edges[(age > 0) & (age <= int(report.window[0]) * DAY)].T
        expected = fleet_core.find_rings(left, right, 3)
        assert [each[:4] for each in report.rings] == [each[:4] for each in expected]


@pytest.mark.parametrize("size", [(20, 12), (40, 36), (100, 60)], ids=str)
@pytest.mark.parametrize("duration", [2, 4, 6])
def test_a_ring_that_builds_up_with_camouflage_alerts_once(size, duration):
    left, right = range(9_000, 9_000 + size[0]), range(500, 500 + size[1])
    camouflage = ring(20, duration, left, range(40), 0.25)
    reports = play(traffic(30), ring(20, duration, left, right), camouflage)
    (day,) = days(reports)
    assert day <= 20 + duration
    listed = [each for report in reports for each in report.rings if each.links]
    assert len(listed[-1].links) > 0.5 * len(left) * len(right)


def test_two_windows_share_an_incident():
    assert days(play(traffic(30), ring(20), window=["3d", "7d"])) == [21]


def test_an_incident_neither_hides_another_nor_raises_the_threshold():
    smaller = ring(22, 1, OTHER_BOTS[:10], OTHER_ITEMS[:8])
    reports = play(traffic(30), ring(20), smaller, rings=1)
    assert [(len(each.left), each.threshold) for each in alerts(reports)] == [(20, 30), (10, 30)]


def test_the_threshold_follows_the_history_and_forgets_it():
    """A ring in the first 14 ticks raises no alert, and is what the stream is then held to."""
    later = [ring(day, 1, OTHER_BOTS, OTHER_ITEMS) for day in (20, 90)]
    reports = play(traffic(92, 10), ring(3), later[0])
    assert alerts(reports) == []
    best = max(each.score for report in reports[:14] for each in report.rings)
    assert [reports[day].rings[0].threshold for day in (3, 20)] == [None, 1.5 * best]
    assert days(play(traffic(92, 10), ring(3), later[1])) == [91]


def test_a_report_says_how_long_its_stream_is_still_learning():
    reports = play(traffic(17), ring(12))
    assert [report.learning for report in reports[:16]] == [*range(14, 0, -1), 0, 0]
    assert days(reports) == [15]
    assert {report.learning for report in play(traffic(3), alert_threshold=50)} == {0}


def test_a_given_threshold_needs_no_history():
    (alert,) = alerts(play(ring(0), alert_threshold=100))
    assert alert.threshold == 100
    assert alerts(play(ring(0), alert_threshold=alert.score)) == []


def test_history_outlives_an_empty_window_but_not_for_ever():
    assert days(play(traffic(15), ring(40))) == [41]
    assert days(play(traffic(15), ring(40), ring(70))) == [41]
    assert days(play(traffic(15), ring(40), ring(200))) == [41]
    assert days(play(ring(0), ring(30), ring(200), alert_threshold=30)) == [1, 201]


def test_an_id_depends_on_the_key_the_tick_and_the_members_alone():
    def id_of(*parts, **options):
        return alerts(play(*parts, alert_threshold=30, **options))[0].id

    assert id_of(ring(1)) == id_of(ring(1), traffic(3), seed=5, rings=1) == "0cb49732294a4588"
    others = id_of(ring(1), key="other"), id_of(ring(2)), id_of(ring(1, 1, BOTS[1:]))
    assert len({id_of(ring(1)), *others}) == 4


def test_ignored_ids_are_in_no_ring_but_still_in_the_count():
    edges, names = (traffic(22), ring(20)), [f"0{id}" for id in BOTS]
    whole = play(*edges, text=True)
    fewer = play(*edges, text=True, ignore_left=[*names[:5], 9_005], ignore_right=["0500"])
    assert sorted(alerts(fewer)[0].left) == names[5:]
    assert members(alerts(fewer)[0])[1] == [*ITEMS[1:]]
    assert [report.butterflies for report in fewer] == [report.butterflies for report in whole]
    assert alerts(play(*edges, text=True, ignore_left=names)) == []


@pytest.mark.parametrize(
    "options",
    [{"every": "1d"}, {"every_edges": 100}, {"every": "1d", "window_edges": 700}],
    ids=str,
)
def test_a_stream_without_a_time_window_alerts_once(options):
    (alert,) = alerts(play(traffic(30), ring(20), **{"window": None, "every": None, **options}))
    assert len({*map(int, alert.left)} & {*BOTS}) >= 12
    assert {link.time for link in alert.links} == {None}


def test_a_single_report_has_rings_and_no_threshold():
    (report,) = play(traffic(30), ring(20), window=None, every=None)
    assert [(members(each), each.threshold) for each in report.rings] == [
        (([*BOTS], [*ITEMS]), None)
    ]


@pytest.mark.parametrize("algorithm", ["recent", "tsw"])
def test_a_ring_that_the_sample_would_lose_is_kept_whole(algorithm):
    """The sketch holds under a quarter of the window."""
    planted = ring(16)
    reports = play(traffic(23, 1_000), planted, text=True, max_edges=1_500, algorithm=algorithm)
    (alert,) = alerts(reports)
    assert alert.sampled
    for found in (alert, reports[22].rings[0]):
        assert sorted(found.left) == [f"0{id}" for id in BOTS]
        assert (members(found)[1], found.edges) == ([*ITEMS], len(planted))


@pytest.mark.parametrize("max_edges", [1_500, 100_000])
def test_removed_edges_leave_their_ring(max_edges):
    planted = ring(8)
    removed = planted[planted[:, 0] < BOTS[10]] + [0, 0, DAY]
    parts = traffic(10, 1_000), planted, removed
    change = np.repeat([1, 1, -1], [len(part) for part in parts]).astype(np.int8)
    stream = Stream(check_settings(**WEEKLY, max_edges=max_edges).with_removals(), None)
    block = Block(*np.concatenate(parts).T.copy(), change).ordered()
    reports = [*stream.apply(block), *stream.finish()]
    assert [members(reports[day].rings[0])[0] for day in (8, 9)] == [[*BOTS], [*BOTS[10:]]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": ["2d", "7d"], "algorithm": "tsw"},
        {"max_edges": 10_000, "every": "12h"},
        {"window": None},
        {"window": None, "window_edges": 1_000},
        {"window": None, "every": None, "every_edges": 1_300, "alert_threshold": 30},
    ],
    ids=str,
)
def test_cuts_and_restores_change_no_ring_no_alert_and_no_stored_bit(options):
    options = {**WEEKLY, "max_edges": 400, **options}
    block = block_of(traffic(19, 200), ring(16, 2), ring(40), text=True)
    settings = check_settings(**options)
    whole, stream, reports = Stream(settings, "shop"), Stream(settings, "shop"), []
    expected = list(whole.apply(block))
    cuts = np.random.default_rng(1).integers(block.rows, size=25)
    for start, stop in pairwise(sorted({0, *cuts.tolist(), block.rows})):
        reports += stream.apply(block.cut(start, stop))
        stream = Stream.from_bytes(settings, "shop", stream.to_bytes())
    assert stream.to_bytes() == whole.to_bytes()
    assert [*reports, *stream.finish()] == [*expected, *whole.finish()]
    assert len(alerts(reports)) == 1


@pytest.mark.parametrize("days_between_restarts", [1, 5])
def test_a_live_job_that_restarts_alerts_as_a_replay_does(days_between_restarts):
    job = Job(**WEEKLY, max_edges=500)
    block = block_of(traffic(19), ring(16, 2), ring(40), ring(41, 1, OTHER_BOTS, OTHER_ITEMS))
    for day in range(1, 50):
        if rows := block.cut(block.count_before((day - 1) * DAY), block.count_before(day * DAY)):
            job.send("shop", rows)
        job.advance(day * DAY + 1)
        if day % days_between_restarts == 0:
            job.streams.restart(EstimateFn(job.settings))
    job.advance(FOREVER)
    assert job.reports["shop"] == job.replayed("shop", block)
    assert [members(alert)[0][0] // 1_000 for alert in alerts(job.reports["shop"])] == [9, 8]
    assert job.streams.state == job.streams.timers == {}


@pytest.mark.slow
def test_a_resumed_replay_remembers_its_history_and_its_incidents(tmp_path):
    """The first run ends with an empty window. The same ring returns in the second."""
    other = ring(41, 1, OTHER_BOTS, OTHER_ITEMS)
    runs = [np.r_[traffic(19), ring(16), [[1, 1, 30 * DAY]]], np.r_[ring(40), other]]
    columns, found = {"left": "u", "right": "v", "key": "shop", "time": "at"}, []
    for number, (edges, step) in enumerate(zip(runs, ["save", "resume"], strict=True)):
        shop = ["a"] * (len(edges) - 1) + ["b" if step == "save" else "a"]
        at = pa.array(edges[:, 2], pa.timestamp("us"))
        path = tmp_path / f"{number}.parquet"
        pq.write_table(pa.table([*edges.T[:2], shop, at], [*columns.values()]), path)
        replayed(str(path), tmp_path / step, columns, **WEEKLY, **{step: tmp_path / "saved"})
        found += pq.read_table(tmp_path / step / "alerts")["id"].to_pylist()
    expected = alerts(play(runs[0][:-1], runs[1], key="a"))
    assert found == [alert.id for alert in expected]
    assert len(found) == 2


def test_a_stream_of_version_2():
    """It was stored on day 18: a sample, with a ring that has alerted and rows in its buffer."""
    settings = check_settings(**WEEKLY, max_edges=200)
    stream = Stream.from_bytes(settings, "shop", stored("stream.v2"))
    other = ring(19, 1, OTHER_BOTS[:8], OTHER_ITEMS[:8], 1)
    reports = [*stream.apply(block_of(other, text=True)), *stream.finish()]
    (known,) = reports[0].rings
    assert (known.id, known.alert, known.edges, known.sampled) == (
        "d8bda022db1e40bf",
        False,
        64,
        True,
    )
    assert sorted(known.left) == [f"0{id}" for id in BOTS[:8]]
    assert days(reports) == [20]


def test_a_stream_of_version_2_whose_window_has_emptied():
    stream = Stream.from_bytes(
        check_settings(**WEEKLY, max_edges=200), "shop", stored("history.v2")
    )
    again, other = ring(40, 1, BOTS[:8], ITEMS[:8], 1), ring(41, 1, OTHER_BOTS, OTHER_ITEMS)
    assert days([*stream.apply(block_of(again, other, text=True)), *stream.finish()]) == [42]


def test_damaged_state_is_refused():
    data = bytearray(stored("stream.v2"))
    data[len(data) // 3] ^= 1
    with pytest.raises(fb.InputError, match="cannot be read"):
        Stream.from_bytes(check_settings(**WEEKLY, max_edges=200), "shop", bytes(data))
