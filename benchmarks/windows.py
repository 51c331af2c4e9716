"""The error of both windows beside Fleet1 on the window alone, in steady and in jumping traffic."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import graphs
from benchmarks.harness.graphs import Graph
from benchmarks.harness.sliding import Windows
from benchmarks.harness.tables import print_table, print_target
from benchmarks.harness.trials import Trials, study_parser

SAMPLE = 0.05
STEADY = ("math-sx-tags", "bookcrossing", "jester", "online-retail", "rails-edits")

# The jump: ticks of a quarter of a window, with so many rows in each.
TICKS_A_WINDOW = 4
QUIET_ROWS, BUSY_ROWS = 1_000, 100_000
TRAFFIC = [QUIET_ROWS] * 8 + [BUSY_ROWS] * 6 + [QUIET_ROWS] * 9
JUMP_MAX_EDGES = 10_000


def print_steady(names: list[str], seeds: int) -> None:
    """Three windows of each graph, each a quarter of its rows."""
    rows, ratios = [], []
    for name in names:
        windows = Windows.steady(graphs.load(name))
        size = windows.share(SAMPLE)
        alone = Trials.pooled(windows.alone(size, seeds)).error
        ssw, tsw = (Trials.pooled(windows.sliding(a, size, seeds)).error for a in ("ssw", "tsw"))
        ratios.append(tsw / alone)
        rows.append([name, f"{ssw:.1%}", f"{tsw:.1%}", f"{alone:.1%}", f"{ratios[-1]:.2f}"])
    print_table(
        f"Error in steady traffic with a {SAMPLE:.0%} sample, over 3 windows and {seeds} seeds:",
        ["Graph", "`ssw`", "`tsw`", "`fleet1`, window alone", "`tsw` over `fleet1`"],
        rows,
    )
    print_target("The largest ratio", max(ratios), at_most=1.25)
    print()


def jumping_traffic() -> Windows:
    """Edges between 2,000 and 2,000 vertices, whose pace jumps a hundredfold and falls back."""
    tick = BUSY_ROWS
    time = np.concatenate(
        [
            number * tick + np.arange(1, rows + 1) * tick // rows
            for number, rows in enumerate(TRAFFIC)
        ]
    )
    random = np.random.default_rng(0)
    left, right = (graphs.skewed_ids(random, 2_000, len(time)) for _ in range(2))
    return Windows(
        Graph("jump", left, right, time), TICKS_A_WINDOW * tick, np.cumsum(TRAFFIC).tolist()
    )


def jump_rows(seeds: int) -> Iterator[list[str]]:
    """A row for each tick from the last quiet one before the jump."""
    windows = jumping_traffic()
    sliding = windows.sliding("tsw", JUMP_MAX_EDGES, seeds)
    alone = windows.alone(JUMP_MAX_EDGES, seeds)
    jump = TRAFFIC.index(BUSY_ROWS)
    for tick in range(jump - 1, len(TRAFFIC)):
        yield [
            f"{tick - jump + 1}",
            f"{TRAFFIC[tick]:,}",
            f"{len(windows.contents[tick]):,}",
            f"{sliding[tick].error:.1%}",
            f"{alone[tick].error:.1%}",
            f"{sliding[tick].coverage:.0%}",
        ]


def main() -> None:
    """Print both tables."""
    parser = study_parser(__doc__, STEADY)
    parser.add_argument("--only", choices=["steady", "jump"])
    arguments = parser.parse_args()
    if arguments.only != "jump":
        print_steady(arguments.graphs, arguments.seeds)
    if arguments.only != "steady":
        print_table(
            f"Error when traffic jumps a hundredfold and falls back, with a window of "
            f"{TICKS_A_WINDOW} ticks and `max_edges` {JUMP_MAX_EDGES:,}:",
            ["Tick", "New rows", "In the window", "`tsw`", "`fleet1`, window alone", "Coverage"],
            jump_rows(arguments.seeds),
        )


if __name__ == "__main__":
    main()
