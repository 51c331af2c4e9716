"""`--within 60s` beside QUT's coordination-network-toolkit: the same accounts, and how fast.

Install the toolkit from PyPI in an environment of its own, and give its command:
`python -m benchmarks lockstep_peer --toolkit ENV/bin/compute_networks`. Without it, only our side
is run. The toolkit counts a repeat of an edge as another share, so both get distinct edges.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

import fleet_core
from benchmarks.harness.graphs import Graph, skewed_ids
from benchmarks.harness.planting import timed_stream
from benchmarks.harness.tables import figure, print_table

SECOND = 1_000_000
WITHIN = 60
EVERYONE = 1_000_000
STREAMS = ("retweets", "math-sx-tags", "shares-1m", "shares-10m")

# A child's peak memory starts at its parent's, so a small process stands between them.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Answer(NamedTuple):
    """The accounts that have a partner, and what it took to list them."""

    accounts: set[int]
    seconds: float
    megabytes: float = 0


def shares(millions: int) -> Graph:
    """A million shares a week. A post is shared in the hours after it appears, a few very often."""
    random, rows = np.random.default_rng(0), millions * 1_000_000
    posts = rows // 10
    appeared = random.integers(millions * 7 * 86_400, size=posts)
    fame = np.minimum(random.pareto(1.3, posts) + 0.1, 1_000)
    post = np.repeat(np.arange(posts), random.multinomial(rows, fame / fame.sum()))
    seconds = appeared[post] + random.lognormal(np.log(7_200), 1.5, rows).astype(np.int64)
    graph = Graph(f"shares-{millions}m", skewed_ids(random, 500_000, rows), post, seconds * SECOND)
    return graph[np.argsort(seconds, kind="stable")]


def _measured(*command: object) -> tuple[float, float]:
    words = [sys.executable, "-c", _MEASURE, *map(str, command)]
    seconds, megabytes = subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout.split()
    return float(seconds), float(megabytes)


def toolkit(command: str, graph: Graph, folder: Path) -> Answer:
    """Load a CSV file into its database, and compute the network of co-retweets."""
    blank = pa.nulls(len(graph), pa.string())
    columns: dict[str, object] = {"message_id": np.arange(len(graph))}
    columns |= {"user_id": graph.left, "username": graph.left}
    columns |= {"repost_id": graph.right, "reply_id": blank, "message": blank}
    columns |= {"timestamp": graph.times / SECOND, "urls": blank}
    pyarrow.csv.write_csv(pa.table(columns), folder / "rows.csv")
    database = folder / "rows.db"
    options = ["--time_window", WITHIN, "--min_edge_weight", 2, "--n_cpus", os.cpu_count()]
    steps = [
        _measured(command, database, "preprocess", "--format", "csv", folder / "rows.csv"),
        _measured(command, database, "compute", "co_retweet", *options),
    ]
    with contextlib.closing(sqlite3.connect(database)) as connection:
        found = connection.execute("select user_1 from co_retweet_network where user_1 != user_2")
        accounts = {int(account) for (account,) in found}
    return Answer(accounts, sum(step[0] for step in steps), max(step[1] for step in steps))


def command(graph: Graph, folder: Path, *options: object) -> Answer:
    """`fleet-beam estimate`, from a Parquet file to its output folder."""
    columns = {"left": graph.left, "right": graph.right}
    pq.write_table(
        pa.table({**columns, "time": graph.times.view("M8[us]")}), folder / "rows.parquet"
    )
    cost = _measured(
        *(sys.executable, "-m", "fleet_beam", "estimate", folder / "rows.parquet", *options),
        *("--time", "time", "--within", f"{WITHIN}s", "--suspects", EVERYONE),
        *("--output", folder / "output", "--overwrite"),
    )
    ids = pq.read_table(folder / "output" / "suspects", columns=["id"])["id"]
    return Answer({*map(int, ids.to_pylist())}, *cost)


def function(graph: Graph) -> Answer:
    """`find_suspects`, on columns that are in memory."""
    start = time.process_time()
    found = fleet_core.find_suspects(
        graph.left, graph.right, EVERYONE, graph.times, WITHIN * SECOND
    )
    seconds = time.process_time() - start
    return Answer({int(suspect.id) for suspect in found}, seconds)


def rows_of(name: str, peer: str | None) -> Iterator[list[str]]:
    """Each way to list one stream's accounts, set beside the first."""
    made = name.startswith("shares-")
    graph = (
        shares(int(name.removeprefix("shares-")[:-1])) if made else timed_stream(name)
    ).distinct
    with tempfile.TemporaryDirectory() as folder:
        answers = {"The toolkit": toolkit(peer, graph, Path(folder))} if peer else {}
        answers["`find_suspects`"] = function(graph)
        answers["`estimate`"] = command(graph, Path(folder))
        first = next(iter(answers.values()))
        if answers["`estimate`"].accounts != first.accounts:
            room = len(graph) // 5
            answers[f"`estimate --max-edges {room}`"] = command(
                graph, Path(folder), "--max-edges", room
            )
    for label, answer in answers.items():
        yield [
            f"{name}, {len(graph):,} rows" if answer is first else "",
            label,
            f"{len(answer.accounts):,}",
            f"{len(first.accounts - answer.accounts):,}",
            f"{len(answer.accounts - first.accounts):,}",
            figure(answer.seconds),
            f"{first.seconds / answer.seconds:,.1f}",
            f"{answer.megabytes:,.0f}" if answer.megabytes else "",
        ]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toolkit", metavar="COMMAND", help="the toolkit's compute_networks")
    parser.add_argument("--graphs", nargs="+", default=STREAMS)
    arguments = parser.parse_args()
    print_table(
        "Accounts that shared two items with a partner within 60 s, with no window:",
        ["Stream", "Program", "Accounts", "Missed", "Extra", "CPU seconds", "Speed", "Peak MB"],
        (row for name in arguments.graphs for row in rows_of(name, arguments.toolkit)),
    )


if __name__ == "__main__":
    main()
