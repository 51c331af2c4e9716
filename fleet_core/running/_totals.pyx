"""The running estimate, its variance and its shares. _totals.pxd explains them."""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t

from ._blocks cimport GAIN, NewEdge, append_edges
from fleet_core._native.exact cimport count_graph
from fleet_core._native.footprint cimport footprint
from fleet_core._native.graph cimport LEFT, RIGHT, Edge, Removal, Side
from fleet_core._native.kernel cimport count_changes
from fleet_core._native.nonzero cimport select_nonzero, select_weighted
from fleet_core._native.pages cimport at_least
from fleet_core._native.queries cimport Answer, Query
from ._shares cimport Share, credit

cdef enum:
    SLOTS_FOR_A_LEADER = 32
    RECOUNT_EDGE = 8  # A recount spends as much on an edge as the kernel on this many wedges.


@cython.final
cdef class RunningTotals:
    def __cinit__(self, size_t max_edges, bint counts_all):
        self.left = Shares(max_edges // SLOTS_FOR_A_LEADER)
        self.right = Shares(max_edges // SLOTS_FOR_A_LEADER)
        self._counts_all = counts_all
        self._graph = Graph()
        self._graph.is_linked = False

    def __sizeof__(self):
        cdef size_t size = footprint(self._listed) + footprint(self._found)
        size += self._graph.__sizeof__() + self.left.__sizeof__() + self.right.__sizeof__()
        return object.__sizeof__(self) + size + footprint(self._carried)

    @property
    def arrival_weight(self):
        """The inverse of an arrival's chance of being counted, as the phase began."""
        return self.phase.gain_unit * GAIN

    def variance(self):
        cdef double weight, support, total = 0, least = 1 / self.phase.unit
        cdef double scale = scale_of(self.phase)
        cdef Edge edge
        for edge in self._graph.edges:  # y^2 (1 - 1/w), with the units taken out of the loop.
            weight, support = edge.weight, <int64_t>edge.support
            total += support * support * weight * (weight - least)
        total *= scale * scale
        total += self.settled_variance + self.arrival_variance
        return max(total - self.overlap, total / 4, 0.0)

    def vertex_counts(self, int which):
        """The ids of one side, and the butterflies that each is estimated to be in."""
        ids, shares, ends = self.side_columns(which)
        cdef double[::1] out = shares
        cdef int64_t[::1] places = ends
        cdef size_t edge, held = 0
        for edge in range(self._graph.edges.size()):
            if self._graph.edges[edge].weight:
                out[places[held]] += self._support_of(edge)
                held += 1
        return ids, shares / 2

    def side_columns(self, int which):
        """One side's ids and shares, and the place there of each held edge's vertex."""
        cdef Side* side = self._graph.side(which)
        cdef vector[Share] listed
        cdef vector[uint32_t] places
        cdef size_t at, held = 0
        (self.left if which == LEFT else self.right).in_order(listed, places)
        columns = (
            np.empty(listed.size(), np.int64),
            np.empty(listed.size(), np.float64),
            np.empty(self._graph.size, np.int64),
        )
        cdef int64_t[::1] ids = columns[0], ends = columns[2]
        cdef double[::1] shares = columns[1]
        for at in range(listed.size()):
            ids[at], shares[at] = listed[at].id, listed[at].share
        for at in range(side.ends.size()):
            if self._graph.edges[at].weight:
                ends[held] = places[side.ends[at]]
                held += 1
        return columns

    def edge_columns(self):
        """The held edges' weights and supports."""
        columns = np.empty((2, self._graph.size), np.int64)
        cdef int64_t[:, ::1] out = columns
        cdef size_t held = 0
        cdef Edge edge
        for edge in self._graph.edges:
            if edge.weight:
                out[0, held], out[1, held] = edge.weight, edge.support
                held += 1
        return columns

    def load(self, const double[::1] left, const double[::1] right, const int64_t[::1] supports):
        """Take back the shares and supports, once a block has listed the vertices and edges."""
        cdef Py_ssize_t at
        for at in range(left.shape[0]):
            self.left.held[at + 1].share = left[at]
        for at in range(right.shape[0]):
            self.right.held[at + 1].share = right[at]
        for at in range(supports.shape[0]):
            self._graph.edges[at].support = supports[at]

    cdef int count(self, Block* block, Kernel kernel) except -1 nogil:
        """Follow a block. Its queries are used up."""
        self._add(self._graph, block)
        if not block.queries.empty():
            kernel.queries.swap(block.queries)
            if self.phase.thinnings:
                self._answer(self._graph, kernel, block)
                self._add_answers(self._graph, kernel, block)
            else:
                self._count_exactly(self._graph, kernel)
            kernel.queries.swap(block.queries)
        if not block.weights.empty():
            if block.next_phase.thinnings != self.phase.thinnings:
                self._start_phase(self._graph, block.weights.data(), block.next_phase)
            self._keep_edges(self._graph, block.weights.data())
            self.left.drop(block.left.dropped)
            self.right.drop(block.right.dropped)
        return 0

    cdef int _add(self, Graph graph, Block* block) except -1 nogil:
        cdef size_t removed = 0
        cdef NewEdge new
        self.left.add(block.left.added)
        self.right.add(block.right.added)
        make_room(&graph.left, self.left.held.size(), graph.is_linked)
        make_room(&graph.right, self.right.held.size(), graph.is_linked)
        if block.removals.empty() and not graph.is_linked:
            return append_edges(graph, block.edges)
        if not graph.is_linked:
            graph.link()
        for new in block.edges:
            if (
                removed < block.removals.size()
                and block.removals[removed].opposite == graph.edges.size()
            ):
                graph.remove_edge(block.removals[removed].edge)
                removed += 1
            else:
                graph.add_edge(new.left, new.right, new.weight)
        return 0

    cdef int _count_exactly(self, Graph graph, Kernel kernel) except -1 nogil:
        """While the sample holds everything: answer the queries, or recount if that is faster."""
        if not graph.is_linked:
            graph.link()
        cdef double wedges = min(graph.left.squared_degrees, graph.right.squared_degrees)
        cdef double recount_cost = wedges / 8 + RECOUNT_EDGE * graph.size
        cdef size_t at
        if (
            wedges > recount_cost
            and graph.size == graph.edges.size()  # The exact counter knows nothing of removals.
            and min(kernel.cost(graph, LEFT), kernel.cost(graph, RIGHT)) > recount_cost
        ):
            for at in range(graph.size):
                graph.edges[at].support = 0
            self.butterflies = count_graph(graph, True)
            for at in range(graph.size):
                graph.edges[at].support *= GAIN
            kernel.queries.clear()
        self.butterflies += count_changes(kernel, graph, GAIN)
        self.seen = self.butterflies
        return 0

    cdef int _answer(self, Graph graph, Kernel kernel, Block* block) except -1 nogil:
        """Another thread has done so already if the block lists its sample."""
        cdef size_t edge
        if block.sample.empty():
            return kernel.run(graph)
        for edge in range(graph.edges.size()):
            graph.edges[edge].support += block.supports[edge].support
        kernel.answers.swap(block.answers)
        return 0

    cdef int _add_answers(self, Graph graph, Kernel kernel, Block* block) except -1 nogil:
        cdef double weight = self.phase.gain_unit * GAIN
        cdef size_t at, query, removed = 0, count = kernel.queries.size()
        cdef bint has_removals = not graph.removals.empty()
        cdef Removal removal
        cdef uint32_t* listed = at_least(self._listed, 2 * count)
        for query in range(count):
            listed[count + query] = has_removals | (kernel.answers[query].paths != 0)
        for at in range(select_nonzero(listed + count, count, listed)):
            query = listed[at]
            if not block.arrival_weights.empty():
                weight = block.arrival_weights[query]
            if kernel.answers[query].paths:
                self._add_answer(kernel, query, weight)
            if removed < graph.removals.size():
                removal = graph.removals[removed]
                if removal.opposite < kernel.queries[query].moment:  # This is the removal's query.
                    graph.edges[removal.edge].support -= graph.edges[removal.opposite].support
                    self._settle(&removal.edge, 1, 1)
                    removed += 1
        kernel.queries.clear()
        return graph.sweep()

    cdef inline void _add_answer(self, Kernel kernel, size_t query, double weight) noexcept nogil:
        """Add the butterflies that a query found, given the weight of its edge."""
        cdef Answer answer = kernel.answers[query]
        cdef Query asked = kernel.queries[query]
        cdef Edge* own
        cdef double sign = 1 if asked.gain > 0 else -1
        cdef double unit = self.phase.unit, rate = self.phase.rate, chance = 1 / weight
        cdef double found = sign * answer.weight * (unit * unit * unit) * weight
        cdef double excess = 3 * (1 - rate) - chance * (1 - rate * rate * rate)
        self.butterflies += found
        self.seen += sign * answer.paths
        self.overlap += sign * found * found / answer.paths * excess
        if self._counts_all:
            credit(self.left, asked.left, found)
            credit(self.right, asked.right, found)
            self.arrival_variance += found * found * (1 - chance)
        else:  # One coin decides both roles of the edge, so they share its support.
            own = &self._graph.edges[asked.moment - (asked.gain < 0)]
            own.support += GAIN * answer.weight

    cdef int _start_phase(self, Graph graph, int32_t* weights, Phase phase) except -1 nogil:
        """Settle every support, and restate the survivors' under their new weights."""
        cdef Edge* edges = graph.edges.data()
        cdef double scale = scale_of(phase)
        cdef size_t at, edge, carrying = 0, count = graph.edges.size()
        cdef uint32_t* listed = at_least(self._listed, 2 * count)
        for edge in range(count):
            listed[count + edge] = (edges[edge].support != 0) & (edges[edge].weight != 0)
        count = select_nonzero(listed + count, count, listed)
        self._settle(listed, count, 1)
        cdef double* carried = self._carried.data()
        for at in range(count):
            edge = listed[carrying] = listed[at]
            carried[carrying], edges[edge].support = carried[at], 0
            carrying += (carried[at] != 0) & (weights[edge] * phase.unit > 1)
        self.phase = phase
        for at in range(carrying):
            edge = listed[at]
            carried[at] /= 1 - 1 / (weights[edge] * phase.unit)
            carried[at] /= scale * weights[edge]
        for at in range(carrying):
            edge = listed[at]
            edges[edge].support = <int64_t>carried[at] if fabs(carried[at]) < 4e18 else 0
            edges[edge].weight = weights[edge]
        return self._settle(listed, carrying, -1)

    cdef inline double _support_of(self, size_t edge) noexcept nogil:
        """An edge's support, in butterflies."""
        cdef Edge held = self._graph.edges[edge]
        return <int64_t>held.support * scale_of(self.phase) * held.weight

    cdef int _settle(self, uint32_t* edges, size_t count, double sign) except -1 nogil:
        """Move these edges' supports into the sums, or back out. `_carried` gets y (1 - 1/w)."""
        cdef double* found = at_least(self._found, count)
        cdef double* carried = at_least(self._carried, count)
        cdef double unit = self.phase.unit, variance = self.settled_variance
        cdef size_t at
        for at in range(count):
            found[at] = self._support_of(edges[at])
            carried[at] = self._graph.edges[edges[at]].weight
        for at in range(count):
            carried[at] = found[at] * (1 - 1 / (carried[at] * unit))
            found[at] *= sign
        for at in range(count):
            variance += found[at] * carried[at]
            credit(self.left, self._graph.left.ends[edges[at]], found[at])
            credit(self.right, self._graph.right.ends[edges[at]], found[at])
        self.settled_variance = variance
        return 0

    cdef int _keep_edges(self, Graph graph, int32_t* weights) except -1 nogil:
        """Give the edges these weights, and drop those of weight zero. That unlinks the graph."""
        cdef Edge* edges = graph.edges.data()
        cdef uint32_t* lefts = graph.left.ends.data()
        cdef uint32_t* rights = graph.right.ends.data()
        cdef uint32_t* kept = at_least(self._listed, graph.edges.size())
        cdef size_t at, edge
        graph.size = select_weighted(weights, graph.edges.size(), kept)
        for at in range(graph.size):
            edge = kept[at]
            edges[at].support, edges[at].weight = edges[edge].support, weights[edge]
            lefts[at], rights[at] = lefts[edge], rights[edge]
        graph.edges.resize(graph.size)
        graph.left.ends.resize(graph.size)
        graph.right.ends.resize(graph.size)
        graph.is_linked = False
        return 0


cdef inline double scale_of(Phase phase) noexcept nogil:
    """The butterflies that one unit of support stands for, on an edge of one unit of weight."""
    return phase.unit * phase.unit * phase.unit * phase.gain_unit


cdef int make_room(Side* side, size_t vertices, bint is_linked) except -1 nogil:
    side.index.ids.resize(vertices)  # Only their number matters here.
    if is_linked:
        side.spans.resize(vertices)
        side.capacities.resize(vertices)
    return 0
