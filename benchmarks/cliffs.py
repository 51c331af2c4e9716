"""Awkward streams at two sizes: time should grow no faster than their edges and wedges do."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import fleet_core
from benchmarks.harness import graphs
from benchmarks.harness.clock import best_time
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import print_table
from benchmarks.harness.trials import final_estimate

ALGORITHMS = ("count_butterflies", "exact", "fleet1", "fleet2", "fleet3", "plus", "ssw", "tsw")
GROWTH = 4


def ordinary(edges: int) -> Graph:
    """Hubs on both sides, in random order: what the other streams are to be compared with."""
    random = np.random.default_rng(0)
    left, right = (graphs.skewed_ids(random, edges // 4, edges) for _ in range(2))
    return Graph("ordinary", left, right).distinct


def sorted_input(edges: int) -> Graph:
    """The ordinary stream, sorted by left and then right."""
    graph = ordinary(edges)
    return graph[np.lexsort((graph.right, graph.left))]


def high_bits(edges: int) -> Graph:
    """The ordinary stream, with ids whose low halves are all zero."""
    graph = ordinary(edges)
    return Graph("high bits", graph.left << 32, graph.right << 32)


def star(edges: int) -> Graph:
    """One left vertex."""
    return Graph("star", np.zeros(edges, np.int64), np.arange(edges))


def two_stars(edges: int) -> Graph:
    """A hub on each side, so that neither side has few wedges."""
    hub, leaves = np.zeros(edges // 2, np.int64), np.arange(1, edges // 2 + 1)
    return Graph("stars", np.concatenate([hub, leaves]), np.concatenate([leaves, hub])).shuffled()


def complete(edges: int) -> Graph:
    """Every edge between two sides of one size, in random order."""
    side = math.isqrt(edges)
    return Graph("complete", *np.divmod(np.arange(side * side), side)).shuffled()


# Each stream's generator, and the share of it that `max_edges` holds.
CASES: dict[str, tuple[Callable[[int], Graph], float]] = {
    "Ordinary": (ordinary, 0.1),
    "Sorted": (sorted_input, 0.1),
    "Ids × 2³²": (high_bits, 0.1),
    "One star": (star, 0.1),
    "A star on each side": (two_stars, 0.1),
    "Complete": (complete, 0.1),
    "Complete, all held": (complete, 2.0),
}


def work(graph: Graph) -> int:
    """Edges, and wedges when each is counted from its vertex of highest degree, at most."""
    degrees = []
    for ids in (graph.left, graph.right):
        _, vertex, degree = np.unique(ids, return_inverse=True, return_counts=True)
        degrees.append(degree[vertex])
    return len(graph) + int(np.minimum(*degrees).sum())


def count(algorithm: str, graph: Graph, share: float) -> float:
    """One pass, and one answer. A window covers half of a stream that does not fit."""
    if algorithm == "count_butterflies":
        return fleet_core.count_butterflies(graph.left, graph.right)
    window = len(graph) if share > 1 else len(graph) // 2
    return final_estimate(algorithm, graph, round(share * len(graph)), window=window).butterflies


def rows(edges: int, algorithms: list[str]) -> Iterator[list[str]]:
    """A row for each case."""
    for name, (generate, share) in CASES.items():
        small, large = generate(edges // GROWTH), generate(edges)
        cells = [name, f"×{work(large) / work(small):.1f}"]
        for algorithm in algorithms:
            before, after = (
                best_time(partial(count, algorithm, graph, share), repeats=3).seconds
                for graph in (small, large)
            )
            cells.append(f"{after * 1000:,.0f} (×{after / before:.1f})")
        yield cells


def main() -> None:
    """Print the time of each case, and how it grew."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=1_000_000)
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS)
    arguments = parser.parse_args()
    print_table(
        f"Milliseconds for about {arguments.edges:,} edges, and the growth from a quarter of that:",
        ["Stream", "Edges and wedges", *(f"`{name}`" for name in arguments.algorithms)],
        rows(arguments.edges, arguments.algorithms),
    )


if __name__ == "__main__":
    main()
