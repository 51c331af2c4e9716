"""The search for rings, against planted blocks and against its score's definition."""

import math
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleet_core as fc
from tests.core.streams import SAMPLERS, SKETCHES, feed, pairs, skewed

NEW = 10**6


def traffic(rows=6_000, seed=0):
    return pairs(*skewed(rows, lefts=rows // 3, rights=rows // 6, seed=seed))


def block(left, right, full=0.8, seed=0):
    random = np.random.default_rng(seed)
    return [(u, v) for u in left for v in right if random.random() < full]


def find(edges, n=3, **options):
    return fc.find_rings([u for u, _ in edges], [v for _, v in edges], n, **options)


def f1(ring, left, right):
    hits = len({*ring.left} & {*map(str, left)}) + len({*ring.right} & {*map(str, right)})
    return 2 * hits / (len(ring.left) + len(ring.right) + len(left) + len(right))


def score_by_definition(edges, left, right, density=0.75):
    """The mean of two sums over every cell, in each of which one side is held fixed."""

    def with_fixed_columns(edges, rows, columns):
        row_degree, column_degree = (Counter(ends) for ends in zip(*edges, strict=True))
        inside = Counter(v for u, v in edges if u in rows and v in columns)
        outside = max(len(edges) - inside.total(), 3_000)
        score = -len(rows) * math.log(len(row_degree)) - len(columns) * math.log(len(column_degree))
        for u in rows:
            for v in columns:
                p = 1 - math.exp(-row_degree[u] * (column_degree[v] - inside[v] + 1) / outside)
                if p < density:
                    score += math.log(density / p if (u, v) in edges else (1 - density) / (1 - p))
        return score

    edges = {(str(u), str(v)) for u, v in edges}
    flipped = {(v, u) for u, v in edges}
    return (with_fixed_columns(edges, left, right) + with_fixed_columns(flipped, right, left)) / 2


@pytest.mark.parametrize("rows", [60, 6_000])
@pytest.mark.parametrize("seed", range(3))
def test_a_score_is_the_sum_that_defines_it(rows, seed):
    edges = traffic(rows, seed) + block(range(5, 25), range(3, 15), 0.85, seed)
    ring = find(edges)[0]
    assert ring.score == pytest.approx(score_by_definition(edges, ring.left, ring.right), rel=1e-4)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=30, max_size=150))
def test_any_graphs_rings_are_well_formed_and_ignore_order_and_repeats(edges):
    rings = find(edges, 5)
    assert rings == find(sorted(edges, reverse=True) + edges[:7], 5)
    assert [ring.score for ring in rings] == sorted((ring.score for ring in rings), reverse=True)
    for ring in rings:
        inside = {(u, v) for u, v in edges if str(u) in ring.left and str(v) in ring.right}
        assert (ring.edges, ring.sampled) == (len(inside), False)
        assert ring.score > 0
        for side, members in enumerate(ring[:2]):
            degrees = [sum(str(edge[side]) == id for edge in inside) for id in members]
            assert len({*members}) == len(members) >= 3
            assert degrees == sorted(degrees, reverse=True)


@pytest.mark.parametrize("first_account", [300, NEW], ids=["real accounts", "new accounts"])
@pytest.mark.parametrize("size", [(10, 10), (20, 12), (40, 36), (400, 6), (6, 200)], ids=str)
def test_a_camouflaged_ring_is_named_and_wholesalers_are_not(size, first_account):
    left, right = range(first_account, first_account + size[0]), range(200, 200 + size[1])
    camouflage = block(left, range(30), 0.15, seed=1)
    wholesalers = block(range(8), range(1_000), 0.4, seed=2)
    rings = find(traffic(20_000) + block(left, right) + camouflage + wholesalers)
    assert max(f1(ring, left, right) for ring in rings) >= 0.9


