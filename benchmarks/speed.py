"""The core on one thread and on two, beside a plain C++ loop and any peers that are given."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import fleet_core
from benchmarks.harness import graphs, peers
from benchmarks.harness.baseline import Baseline
from benchmarks.harness.clock import in_turns, timed
from benchmarks.harness.graphs import Graph
from benchmarks.harness.peers import Run
from benchmarks.harness.tables import figure, print_table
from benchmarks.harness.trials import final_estimate

COUNTERS = {"plus": "FleetPlus", "fleet3": "Fleet3", "exact": "`count_butterflies`"}
NOT_IN_MEANS = "jester"
"""It is so dense that its ratios would drown those of the other graphs."""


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
) -> dict[str, Run]:
    """Time everything on one graph."""
    max_edges = sample_size(graph)
    runners = {
        label(counter, threads): partial(timed, partial(count, counter, graph, max_edges), threads)
        for counter in counters
        for threads in (1, 2)
    }
    vertices = (int(graph.left.max()) + 1, int(graph.right.max()) + 1)
    runners["baseline"] = partial(timed, partial(baseline.fleet3, graph, vertices, max_edges, 0))
    with peers.edge_file(graph) as edges:
        for peer in others:
            runners[peer.name] = partial(peers.run_peer, peer.command, edges, max_edges, 0, limit)
        runs = in_turns(runners, rounds=7)
    alike = [(label(counter, 1), label(counter, 2)) for counter in counters]
    alike += [(label("exact", 1), peer.name) for peer in others if peer.counter == "exact"]
    for one, other in alike:
        if runs[other].finished and runs[one].butterflies != runs[other].butterflies:
            raise SystemExit(f"On {graph.name}, {one} gave {runs[one]} and {other} {runs[other]}.")
    return runs


def label(counter: str, threads: int) -> str:
    """The name of one of our counters in the tables."""
    return COUNTERS[counter] + (", two threads" if threads == 2 else "")


def ratio_column(ours: str, theirs: str, runs: dict[str, dict[str, Run]]) -> list[str]:
    """How many times as fast we are on each graph, then in the geometric mean."""
    ratios = {graph: each[theirs].seconds / each[ours].seconds for graph, each in runs.items()}
    unfinished = {graph for graph, each in runs.items() if not each[theirs].finished}
    typical = [graph for graph in runs if graph != NOT_IN_MEANS]
    cells = [(ratio, graph in unfinished) for graph, ratio in ratios.items()]
    if typical:
        mean = geometric_mean(ratios[graph] for graph in typical)
        cells.append((mean, not unfinished.isdisjoint(typical)))
    return [f"{'over ' * is_bound}{figure(ratio)}×" for ratio, is_bound in cells]


def print_ratios(
    caption: str, pairs: dict[str, tuple[str, str]], runs: dict[str, dict[str, Run]]
) -> None:
    """A table with a column for each pair of ours and theirs."""
    columns = [ratio_column(ours, theirs, runs) for ours, theirs in pairs.values()]
    names = [*runs, f"Geometric mean, without {NOT_IN_MEANS}"]
    if pairs:
        print_table(caption, ["", *pairs], zip(names, *columns, strict=False))


def print_tables(
    runs: dict[str, dict[str, Run]], sizes: dict[str, int], counters: list[str], others: list[Peer]
) -> None:
    """Speeds, then ratios. `runs` is by graph, and then by what was timed."""
    names = [*(label(counter, 1) for counter in counters), "baseline"]
    rows = (
        [graph, f"{size:,}", *(figure(size / runs[graph][name].seconds / 1e6) for name in names)]
        for graph, size in sizes.items()
    )
    print_table("Millions of edges a second, on one thread:", ["", "Edges", *names], rows)
    sketches = [label(name, threads) for name in counters if name != "exact" for threads in (1, 2)]
    print_ratios(
        "Times as fast as the baseline:", {name: (name, "baseline") for name in sketches}, runs
    )
    pairs = {f"{label(ours, 1)} against {name}": (label(ours, 1), name) for ours, name, _ in others}
    print_ratios("Times as fast as other programs, on one thread:", pairs, runs)


def parse_arguments() -> argparse.Namespace:
    """The command line, with `peers` as a list of Peer."""
    parser = argparse.ArgumentParser(description=__doc__, epilog=peers.__doc__)
    every_graph = [*graphs.REAL, *graphs.GENERATORS]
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
    runs, sizes = {}, {}
    for name in arguments.graphs:
        graph = graphs.load(name).distinct  # The baseline and Fleet3 cannot take repeats.
        sizes[name] = len(graph)
        runs[name] = measure(graph, arguments.counters, baseline, arguments.peers, arguments.limit)
        for counter, run in runs[name].items():
            print(f"{name}, {counter}: {run.seconds:.4f} s, {run.butterflies:.4g}", file=sys.stderr)
    print_tables(runs, sizes, arguments.counters, arguments.peers)


if __name__ == "__main__":
    main()
