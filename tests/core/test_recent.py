"""What FleetRecent promises beyond the contract of every sketch."""

from itertools import pairwise

import numpy as np
import pyarrow.parquet as pq
import pytest

import fleet_core as fc
from fleet_core.state import State
from tests.core.streams import pairs, skewed

SCHEDULES = {
    "ticks": {"windows": [60], "every": 10},
    "many ticks": {"windows": [60], "every": 1},
    "no multiple of the tick": {"windows": [57], "every": 10},
    "shorter than a tick": {"windows": [7], "every": 10},
    "several windows": {"windows": [10, 25, 60], "every": 5},
    "no ticks": {"windows": [600]},
}
every_schedule = pytest.mark.parametrize("options", SCHEDULES.values(), ids=SCHEDULES)


def traffic(rows_by_time, vertices=60, removed=0.0):
    """Columns of a stream with repeats, in which this share of the rows are removals."""
    time = np.repeat(np.arange(len(rows_by_time)), rows_by_time) - 40
    change = np.where(np.random.default_rng(1).random(len(time)) < removed, -1, 1)
    return *skewed(len(time), vertices, vertices), time, change


def apply(sketch, stream, start, stop):
    """Give it the rows of a span of time."""
    rows = slice(*np.searchsorted(stream[2], [start, stop]))
    sketch.update(*(column[rows] for column in stream[:3]), change=stream[3][rows])
    return sketch


def edges_of(stream, start, stop):
    rows = slice(*np.searchsorted(stream[2], [start, stop]))
    latest = dict(zip(pairs(stream[0][rows], stream[1][rows]), stream[3][rows], strict=True))
    return np.array([edge for edge, change in latest.items() if change > 0]).reshape(-1, 2).T


BURST = [2] * 100 + [200] * 30 + [2] * 170


@every_schedule
@pytest.mark.parametrize("removed", [0, 0.2])
def test_whatever_it_calls_exact_is_true_and_a_quiet_window_is_exact(options, removed):
    stream = traffic(BURST, removed=removed)
    sketch = fc.FleetRecent(500, **options)
    sampled = 0
    for tick in range(-30, 261, 10):
        apply(sketch, stream, tick - 10, tick).evict(tick - options["windows"][-1])
        for length in options["windows"]:
            estimate = sketch.estimate(tick - length)
            has_burst = tick > 60 and tick - length < 90
            assert estimate.exact or has_burst
            sampled += not estimate.exact
            if estimate.exact:
                true = fc.count_butterflies(*edges_of(stream, tick - length, tick))
                assert estimate[:3] == (true, true, true)
    assert sampled >= 3


def test_a_window_that_nearly_fills_the_sample_is_exact_again_a_window_after_the_burst():
    stream = traffic([500] * 20 + [9] * 130, vertices=5_000)
    sketch = apply(fc.FleetRecent(500, windows=[50], every=10), stream, -40, 0)
    assert not sketch.estimate(-50).exact
    estimate = apply(sketch, stream, 0, 90).estimate(40)
    assert estimate.exact
    assert estimate.sample_edges > 440


@every_schedule
@pytest.mark.parametrize("removed", [0, 0.2])
def test_batches_questions_evictions_and_restores_change_no_bit(options, removed):
    left, right, time, change = traffic(BURST + BURST[:140], vertices=300, removed=removed)
    left = np.char.add("user ", left.astype(str))
    whole, sketch = (fc.FleetRecent(150, top=3, **options) for _ in range(2))
    whole.update(left, right, time, change=change)
    cuts = [0, *sorted(np.random.default_rng(0).integers(1, len(time), 40)), len(time)]
    for start, stop in pairwise(cuts):
        sketch.update(
            left[start:stop], right[start:stop], time[start:stop], change=change[start:stop]
        )
        restored = fc.from_bytes(sketch.to_bytes())
        since = int(time[stop - 1]) + 1 - options["windows"][0]
        since += -(since + options["windows"][0]) % options.get("every", 1)
        assert sketch.estimate(since) == restored.estimate(since)
        assert sketch.top_vertices(3, since) == restored.top_vertices(3, since)
        sketch = restored if stop % 2 else sketch
        if stop < len(time):
            sketch.evict(int(time[stop]) - options["windows"][-1])
    assert sketch.to_bytes() == whole.to_bytes()


