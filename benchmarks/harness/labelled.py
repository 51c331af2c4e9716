"""Graphs whose accounts are labelled, and other people's ways to rank those accounts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from benchmarks.harness.graphs import Graph, path_of
from benchmarks.harness.planting import peel

SETS = ("amazon-reviews", "weibo-hashtags")
PEELED_BLOCKS = 10

Scores = NDArray[np.float64]


class Labelled(NamedTuple):
    """A graph, and for each of its accounts whether it is known to be bad."""

    graph: Graph
    bad: NDArray[np.bool_]

    def scores(self, found: Iterable[tuple[str | int, float]]) -> Scores:
        """Each account's highest score, or 0."""
        scores = np.zeros(len(self.bad))
        for account, score in found:
            scores[int(account)] = max(scores[int(account)], score)
        return scores


@cache
def load(name: str) -> Labelled:
    """One of `SETS`."""
    edges = pq.read_table(path_of(f"labelled/{name}"))
    labels = pq.read_table(path_of(f"labelled/{name}.labels"))
    accounts, left = np.unique(edges["left"], return_inverse=True)
    right = np.unique(edges["right"], return_inverse=True)[1]
    bad = np.isin(accounts, labels.filter(labels["bad"])["id"])
    return Labelled(Graph(name, left, right).distinct, bad)


def average_precision(scores: Scores, bad: NDArray[np.bool_]) -> float:
    """The precision at each distinct score, weighted by the bad accounts that have it."""
    order = np.argsort(-scores)
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(order) - 1)
    found = np.cumsum(bad[order])[ends]
    return float(np.sum(np.diff(found, prepend=0) * found / (ends + 1)) / bad.sum())


def peeled(labelled: Labelled) -> Scores:
    """The accounts of greedy peeling's first blocks, in the order of the blocks."""
    blocks = enumerate(peel(labelled.graph, PEELED_BLOCKS))
    return labelled.scores((id, PEELED_BLOCKS - at) for at, (left, _) in blocks for id in left)


def most_shared(graph: Graph) -> Scores:
    """The most items that each account shares with any other: the co-action count."""
    return _with_partners(graph, np.ones(len(graph)), np.max)


def cosine(graph: Graph, combine: Callable[[Scores], float]) -> Scores:
    """The cosines of each account's vector of TF-IDF with those of its partners, combined."""
    weights = np.log((graph.left.max() + 1) / np.bincount(graph.right))[graph.right]
    lengths = np.sqrt(np.bincount(graph.left, weights**2))
    return _with_partners(graph, weights / lengths[graph.left], combine).round(9)


def _with_partners(graph: Graph, weights: Scores, combine: Callable[[Scores], float]) -> Scores:
    """Dot products with those that share two items. Counting one item too ranks worse."""

    def lists(ids: NDArray[np.int64]) -> list[NDArray[np.int64]]:
        return np.split(np.argsort(ids), np.cumsum(np.bincount(ids))[:-1])

    of_item, best = lists(graph.right), []
    for account, edges in enumerate(lists(graph.left)):
        others = [of_item[item] for item in graph.right[edges]]
        met = np.concatenate(others)
        own = np.repeat(weights[edges], [*map(len, others)])
        products = np.bincount(graph.left[met], own * weights[met]).astype(np.float64)
        products[np.bincount(graph.left[met]) < 2] = products[account] = 0
        best.append(combine(products))
    return np.array(best)