def test_many_rings_are_each_named_once():
    sides = [
        (range(NEW + 20 * n, NEW + 20 * n + 12), range(10 * n, 10 * n + 10)) for n in range(40)
    ]
    edges = traffic() + [edge for n, both in enumerate(sides) for edge in block(*both, 0.9, n)]
    rings = find(edges, 50)
    assert [sum(f1(ring, *both) > 0.85 for ring in rings) for both in sides] == [1] * 40
    assert len(find(edges, 2)) == 2


def test_chance_a_star_and_two_accounts_are_no_ring():
    assert find(traffic()) == []
    assert find(traffic() + block([NEW], range(500), 1) + block(range(500), [NEW], 1)) == []
    assert find(traffic() + block([NEW, NEW + 1], range(NEW, NEW + 50), 1)) == []
    assert find([]) == []


def test_ids_come_back_as_they_were_written():
    left, right = ["007", "7", str(2**64 + 1), "-5", "日本語🦋"], ["1e3", "a,b", "007", "x y"]
    (ring,) = find(traffic() + block(left, right, 1))
    assert (sorted(ring.left), sorted(ring.right)) == (sorted(left), sorted(right))


def test_ignored_ids_count_as_absent_on_their_own_side():
    edges = traffic() + block(["007", "7", "a", "b", "c"], ["7", "x", "y", "z"], 1)
    (ring,) = find(edges, ignore_left={7, "nobody"}, ignore_right=["x"])
    assert (sorted(ring.left), sorted(ring.right)) == (["007", "a", "b", "c"], ["7", "y", "z"])
    assert [ring] == find([(u, v) for u, v in edges if str(u) != "7" and v != "x"])


@pytest.mark.parametrize("n", [-1, 1.5, "3"])
def test_n_is_a_whole_number(n):
    with pytest.raises((TypeError, ValueError), match="n must"):
        find(traffic(60), n)


@pytest.mark.parametrize("name", SKETCHES)
def test_a_sketch_that_holds_everything_finds_the_same_rings(name):
    edges = traffic(600) + block(range(NEW, NEW + 8), range(50, 58))
    sketch = feed(SKETCHES[name](1_000), *np.array(edges).T)
    before = sketch.to_bytes()
    assert sketch.rings(3) == fc.from_bytes(before).rings(3) == find(edges) != []
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_ring_in_a_sample_says_so(name):
    left, right = range(NEW, NEW + 40), range(200, 236)
    edges = np.random.default_rng(0).permutation(traffic() + block(left, right))
    sketch = fc.Bernoulli(0.5) if name == "bernoulli" else SKETCHES[name](5_000)
    ring = feed(sketch, *edges.T).rings(1)[0]
    assert ring.sampled
    assert f1(ring, left, right) >= 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_large_ring_is_found_in_a_tenth_of_its_edges(seed):
    left, right = range(NEW, NEW + 100), range(NEW, NEW + 60)
    sketch = feed(fc.Bernoulli(0.1, seed), *np.array(traffic(60_000) + block(left, right)).T)
    assert f1(sketch.rings(1)[0], left, right) >= 0.75


def test_camouflage_is_left_out_of_a_ring_in_a_quiet_graph():
    left, right = range(NEW, NEW + 20), range(NEW, NEW + 12)
    ring = find(traffic(200) + block(left, right) + block(left, range(20), 0.25, seed=1))[0]
    assert f1(ring, left, right) >= 0.98


def test_a_half_built_ring_is_one_block():
    left, right = range(NEW, NEW + 40), range(200, 236)
    (ring,) = find(traffic() + block(left, right, 0.3))
    assert f1(ring, left, right) >= 0.95


@pytest.mark.parametrize(
    "sketch", [fc.Exact(), fc.FleetTSW(), fc.FleetRecent(windows=[9])], ids=str
)
def test_since_leaves_out_older_rings(sketch):
    for time, names in enumerate(["abcde", "pqrs"]):
        edges = block(names, names, 1)
        sketch.update(*zip(*edges, strict=True), [time] * len(edges))
    assert [len(ring.left) for ring in sketch.rings(3)] == [5, 4]
    assert [sorted(ring.left) for ring in sketch.rings(3, since=1)] == [list("pqrs")]