def test_eviction_alone_empties_it():
    sketch = apply(fc.FleetRecent(200, windows=[60], every=10), traffic([100] * 60), -40, 20)
    full = len(sketch.to_bytes())
    sketch.evict(19)
    assert not sketch.is_empty(19)
    sketch.evict(20)
    assert sketch.is_empty(20)
    assert sketch.estimate(20) == (0, 0, 0, True, 6_000, 0)
    assert len(sketch.to_bytes()) < 400 < full / 5


def assert_unbiased_and_honest(answers, true, widest=1.8):
    estimates, lower, upper = np.array(answers).T
    standard_error = estimates.std() / np.sqrt(len(estimates))
    assert 0 < standard_error < 0.015 * true, "too noisy to notice a bias of 5%"
    assert abs(estimates.mean() - true) < 3.3 * standard_error
    assert np.mean((lower <= true) & (true <= upper)) >= 0.9
    assert np.mean(upper - lower) <= widest * 2 * 1.96 * estimates.std()


@pytest.mark.slow
@every_schedule
@pytest.mark.parametrize("pace", ["steady", "jump", "fall"])
def test_unbiased_with_honest_intervals(options, pace):
    steps = {"steady": [60] * 100, "jump": [2] * 85 + [200] * 15, "fall": [200] * 10 + [60] * 90}
    stream = traffic(steps[pace], vertices=40)
    size = 100 if options["windows"] == [7] else 200
    sketches = [
        apply(fc.FleetRecent(size, seed=seed, **options), stream, -40, 60) for seed in range(550)
    ]
    for length in options["windows"]:
        answers = [sketch.estimate(60 - length)[:3] for sketch in sketches]
        assert_unbiased_and_honest(
            answers, fc.count_butterflies(*edges_of(stream, 60 - length, 60))
        )


@pytest.mark.slow
@pytest.mark.parametrize("removed", [0, 0.05, 0.3])
def test_unbiased_inside_an_epoch_with_repeats_and_removals(removed):
    stream = traffic([40] * 70, vertices=40, removed=removed)
    answers = [
        apply(fc.FleetRecent(200, seed=seed, windows=[57], every=1), stream, -40, 30).estimate(-27)[
            :3
        ]
        for seed in range(300)
    ]
    # With so many removals the interval is 1.9 times as wide as the spread calls for.
    widest = 2.0 if removed == 0.3 else 1.8
    assert_unbiased_and_honest(answers, fc.count_butterflies(*edges_of(stream, -27, 30)), widest)


def coverage_by_tick(left, right, rows_by_tick, length, ticks):
    """The share of 300 seeds whose interval holds the truth, with 1,000 edges held."""
    time = np.repeat(np.arange(len(rows_by_tick)), rows_by_tick)
    stream = left[: len(time)], right[: len(time)], time, np.ones(len(time), int)
    truths = [fc.count_butterflies(*edges_of(stream, tick - length, tick)) for tick in ticks]
    held = np.zeros(len(ticks))
    for seed in range(300):
        sketch = fc.FleetRecent(1_000, seed=seed, windows=[length], every=1)
        for at, (start, tick) in enumerate(pairwise([0, *ticks])):
            apply(sketch, stream, start, tick).evict(tick - length)
            estimate = sketch.estimate(tick - length)
            held[at] += estimate.lower <= truths[at] <= estimate.upper
    return held / 300


@pytest.mark.slow
def test_the_interval_is_honest_at_every_tick_after_a_burst():
    rows = [50] * 4 + [5_000] * 2 + [50] * 32
    edges = skewed(sum(rows), 300, 300)
    assert min(coverage_by_tick(*edges, rows, 30, range(33, 39))) >= 0.9


@pytest.mark.slow
def test_the_interval_is_honest_at_every_tick_while_repeats_drain(data):
    table = pq.read_table(data / "rails-edits.parquet")
    left, right, time = (column.to_numpy() for column in table.columns)
    rows = fc.time_order(left, right, time)[29_000:]
    assert min(coverage_by_tick(left[rows], right[rows], [500] * 16, 30, range(38, 46))) >= 0.9


