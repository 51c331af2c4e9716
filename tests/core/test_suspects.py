import math
from collections import defaultdict
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_core import find_rings, find_suspects

EVERYONE = 10**6
rows = st.lists(st.tuples(st.integers(0, 8), st.integers(0, 6), st.integers(0, 30)), max_size=60)


def columns(rows):
    return np.array(rows, np.int64).reshape(-1, 3).T


def shared_items(rows, within=math.inf):
    """For each account, its partners and the items that it shares with each."""
    shared = defaultdict(set)
    for u, item, time in rows:
        for v, other, then in rows:
            if u != v and item == other and abs(time - then) <= within:
                shared[u, v].add(item)
    partners = defaultdict(dict)
    for (u, v), items in shared.items():
        if len(items) > 1:
            partners[u][v] = items
    return partners


def check_partners(suspects, expected):
    assert sorted(int(suspect.id) for suspect in suspects) == sorted(expected)
    assert [each.score for each in suspects] == sorted((s.score for s in suspects), reverse=True)
    for suspect in suspects:
        partners = expected[int(suspect.id)]
        assert len({*suspect.partners}) == min(5, len(partners))
        assert all(shared == len(partners[int(id)]) for id, shared in suspect.partners)
        assert suspect.score >= 0 and not suspect.sampled and not suspect.cut


@given(rows)
def test_the_suspects_are_those_with_a_partner(rows):
    left, right, _ = columns(rows)
    check_partners(find_suspects(left, right, EVERYONE), shared_items(rows))


@given(rows, st.integers(1, 12))
def test_within_any_two_sightings_that_are_near_enough_share_an_item(rows, within):
    left, right, time = columns(rows)
    check_partners(find_suspects(left, right, EVERYONE, time, within), shared_items(rows, within))


@given(rows, st.none() | st.integers(1, 12), st.randoms(use_true_random=False))
def test_order_and_repeats_change_nothing(rows, within, random):
    again = rows + rows[::3]
    random.shuffle(again)
    first, second = ((*each[:2], 5, each[2], within) for each in map(columns, (rows, again)))
    assert find_suspects(*first) == find_suspects(*second)


@given(rows, st.none() | st.integers(1, 12))
def test_an_ignored_id_is_as_if_it_had_no_edges(rows, within):
    left, right, time = columns(rows)
    found = find_suspects(left, right, 9, time, within, ignore_left=[1], ignore_right={"2"})
    kept = (left != 1) & (right != 2)
    assert found == find_suspects(left[kept], right[kept], 9, time[kept], within)


def test_scores_follow_the_documented_formula():
    random = np.random.default_rng(3)
    edges = {*zip(random.integers(150, size=700), random.integers(200, size=700), strict=True)}
    edges |= {(u, item) for u in range(7) for item in range(8) if random.random() < 0.7}
    left, right = np.array(sorted(edges)).T
    degree, crowd, accounts = np.bincount(left), np.bincount(right), len({*left})

    def evidence(u, v, items):
        k, q = len(items), len(items) / degree[u]
        chances = [1 - math.exp(-(crowd[item] - 1) * degree[v] / len(edges)) for item in items]
        choice = k * math.log(q) + (degree[u] - k) * math.log(1 - q or 1)
        return choice - sum(map(math.log, chances)) - math.log(accounts)

    best = {
        u: sorted((evidence(u, v, items), v) for v, items in partners.items())[-5:]
        for u, partners in shared_items([(*edge, 0) for edge in edges]).items()
    }
    own = {u: sum(max(each, 0) for each, _ in pairs) / degree[u] for u, pairs in best.items()}
    expected = {
        str(u): (own[u] + sum(own[v] for each, v in pairs if each > 0) / 5) / 2
        for u, pairs in best.items()
    }
    found = find_suspects(left, right, EVERYONE)
    assert {each.id: each.score for each in found} == pytest.approx(expected, abs=0.003)
    assert {int(each.id) for each in found[:5]} <= {*range(7)}
    assert find_suspects(left, right, 4) == found[:4]


