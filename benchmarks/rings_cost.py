"""What a search for rings costs on its worst graphs. `exact_windows` times it in a replay."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np

import fleet_core
from benchmarks.harness import graphs
from benchmarks.harness.clock import best_time
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import figure, print_table

MILLION = 1_000_000


def worst_graphs() -> Iterator[Graph]:
    """Graphs on which comparing all pairs would never end, and two real ones."""
    many = np.arange(MILLION)
    yield Graph("A hub with a million neighbours", np.zeros_like(many), many)
    yield Graph("Three hubs that share a million", np.repeat([0, 1, 2], MILLION), np.tile(many, 3))
    yield Graph("Complete, 1,000×1,000", *np.divmod(many, 1_000))
    yield from map(graphs.load, ("jester", "online-retail"))


def search_row(graph: Graph) -> list[str]:
    """The CPU time of `find_rings`."""
    run = best_time(lambda: len(fleet_core.find_rings(graph.left, graph.right, 3)), 1)
    return [graph.name, f"{len(graph):,}", figure(run.seconds)]


def main() -> None:
    """Print a row for each graph."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_table(
        "CPU seconds of `find_rings`:",
        ["Graph", "Edges", "Seconds"],
        map(search_row, worst_graphs()),
    )


if __name__ == "__main__":
    main()
