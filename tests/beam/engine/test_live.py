"""The live DoFns, with their state and timers in view."""

import copy
import time

import numpy as np
import pytest

from fleet_beam.live import gathering
from fleet_beam.live.estimate_fn import EDGES, EstimateFn
from fleet_beam.live.open_packs import SNAPSHOT_TICKS
from fleet_beam.live.waiting import Waiting
from fleet_beam.model.durations import DAY, HOUR, SECOND
from fleet_beam.model.errors import UsageError
from fleet_beam.model.keyed_blocks import KeyedBlock
from fleet_beam.model.settings import check_settings
from tests.beam.engine.graphs import block_of, random_block
from tests.beam.engine.runner import FOREVER, Job, lateness_check


@pytest.mark.parametrize(
    "options",
    [
        {"window": ["6h", "1d"], "every": "1h"},
        {"window": "30m", "every": "2h"},
        {"every": "2h", "idle_timeout": "3h"},
        {"every": "1d", "window_edges": 200},
    ],
    ids=str,
)
def test_disorder_within_the_lateness_and_restarts_change_nothing(options):
    job = Job(max_edges=32, allowed_lateness="5h", **options)
    block = random_block(900)
    block = block._replace(time=np.where(block.time > 99 * HOUR, block.time + 9 * DAY, block.time))
    arrival = block.time + np.random.default_rng(1).integers(5 * HOUR, size=900)
    for number, rows in enumerate(np.array_split(np.argsort(arrival), 40)):
        job.send("a", block.take(rows))
        job.advance(arrival[rows[-1]])
        if number % 7 == 0:
            job.streams.restart(EstimateFn(job.settings))
    job.advance(FOREVER)
    assert job.rejected == []
    assert job.reports["a"] == job.replayed("a", block)


@pytest.mark.parametrize("options", [{"window": "3d"}, {"idle_timeout": "3d"}], ids=str)
def test_a_silent_stream_ends_with_no_state_and_no_timer(options):
    job = Job(every="1d", **options)
    job.send("a", block_of([(1, 1, 0)]))
    job.advance(3 * DAY + 1)
    assert job.streams.state and job.streams.timers
    job.advance(4 * DAY + 1)
    assert not (job.streams.state or job.streams.timers or job.lateness.timers)


@pytest.mark.parametrize("day", [0, 1, 2, 3])
def test_a_late_edge_cannot_make_a_drained_stream_report_again(day):
    job = Job(window="3d", every="1d")
    job.send("a", block_of([(1, 1, 0)]))
    job.advance(9 * DAY)
    job.send("a", block_of([(7, 8, day * DAY)]))
    job.advance(FOREVER)
    assert len(job.reports["a"]) == 4
    assert [(row["reason"], row["raw"][:6]) for row in job.rejected] == [("late", b"a\t7\t8\t")]


def test_an_edge_that_passes_the_lateness_check_too_late_is_still_rejected():
    job = Job(every="1d")
    job.send("a", block_of([(1, 1, 0)]))
    job.advance(2 * DAY)
    overdue = Waiting(DAY, "plus", KeyedBlock.of_one("a", block_of([(2, 2, 5)])))
    job.streams.process((job.pack_of("a"), EDGES + overdue.to_bytes()))
    job.advance(FOREVER)
    assert [report.edges for report in job.reports["a"]] == [1]
    assert [row["reason"] for row in job.rejected] == ["late"]


def test_an_edge_years_ahead_closes_no_other_tick():
    job = Job(window="1d")
    block = block_of([(9, 9, 9_000 * DAY), (1, 1, 0), (2, 2, DAY), (3, 3, 2 * DAY)])
    for day in range(4):
        job.send("a", block.cut(day, day + 1))
        job.advance(day * DAY + 1)
    job.advance(FOREVER)
    assert job.rejected == []
    assert job.reports["a"] == job.replayed("a", block)


def test_a_backlog_of_ticks_takes_few_bundles():
    job = Job(window="730d", every="1d")
    job.send("a", block_of([(1, 1, 0)]))
    job.advance(FOREVER)
    assert len(job.reports["a"]) == 731
    assert max(job.streams.bundles, job.lateness.bundles) <= 4


@pytest.mark.parametrize("days_between", [1, 5])
def test_a_backlog_reads_a_stream_about_once_for_each_report(days_between):
    job = Job(window="9d", every="1d")
    block = block_of([(1, day, day * DAY) for day in range(0, 200, days_between)])
    job.send("a", block)
    job.advance(FOREVER)
    assert job.reports["a"] == job.replayed("a", block)
    assert job.streams.reads / 2 < 1.1 * len(job.reports["a"])


def test_an_arriving_edge_does_not_touch_the_sketch():
    job = Job(every="1d")
    job.send("a", random_block(500, hours=24))
    job.advance(DAY + 1)
    reads, sketch = job.streams.reads, list(job.streams.state[job.pack_of("a"), "streams"])
    job.send("a", block_of([(1, 1, DAY)]))
    assert job.streams.reads == reads
    assert job.streams.state[job.pack_of("a"), "streams"] == sketch