def test_a_short_window_beside_a_long_one_that_has_overflowed_may_be_a_sample_though_it_fits():
    def is_exact(rows_a_tick):
        stream = traffic([rows_a_tick] * 100, vertices=5_000)
        sketch = apply(fc.FleetRecent(1_000, windows=[1, 60], every=1), stream, -40, 60)
        return sketch.estimate(59).exact

    assert is_exact(50)
    assert not is_exact(450)


def test_a_window_that_has_overflowed_stays_a_sample_when_removals_shrink_it():
    left, right = np.divmod(np.arange(2_000), 50)
    sketch = fc.FleetRecent(1_000, windows=[10], every=1)
    sketch.update(left, right, [0] * 2_000)
    sketch.update(left[100:], right[100:], [1] * 1_900, change=[-1] * 1_900)
    assert not sketch.estimate(0).exact
    assert sketch.estimate(1).exact


def test_a_window_of_rows():
    left, right = skewed(3_000, 50, 50)

    def run(max_edges, seed=0):
        sketch = fc.FleetRecent(max_edges, seed=seed, window_edges=1_993)
        sketch.update(left, right)
        return sketch.estimate()

    true = fc.count_butterflies(left[-1_993:], right[-1_993:])
    assert run(1_993)[::3] == (true, True)
    assert_unbiased_and_honest([run(300, seed)[:3] for seed in range(200)], true)


@pytest.mark.slow
def test_unbiased_when_the_window_is_far_larger_than_the_filter():
    random = np.random.default_rng(0)
    left, right = np.divmod(random.integers(0, 40_000, 60_000), 8)
    time = np.arange(60_000) // 500
    answers = []
    for seed in range(150):
        sketch = fc.FleetRecent(1_000, seed=seed, windows=[80], every=10)
        sketch.update(left, right, time)
        answers.append(sketch.estimate(40)[:3])
    assert_unbiased_and_honest(answers, fc.count_butterflies(left[20_000:], right[20_000:]))


def test_it_has_under_half_the_error_of_tsw():
    stream = traffic([100] * 80, vertices=300)
    true = fc.count_butterflies(*edges_of(stream, -20, 40))

    def error(kind, **options):
        sketches = [kind(250, seed=seed, windows=[60], **options) for seed in range(60)]
        for sketch in sketches:
            sketch.update(*stream[:3])
        return (
            np.mean([(sketch.estimate(-20).butterflies - true) ** 2 for sketch in sketches]) ** 0.5
        )

    assert error(fc.FleetRecent, every=10) < 0.5 * error(fc.FleetTSW)


def test_butterflies_that_were_removed_leave_little_noise():
    left, right = np.divmod(np.random.default_rng(0).permutation(3_000), 50)
    for seed in range(10):
        sketch = fc.FleetRecent(300, seed=seed, windows=[10], every=1, top=3)
        sketch.update(left, right, [0] * 3_000)
        sketch.update(left, right, [1] * 3_000, change=[-1] * 3_000)
        assert sketch.estimate(-8).butterflies < 0.01 * fc.count_butterflies(left, right)
        assert sketch.top_vertices(3, -8) == ([], [])


@pytest.mark.parametrize("top", [None, 2])
@pytest.mark.parametrize("every", [10, 1])
def test_the_counts_of_top_vertices_are_unbiased(top, every):
    stream = traffic([40] * 80, vertices=40)
    found = []
    for seed in range(100):
        sketch = fc.FleetRecent(300, seed=seed, windows=[57], every=every, top=top)
        sides = apply(sketch, stream, -40, 40).top_vertices(40, -17)
        found.append([dict(side).get("0", 0) for side in sides])
    true = [
        counts[ids == 0][0]
        for ids, counts in fc.count_vertex_butterflies(*edges_of(stream, -17, 40))
    ]
    standard_errors = np.std(found, axis=0) / np.sqrt(len(found))
    assert np.all(standard_errors < 0.05 * np.array(true))
    assert np.all(np.abs(np.mean(found, axis=0) - true) < 3.3 * standard_errors)


