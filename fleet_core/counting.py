"""Exact counts over a whole graph. An edge that is listed twice is one edge."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleet_core._native import exact
from fleet_core._native.text import NameTable
from fleet_core.ids import Column, IdColumn, read_pairs


class VertexCounts(NamedTuple):
    """The vertices of one side, in order of first appearance, and the butterflies each is in."""

    ids: NDArray[Any]
    butterflies: NDArray[np.int64]


def count_butterflies(left: Column, right: Column) -> int:
    """The number of butterflies.

    >>> count_butterflies([1, 1, 2, 2, 3, 3], ["a", "b", "a", "b", "a", "b"])
    3
    """
    lefts, rights = read_pairs(left, right)
    return exact.count(lefts.numbers, rights.numbers)


def count_edge_butterflies(left: Column, right: Column) -> NDArray[np.int64]:
    """For each row, the butterflies that its edge is in."""
    lefts, rights = read_pairs(left, right)
    supports = exact.count_by_edge(lefts.numbers, rights.numbers)
    if not len(supports):
        return supports
    order = np.lexsort((lefts.numbers, rights.numbers))  # Stable: an edge's first row leads.
    in_order = np.stack([lefts.numbers[order], rights.numbers[order]])
    is_first = np.append(True, np.any(in_order[:, 1:] != in_order[:, :-1], axis=0))
    supports[order] = supports[order[is_first]][np.cumsum(is_first) - 1]
    return supports


def count_vertex_butterflies(left: Column, right: Column) -> tuple[VertexCounts, VertexCounts]:
    """The butterflies that each left vertex is in, and each right vertex."""
    lefts, rights = read_pairs(left, right)
    supports = exact.count_by_edge(lefts.numbers, rights.numbers)
    return _by_vertex(lefts, supports), _by_vertex(rights, supports)


def _by_vertex(ids: IdColumn, supports: NDArray[np.int64]) -> VertexCounts:
    _, first_rows, vertex_of_row = np.unique(ids.numbers, return_index=True, return_inverse=True)
    sums = np.zeros(len(first_rows), np.int64)
    np.add.at(sums, vertex_of_row, supports)
    order = np.argsort(first_rows)
    vertices = ids.numbers[first_rows[order]]
    butterflies = sums[order] // 2  # A butterfly has two edges at each of its vertices.
    if ids.text is None:
        return VertexCounts(vertices, butterflies)
    names = NameTable()
    names.add(*ids.text)
    return VertexCounts(np.array([names.name(vertex) for vertex in vertices], object), butterflies)