def test_ids_and_times_come_as_users_have_them():
    left, right = ["007", "007", "bob", "bob"], ["tea", "jam", "tea", "jam"]
    time = pa.array([0, 500, 60, 560], pa.timestamp("s"))
    found = find_suspects(left, right, 5, time, timedelta(minutes=1))
    assert {each.id: each.partners for each in found} == {"007": [("bob", 2)], "bob": [("007", 2)]}
    assert find_suspects(left, right, 5, time, np.timedelta64(59, "s")) == []


@pytest.mark.parametrize("find", [find_suspects, find_rings])
def test_within_needs_times(find):
    with pytest.raises(ValueError, match="pass `time`"):
        find([1], [1], 1, within=5)
    with pytest.raises(ValueError, match="within"):
        find([1], [1], 1, [0], -5)


def test_one_hub_is_read_whole_and_two_are_cut_short():
    crowd = np.arange(20_000)
    left, right = np.append(crowd, [3, 19_000]), np.append(0 * crowd, [1, 1])
    found = find_suspects(left, right, 5)
    assert sorted(each.partners for each in found) == [[("19000", 2)], [("3", 2)]]
    assert not any(each.cut for each in found)

    found = find_suspects(np.append(left, crowd), np.append(right, 0 * crowd + 2), EVERYONE)
    assert len(found) == len(crowd) and all(each.cut for each in found)
    assert sorted(each.partners[0] for each in found[:2]) == [("19000", 3), ("3", 3)]


def noise(size=6_000, accounts=900, items=300):
    """A week of seconds in which a few items are busy."""
    random = np.random.default_rng(0)
    right = (items * random.random(size) ** 3).astype(np.int64)
    return np.array(
        [random.integers(accounts, size=size), right, random.integers(604_800, size=size)]
    )


def crew(accounts, items, spread=60):
    random = np.random.default_rng(1)
    left, right = (ids.ravel() for ids in np.meshgrid(accounts, items))
    start = np.repeat(random.integers(600_000, size=len(items)), len(accounts))
    return np.array([left, right, start + random.integers(spread, size=len(left))])


def lockstep_rings(*parts):
    left, right, time = np.hstack(parts)
    return find_rings(left, right, 3, time, 60)


@pytest.mark.parametrize(("accounts", "items"), [(8, 5), (2, 15), (40, 2), (600, 2)])
def test_a_crew_on_the_busiest_items_is_the_best_ring(accounts, items):
    planted = crew(range(accounts), range(items))
    ring = lockstep_rings(noise(), planted)[0]
    assert sorted(map(int, ring.left)) == [*range(accounts)]
    assert sorted(map(int, ring.right)) == [*range(items)]
    assert ring.edges == accounts * items and ring.score > 30
    if accounts < 100:
        assert {(int(u), int(v), time) for u, v, time in ring.links} == {*map(tuple, planted.T)}


def test_the_same_edges_hours_apart_are_no_ring():
    found = lockstep_rings(noise(), crew(range(8), range(5), spread=20_000))
    assert all(ring.score < 15 for ring in found)


def test_a_crew_comes_first_among_the_suspects():
    left, right, time = np.hstack([noise(), crew(range(8), range(5))])
    assert {int(each.id) for each in find_suspects(left, right, 8, time, 60)} == {*range(8)}


def test_two_full_baskets_in_one_minute_are_one_coincidence():
    random = np.random.default_rng(2)
    baskets = [(u, item, 1_000) for u in (5_000, 5_001) for item in random.choice(300, 120, False)]
    found = lockstep_rings(noise(), columns(baskets), crew(range(4), range(4)))
    assert sorted(found[0].left) == ["0", "1", "2", "3"]


def test_those_who_meet_twice_in_two_rushes_are_no_ring():
    random = np.random.default_rng(4)
    rushes = [(u, item, item * 999) for item in (1, 2) for u in random.choice(900, 300, False)]
    assert all(ring.score < 15 for ring in lockstep_rings(noise(), columns(rushes)))
