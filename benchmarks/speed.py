"""The core on one thread, beside a plain C++ loop and any peers that are given."""

from __future__ import annotations

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import fleet_core
from benchmarks.harness import graphs, peers
from benchmarks.harness.baseline import Baseline
from benchmarks.harness.clock import best_time, fastest
from benchmarks.harness.graphs import Graph
from benchmarks.harness.peers import Run
from benchmarks.harness.tables import figure, print_table
from benchmarks.harness.trials import final_estimate

COUNTERS = {"fleet3": "Fleet3", "plus": "FleetPlus", "exact": "`count_butterflies`"}


class Peer(NamedTuple):
    """A command line, and which of our counters it is set beside."""

    counter: str
    name: str
    command: str


def sample_size(graph: Graph) -> int:
    """2% of a real graph, and the default for a generated one."""
    return 150_000 if graph.name in graphs.GENERATORS else graph.share(0.02)


def count(counter: str, graph: Graph, max_edges: int) -> float:
    """All that a user would wait for: ids looked up, edges applied, and the answer given."""
    if counter == "exact":
        return fleet_core.count_butterflies(graph.left, graph.right)
    return final_estimate(counter, graph, max_edges=max_edges).butterflies


def measure(
    graph: Graph, counters: list[str], baseline: Baseline, others: list[Peer], limit: float
) -> Iterator[tuple[str, Run]]:
    """Time everything on one graph."""
    max_edges = sample_size(graph)
    ours = {counter: best_time(partial(count, counter, graph, max_edges)) for counter in counters}
    yield from ((COUNTERS[counter], run) for counter, run in ours.items())
    vertices = (int(graph.left.max()) + 1, int(graph.right.max()) + 1)
    yield "baseline", best_time(partial(baseline.fleet3, graph, vertices, max_edges, 0))
    with peers.edge_file(graph) as edges:
        for counter, name, command in others:
            run = fastest(partial(peers.run_peer, command, edges, max_edges, 0, limit), repeats=3)
            if counter == "exact" and run.finished and run.butterflies != ours[counter].butterflies:
                raise SystemExit(f"On {graph.name}, {name} gave {run} and we gave {ours[counter]}.")
            yield name, run


def speed_row(name: str, runs: list[Run], sizes: list[int]) -> list[str]:
    """Millions of edges a second on each graph, then their geometric mean."""
    speeds = [size / run.seconds / 1e6 for run, size in zip(runs, sizes, strict=True)]
    return [name, *_cells(speeds, runs, "under {}", "{}")]


def ratio_row(ours: str, theirs: str, runs: dict[str, list[Run]]) -> list[str]:
    """How many times as fast we are on each graph, then the geometric mean."""
    ratios = [
        slow.seconds / run.seconds for run, slow in zip(runs[ours], runs[theirs], strict=True)
    ]
    return [f"{ours} against {theirs}", *_cells(ratios, runs[theirs], "over {}×", "{}×")]


def _cells(values: list[float], runs: list[Run], bound: str, known: str) -> Iterator[str]:
    finished = [run.finished for run in runs]
    pairs = zip([*values, geometric_mean(values)], [*finished, all(finished)], strict=True)
    return ((known if done else bound).format(figure(value)) for value, done in pairs)


def parse_arguments() -> argparse.Namespace:
    """The command line, with `peers` as a list of Peer."""
    parser = argparse.ArgumentParser(description=__doc__, epilog=peers.__doc__)
    every_graph = [*graphs.LARGE, *graphs.GENERATORS]
    parser.add_argument("--graphs", nargs="+", choices=every_graph, default=every_graph)
    parser.add_argument("--counters", nargs="+", choices=COUNTERS, default=list(COUNTERS))
    parser.add_argument(
        "--peer",
        nargs=3,
        action="append",
        default=[],
        metavar=("COUNTER", "NAME", "COMMAND"),
        help=f"time COMMAND beside one of {', '.join(COUNTERS)}; may be repeated",
    )
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run of a peer")
    arguments = parser.parse_args()
    given = [Peer(*words) for words in arguments.peer]
    if any(peer.counter not in COUNTERS for peer in given):
        parser.error(f"the first word after --peer must be one of {', '.join(COUNTERS)}")
    arguments.peers = [peer for peer in given if peer.counter in arguments.counters]
    return arguments


def main() -> None:
    """Print speeds, then ratios."""
    arguments = parse_arguments()
    baseline = Baseline()
    runs: dict[str, list[Run]] = defaultdict(list)
    sizes = []
    for graph in map(graphs.load, arguments.graphs):
        sizes.append(len(graph))
        for name, run in measure(
            graph, arguments.counters, baseline, arguments.peers, arguments.limit
        ):
            answer = "gave up" if math.isnan(run.butterflies) else f"{run.butterflies:.4g}"
            print(f"{graph.name}, {name}: {run.seconds:.3f} s, {answer}", file=sys.stderr)
            runs[name].append(run)

    header = ["", *arguments.graphs, "Geometric mean"]
    rows = (speed_row(name, each, sizes) for name, each in runs.items())
    print_table("Millions of edges a second:", header, rows)
    pairs = [(counter, "baseline") for counter in arguments.counters if counter != "exact"]
    pairs += [(peer.counter, peer.name) for peer in arguments.peers]
    rows = (ratio_row(COUNTERS[counter], name, runs) for counter, name in pairs)
    print_table("Times as fast:", header, rows)


if __name__ == "__main__":
    main()
