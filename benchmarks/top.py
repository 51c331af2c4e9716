"""How many of the true top vertices a sketch names, on real graphs and with a planted ring."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

import fleet_core
from benchmarks.harness import graphs
from benchmarks.harness.graphs import Graph
from benchmarks.harness.sliding import Windows
from benchmarks.harness.tables import print_table
from benchmarks.harness.trials import each_seed, new_sketch, reports, study_parser

ALGORITHMS = ("plus", "ssw", "tsw")
SAMPLE = 0.05
TOP = 20
RING_ACCOUNTS = 40
RINGS = (("askubuntu-threads", 40), ("askubuntu-threads", 200), ("rails-edits", 1000))
"""The graphs that a ring is planted in, and how many items its accounts share."""


def named(algorithm: str, graph: Graph, k: int, seed: int) -> list[set[int]]:
    """The top `k` of each side at the end. A window covers the last half of the rows."""
    window = len(graph) // 2
    max_edges = covered(algorithm, graph).share(SAMPLE)
    sketch = new_sketch(algorithm, graph, max_edges, seed=seed, window=window)
    next(reports(sketch, graph, [len(graph)], window))
    top = sketch.top_vertices(k, since=len(graph) - window if algorithm == "tsw" else None)
    return [{int(vertex.id) for vertex in side} for side in top]


@cache
def covered(algorithm: str, graph: Graph) -> Graph:
    """The rows that the algorithm's last answer is about."""
    return graph if algorithm == "plus" else graph[-(len(graph) // 2) :]


@cache
def true_top(graph: Graph) -> tuple[list[set[int]], list[float]]:
    """For each side, the top vertices with any that tie for last place, and the side's skew."""
    leaders, skews = [], []
    for ids, counts in fleet_core.count_vertex_butterflies(graph.left, graph.right):
        ranked = np.sort(counts)[::-1]
        leaders.append(set(ids[counts >= ranked[TOP - 1]].tolist()))
        skews.append(ranked[TOP // 2 - 1] / ranked[2 * TOP - 1])
    return leaders, skews


def real_row(graph: Graph, seeds: int) -> list[str]:
    """The skew, then each algorithm's mean number of true leaders, left and right."""
    cells = [graph.name, "{:.1f}, {:.1f}".format(*true_top(graph)[1])]
    for algorithm in ALGORITHMS:
        leaders, _ = true_top(covered(algorithm, graph))
        found = [
            [len(true & given) for true, given in zip(leaders, sides, strict=True)]
            for sides in each_seed(partial(named, algorithm, graph, TOP), seeds)
        ]
        cells.append("{:.1f}, {:.1f}".format(*np.mean(found, axis=0)))
    return cells


def with_ring(graph: Graph, items: int) -> tuple[Graph, set[int]]:
    """New accounts that all take the same new items, spread over the stream's last quarter."""
    account, item = np.divmod(np.random.default_rng(0).permutation(RING_ACCOUNTS * items), items)
    account, item = account + graph.left.max() + 1, item + graph.right.max() + 1
    places = np.linspace(len(graph) * 3 // 4, len(graph), len(account), dtype=np.int64)
    left, right = np.insert(graph.left, places, account), np.insert(graph.right, places, item)
    return Graph(graph.name, left, right), set(account.tolist())


def ring_rows(seeds: int) -> Iterator[list[str]]:
    """How many of the ring are in the exact top 40, and in each algorithm's."""
    for name, items in RINGS:
        graph, ring = with_ring(Windows.steady(graphs.load(name)).graph, items)
        ids, counts = fleet_core.count_vertex_butterflies(graph.left, graph.right)[0]
        cells = [name, f"{items:,}", str(len(ring & set(ids[np.argsort(counts)[-len(ring) :]])))]
        for algorithm in ALGORITHMS:
            runs = each_seed(partial(named, algorithm, graph, len(ring)), seeds)
            found = [len(ring & left) for left, _ in runs]
            cells.append(f"{np.mean(found):.1f}")
        yield cells


def main() -> None:
    """Print both tables."""
    arguments = study_parser(__doc__, graphs.REAL).parse_args()
    columns = [f"`{name}`" for name in ALGORITHMS]
    streams = (Windows.steady(graphs.load(name)).graph for name in arguments.graphs)
    print_table(
        f"How many of the true top {TOP} are named, left and right, with a {SAMPLE:.0%} sample, "
        f"as the mean of {arguments.seeds} seeds:",
        ["Graph", "Skew", *columns],
        (real_row(graph, arguments.seeds) for graph in streams),
    )
    print_table(
        f"How many of a planted ring of {RING_ACCOUNTS} accounts are in the top {RING_ACCOUNTS}:",
        ["Planted in", "Shared items", "Exact", *columns],
        ring_rows(arguments.seeds),
    )


if __name__ == "__main__":
    main()
