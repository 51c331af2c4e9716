"""Counts butterflies in FleetRecent's sample alone, for what its totals cannot answer.

A butterfly counts as the product of its four weights, and is found from its oldest edge.
"""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t

from fleet_core._native.coins cimport mix
from fleet_core._native.pages cimport vector
from ._graph cimport HeldEdge, Path, Search, WindowGraph, degrees_of

cdef enum:
    TRIES = 512  # About the most pairs of links that one edge tries.


def recount(WindowGraph graph, int64_t since, int64_t until, uint64_t salt):
    """The butterflies whose oldest edge was seen from `since` to just before `until`.

    Returns the estimate, its variance, the part of that which is from each find with itself, and
    for each edge of `graph.columns(since)` the butterflies that it is in.
    """
    cdef size_t at, first = graph.first_since(since)
    cdef double total = 0, own = 0, shared = 0, value, doubt
    cdef HeldEdge* edges = graph.edges.data()
    cdef vector[double] supports
    cdef uint32_t[4] butterfly
    cdef uint32_t edge
    cdef Search search
    cdef Path path
    with nogil:
        supports.resize(graph.edges.size() - first)
        for at in range(first, graph.first_since(until)):
            if not edges[at].weight:
                continue
            search.ends, search.since = edges[at].ends, edges[at].time
            search.worth = degrees_of(graph, search.ends) / TRIES
            search.coins = mix(edges[at].label + salt)
            graph.find_paths(&search)
            for path in graph.paths:
                if min(path.edges[0], path.edges[1], path.edges[2]) <= at:
                    continue
                butterfly = [at, path.edges[0], path.edges[1], path.edges[2]]
                value, doubt = path.value * edges[at].weight, 0
                for edge in butterfly:
                    supports[edge - first] += value
                    doubt += 1 - 1.0 / edges[edge].weight
                total += value
                own += value * (value - 1)
                shared -= value * value * doubt
    result = np.empty(supports.size())
    cdef double[::1] out = result
    cdef size_t held = 0
    for at in range(supports.size()):
        if edges[first + at].weight:
            out[held] = supports[at]
            held += 1
            shared += supports[at] * supports[at] * (1 - 1.0 / edges[first + at].weight)
    return total, own + max(shared, 0.0), own, result[:held]
