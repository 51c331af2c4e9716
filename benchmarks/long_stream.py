"""A stream a thousand times its sample, beside a loop that only hashes the edges."""

from __future__ import annotations

import argparse
from functools import partial

import numpy as np

import fleet_core
from benchmarks.harness import graphs
from benchmarks.harness.baseline import Baseline
from benchmarks.harness.clock import timed
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import figure, print_table, print_target

BATCH_ROWS = 1_000_000


def nanoseconds_an_edge(max_edges: int, baseline: Baseline) -> tuple[float, float, float]:
    """The hash loop's, FleetPlus's, and FleetPlus's over the last tenth of the stream."""
    random = np.random.default_rng(0)
    sketch = fleet_core.FleetPlus(max_edges=max_edges)
    batches = max(1, max_edges * 1000 // BATCH_ROWS)

    def update(batch: Graph, report: bool) -> float:
        sketch.update(batch.left, batch.right)
        return sketch.estimate().butterflies if report else 0

    hashing, counting = [], []
    for number in range(1, batches + 1):
        left, right = (graphs.skewed_ids(random, 10_000_000, BATCH_ROWS) for _ in range(2))
        batch = Graph("hubs", left, right)
        hashing.append(timed(partial(baseline.hash_edges, batch)).seconds)
        counting.append(timed(partial(update, batch, number == batches)).seconds)
    hashed, counted, at_end = (
        float(np.mean(seconds)) / BATCH_ROWS * 1e9
        for seconds in (hashing, counting, counting[-max(1, batches // 10) :])
    )
    return hashed, counted, at_end


def main() -> None:
    """Print the cost of an edge for each size of sample."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-edges", type=int, nargs="+", default=[10_000, 150_000])
    baseline = Baseline()
    costs = {size: nanoseconds_an_edge(size, baseline) for size in parser.parse_args().max_edges}
    print_table(
        "Nanoseconds an edge, on a stream a thousand times `max_edges`:",
        ["`max_edges`", "Hashing alone", "FleetPlus", "FleetPlus, last tenth of the stream"],
        ([f"{size:,}", *map(figure, each)] for size, each in costs.items()),
    )
    for size, (hashing, counting, _) in costs.items():
        print_target(f"FleetPlus over hashing alone, at {size:,}", counting / hashing, at_most=3)
    print()


if __name__ == "__main__":
    main()
