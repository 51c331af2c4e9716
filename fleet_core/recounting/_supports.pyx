"""A window's count with the butterflies that each edge is in, for intervals and top vertices."""

import numpy as np

from libc.stdint cimport int64_t, uint64_t

from fleet_core._native.exact cimport count_graph
from fleet_core._native.graph cimport LEFT, RIGHT, Edge, Graph, Side
from fleet_core._native.index cimport ABSENT, find
from fleet_core._native.kernel cimport Kernel, ask, count_changes
from fleet_core._native.pages cimport vector
from ._count cimport Change, Count

cdef enum:
    RECOUNT_SHARE = 8  # Once one edge in this many has changed, counting afresh is faster.


cdef class SupportCount(Count):
    cdef Graph _graph
    cdef Kernel _kernel  # None until the first catch-up, which is also what links the graph.

    def __init__(self, log, since, rate):
        self._recount()

    def __sizeof__(self):
        return object.__sizeof__(self) + self._graph.__sizeof__() + self._kernel.__sizeof__()

    def catch_up(self, int64_t since):
        """Move on to a window that starts no earlier."""
        cdef vector[Change] changed
        cdef size_t size = self._graph.size
        self.move_on(since, changed)
        if changed.size() > size // RECOUNT_SHARE or self._graph.edges.size() > 4 * size:
            self._recount()
        elif not changed.empty():
            if self._kernel is None:
                self._kernel = Kernel()
                self._graph.link()
            with nogil:
                self._apply(self._graph, self._kernel, changed)

    def squared_supports(self):
        """The sum, over edges, of the square of the butterflies that each is in."""
        cdef uint64_t square, high = 0, low = 0
        cdef Edge edge
        for edge in self._graph.edges:
            square = edge.support * edge.support if edge.weight else 0
            high += square >> 32
            low += square & 0xFFFFFFFFULL
        return (int(high) << 32) + int(low)

    def vertex_counts(self, int which):
        """The ids of one side, and the butterflies that each is in."""
        cdef Side* side = self._graph.side(which)
        cdef size_t at
        columns = np.zeros((2, side.index.ids.size()), np.int64)
        cdef int64_t[:, ::1] out = columns
        for at in range(side.index.ids.size()):
            out[0, at] = side.index.ids[at]
        for at in range(side.ends.size()):
            if self._graph.edges[at].weight:
                out[1, side.ends[at]] += self._graph.edges[at].support
        return columns[0], columns[1] // 2

    cdef _recount(self):
        self._graph, self._kernel = Graph(), None
        with nogil:
            self.list_edges(self._graph)
            self.butterflies = count_graph(self._graph, True)

    cdef int _apply(self, Graph graph, Kernel kernel, vector[Change]& changed) except -1 nogil:
        cdef size_t at
        for at in range(changed.size()):
            self._reconcile(graph, kernel, &changed[at])
        self.butterflies += count_changes(kernel, graph, 1)
        return 0

    cdef int _reconcile(self, Graph graph, Kernel kernel, Change* change) except -1 nogil:
        cdef int64_t left = find(&graph.left.index, change.left)
        cdef int64_t right = find(&graph.right.index, change.right)
        cdef int64_t edge = ABSENT
        if left != ABSENT and right != ABSENT:
            edge = graph.find_edge(left, right)
        if not change.is_held:
            if edge != ABSENT:
                graph.remove_edge(edge)
                ask(kernel, left, right, graph.edges.size(), -1)
        elif edge == ABSENT:
            if left == ABSENT:
                left = graph.add_vertex(LEFT, change.left)
            if right == ABSENT:
                right = graph.add_vertex(RIGHT, change.right)
            ask(kernel, left, right, graph.add_edge(left, right, 1), 1)
        return 0
