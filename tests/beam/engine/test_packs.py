"""Streams that share a pack: they report as if alone, and cost each other little."""

import copy
import gc
import sys
import time
import weakref

import numpy as np
import pytest

from fleet_beam.estimator.stream import Stream
from fleet_beam.live import open_packs, route
from fleet_beam.live.clock import SHARDS
from fleet_beam.live.estimate_fn import EDGES, SAVED, EstimateFn
from fleet_beam.live.lateness import WAKE, RejectLateFn
from fleet_beam.live.pack import Pack, first_item
from fleet_beam.live.waiting import Waiting
from fleet_beam.model.blocks import Block
from fleet_beam.model.durations import DAY, HOUR
from fleet_beam.model.errors import UsageError
from fleet_beam.model.keyed_blocks import KeyedBlock, shards_of
from fleet_beam.model.settings import check_settings
from tests.beam.engine.graphs import block_of, random_block
from tests.beam.engine.runner import FOREVER, Job, lateness_check


def one_pack(count):
    """Keys that share a pack, if there are 16 packs."""
    names = [f"shop{n}" for n in range(40 * count + 99)]
    return np.array(names)[shards_of(names, SHARDS) == 0][:count].tolist()


def an_edge_each(job, keys, day):
    job.send(keys, block_of([(n % 3, day, day * DAY) for n in range(len(keys))]))
    job.advance((day + 1) * DAY + 1)


def state_bytes(job):
    return sum(len(item) for items in job.streams.state.values() for item in items)


@pytest.fixture
def opened(monkeypatch):
    """The keys of the streams that are read back from their bytes."""
    keys, from_bytes = [], Stream.from_bytes

    def note(settings, key, data):
        keys.append(key)
        return from_bytes(settings, key, data)

    monkeypatch.setattr(Stream, "from_bytes", note)
    return keys


