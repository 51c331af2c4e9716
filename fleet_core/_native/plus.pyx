"""FleetPlus: a running estimate behind a gate, over a sample that favours important edges."""

from libc.math cimport ceil, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libcpp.vector cimport vector

from .coins cimport hash_edge, toss
from .cpu cimport prefetch
from .gate cimport Gate, bar_of, passes, register_of, weight_of
from .graph cimport LEFT, RIGHT, Edge, Graph
from .index cimport ABSENT, find, may_hold
from .kernel cimport Kernel, ask
from .running cimport CHUNK, GAIN, RunningSample

cdef enum:
    REGISTERS_PER_EDGE = 12
    HEAVIEST = 2048  # Weights are whole multiples of a unit, and about this many at most.

cdef double P[16]
def tune(values):
    for i, v in enumerate(values):
        P[i] = v
tune([0.2, 0.5, 0, 1, 12, 0, 0, 0])
from libc.math cimport pow

cdef class PlusSample(RunningSample):
    cdef public Gate gate  # None while every edge fits.
    cdef public double base  # An edge's target chance is base + slope * importance.
    cdef public double slope
    cdef vector[double] _arrival_weights  # By query.
    cdef vector[vector[double]] _strengths  # By side and vertex: the weights of its held edges.
    cdef vector[vector[double]] _degrees

    def __init__(self, salt, max_edges, gamma):
        self._strengths.resize(2)
        self._degrees.resize(2)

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

    @property
    def arrival_weight(self):
        return self.gain_unit * GAIN

    def load_gate(self, registers, floor):
        if len(registers) != REGISTERS_PER_EDGE * self.max_edges:
            raise ValueError("the gate has the wrong size")
        self.open_gate()
        self.gate.load(registers, floor)

    def open_gate(self):
        self.gate = Gate(int(P[4] * self.max_edges))

    cdef int _hold(self, Graph graph, int64_t left_id, int64_t right_id) except -1 nogil:
        """While every edge fits, the sample itself is the gate."""
        cdef int64_t left = find(&graph.left.index, left_id)
        cdef int64_t right = find(&graph.right.index, right_id)
        cdef size_t edge
        if left != ABSENT and right != ABSENT:
            if graph.find_edge(left, right) != ABSENT:
                return 0
            self._ask(left, right, 1)
        self._admit(left_id, right_id, left, right, 1, 1)
        if graph.size > self.max_edges:
            with gil:
                self.open_gate()
            for edge in range(graph.size):
                passes(self.gate, self._hash_of(graph, edge))
            self._thin(graph, weight_of(self.gate))
        return 0

    cdef int _take(
        self, Gate gate, const int64_t* left, const int64_t* right, size_t size
    ) except -1 nogil:
        cdef uint64_t[CHUNK] hashes
        cdef uint32_t[CHUNK] rows
        cdef double[CHUNK] weights
        cdef uint64_t salt = self.salt, bar = bar_of(gate)
        cdef size_t at, count = 0, passed = 0
        for at in range(size):
            hashes[count] = hash_edge(salt, left[at], right[at])
            rows[count] = at
            count += hashes[count] <= bar
        for at in range(count):
            prefetch(register_of(gate, hashes[at]))
        for at in range(count):
            hashes[passed] = hashes[at]
            rows[passed] = rows[at]
            weights[passed] = weight_of(gate)
            passed += passes(gate, hashes[at])
        for at in range(passed):
            self._arrive(self.graph, left[rows[at]], right[rows[at]], hashes[at], weights[at])
        return 0

    cdef inline int _arrive(
        self, Graph graph, int64_t left_id, int64_t right_id, uint64_t edge_hash, double weight
    ) except -1 nogil:
        """Count what a first sighting closes, then toss for its place in the sample."""
        cdef int64_t left = find(&graph.left.index, left_id)
        cdef int64_t right = find(&graph.right.index, right_id)
        cdef double units, chance, coin = toss(edge_hash, 0)
        if left != ABSENT and right != ABSENT:
            self._ask(left, right, weight)
        chance = self.base + self.slope * self._importance(left, right, 0)
        if left != ABSENT:
            self._degrees[LEFT][left] += weight
        if right != ABSENT:
            self._degrees[RIGHT][right] += weight
        if coin < weight * chance:
            units = ceil(max(weight, 1 / chance) / self.unit)
            if coin * units * self.unit < weight:
                self._admit(left_id, right_id, left, right, <int32_t>units, weight)
                while graph.size > self.max_edges:
                    self._thin(graph, weight)
        return 0

    cdef inline double _importance(self, int64_t left, int64_t right, double own) noexcept nogil:
        cdef double a = 0, b = 0, da = 0, db = 0
        if left != ABSENT:
            a = self._strengths[LEFT][left] - own
            da = self._degrees[LEFT][left]
        if right != ABSENT:
            b = self._strengths[RIGHT][right] - own
            db = self._degrees[RIGHT][right]
        a = (1 - P[2]) * a + P[2] * da + P[3] + P[5] / self.rate
        b = (1 - P[2]) * b + P[2] * db + P[3] + P[5] / self.rate
        if P[1] == 0.5:
            return sqrt(a * b)
        return pow(a * b, P[1])

    cdef inline int _ask(self, uint32_t left, uint32_t right, double weight) except -1 nogil:
        self._arrival_weights.push_back(weight)
        return ask(
            self.kernel, left, right, self.graph.edges.size(), <int32_t>(weight / self.gain_unit + 0.5)
        )

    cdef int _admit(
        self, int64_t left_id, int64_t right_id, int64_t left, int64_t right, int32_t units, double weight
    ) except -1 nogil:
        if left == ABSENT:
            left = self.add_vertex(LEFT, left_id)
            self._strengths[LEFT].push_back(0)
            self._degrees[LEFT].push_back(0)
        elif not self.thinnings:
            self._degrees[LEFT][left] += 1
        if right == ABSENT:
            right = self.add_vertex(RIGHT, right_id)
            self._strengths[RIGHT].push_back(0)
            self._degrees[RIGHT].push_back(0)
        elif not self.thinnings:
            self._degrees[RIGHT][right] += 1
        self._strengths[LEFT][left] += units * self.unit
        self._strengths[RIGHT][right] += units * self.unit
        self.graph.add_edge(left, right, units)
        return 0

    cdef int forget_vertices(self, int which, vector[uint32_t]& kept) except -1 nogil:
        cdef size_t at
        RunningSample.forget_vertices(self, which, kept)
        for at in range(kept.size()):
            self._degrees[which][at] = self._degrees[which][kept[at]]
        self._degrees[which].resize(kept.size())
        return 0

    cdef int _flush(self, Kernel kernel) except -1 nogil:
        cdef size_t query
        cdef double weight
        kernel.run(self.graph)
        for query in range(kernel.queries.size()):
            if kernel.answers[query].paths:
                weight = self._arrival_weights[query]
                self.credit_arrival(query, self.count(query, weight), weight)
        kernel.queries.clear()
        self._arrival_weights.clear()
        return 0

    cdef int _thin(self, Graph graph, double arrival_weight) except -1 nogil:
        """Lower the chances towards their targets, and toss for each edge."""
        cdef size_t edge, size = graph.size
        cdef vector[double] targets, weights
        cdef vector[int32_t] units
        cdef double scale, heavier, unit = 1.0 / HEAVIEST, mean = 0, heaviest = 0, chances = 0
        self._flush(self.kernel)
        self.thinnings += 1
        targets.resize(size)
        weights.resize(size)
        units.resize(size)
        for edge in range(size):
            weights[edge] = graph.edges[edge].weight * self.unit
            targets[edge] = self._importance(graph.left.ends[edge], graph.right.ends[edge], weights[edge])
            mean += targets[edge]
            heaviest = max(heaviest, weights[edge])
        if P[6]:
            mean = 0
            scale = 0
            for edge in range(size):
                mean += targets[edge] * weights[edge]
                scale += weights[edge]
            mean *= size / scale
        self.base = P[0]
        self.slope = (1 - P[0]) * size / mean if mean else 0
        for edge in range(size):
            targets[edge] = self.base + self.slope * targets[edge]
        scale = solve_scale(targets, weights, (self.gamma + P[7]) * size)
        self.base *= scale
        self.slope *= scale
        while unit * HEAVIEST < max(heaviest, 1 / self.base, arrival_weight):
            unit *= 2
        for edge in range(size):
            heavier = ceil(max(weights[edge], 1 / (scale * targets[edge])) / unit)
            chances += 1 / (heavier * unit)
            if toss(self._hash_of(graph, edge), self.thinnings) * heavier * unit < weights[edge]:
                units[edge] = <int32_t>heavier
        self.rate = chances / size
        self.reweigh(units, unit, arrival_weight / GAIN)
        return self._sum_strengths(graph)

    cdef int _sum_strengths(self, Graph graph) except -1 nogil:
        cdef size_t edge
        cdef int which
        cdef uint32_t* ends
        for which in range(2):
            self._strengths[which].assign(graph.side(which).index.ids.size(), 0)
            self._degrees[which].resize(graph.side(which).index.ids.size(), 0)
            ends = graph.side(which).ends.data()
            for edge in range(graph.edges.size()):
                self._strengths[which][ends[edge]] += graph.edges[edge].weight * self.unit
        return 0

    cdef inline uint64_t _hash_of(self, Graph graph, size_t edge) noexcept nogil:
        return hash_edge(
            self.salt,
            graph.left.index.ids[graph.left.ends[edge]],
            graph.right.index.ids[graph.right.ends[edge]],
        )


cdef double solve_scale(vector[double]& targets, vector[double]& weights, double kept) noexcept nogil:
    """The factor on the targets that keeps about `kept` edges, given that no chance can rise.

    The number kept is concave in the factor, so Newton's method closes in from below.
    """
    cdef double reach, free, capped, scale = 0
    cdef size_t edge
    cdef int _step
    for _step in range(8):
        free = capped = 0
        for edge in range(targets.size()):
            reach = targets[edge] * weights[edge]
            capped += scale * reach >= 1
            free += reach * (scale * reach < 1)
        if capped + scale * free > 0.998 * kept:
            break
        scale = (kept - capped) / free
    return scale
