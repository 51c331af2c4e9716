"""FleetPlus: a running estimate of first sightings, over a sample that favours important edges.

Whatever chances are chosen here, the estimate stays unbiased, so long as each is settled before its
coin is tossed and a survivor's weight grows to match. The choice decides only the variance.
"""

cimport cython
from libc.math cimport ceil, fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from fleet_core.running._blocks cimport GAIN, Phase
from fleet_core._native.coins cimport hash_edge, hash_edges, toss
from fleet_core._native.cpu cimport dispatch, larger
from fleet_core._native.nonzero cimport select_nonzero
from fleet_core._native.queries cimport Query
from fleet_core.running._sample cimport (
    SLICE, HeldEdge, Rows, RunningSample, Slice, append_edge, hold_vertex,
)
from ._sightings cimport SightingFilter
from fleet_core.running._vertices cimport NOT_HELD, find_vertex, prefetch_vertices

cdef enum:
    REGISTERS_PER_EDGE = 12
    UNITS = 2048  # The heaviest edge weighs at most this many units as a phase begins.
    GROUP = 256  # Arrivals, or held edges, that go through each loop together.
    SURVEYED = 2048  # About this many edges stand for the sample when its chances are planned.

    # Edges often come in runs of one vertex: a basket, a session, a sorted file. Those close
    # butterflies with each other at once, so they enter with this many times the mean chance.
    RUN_BOOST = 3

cdef double EVEN_SHARE = 0.2  # This much of the sample is spread evenly; the rest, by importance.