@pytest.mark.parametrize(
    "options",
    [
        {"window": ["1d", "3d"], "every": "1d", "rings": 2, "top": 2},
        {"every": "1d", "idle_timeout": "4d"},
        {"every": "1d", "algorithm": "fleet3"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("packs", "memory"), [(16, 1 << 30), (40, 20_000), (10**6, 1 << 30)])
def test_no_report_depends_on_packs_memory_restarts_or_retries(options, packs, memory, monkeypatch):
    monkeypatch.setattr(open_packs, "MOST_BYTES", memory)
    job = Job(max_edges=32, packs=packs, allowed_lateness="1d", **options)
    random, block = np.random.default_rng(0), random_block(1_500, hours=24 * 24, vertices=12)
    # One key is hot, and the rarest come and go.
    keys = np.array(one_pack(30))[(30 * random.random(block.rows) ** 6).astype(int)]
    arrival = (block.time + random.integers(DAY, size=block.rows)) // DAY
    for day in range(25):
        rows = np.flatnonzero(arrival == day)
        job.send(keys[rows], block.take(rows))
        if day % 5 == 4:
            steps = job.lateness, job.streams
            checkpoint = copy.deepcopy([job.reports, *((s.state, s.timers) for s in steps)])
            job.advance((day + 1) * DAY + 1)
            job.reports = checkpoint[0]
            for step, saved in zip(steps, checkpoint[1:], strict=True):
                step.state, step.timers = saved
        if day % 7 == 6:
            job.streams.restart(EstimateFn(job.settings))
        job.advance((day + 1) * DAY + 1)
    job.advance(FOREVER)
    assert job.rejected == []
    for key in set(keys):
        assert job.reports[key] == job.replayed(key, block.take(np.flatnonzero(keys == key)))
    assert bool(job.streams.state) == ("algorithm" in options)


def test_a_tick_costs_calls_for_each_pack_and_not_for_each_key():
    job, keys = Job(window="2d", every="1d", packs=16), [f"shop{n}" for n in range(500)]
    for day in range(4):
        an_edge_each(job, keys, day)
        assert len(job.streams.timers) <= 2 * 16
    assert [len(job.reports[key]) for key in keys] == [4] * 500
    assert (job.elements, job.streams.reads) == (4 * 16, 4 * 16 + 2 * 16)


@pytest.mark.parametrize("options", [{}, {"window": "1d", "rings": 1}], ids=str)
def test_idle_streams_are_neither_opened_nor_written_again(options, opened):
    job, (busy, *idle) = Job(every="1d", packs=16, **options), one_pack(200)
    an_edge_each(job, idle, 0)
    for day in range(1, 20):
        an_edge_each(job, [busy], day)
    size, job.streams.bytes_written = state_bytes(job), 0
    for day in range(20, 50):
        job.streams.restart(EstimateFn(job.settings))
        an_edge_each(job, [busy], day)
    assert set(opened) == {busy}
    assert job.streams.bytes_written < size / 2
    an_edge_each(job, idle, 50)
    assert len(opened) == 30 + len(idle)


def test_keys_that_come_and_go_leave_nothing_in_a_pack_that_stays():
    job, (staying, *passing) = Job(window="2d", every="1d", packs=16), one_pack(301)
    sizes = []
    for day in range(120):
        an_edge_each(job, [staying, *passing[3 * day : 3 * day + 3]], day)
        sizes.append(state_bytes(job))
    assert max(sizes[80:100]) < 1.1 * max(sizes[10:30])
    assert len(job.streams.state[job.pack_of(staying), "streams"]) == 1


def test_a_stream_that_has_ended_stays_ended_beside_larger_idle_ones():
    job, (ending, idle) = Job(every="1d", idle_timeout="5d", packs=16), one_pack(2)
    an_edge_each(job, [ending], 0)
    block = random_block(3_000, hours=24, vertices=999)
    job.send(idle, block._replace(time=block.time + 3 * DAY))
    job.advance(6 * DAY + 1)
    assert len(job.streams.state[job.pack_of(idle), "streams"]) == 3
    job.streams.restart(EstimateFn(job.settings))
    an_edge_each(job, [ending], 6)
    assert [report.edges for report in job.reports[ending]] == [1, 1]


def test_no_item_of_state_grows_with_the_pack_or_with_a_batch(monkeypatch):
    monkeypatch.setattr(route, "_MOST_ROWS", 1_000)
    job, keys = Job(every="1d", packs=16, max_edges=1_000), one_pack(8)
    block = random_block(20_000, hours=24, vertices=9_999)
    job.send(np.resize(keys, block.rows), block)
    job.send(keys[0], block._replace(time=block.time + DAY))
    job.advance(DAY + 1)
    sizes = [len(item) for items in job.streams.state.values() for item in items]
    assert sum(sizes) > 600_000
    assert max(sizes) < 48 * 1_000


def test_a_stream_whose_first_edge_is_overdue_still_drains():
    job, (first, overdue) = Job(window="9d", every="1d", packs=16), one_pack(2)
    an_edge_each(job, [first], 0)
    job.advance(6 * DAY + 1)
    block = block_of([(1, 1, DAY)])
    edges = Waiting(2 * DAY, "recent", KeyedBlock.of_one(overdue, block))
    job.streams.process((job.pack_of(overdue), EDGES + edges.to_bytes()))
    job.advance(6 * DAY + 1)
    assert len(job.reports[overdue]) == 5
    job.advance(FOREVER)
    assert job.reports[overdue] == job.replayed(overdue, block)


def test_a_worker_that_lacks_memory_keeps_what_fits_and_rebuilds_only_the_rest(opened, monkeypatch):
    job, keys = Job(window="3d", every="1d", packs=16), [f"shop{n}" for n in range(320)]
    for day in range(9):
        an_edge_each(job, keys, day)
    kept = job.streams.dofn._packs._kept.values()
    whole = sum(sys.getsizeof(each.opened.pack) for each in kept)
    assert not opened
    monkeypatch.setattr(open_packs, "MOST_BYTES", whole * 3 // 4)
    for day in range(9, 19):
        an_edge_each(job, keys, day)
    assert 0.2 < len(opened) / (10 * len(keys)) < 0.45


def test_the_number_of_packs_is_kept_and_cannot_be_changed():
    options = {"window": "2d", "every": "1d"}
    job = Job(packs=32, **options)
    an_edge_each(job, ["a"], 0)
    job.lateness.restart(lateness_check(check_settings(**options)))
    an_edge_each(job, ["a"], 1)
    assert [report.edges for report in job.reports["a"]] == [1, 2]
    job.lateness.restart(lateness_check(check_settings(packs=64, **options)))
    with pytest.raises(UsageError, match="made with `packs` 32 and cannot be resumed with `packs`"):
        an_edge_each(job, ["a"], 2)


@pytest.mark.parametrize("resumed_by", ["this release", "a release without packs"])
def test_edges_that_come_before_a_shard_has_a_clock_find_their_resumed_stream(resumed_by):
    job, block = Job(window="3d", every="1d"), block_of([(1, 1, 0), (2, 2, DAY)])
    stream = Stream(job.settings, "a")
    before = [*stream.apply(block.cut(0, 1)), *stream.finish(DAY)]
    job.lateness.restart(RejectLateFn(job.settings, DAY, None))
    job.send("a", block.cut(1))
    if resumed_by == "this release":
        item = first_item(job.settings, "a", stream.to_bytes())
        job.streams.process((job.pack_of("a"), SAVED + item))
        job.lateness.process((3, WAKE))
    else:
        job.streams.state["a", "stream"] = stream.to_bytes()
    job.advance(FOREVER)
    assert before + job.reports["a"] == job.replayed("a", block)
    assert job.streams.state == {}


def test_an_edge_far_in_the_future_is_rejected_and_leaves_no_state():
    job, now = Job(window="1h"), time.time_ns() // 1000
    times = np.array([now, now + 35 * HOUR, now + 37 * HOUR, now + 9_000 * DAY])
    job.send(["a", "a", "a", "b"], Block(np.arange(4), np.arange(4), times))
    assert [(row["reason"], row["raw"][:6]) for row in job.rejected] == [
        ("dated in the future", b"a\t2\t2\t"),
        ("dated in the future", b"b\t3\t3\t"),
    ]
    job.advance(now + 40 * HOUR)
    assert [report.edges for report in job.reports["a"]] == [1] * 4
    assert not (job.streams.state or job.streams.timers or job.lateness.timers)


@pytest.mark.parametrize("options", [{"top": 2}, {"rings": 2}, {"suspects": 2}], ids=str)
def test_a_pack_that_a_worker_forgets_is_freed_at_once(options):
    """Among the objects of many streams, the collector of cycles seldom comes round."""
    pack = Pack(check_settings(window="9d", every="1d", max_edges=100, **options))
    edges = KeyedBlock.of_one("a", random_block(500, hours=24))
    gc.disable()
    try:
        pack.close(DAY, Waiting(DAY, "recent", edges))
        sketch = weakref.ref(pack._open["a"].sketch)
        del pack
        assert sketch() is None
    finally:
        gc.enable()
