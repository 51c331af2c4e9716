"""The paper's findings: the order of Fleet1, 2 and 3 in error, and what gamma and size change."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from statistics import geometric_mean

from benchmarks.harness import graphs
from benchmarks.harness.graphs import Graph
from benchmarks.harness.tables import print_table
from benchmarks.harness.trials import SAMPLE, run_trials, study_parser

ALGORITHMS = ("fleet1", "fleet2", "fleet3")
GAMMAS = (0.5, 0.8, 0.9)
SHARES = (0.01, 0.02, 0.05, 0.1)
SWEPT = ("bookcrossing", "online-retail", "rails-edits")
"""The graphs on which gamma and size are varied."""


def main() -> None:
    """Print the three tables."""
    arguments = study_parser(__doc__, graphs.REAL).parse_args()

    def error(algorithm: str, graph: Graph, share: float = SAMPLE, gamma: float = 0.8) -> float:
        return run_trials(algorithm, graph, graph.share(share), arguments.seeds, gamma=gamma).error

    def load(names: Iterable[str]) -> list[Graph]:
        return [graphs.load(name).distinct for name in names]

    def sweep(label: str, measure: Callable[[str, Graph], float]) -> list[str]:
        means = (geometric_mean(measure(name, each) for each in load(SWEPT)) for name in ALGORITHMS)
        return [label, *(f"{mean:.1%}" for mean in means)]

    columns = [f"`{name}`" for name in ALGORITHMS]
    print_table(
        f"Error with a {SAMPLE:.0%} sample and repeats removed, over {arguments.seeds} seeds:",
        ["Graph", *columns],
        (
            [graph.name, *(f"{error(name, graph):.1%}" for name in ALGORITHMS)]
            for graph in load(arguments.graphs)
        ),
    )
    print_table(
        f"By `gamma`, as the geometric mean over {', '.join(SWEPT)}:",
        ["`gamma`", *columns],
        (sweep(f"{gamma}", partial(error, gamma=gamma)) for gamma in GAMMAS),
    )
    print_table(
        "By `max_edges`, as a share of the distinct edges, over the same three:",
        ["Sample", *columns],
        (sweep(f"{share:.0%}", partial(error, share=share)) for share in SHARES),
    )


if __name__ == "__main__":
    main()
