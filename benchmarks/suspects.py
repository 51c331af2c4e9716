"""How well suspects rank the accounts of graphs with labelled fraud, beside other methods."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import fleet_core
from benchmarks.harness import labelled
from benchmarks.harness.labelled import SETS, Labelled, Scores, average_precision
from benchmarks.harness.tables import print_table
from fleet_beam.estimator.stream import Stream
from fleet_beam.model.blocks import Block
from fleet_beam.model.settings import check_settings

EVERYONE = 1_000_000
SHARES = (1, 0.5, 0.3, 0.1)
SEEDS = 3


def suspects(data: Labelled, share: float = 1, seed: int = 0) -> Scores:
    """The scores of a stream whose window is the whole graph, and which holds a share of it."""
    graph = data.graph
    sizes = {"max_edges": graph.share(share), "seed": seed}
    stream = Stream(check_settings(window="1d", suspects=EVERYONE, **sizes), None)
    block = Block(graph.left, graph.right, graph.times)
    report, *_ = [*stream.apply(block), *stream.finish()]
    return data.scores((suspect.id, suspect.score) for suspect in report.suspects)


def rings(data: Labelled) -> Scores:
    """The score of each account's best ring."""
    found = fleet_core.find_rings(data.graph.left, data.graph.right, 1_000)
    return data.scores((id, ring.score) for ring in found for id in ring.left)


METHODS: dict[str, Callable[[Labelled], Scores]] = {
    "Suspects": suspects,
    "Rings": rings,
    "Greedy peeling": labelled.peeled,
    "Most items shared": lambda data: labelled.most_shared(data.graph),
    "Best cosine": lambda data: labelled.cosine(data.graph, np.max),
    "Summed cosines": lambda data: labelled.cosine(data.graph, np.sum),
    "Chance": lambda data: np.zeros(len(data.bad)),
}


def main() -> None:
    """Print the three tables."""
    sets = [labelled.load(name) for name in SETS]
    scored = [[method(data) for method in METHODS.values()] for data in sets]
    for caption, measure in (
        ("Average precision over all accounts:", average_precision),
        ("The share of the first 100 accounts that are bad:", _precision_of_100),
    ):
        rows = (
            [data.graph.name, *(f"{measure(scores, data.bad):.2f}" for scores in row)]
            for data, row in zip(sets, scored, strict=True)
        )
        print_table(caption, ["Graph", *METHODS], rows)
    print_table(
        f"Average precision of suspects when `max_edges` is a share of the window, {SEEDS} seeds:",
        ["Graph", *(f"{share:.0%}" for share in SHARES)],
        ([data.graph.name, *(f"{_sampled(data, share):.2f}" for share in SHARES)] for data in sets),
    )


def _precision_of_100(scores: Scores, bad: np.ndarray) -> float:
    """Accounts that tie for the last places share them."""
    bar = np.sort(scores)[-100]
    above = scores > bar
    return float(bad[above].sum() + (100 - above.sum()) * bad[scores == bar].mean()) / 100


def _sampled(data: Labelled, share: float) -> float:
    runs = (suspects(data, share, seed) for seed in range(SEEDS))
    return float(np.mean([average_precision(scores, data.bad) for scores in runs]))


if __name__ == "__main__":
    main()
