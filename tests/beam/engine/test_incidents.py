"""What belongs to an incident, and its evidence."""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fleet_core
from fleet_beam.estimator import alerts as reporting
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.blocks import Block
from fleet_beam.model.durations import DAY, HOUR
from fleet_beam.model.reports import evidence_of
from fleet_beam.model.settings import check_settings
from tests.beam.engine.test_alerts import (
    BOTS,
    ITEMS,
    OTHER_BOTS,
    OTHER_ITEMS,
    WEEKLY,
    alerts,
    block_of,
    days,
    members,
    play,
    ring,
    traffic,
)
from tests.beam.engine.test_formats import stored


def crew(number, size=20):
    return range(10_000 + 1_000 * number, 10_000 + 1_000 * number + size)


def goods(number, size=12):
    return range(2_000 + 100 * number, 2_000 + 100 * number + size)


def during(edges, start, hours):
    """The same edges, in their order and evenly spread from the day `start` on."""
    times = int(start * DAY) + np.arange(len(edges)) * int(hours * HOUR / len(edges))
    return np.c_[edges[:, :2], times]


def pairs(*parts):
    return sorted({(left, right) for part in parts for left, right, _ in part.tolist()})


def evidence(reports):
    """Each alert's edges, repeats included. Every ring that bears its id must lie within them."""
    edges = defaultdict(list)
    for report in reports:
        for row in evidence_of(report):
            edges[row.id].append((int(row.left), int(row.right)))
        for found in (each for each in report.rings if each.id):
            left, right = map(set, members(found))
            assert sum(u in left and v in right for u, v in edges[found.id]) >= found.edges
    assert set(edges) == {alert.id for alert in alerts(reports)}
    return [sorted(edges[alert.id]) for alert in alerts(reports)]


def assert_one_incident_each(reports, campaigns):
    raised = alerts(reports)
    assert evidence(reports) == [pairs(each) for each in campaigns]
    assert [each.resembles for each in raised] == [None, *(each.id for each in raised[:-1])]


@pytest.mark.parametrize("apart", [1, 2, 7, 9])
def test_each_crew_on_the_same_items_alerts_and_names_the_one_before(apart):
    crews = [ring(20 + apart * n, 1, crew(n)) for n in range(15 if apart == 2 else 4)]
    reports = play(traffic(52), *crews)
    assert days(reports) == [21 + apart * n for n in range(len(crews))]
    assert [members(each)[0] for each in alerts(reports)] == [[*crew(n)] for n in range(len(crews))]
    assert_one_incident_each(reports, crews)


@pytest.mark.parametrize("every", ["1d", "2h"])
@pytest.mark.parametrize("order", ["random", "by account", "by item"])
def test_crews_that_act_across_ticks_are_one_incident_each(order, every):
    crews = [ring(n, 1, crew(n)) for n in range(4)]
    column = ["by account", "by item", "random"].index(order)
    crews = [each[np.argsort(each[:, column], kind="stable")] for each in crews]
    crews = [during(each, 3.95 + 2 * n, 2) for n, each in enumerate(crews)]
    reports = play(traffic(11), *crews, every=every, alert_threshold=30)
    assert_one_incident_each(reports, crews)


def test_a_ring_that_grows_by_one_account_at_a_time_alerts_once():
    planted = during(ring(0), 3, 20)
    assert evidence(play(traffic(5), planted, every="1h", alert_threshold=30)) == [pairs(planted)]


@pytest.mark.parametrize("apart", [2, 5, 9])
def test_the_same_accounts_on_new_items_alert_again_and_lose_no_edge(apart):
    sizes = [8, 8, 6, 12, 8]
    campaigns = [ring(20 + apart * n, 1, BOTS[:15], goods(n, sizes[n]), 1) for n in range(5)]
    assert_one_incident_each(play(traffic(60), *campaigns), campaigns)


def test_a_crew_of_mostly_new_accounts_is_named_with_its_old_ones():
    second = [*BOTS[:5], *crew(0, 15)]
    first, again = alerts(play(traffic(30), ring(20), ring(22, 1, second, full=1)))
    assert (members(again), again.resembles) == ((second, [*ITEMS]), first.id)


def test_a_small_crew_alerts_beside_the_last_account_of_a_large_one():
    large = during(ring(0, 1, crew(0, 60), full=1), 1, 24.5)
    small = ring(8, 1, crew(1, 8), full=1)
    reports = play(traffic(10), large, small, alert_threshold=30)
    assert days(reports) == [2, 9]
    assert members(alerts(reports)[1])[0] == [*crew(1, 8)]


@pytest.mark.parametrize("late", [(crew(0, 5), ITEMS), (BOTS, goods(0, 3))], ids=["left", "right"])
def test_a_few_latecomers_join_and_raise_no_alert(late):
    parts = ring(20), ring(22, 1, *late, full=1)
    reports = play(traffic(30), *parts)
    assert evidence(reports) == [pairs(*parts)]
    (alert,), (grown,) = alerts(reports), reports[24].rings
    assert (grown.id, grown.alerted_at, grown.edges) == (alert.id, alert.time, len(pairs(*parts)))