def test_the_bits_of_a_score_are_the_same_on_every_machine():
    edges = [(n * n % 1_009, n * 7 % 499) for n in range(4_000)]
    edges += [(u, v) for u in range(20) for v in range(12) if (u + v) % 5]
    assert find(edges)[0].score.hex() == "0x1.85be7f5716df4p+8"


WORST_CASES = """
import resource
import numpy as np
import fleet_core

resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
many, ring = np.arange(1_000_000), np.divmod(np.arange(100), 10)
for hubs in (1, 3):
    left, right = np.repeat(np.arange(hubs), len(many)), np.tile(many, hubs)
    found = fleet_core.find_rings(np.r_[left, -1 - ring[0]], np.r_[right, -1 - ring[1]], 3)
    assert (10, 10) in [(len(each.left), len(each.right)) for each in found]
fleet_core.find_rings(*np.divmod(many, 1_000), 3)
with open("/proc/self/status") as status:
    print(next(line.split()[1] for line in status if line.startswith("VmHWM")))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_hubs_with_a_million_neighbours_and_a_complete_graph_take_little_memory():
    """Comparing every pair of a hub's neighbours would take hours, and terabytes."""
    kilobytes = subprocess.check_output([sys.executable, "-c", WORST_CASES])
    assert int(kilobytes) < 1_000_000


def test_a_ring_is_named_among_a_real_shops_wholesalers(data):
    orders = pq.read_table(data / "online-retail.parquet").drop_null().slice(300_000, 12_000)
    edges = pairs(orders["customer"], orders["product"])
    left, right = [f"bot {n}" for n in range(20)], sorted({v for _, v in edges})[::100][:12]
    assert f1(find(edges + block(left, right))[0], left, right) == 1


def test_a_ring_has_its_edges_and_still_unpacks_as_five_fields():
    planted = block([f"bot {n}" for n in range(20)], range(200, 212))
    ring = pickle.loads(pickle.dumps(find(traffic() + planted)[0]))
    assert sorted(ring.links) == sorted((u, str(v), None) for u, v in planted)
    assert tuple(ring) == (ring.left, ring.right, len(planted), ring.score, False)


def test_with_times_a_link_has_its_latest_and_within_finds_a_pair():
    edges = block("abc", "wxyz", 1) * 2
    (ring,) = find(edges, time=np.arange(24)[::-1])
    assert ring.links == [(*edges[23 - time], time) for time in range(12, 24)]
    pair = [(bot, item) for item in range(NEW, NEW + 9) for bot in "ab"]
    time = np.r_[np.arange(6_000) * 100, np.arange(18) // 2 * 1_000]
    assert find(traffic() + pair, time=time) == []
    assert sorted(find(traffic() + pair, time=time, within=5)[0].left) == ["a", "b"]


def test_n_only_cuts_the_list_of_a_real_graph(data):
    """The scores are the ten best that a search of 500 seeds of each kind has found."""
    edges = pq.read_table(data / "labelled" / "weibo-hashtags.parquet")
    ten, many = (fc.find_rings(edges["left"], edges["right"], n) for n in (10, 1_000))
    assert ten == many[:10]
    best = [16_868, 11_331, 11_053, 7_798, 5_027, 1_931, 1_456, 980, 787, 770]
    assert all(ring.score > 0.95 * score for ring, score in zip(ten, best, strict=True))


def test_threads_change_no_ring():
    edges = traffic(20_000) + block(range(300, 340), range(200, 236), 0.4)
    with fc.limit_threads(1):
        alone = find(edges, 50)
    with fc.limit_threads(2):
        assert find(edges, 50) == alone != []
