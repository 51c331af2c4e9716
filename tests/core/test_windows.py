import numpy as np
import pytest

import fleet_core as fc
from tests.core.streams import skewed, with_removals


@pytest.mark.parametrize("kind", [fc.Exact, fc.FleetTSW])
def test_several_sliding_windows_count_from_the_latest_sighting(kind):
    left, right = skewed(6_000, 60, 60)
    time = np.arange(6_000) // 10
    sketch = kind()
    for tick in range(2, 860, 2):
        new = (tick - 2 <= time) & (time < tick)
        sketch.update(left[new], right[new], time[new])
        sketch.evict(tick - 250)
        for window in (5, 100, 250):
            rows = (tick - window <= time) & (time < tick)
            estimate = sketch.estimate(since=tick - window)
            assert estimate.butterflies == fc.count_butterflies(left[rows], right[rows])
            assert estimate.exact
            assert sketch.is_empty(tick - window) == (not rows.any())
    assert sketch.estimate().sample_edges == 0


def test_a_window_of_rows():
    left, right = skewed(3_000, 40, 40)
    sketch = fc.Exact(window_edges=1_000)
    for stop in range(20, 3_001, 20):
        sketch.update(left[stop - 20 : stop], right[stop - 20 : stop])
        rows = slice(max(0, stop - 1_000), stop)
        assert sketch.estimate().butterflies == fc.count_butterflies(left[rows], right[rows])


@pytest.mark.parametrize("kind", [fc.Exact, fc.Fleet1, fc.Fleet2, fc.Fleet3])
def test_removals_are_exact_while_it_fits(kind):
    left, right, change, there = with_removals(*skewed(8_000, 25, 25))
    sketch = kind() if kind is fc.Exact else kind(max_edges=625)
    for rows in np.array_split(np.arange(len(left)), 500):
        sketch.update(left[rows], right[rows], change=change[rows])
        sketch.top_vertices(1)
    sketch.update([99], [99], change=[-1])
    ends = np.array(list(there)).T
    assert sketch.estimate()[::3] == (fc.count_butterflies(*ends), True)
    ids, counts = fc.count_vertex_butterflies(*ends)[0]
    assert dict(sketch.top_vertices(99).left) == dict(zip(ids.astype(str), counts, strict=True))


@pytest.mark.parametrize("kind", [fc.Fleet2, fc.Fleet3])
def test_batches_and_restores_change_no_bit_with_removals(kind):
    left, right, change, _ = with_removals(*skewed(8_000, 40, 40))
    whole, sketch = kind(200), kind(200)
    whole.update(left, right, change=change)
    for rows in np.array_split(np.arange(len(left)), 97):
        sketch.update(left[rows], right[rows], change=change[rows])
        sketch = fc.from_bytes(sketch.to_bytes())
    assert sketch.to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("kind", [fc.Fleet1, fc.Fleet2, fc.Fleet3])
@pytest.mark.parametrize("max_edges", [1_000, 10_000])
def test_edges_between_hubs_may_come_and_go_within_a_small_batch(kind, max_edges):
    """Such batches are walked edge by edge, and the whole stream is not."""
    left, right = (1_500 * np.random.default_rng(0).random((2, 8_000)) ** 7).astype(np.int64)
    held, change = set(), []
    for edge in zip(left.tolist(), right.tolist(), strict=True):
        change.append(-1 if edge in held else 1)
        held ^= {edge}
    whole, sketch = kind(max_edges), kind(max_edges)
    whole.update(left, right, change=change)
    for start in range(0, 8_000, 20):
        rows = slice(start, start + 20)
        sketch.update(left[rows], right[rows], change=change[rows])
        sketch.estimate()
    assert sketch.estimate() == whole.estimate()
    assert sketch.top_vertices(10) == whole.top_vertices(10)
    assert sketch.to_bytes() == whole.to_bytes()
    if whole.estimate().exact:
        assert whole.estimate().butterflies == fc.count_butterflies(*zip(*held, strict=True))


def test_a_sampled_window_is_the_same_asked_often_or_once():
    left, right = skewed(40_000, 300, 300)
    time = np.arange(40_000) // 10
    sketch = fc.FleetTSW(2_000, windows=[200, 1_000])
    for tick in range(10, 4_001, 10):
        rows = slice(10 * (tick - 10), 10 * tick)
        sketch.update(left[rows], right[rows], time[rows])
        answers = [sketch.estimate(tick - window) for window in (200, 1_000)]
        if tick % 250 == 0:
            once = fc.FleetTSW(2_000, windows=[200, 1_000])
            once.update(left[: rows.stop], right[: rows.stop], time[: rows.stop])
            assert answers == [once.estimate(tick - window) for window in (200, 1_000)]
            assert once.to_bytes() == sketch.to_bytes()


@pytest.mark.parametrize("windows", [(), (100,)])
def test_tsw_is_exact_again_after_a_hundredfold_burst(windows):
    per_step = np.r_[[5] * 200, [500] * 150, [5] * 110]
    time = np.repeat(np.arange(len(per_step)), per_step)
    left, right = skewed(len(time), 3_000, 3_000)
    sketch = fc.FleetTSW(2_000, windows=windows)
    exact = []
    for tick in range(10, 461, 10):
        new = (tick - 10 <= time) & (time < tick)
        sketch.update(left[new], right[new], time[new])
        sketch.evict(tick - 100)
        exact.append(sketch.estimate(tick - 100).exact)
    assert (exact[19], exact[30], exact[-1]) == (True, False, True)


def test_a_known_window_gets_nearly_all_the_memory():
    left, right = skewed(100_000, 300, 300)
    sketch = fc.FleetTSW(1_000, windows=[20_000])
    sketch.update(left, right, np.arange(100_000))
    held = fc.Exact(window_edges=20_000)
    held.update(left, right)
    assert sketch._sample.rate(80_000) * held.estimate().sample_edges > 800


@pytest.mark.parametrize("options", [{"windows": [500]}, {"max_window_edges": 500}])
def test_a_window_past_what_was_declared_is_refused(options):
    sketch = fc.FleetTSW(200, **options)
    sketch.update(*skewed(5_000, 900, 900), np.arange(5_000))
    assert not sketch.estimate(since=4_500).exact
    with pytest.raises(ValueError, match="ask for a shorter window"):
        sketch.estimate(since=1_000)


def test_times_are_all_or_nothing():
    sketch = fc.Exact()
    sketch.update([1], [1])
    with pytest.raises(ValueError, match="to every update"):
        sketch.update([1], [2], [5])
    with pytest.raises(ValueError, match="given no times"):
        sketch.estimate(since=5)
    with pytest.raises(ValueError, match="needs each edge's time"):
        fc.FleetTSW().update([1], [1])
    with pytest.raises(ValueError, match="use FleetTSW"):
        fc.FleetPlus().estimate(since=5)