def test_a_ring_is_named_among_many_vertices_until_it_leaves_the_window():
    random = np.random.default_rng(0)
    left, right = skewed(30_000, 3_000, 300)
    accounts, rows = left.astype("U10"), random.permutation(np.arange(5_000, 10_000))[:1_000]
    accounts[rows] = [f"ring-{number % 10}" for number in range(1_000)]
    right[rows] = np.arange(1_000) // 10
    stream = accounts, right, np.arange(30_000) // 500, np.ones(30_000, int)
    sketch = fc.FleetRecent(1_500, windows=[30], every=1, top=12)
    named = [
        sum(id.startswith("ring-") for id, _ in sketch.top_vertices(12, stop - 30).left)
        for start, stop in pairwise([0, 35, 50])
        if apply(sketch, stream, start, stop)
    ]
    assert named[0] >= 8
    assert named[1] == 0


@pytest.mark.parametrize("vertices", [300, 10**9])
@pytest.mark.parametrize("pace", [10, 1_000])
def test_the_stored_size_is_within_its_bound_whatever_the_traffic(vertices, pace):
    random = np.random.default_rng(0)
    sketch = fc.FleetRecent(2_000, windows=[50 * 10**12, 100 * 10**12], every=10**12)
    for step in range(8):
        left, right = random.integers(0, vertices, (2, 20 * pace)) * 0x61C8864680B583EB
        sketch.update(
            left, right, np.sort(random.integers(0, 20 * 10**12, 20 * pace)) + step * 20 * 10**12
        )
        assert len(sketch.to_bytes()) <= 36 * 2_000 + 2 * (6_000 + 10 * 100)


@pytest.mark.parametrize("max_edges", [4, 1_000])
@pytest.mark.parametrize("gamma", [0.01, 0.99])
def test_equal_edges_are_thinned_at_any_gamma(max_edges, gamma):
    sketch = fc.FleetRecent(max_edges, gamma, windows=[10])
    sketch.update(np.arange(20_000), np.arange(20_000), np.zeros(20_000, int))
    assert 0 < sketch.estimate().sample_edges <= max_edges


@pytest.mark.parametrize("start", [1 - 2**61, 2**61 - 6_000])
@pytest.mark.parametrize("options", [{"windows": [2**61]}, {"windows": [2**61], "every": 2**61}])
def test_the_ends_of_time(start, options):
    left, right = skewed(5_000, 30, 30)
    sketch = fc.FleetRecent(300, top=1, **options)
    sketch.update(left, right, start + np.arange(5_000))
    sketch = fc.from_bytes(sketch.to_bytes())
    assert sketch.estimate().butterflies == pytest.approx(
        fc.count_butterflies(left, right), rel=0.4
    )
    assert sketch.top_vertices(1).left
    assert sketch.estimate(2**63 - 1)[::3] == (0, True)


def test_stored_edges_from_the_future_are_refused():
    sketch = fc.FleetRecent(windows=[100])
    sketch.update([1], [1], [50])
    state = State.from_bytes(sketch.to_bytes())
    state.fields["latest"] = 49
    with pytest.raises(fc.SketchFormatError, match="cannot have been given"):
        fc.from_bytes(state.to_bytes())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fc.FleetRecent(), "needs either `windows` or `window_edges`"),
        (lambda: fc.FleetRecent(windows=[5], window_edges=5), "give one"),
        (lambda: fc.FleetRecent(windows=[5], every=0), "every must be"),
        (lambda: fc.FleetRecent(windows=[5], top=0), "top must be"),
        (lambda: fc.FleetRecent(windows=[5]).update([1], [1]), "needs each edge's time"),
        (lambda: fc.FleetRecent(windows=[5]).update([1], [1], [2**61]), "coarser unit"),
        (lambda: fc.FleetRecent(window_edges=5).update([1], [1], [1]), "of rows or of time"),
        (
            lambda: apply(fc.FleetRecent(20, windows=[5]), traffic([50] * 9), -40, 0).estimate(-40),
            "ask for a shorter window",
        ),
    ],
)
def test_what_it_cannot_serve_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