def test_a_ring_that_changes_a_little_every_day_does_not_keep_its_id_for_ever():
    accounts = [crew(0, 200)[2 * n : 2 * n + 20] for n in range(40)]
    reports = play(traffic(60), *(ring(20 + n, 1, each) for n, each in enumerate(accounts)))
    assert 2 <= len(alerts(reports)) <= 6
    assert len({left for edges in evidence(reports) for left, _ in edges}) >= 90
    for alert in alerts(reports):
        last = max(r.time for r in reports for each in r.rings if each.id == alert.id)
        assert last.micros - alert.time.micros < 21 * DAY


def test_what_an_alert_named_stays_with_it_in_a_real_shop(data):
    orders = pq.read_table(data / "online-retail.parquet").drop_null()
    orders = orders.filter(pc.field("country") == "France")
    ends = (fleet_core.vertex_ids(orders[side]) for side in ("customer", "product"))
    time = orders["invoiced_at"].to_numpy().astype("datetime64[us]").view(np.int64)
    stream = Stream(check_settings(**WEEKLY | {"window": "30d"}), "France")
    reports = [*stream.apply(Block(*ends, time).ordered()), *stream.finish()]
    first = alerts(reports)[0]
    later = [each for report in reports for each in report.rings if each.id == first.id]
    assert len(later) > 10
    assert all({*each.left} & {*first.left} and {*each.right} & {*first.right} for each in later)


def test_an_edge_that_is_seen_again_is_listed_once_with_its_first_time():
    first, again = ring(20), ring(40)
    reports = play(traffic(15), first, np.add(first, [0, 0, DAY]), again)
    assert evidence(reports) == [pairs(first, again)]
    rows = [row for report in reports for row in evidence_of(report)][: len(first)]
    assert sorted(row.time.micros for row in rows) == sorted(first[:, 2])
    assert {(row.key, row.reported_at.micros) for row in rows} == {("shop", 21 * DAY)}


def test_evidence_goes_past_the_links_of_an_alert():
    planted = ring(1, 1, crew(0, 150), goods(0, 90))
    reports = play(traffic(3, 3_000), planted, alert_threshold=1_000, window="2d")
    assert len(alerts(reports)[0].links) == 10_000 < len(planted)
    assert evidence(reports) == [pairs(planted)]


def test_n_cuts_the_list_and_changes_no_alert_and_no_evidence():
    planted = [ring(20, 1, crew(n, 10), goods(n, 8), 1) for n in range(100)]
    few, many = (play(traffic(24), *planted, rings=n) for n in (3, 100))
    assert days(few) == [21] * 100
    assert alerts(few) == alerts(many)
    assert sorted(evidence(few)) == [pairs(each) for each in planted]
    assert [len(report.rings) for report in few[20:23]] == [100, 3, 3]
    assert few[21].rings == many[21].rings[:3]
    assert not any(report.rings_cut for report in few)


def test_incidents_take_bounded_memory_and_one_that_goes_on_is_not_forgotten(monkeypatch):
    monkeypatch.setattr(reporting, "MOST_BYTES", 50_000)
    stream = Stream(check_settings(window="2d", every="1d", rings=1, alert_threshold=30), None)
    raised, sizes = [], []
    for day in range(50):
        parts = ring(day, full=1), ring(day, 1, crew(day), goods(day))
        raised += alerts(stream.apply(block_of(*parts)))
        sizes.append(sys.getsizeof(stream._rings))
    assert len(raised) == 50
    assert max(sizes) < 70_000


def test_a_history_of_the_last_release_keeps_its_ids_and_raises_no_alert_twice():
    """Stored on day 24. Two crews on the same items, and a ring with camouflage, had alerted."""
    old = json.loads((Path(__file__).parent / "stored" / "incidents.v2.json").read_text())
    stream = Stream.from_bytes(check_settings(**WEEKLY), "shop", stored("incidents.v2"))
    third = ring(24, 1, crew(2))
    reports = [*stream.apply(block_of(third)), *stream.finish()]
    (alert,) = alerts(reports)
    assert (members(alert)[0], alert.resembles) == ([*crew(2)], old["crews"])
    assert {each.id for each in reports[0].rings} == {*old.values(), alert.id}
    listed = [
        (int(row.left), int(row.right)) for row in reports[0].evidence if row.id == old["crews"]
    ]
    assert sorted(listed) == pairs(ring(20, 1, crew(0)), ring(22, 1, crew(1)))


def test_a_stream_of_version_3():
    """Stored on day 21, after one alert. The same ring comes again, and fills some empty cells."""
    stream = Stream.from_bytes(check_settings(**WEEKLY), "shop", stored("incidents.v3"))
    parts = ring(21), ring(21, 1, OTHER_BOTS, OTHER_ITEMS)
    reports = [*stream.apply(block_of(*parts)), *stream.finish()]
    assert [members(alert)[0] for alert in alerts(reports)] == [[*OTHER_BOTS]]
    known = next(each for each in reports[0].rings if not each.alert)
    listed = [(int(row.left), int(row.right)) for row in reports[0].evidence if row.id == known.id]
    assert known.alerted_at.micros == 21 * DAY
    assert sorted(listed) == sorted({*pairs(ring(21))} - {*pairs(ring(20))})


def test_a_report_says_when_there_were_too_many_rings(monkeypatch):
    monkeypatch.setattr("fleet_core.rings.search.MOST_RINGS", 10)
    planted = [ring(1, 1, crew(n, 10), goods(n, 8), 1) for n in range(30)]
    reports = play(traffic(2), *planted, alert_threshold=30)
    assert [report.rings_cut for report in reports[:2]] == [False, True]
    assert 10 <= days(reports).count(2) < 30