@cython.final
cdef class PlusSample(RunningSample):
    cdef readonly SightingFilter filter  # None while every edge fits.
    cdef public double base  # An edge's target chance is base + slope * sqrt(degrees_of(edge)).
    cdef public double slope
    cdef public int64_t last_left  # The last edge that passed the filter.
    cdef public int64_t last_right
    cdef int32_t _most_units  # On any held edge.

    def __sizeof__(self):
        filter_bytes = 0 if self.filter is None else REGISTERS_PER_EDGE * self.max_edges
        return RunningSample.__sizeof__(self) + filter_bytes

    def update(self, const int64_t[::1] left, const int64_t[::1] right):
        self.apply(Rows(&left[0], &right[0], NULL, left.shape[0]))

    def load(self, *columns):
        RunningSample.load(self, *columns)
        cdef HeldEdge edge
        for edge in self.edges:
            self._strengthen(edge.left, edge.right, edge.weight * self.phase.unit)
            self._most_units = max(self._most_units, edge.weight)

    def load_filter(self, registers, floor):
        if <size_t>len(registers) != REGISTERS_PER_EDGE * self.max_edges:
            raise ValueError("the filter has the wrong size")
        self.filter = SightingFilter(len(registers))
        self.filter.load(registers, floor)

    cdef int feed(self, Rows batch) except -1 nogil:
        cdef size_t row = 0
        while row < batch.size and not self.phase.thinnings:
            self._hold(batch.left[row], batch.right[row])
            row += 1
        batch = Rows(batch.left + row, batch.right + row, NULL, batch.size - row)
        return RunningSample.feed(self, batch)

    cdef int _hold(self, int64_t left_id, int64_t right_id) except -1 nogil:
        """While every edge fits, the sample itself tells which are new."""
        cdef uint64_t edge_hash = hash_edge(self.salt, left_id, right_id)
        cdef uint32_t left = find_vertex(&self.lefts, left_id)
        cdef uint32_t right = find_vertex(&self.rights, right_id)
        cdef uint32_t* link = self.find_edge(edge_hash, left, right)
        if link[0]:
            return 0
        if left != NOT_HELD and right != NOT_HELD:
            self.block.queries.push_back(Query(left, right, self.size, GAIN))
        self._admit(edge_hash, left_id, right_id, left, right, 1)
        link[0] = self.size
        if self.size > self.max_edges:
            self._start_filter()
            self._thin(self.filter.next_weight())
            self.buckets.shrink_to_fit()
        return 0

    cdef int _start_filter(self) except -1 nogil:
        cdef uint64_t[GROUP] hashes
        cdef uint32_t[GROUP] places
        cdef double[GROUP] weights
        cdef size_t edge
        with gil:
            self.filter = SightingFilter(REGISTERS_PER_EDGE * self.max_edges)
        for edge in range(self.size):
            hashes[edge % GROUP] = self.edges[edge].hash
            if (edge + 1) % GROUP == 0 or edge + 1 == self.size:
                self.filter.sift(hashes, edge % GROUP + 1, places, weights)
        return 0

    cdef void scan(self, Slice* out) noexcept nogil:
        """Pick the first sightings. An arrival may enter if its chance is above its `draw`."""
        cdef uint64_t[SLICE] hashes
        hash_edges(self.salt, out.rows.left, out.rows.right, hashes, out.rows.size)
        out.picked = self.filter.sift(hashes, out.rows.size, out.places, out.weights)
        dispatch(list_arrivals(out, hashes))

    cdef int take(self, Slice* rows) except -1 nogil:
        cdef size_t at = 0
        while at < rows.picked:
            at = self._arrive(rows, at, min(at + GROUP, rows.picked))
            self._thin(rows.weights[at - 1])
        return 0

    cdef Py_ssize_t _arrive(self, Slice* rows, size_t at, size_t stop) except -1 nogil:
        """Ask what each arrival closes, and toss for its place, until the sample overflows.

        Returns where it stopped. Whether a vertex is held is a toss-up, so nothing branches on it.
        """
        cdef Query[GROUP] queries
        cdef double[2] least = [self.phase.rate, self.phase.rate * RUN_BOOST]
        cdef double excess, base = self.base, squared_slope = self.slope * self.slope
        cdef int64_t last_left = self.last_left, last_right = self.last_right
        cdef size_t start = at
        cdef uint32_t left, right
        cdef bint in_run
        prefetch_vertices(&self.lefts, rows.lefts + at, stop - at)
        prefetch_vertices(&self.rights, rows.rights + at, stop - at)
        while at < stop:
            in_run = (rows.lefts[at] == last_left) | (rows.rights[at] == last_right)
            last_left, last_right = rows.lefts[at], rows.rights[at]
            left, right = find_vertex(&self.lefts, last_left), find_vertex(&self.rights, last_right)
            queries[at - start].left, queries[at - start].right = left, right
            queries[at - start].moment = self.size
            excess = rows.draws[at] - base
            if (
                rows.draws[at] < least[in_run]
                or excess * fabs(excess) <= squared_slope * self._degrees(left, right, 0)
            ):
                self._offer(rows, at, left, right, least[in_run])
                if self.size > self.max_edges:
                    stop = at + 1
            at += 1
        self.last_left, self.last_right = last_left, last_right
        self._ask(queries, rows.weights + start, at - start)
        return at

    cdef inline int _ask(self, Query* queries, double* weights, size_t count) except -1 nogil:
        """Queue the arrivals whose ends are both held."""
        cdef uint32_t[GROUP] ends_held, asked
        cdef size_t at, first = self.block.queries.size()
        for at in range(count):
            ends_held[at] = min(queries[at].left, queries[at].right) != NOT_HELD
        count = select_nonzero(ends_held, count, asked)
        self.block.queries.resize(first + count)
        self.block.arrival_weights.resize(first + count)
        for at in range(count):
            self.block.arrival_weights[first + at] = weights[asked[at]]
            self.block.queries[first + at] = queries[asked[at]]
            self.block.queries[first + at].gain = round_up(
                weights[asked[at]] / self.phase.gain_unit - 0.5
            )
        return 0

    cdef inline int _offer(
        self, Slice* rows, size_t at, uint32_t left, uint32_t right, double least
    ) except -1 nogil:
        cdef double chance = self.base + self.slope * sqrt(self._degrees(left, right, 0))
        cdef double coin = toss(rows.hashes[at], 0), weight = rows.weights[at]
        cdef int32_t units
        chance = larger(chance, least)
        if coin < weight * chance:  # Rounding up to whole units can only lower the chance.
            units = round_up(larger(weight, 1 / chance) * (1 / self.phase.unit))
            if coin * units * self.phase.unit < weight:
                self._admit(rows.hashes[at], rows.lefts[at], rows.rights[at], left, right, units)
        return 0

    cdef inline int _admit(
        self, uint64_t edge_hash, int64_t left_id, int64_t right_id, uint32_t left, uint32_t right,
        int32_t units,
    ) except -1 nogil:
        left = hold_vertex(&self.lefts, &self.block.left, left_id, left)
        right = hold_vertex(&self.rights, &self.block.right, right_id, right)
        self._strengthen(left, right, units * self.phase.unit)
        self._most_units = max(self._most_units, units)
        return append_edge(self, edge_hash, left, right, units)

    cdef inline void _strengthen(self, uint32_t left, uint32_t right, double by) noexcept nogil:
        """Weights are multiples of a power of two, so these sums are exact in any order."""
        self.lefts.vertices[left].strength += by
        self.rights.vertices[right].strength += by

    cdef inline double _degrees(self, uint32_t left, uint32_t right, double own) noexcept nogil:
        """The product of the ends' estimated degrees, the edge itself counting as one."""
        cdef double lefts = self.lefts.vertices[left].strength - own
        cdef double rights = self.rights.vertices[right].strength - own
        return (lefts + 1) * (rights + 1)

    cdef int _thin(self, double arrival_weight) except -1 nogil:
        """While the sample overflows, lower each edge's chance to its target, and toss for it."""
        cdef Phase phase
        cdef double heaviest
        while self.size > self.max_edges:
            self._plan()
            heaviest = max(self._most_units * self.phase.unit, 1 / self.base, arrival_weight)
            phase = Phase(self.phase.thinnings + 1, 1.0 / UNITS, arrival_weight / GAIN, rate=0)
            while phase.unit * UNITS < heaviest:
                phase.unit *= 2
            self.block.weights.resize(self.size)
            dispatch(toss_for_edges(self, self.block.weights.data(), &phase))
            self._restate_strengths(self.block.weights.data(), phase.unit)
            self.compact(phase)
        return 0

    cdef void _restate_strengths(self, int32_t* units, double unit) noexcept nogil:
        """It goes down four columns at once, since each sum of a run would wait for the last."""
        cdef size_t row, column, at, size = self.size, rows = (size + 3) // 4
        cdef double old_unit = self.phase.unit
        cdef HeldEdge* edges = self.edges.data()
        for row in range(rows):
            for column in range(4):
                at = column * rows + row
                if at < size:
                    self._strengthen(
                        edges[at].left,
                        edges[at].right,
                        units[at] * unit - edges[at].weight * old_unit,
                    )

    cdef int _plan(self) except -1 nogil:
        """Set `base` and `slope` so that about `gamma` of the edges will stay."""
        cdef size_t at, stride = (self.size // SURVEYED) | 1, count = self.size // stride
        cdef double[2 * SURVEYED] reach, weights
        cdef double scale, total = 0
        cdef HeldEdge edge
        for at in range(count):
            edge = self.edges[at * stride]
            weights[at] = edge.weight * self.phase.unit
            reach[at] = sqrt(self._degrees(edge.left, edge.right, weights[at]))
            total += reach[at]
        self.slope = (1 - EVEN_SHARE) * count / total
        for at in range(count):
            reach[at] = (EVEN_SHARE + self.slope * reach[at]) * weights[at]
        scale = solve_scale(reach, count, self.gamma * count)
        self.base = EVEN_SHARE * scale
        self.slope *= scale
        return 0


cdef inline size_t list_arrivals(Slice* out, uint64_t* hashes) noexcept nogil:
    cdef size_t at
    for at in range(out.picked):
        out.lefts[at] = out.rows.left[out.places[at]]
        out.rights[at] = out.rows.right[out.places[at]]
        out.hashes[at] = hashes[out.places[at]]
        out.draws[at] = toss(out.hashes[at], 0)
    for at in range(out.picked):  # Low enough that no rounding turns away what `_offer` would take.
        out.draws[at] *= (1 - 1e-9) / out.weights[at]
    return 0


cdef inline size_t toss_for_edges(PlusSample sample, int32_t* units, Phase* phase) noexcept nogil:
    """Give the edges their weights in the next phase, or zero, and work out its rate.

    The arithmetic stands in loops of its own, so that the compiler does four edges at a time.
    """
    cdef double[GROUP] weights, squares, coins, targets, chances
    cdef double base = sample.base, slope = sample.slope, unit = phase.unit, least, total = 0
    cdef size_t at, size, first = 0
    cdef uint64_t turn = phase.thinnings
    cdef int32_t most = 0
    cdef HeldEdge* edges
    while first < sample.size:
        edges, size = &sample.edges[first], min(<size_t>GROUP, sample.size - first)
        for at in range(size):
            weights[at] = edges[at].weight * sample.phase.unit
            squares[at] = sample._degrees(edges[at].left, edges[at].right, weights[at])
        for at in range(size):
            least = 1 / (base + slope * sqrt(squares[at]))
            least = least if least > weights[at] else weights[at]
            targets[at] = ceil(clamp_units(least * (1 / unit)))
            chances[at] = 1 / (targets[at] * unit)
        for at in range(size):
            total += chances[at]
            coins[at] = toss(edges[at].hash, turn)
        for at in range(size):
            least = targets[at] if coins[at] * (targets[at] * unit) < weights[at] else 0
            units[first + at] = <int32_t>least
            most = max(most, <int32_t>least)
        first += size
    phase.rate, sample._most_units = total / sample.size, most
    return 0


cdef inline double clamp_units(double units) noexcept nogil:
    units = units if units < 1e9 else 1e9
    return units if units > 1 else 1


cdef inline int32_t round_up(double units) noexcept nogil:
    cdef double clamped = clamp_units(units)
    cdef int32_t whole = <int32_t>clamped
    return whole + (whole < clamped)


cdef double solve_scale(double* reach, size_t count, double kept) noexcept nogil:
    """The factor at which min(1, factor * reach) sums to `kept`.

    The sum is concave in the factor, so Newton's method closes in from below.
    """
    cdef double[2 * SURVEYED] uncapped
    cdef double free, scale = 0
    cdef size_t at, capped
    cdef int _step
    for _step in range(8):
        free = capped = 0
        for at in range(count):
            uncapped[at] = reach[at] if scale * reach[at] < 1 else 0
        for at in range(count):
            capped += uncapped[at] == 0
            free += uncapped[at]
        if capped + scale * free > 0.998 * kept:
            break
        scale = (kept - capped) / free
    return scale
