"""The error when a fifth of the edges are removed again, beside a peer if one is given."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks.harness import graphs, peers
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import print_table
from benchmarks.harness.trials import Trials, each_seed, run_trials, study_parser

ALGORITHMS = ("bernoulli", "fleet1", "fleet2", "fleet3")
GRAPHS = ("bookcrossing", "online-retail")
REMOVED = 0.2
SAMPLE = 0.05
PEER_SECONDS = 600


def with_removals(graph: Graph) -> tuple[Graph, int]:
    """A stream that removes random edges at random later moments, and its count at the end."""
    random = np.random.default_rng(0)
    size = len(graph)
    removed = random.permutation(size) < REMOVED * size
    added_at = np.flatnonzero(removed)
    order = np.argsort(np.concatenate([np.arange(size), random.uniform(added_at + 0.5, size)]))
    rows = np.concatenate([np.arange(size), added_at])[order]
    change = np.where(order < size, 1, -1).astype(np.int8)
    stream = Graph(graph.name, graph.left[rows], graph.right[rows], change=change)
    return stream, graph[~removed].butterflies


def peer_error(command: str, stream: Graph, truth: int, max_edges: int, seeds: int) -> float:
    """The peer's error over the same seeds."""
    with peers.edge_file(stream) as edges:
        runs = each_seed(
            partial(peers.run_peer, command, edges, max_edges, limit=PEER_SECONDS), seeds
        )
    estimates = np.array([run.butterflies for run in runs]) / truth
    return Trials(estimates, estimates, estimates).error


def row(name: str, commands: list[str], seeds: int) -> list[str]:
    """Every algorithm's error on one graph, then every peer's."""
    graph = graphs.load(name).distinct
    stream, truth = with_removals(graph)
    size = graph.share(SAMPLE)
    errors = [run_trials(each, stream, size, seeds, truth=truth).error for each in ALGORITHMS]
    errors += [peer_error(command, stream, truth, size, seeds) for command in commands]
    return [name, *(f"{error:.1%}" for error in errors)]


def main() -> None:
    """Print the table."""
    parser = study_parser(__doc__, GRAPHS)
    parser.epilog = peers.__doc__
    parser.add_argument("--peer", nargs=2, action="append", default=[], metavar=("NAME", "COMMAND"))
    arguments = parser.parse_args()
    commands = dict(arguments.peer)
    print_table(
        f"Error with {REMOVED:.0%} of the edges removed and a {SAMPLE:.0%} sample, "
        f"over {arguments.seeds} seeds:",
        ["Graph", *(f"`{name}`" for name in ALGORITHMS), *commands],
        (row(name, list(commands.values()), arguments.seeds) for name in arguments.graphs),
    )


if __name__ == "__main__":
    main()