@pytest.mark.parametrize("day", range(1, 11))
def test_a_retried_tick_does_not_count_its_edges_twice(day):
    job = Job(every="1d", algorithm="fleet3")
    job.send("a", random_block(100, hours=24 * 12))
    job.advance(day * DAY + 1)
    checkpoint = copy.deepcopy((job.streams.state, job.streams.timers))
    job.advance((day + 1) * DAY + 1)
    job.streams.state, job.streams.timers = checkpoint
    job.advance((day + 1) * DAY + 1)
    *earlier, first_try, second_try = job.reports["a"]
    assert len(earlier) == day
    assert first_try == second_try


@pytest.mark.parametrize(
    "options",
    [
        {"window": "3d", "every": "1d", "rings": 2, "top": 2},
        {"window": "3d", "every": "1d", "algorithm": "tsw"},
        {"every": "1d", "algorithm": "fleet3"},
        {"every_edges": 7},
    ],
    ids=str,
)
@pytest.mark.parametrize("ticks_between_restarts", [3, 5, 7])
def test_a_new_worker_rebuilds_a_stream_from_its_journal(options, ticks_between_restarts):
    job = Job(max_edges=32, **options)
    block = random_block(700, hours=24 * 30, vertices=12).ordered()
    period = job.settings.period
    block = block._replace(time=block.time // (DAY // period))
    for tick in range(1, 31):
        start, stop = block.count_before((tick - 1) * period), block.count_before(tick * period)
        job.send("a", block.cut(start, (start + stop) // 2))
        job.send("a", block.cut((start + stop) // 2, stop))
        job.advance(tick * period + 1)
        if tick % ticks_between_restarts == 0:
            job.streams.restart(EstimateFn(job.settings))
    job.advance(FOREVER)
    assert job.streams.snapshots < 22
    assert job.reports["a"] == job.replayed("a", block)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_late_copy_of_edges_in_the_journal_is_rejected_and_never_applied(restarts):
    job = Job(every="1d")
    block = block_of([(day, 1, day * DAY) for day in range(5)])
    for day in range(5):
        job.send("a", block.cut(day, day + 1))
        job.advance((day + 1) * DAY + 1)
        if day == 2:
            copied = Waiting(3 * DAY, "plus", KeyedBlock.of_one("a", block.cut(2, 3))).to_bytes()
            assert copied in job.streams.state[job.pack_of("a"), "waiting"]
            job.streams.process((job.pack_of("a"), EDGES + copied))
            if restarts:
                job.streams.restart(EstimateFn(job.settings))
    assert [report.edges for report in job.reports["a"]] == [1, 2, 3, 4, 5]
    assert [row["reason"] for row in job.rejected] == ["late"]


def test_a_window_without_new_edges_is_seldom_stored_and_never_read_back():
    job = Job(window="40d", every="1d")
    job.send("a", random_block(500, hours=24))
    for day in range(1, 41):
        job.advance(day * DAY + 1)
    assert len(job.reports["a"]) == 40
    assert job.streams.snapshots <= 2 + 40 // SNAPSHOT_TICKS
    assert job.streams.reads == 40 + 2  # The journal at each tick, and snapshots at the first.


def test_a_stream_that_keeps_up_with_the_clock_has_few_timers():
    job = Job(window="1h", every="10s")
    now = time.time_ns() // 1000
    job.send("a", block_of([(1, 1, now)]))
    job.advance(now + 10 * SECOND + 1)
    assert 1 <= len(job.streams.timers) < 10
    job.advance(FOREVER)
    assert len(job.reports["a"]) == 361


@pytest.mark.parametrize("room", [4 << 20, 3_000])
def test_the_packs_of_many_slow_streams_get_their_edges_once_a_tick(room, monkeypatch):
    monkeypatch.setattr(gathering, "_MOST_BYTES", room)
    job = Job(window="2d", every="1d", allowed_lateness="6h")
    block = random_block(6_000, hours=48, vertices=4).ordered()
    keys = np.random.default_rng(0).integers(300, size=block.rows).astype(str)
    for start in range(0, block.rows, 600):
        part = block.cut(start, start + 600)
        job.send(keys[start : start + 600], part)
        job.advance(part.time[-1])
        held = [items for (_, name), items in job.lateness.state.items() if name == "gathered"]
        assert all(sum(map(len, items)) <= room for items in held)
    job.advance(FOREVER)
    assert job.rejected == []
    for key in map(str, range(0, 300, 7)):
        assert job.reports[key] == job.replayed(key, block.take(np.flatnonzero(keys == key)))
    assert (job.elements < 2.2 * 256) == (room > 3_000)


def test_a_job_restarted_with_other_options_refuses_its_first_edge():
    job = Job(window="2d", every="1d")
    job.send("a", block_of([(1, 1, 0)]))
    job.advance(DAY + 1)
    job.lateness.restart(lateness_check(check_settings(window="3d", every="1d")))
    with pytest.raises(UsageError, match=r"made with `window` 2d .* with `window` 3d"):
        job.send("a", block_of([(1, 1, DAY)]))
