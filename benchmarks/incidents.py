"""Many rings at once, crews that rotate and accounts that come back, planted in real streams."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np

from benchmarks.harness.graphs import Graph, Ids
from benchmarks.harness.planting import (
    DAY,
    FULL,
    WARM_UP,
    WEEK,
    between,
    joined,
    measured_part,
    play,
    weekly_stream,
)
from benchmarks.harness.tables import print_table
from fleet_beam.model.reports import alerts_of, evidence_of

STREAMS = ("online-retail", "rails-edits", "askubuntu-threads", "math-sx-tags", "bookcrossing")
ACCOUNTS, ITEMS = 20, 12


def campaign(crew: int, items: Ids, start: int, hours: int) -> Graph:
    """New accounts on some items, at random times."""
    random = np.random.default_rng([crew, start])
    rows, columns = np.nonzero(random.random((ACCOUNTS, len(items))) < FULL)
    times = start + random.integers(hours * DAY // 24, size=len(rows))
    return Graph("campaign", 2**30 + crew * ACCOUNTS + rows, items[columns], times)


def outcome(graph: Graph, campaigns: Sequence[Graph]) -> str:
    """The campaigns that have an alert of their own, and the share of their edges in evidence."""
    start, stop = graph.times[0], max(each.times.max() for each in campaigns) + WEEK
    reports = play(weekly_stream(), joined(between(graph, start, stop), *campaigns), start, stop)
    alerts = [alert for report in reports for alert in alerts_of(report)]
    named = [{(int(link.left), int(link.right)) for link in alert.links} for alert in alerts]
    listed = {(int(row.left), int(row.right)) for report in reports for row in evidence_of(report)}
    planted = [set(zip(each.left.tolist(), each.right.tolist(), strict=True)) for each in campaigns]
    once = sum(sum(2 * len(own & edges) > len(edges) for edges in named) == 1 for own in planted)
    return f"{once} ({sum(len(own & listed) for own in planted) / sum(map(len, planted)):.0%})"


def row(name: str) -> list[str]:
    """Each kind is planted after the stream has learnt its threshold, on items that it has."""
    graph = measured_part(name)
    first = (graph.times[0] + WARM_UP) // DAY * DAY + 2 * DAY
    pool = np.random.default_rng(0).permutation(np.unique(graph.right))
    items = np.resize(pool, (100, ITEMS))
    kinds = (
        [campaign(n, items[n], first, 24) for n in range(100)],
        [campaign(n, items[0], first + 2 * n * DAY + n * DAY // 15, 4) for n in range(15)],
        [campaign(0, items[n], first + 5 * n * DAY + n * DAY // 5, 4) for n in range(5)],
    )
    return [name, *(outcome(graph, campaigns) for campaigns in kinds)]


def main() -> None:
    """Print a row for each stream."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", default=STREAMS)
    print_table(
        "Campaigns that raise exactly one alert. In brackets, their edges that are in evidence:",
        ["Stream", "100 rings in a day", "15 crews, same items", "5 campaigns, same accounts"],
        map(row, parser.parse_args().graphs),
    )


if __name__ == "__main__":
    main()
