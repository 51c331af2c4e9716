"""An exact window that is kept up to date from tick to tick has the count that it has afresh."""

import numpy as np
import pytest

import fleet_core as fc

ROWS = 24_000


def ids(random, vertices, skew):
    return (vertices * random.random(ROWS) ** skew).astype(np.int64)


SHAPES = {
    "dense": lambda r: (ids(r, 150, 1), ids(r, 60, 1)),
    "more vertices than the table has room for": lambda r: (ids(r, 1_500, 2), ids(r, 900, 2)),
    "hubs on both sides": lambda r: (ids(r, 4_000, 7), ids(r, 4_000, 7)),
    "vertices come and go": lambda r: (
        ids(r, 200, 2) + np.arange(ROWS) // 20,
        ids(r, 50, 2) + np.arange(ROWS) // 50,
    ),
    "a star appears": lambda r: (
        np.where(np.arange(ROWS) % 9_000 > 7_500, 0, ids(r, 900, 2)),
        np.where(np.arange(ROWS) % 11_000 > 9_500, 0, ids(r, 2_000, 2)),
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("removed", [0, 0.2])
@pytest.mark.parametrize("swapped", [False, True])
def test_at_every_tick(shape, removed, swapped):
    random = np.random.default_rng(0)
    left, right = SHAPES[shape](random)[:: -1 if swapped else 1]
    change = np.where(random.random(ROWS) < removed, -1, 1)
    stops = np.cumsum(random.choice([1, 40, 150, 2_500], 600, p=[0.2, 0.4, 0.39, 0.01]))
    stops = [*stops[stops < ROWS].tolist(), ROWS]
    sketch, linked = fc.FleetRecent(windows=[1_000, 3_000]), 0
    for start, stop in zip([0, *stops], stops, strict=False):
        rows = slice(start, stop)
        sketch.update(left[rows], right[rows], np.arange(start, stop), change=change[rows])
        for length in (1_000, 3_000):
            newest_first = np.arange(max(stop - length, 0), stop)[::-1]
            edges = left[newest_first] << 32 | right[newest_first]
            latest = newest_first[np.unique(edges, return_index=True)[1]]
            held = latest[change[latest] > 0]
            true = fc.count_butterflies(left[held], right[held])
            assert sketch.estimate(stop - length)[::3] == (true, True)
        linked += any(count.is_linked for count in sketch._counts)
    assert linked > len(stops) / 2, "it counted afresh, which is not what this tests"


def test_a_window_that_changes_whole_at_every_tick_is_counted_afresh():
    left, right = SHAPES["dense"](np.random.default_rng(0))
    sketch = fc.FleetRecent(windows=[1], every=1)
    for tick, rows in enumerate(np.split(np.arange(ROWS), 12)):
        sketch.update(left[rows], right[rows], np.full(len(rows), tick))
        assert sketch.estimate(tick).butterflies == fc.count_butterflies(left[rows], right[rows])
        assert not any(count.is_linked for count in sketch._counts)


@pytest.mark.parametrize("shared", [60_000, 65_534, 66_000])
def test_two_vertices_that_share_more_neighbours_than_a_cell_can_hold(shared):
    rows = np.arange(2 * 71_000)
    sketch = fc.Exact()
    sketch.update(rows[: 2 * shared] % 2, rows[: 2 * shared] // 2)
    for step in (1, 1, 1, 1, 2_000, 2_000, -1, -2_000, -2_000, -2_000, 1):
        changed = rows[2 * min(shared, shared + step) : 2 * max(shared, shared + step)]
        sketch.update(changed % 2, changed // 2, change=np.full(len(changed), np.sign(step)))
        shared += step
        assert sketch.estimate().butterflies == shared * (shared - 1) // 2
    assert sketch._counts[0].is_linked
