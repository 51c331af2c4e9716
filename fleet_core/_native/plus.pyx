"""FleetPlus: a running estimate behind a gate, over a sample that favours important edges.

Whatever chances are chosen here, the estimate stays unbiased, so long as each is settled before its
coin is tossed and a survivor's weight grows to match. The choice decides only the variance.
"""

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from .coins cimport hash_edge, toss
from .cpu cimport prefetch
from .gate cimport Gate, bar_of, passes, register_of, weight_of
from .graph cimport LEFT, RIGHT, Graph
from .index cimport ABSENT, find, warm
from .kernel cimport Kernel, ask
from .pages cimport vector
from .running cimport CHUNK, GAIN, RunningSample, count_found, credit_arrival

cdef enum:
    REGISTERS_PER_EDGE = 12
    UNITS = 2048  # The heaviest edge weighs at most this many units as a phase begins.
    SURVEYED = 2048  # About this many edges stand for the sample when its chances are planned.

    # Edges often come in runs of one vertex: a basket, a session, a sorted file. Those close
    # butterflies with each other at once, so they enter with this many times the mean chance.
    RUN_BOOST = 3

cdef double EVEN_SHARE = 0.2  # This much of the sample is spread evenly; the rest, by importance.


cdef class PlusSample(RunningSample):
    cdef readonly Gate gate  # None while every edge fits.
    cdef public double base  # An edge's target chance is base + slope * importance.
    cdef public double slope
    cdef public int64_t last_left  # The last edge that passed the gate.
    cdef public int64_t last_right
    cdef vector[double] _arrival_weights  # By query.
    cdef vector[vector[double]] _strengths  # By side and vertex: the weights of its held edges.

    def __init__(self, salt, max_edges, gamma):
        self._strengths.resize(2)

    def update(self, const int64_t[::1] left, const int64_t[::1] right):
        cdef Py_ssize_t size, start = 0
        with nogil:
            while start < left.shape[0] and not self.thinnings:
                self._hold(self.graph, left[start], right[start])
                start += 1
            while start < left.shape[0]:
                size = min(<Py_ssize_t>CHUNK, left.shape[0] - start)
                self._take(self.gate, &left[start], &right[start], size)
                if self.is_due():
                    self._flush(self.kernel)
                start += size
            self._flush(self.kernel)
            self.rows += left.shape[0]

    def load_edges(self, weights, tallies):
        RunningSample.load_edges(self, weights, tallies)
        self._sum_strengths(self.graph)

    def load_gate(self, registers, floor):
        if <size_t>len(registers) != REGISTERS_PER_EDGE * self.max_edges:
            raise ValueError("the gate has the wrong size")
        self.gate = Gate(len(registers))
        self.gate.load(registers, floor)

    cdef int _hold(self, Graph graph, int64_t left_id, int64_t right_id) except -1 nogil:
        """While every edge fits, the sample itself is the gate."""
        cdef int64_t left = find(&graph.left.index, left_id)
        cdef int64_t right = find(&graph.right.index, right_id)
        cdef size_t edge
        if left != ABSENT and right != ABSENT:
            if graph.find_edge(left, right) != ABSENT:
                return 0
            ask(self.kernel, left, right, graph.edges.size(), GAIN)
        self._admit(left_id, right_id, left, right, 1)
        if graph.size > self.max_edges:
            with gil:
                self.gate = Gate(REGISTERS_PER_EDGE * self.max_edges)
            for edge in range(graph.size):
                passes(self.gate, self._hash_of(graph, edge))
            self._thin(graph, weight_of(self.gate))
        return 0

    cdef int _take(
        self, Gate gate, const int64_t* left, const int64_t* right, size_t size
    ) except -1 nogil:
        """Apply the rows of a chunk that pass the gate, having picked them out without branches."""
        cdef uint64_t[CHUNK] hashes
        cdef uint32_t[CHUNK] rows
        cdef double[CHUNK] weights
        cdef uint64_t salt = self.salt, bar = bar_of(gate), edge_hash
        cdef size_t at, count = 0, passed = 0
        for at in range(size):
            edge_hash = hashes[count] = hash_edge(salt, left[at], right[at])
            rows[count] = at
            count += edge_hash <= bar
        for at in range(count):
            prefetch(register_of(gate, hashes[at]))
        for at in range(count):
            edge_hash = hashes[passed] = hashes[at]
            rows[passed] = rows[at]
            weights[passed] = weight_of(gate)
            passed += passes(gate, edge_hash)
        warm(&self.graph.left.index, left, rows, passed)
        warm(&self.graph.right.index, right, rows, passed)
        for at in range(passed):
            self._arrive(self.graph, left[rows[at]], right[rows[at]], hashes[at], weights[at])
        return 0

    cdef inline int _arrive(
        self, Graph graph, int64_t left_id, int64_t right_id, uint64_t edge_hash, double weight
    ) except -1 nogil:
        """Count what a first sighting closes, then toss for its place in the sample."""
        cdef int64_t left = find(&graph.left.index, left_id)
        cdef int64_t right = find(&graph.right.index, right_id)
        cdef bint in_run = (left_id == self.last_left) | (right_id == self.last_right)
        cdef double chance = self.base + self.slope * self._importance(left, right, 0)
        cdef double coin = toss(edge_hash, 0)
        cdef int32_t units
        self.last_left, self.last_right = left_id, right_id
        if left != ABSENT and right != ABSENT:
            self._ask(left, right, weight)
        chance = max(chance, self.rate * (1 + in_run * (RUN_BOOST - 1)))
        if coin < weight * chance:  # Rounding up to whole units can only lower the chance.
            units = round_up(max(weight, 1 / chance) / self.unit)
            if coin * units * self.unit < weight:
                self._admit(left_id, right_id, left, right, units)
                while graph.size > self.max_edges:
                    self._thin(graph, weight)
        return 0

    cdef inline double _importance(self, int64_t left, int64_t right, double own) noexcept nogil:
        """The geometric mean of the ends' estimated degrees, the edge itself counting as one."""
        cdef double lefts = 0 if left == ABSENT else self._strengths[LEFT][left] - own
        cdef double rights = 0 if right == ABSENT else self._strengths[RIGHT][right] - own
        return sqrt((lefts + 1) * (rights + 1))

    cdef inline int _ask(self, uint32_t left, uint32_t right, double weight) except -1 nogil:
        cdef int32_t gain = round_up(weight / self.gain_unit - 0.5)
        self._arrival_weights.push_back(weight)
        return ask(self.kernel, left, right, self.graph.edges.size(), gain)

    cdef int _admit(
        self, int64_t left_id, int64_t right_id, int64_t left, int64_t right, int32_t units
    ) except -1 nogil:
        if left == ABSENT:
            left = self.add_vertex(LEFT, left_id)
            self._strengths[LEFT].push_back(0)
        if right == ABSENT:
            right = self.add_vertex(RIGHT, right_id)
            self._strengths[RIGHT].push_back(0)
        self._strengths[LEFT][left] += units * self.unit
        self._strengths[RIGHT][right] += units * self.unit
        self.graph.add_edge(left, right, units)
        return 0

    cdef int _flush(self, Kernel kernel) except -1 nogil:
        cdef size_t query
        cdef double weight
        if not self.thinnings:
            return self.count_while_exact(self.graph, kernel)
        kernel.run(self.graph)
        for query in range(kernel.queries.size()):
            if kernel.answers[query].paths:
                weight = self._arrival_weights[query]
                credit_arrival(self, query, count_found(self, query, weight), weight)
        kernel.queries.clear()
        self._arrival_weights.clear()
        return 0

    cdef int _thin(self, Graph graph, double arrival_weight) except -1 nogil:
        """Lower each edge's chance to its target, if that is lower, and toss for it."""
        cdef vector[int32_t] units
        cdef double weight, target, heavier, unit = 1.0 / UNITS, chances = 0
        cdef int32_t heaviest = 0
        cdef size_t edge
        self._flush(self.kernel)
        self.thinnings += 1
        self._plan(graph)
        for edge in range(graph.size):
            heaviest = max(heaviest, graph.edges[edge].weight)
        while unit * UNITS < max(heaviest * self.unit, 1 / self.base, arrival_weight):
            unit *= 2
        units.resize(graph.size)
        for edge in range(graph.size):
            weight = graph.edges[edge].weight * self.unit
            target = self.base + self.slope * self._importance_of(graph, edge)
            units[edge] = round_up(max(weight, 1 / target) * (1 / unit))
            heavier = units[edge] * unit
            chances += 1 / heavier
            units[edge] *= toss(self._hash_of(graph, edge), self.thinnings) * heavier < weight
        self.rate = chances / graph.size
        self.reweigh(units, unit, arrival_weight / GAIN)
        return self._sum_strengths(graph)

    cdef int _plan(self, Graph graph) except -1 nogil:
        """Set `base` and `slope` so that about `gamma` of the edges will stay."""
        cdef size_t at, stride = (graph.size // SURVEYED) | 1
        cdef vector[double] reach
        cdef double scale, total = 0
        reach.resize(graph.size // stride)
        for at in range(reach.size()):
            reach[at] = self._importance_of(graph, at * stride)
            total += reach[at]
        self.base = EVEN_SHARE
        self.slope = (1 - EVEN_SHARE) * reach.size() / total
        for at in range(reach.size()):
            reach[at] = self.base + self.slope * reach[at]
            reach[at] *= graph.edges[at * stride].weight * self.unit
        scale = solve_scale(reach, self.gamma * reach.size())
        self.base *= scale
        self.slope *= scale
        return 0

    cdef int _sum_strengths(self, Graph graph) except -1 nogil:
        """Weights are multiples of a power of two, so these sums are exact in any order."""
        cdef size_t edge
        cdef int which
        cdef uint32_t* ends
        cdef double* strengths
        for which in range(2):
            self._strengths[which].assign(graph.side(which).index.ids.size(), 0)
            strengths, ends = self._strengths[which].data(), graph.side(which).ends.data()
            for edge in range(graph.edges.size()):
                strengths[ends[edge]] += graph.edges[edge].weight * self.unit
        return 0

    cdef inline double _importance_of(self, Graph graph, size_t edge) noexcept nogil:
        return self._importance(
            graph.left.ends[edge], graph.right.ends[edge], graph.edges[edge].weight * self.unit
        )

    cdef inline uint64_t _hash_of(self, Graph graph, size_t edge) noexcept nogil:
        return hash_edge(
            self.salt,
            graph.left.index.ids[graph.left.ends[edge]],
            graph.right.index.ids[graph.right.ends[edge]],
        )


cdef inline int32_t round_up(double units) noexcept nogil:
    cdef int32_t whole = <int32_t>units if 1 <= units < 1e9 else 1 if units < 1 else 1000000000
    return whole + (whole < units)


cdef double solve_scale(vector[double]& reach, double kept) noexcept nogil:
    """The factor at which min(1, factor * reach) sums to `kept`.

    The sum is concave in the factor, so Newton's method closes in from below.
    """
    cdef double free, capped, scale = 0
    cdef size_t at
    cdef int _step
    for _step in range(8):
        free = capped = 0
        for at in range(reach.size()):
            capped += scale * reach[at] >= 1
            free += reach[at] * (scale * reach[at] < 1)
        if capped + scale * free > 0.998 * kept:
            break
        scale = (kept - capped) / free
    return scale
