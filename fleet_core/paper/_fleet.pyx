"""Fleet2 and Fleet3: a running estimate over a uniform sample, with removals."""

cimport cython
from libc.stdint cimport int8_t, int32_t, int64_t, uint32_t, uint64_t

from fleet_core.running._blocks cimport GAIN, Phase
from fleet_core._native.coins cimport coin_from, hash_edges, threshold_of
from fleet_core._native.cpu cimport dispatch
from fleet_core._native.graph cimport Removal
from fleet_core._native.nonzero cimport select_nonzero
from fleet_core._native.pages cimport vector
from fleet_core._native.queries cimport Query
from fleet_core.running._sample cimport (
    REMOVED, SLICE, Rows, RunningSample, Slice, append_edge, hold_vertex,
)
from fleet_core.running._vertices cimport VertexTable, find_vertex, prefetch_vertices

cdef enum:
    GROUP = 256  # Rows whose vertices are fetched together.
    BITS_SHIFT = 2  # A Bloom filter has 2^2 bits for each bucket of its side's table.


cdef cppclass Bloom:  # Has one bit set for each held vertex of a side, and fits the cache.
    vector[uint32_t] words
    uint64_t multiplier
    int shift


@cython.final
cdef class FleetSample(RunningSample):
    """Holds the edges whose coin is under the rate, which falls by `gamma` when it overflows.

    With `counts_all` (Fleet3) every arrival is a query. Without (Fleet2), only the sampled ones.
    """

    cdef bint _counts_all
    cdef uint64_t _threshold
    cdef Bloom _left_bloom
    cdef Bloom _right_bloom
    cdef bint _blooms_are_fresh
    cdef public int64_t repeats  # Of sampled edges.
    cdef public int64_t removed  # Sampled edges removed since the sample was last compacted.
    cdef public bint has_removals

    def __init__(self, salt, max_edges, gamma, counts_all):
        self._counts_all = counts_all

    def update(self, const int64_t[::1] left, const int64_t[::1] right, const int8_t[::1] change):
        cdef Rows rows = Rows(&left[0], &right[0], NULL, left.shape[0])
        cdef size_t row
        if change is not None:
            rows.change = &change[0]
            for row in range(rows.size):
                self.has_removals |= rows.change[row] < 0
        self._threshold = threshold_of(self.phase.rate)
        self.apply(rows)

    cdef void scan(self, Slice* out) noexcept nogil:
        """Pick the rows that may be sampled."""
        cdef uint64_t[SLICE] hashes
        cdef uint64_t threshold = threshold_of(out.rate)
        cdef uint32_t[SLICE] is_under
        cdef size_t at, picked
        hash_edges(self.salt, out.rows.left, out.rows.right, hashes, out.rows.size)
        for at in range(out.rows.size):
            is_under[at] = coin_from(hashes[at]) < threshold
        picked = select_nonzero(is_under, out.rows.size, out.places)
        for at in range(picked):
            out.hashes[at] = hashes[out.places[at]]
            out.lefts[at] = out.rows.left[out.places[at]]
            out.rights[at] = out.rows.right[out.places[at]]
        out.places[picked] = SLICE
        out.picked = picked

    cdef int take(self, Slice* rows) except -1 nogil:
        cdef uint32_t[SLICE] closing
        cdef uint32_t* places = rows.places
        cdef size_t start = 0, picked = 0, count = rows.picked
        if self._counts_all:
            places, count = closing, self._pick_closing(rows, closing)
        while start < count:
            picked = self._arrive(rows, places + start, min(<size_t>GROUP, count - start), picked)
            start += GROUP
        return 0

    cdef Py_ssize_t _pick_closing(self, Slice* rows, uint32_t* places) except -1 nogil:
        """A row can close a path only if both its ends are held, or are about to be."""
        cdef Bloom* lefts = &self._left_bloom
        cdef Bloom* rights = &self._right_bloom
        cdef size_t at
        if not self._blooms_are_fresh or lefts.shift + BITS_SHIFT != self.lefts.shift:
            fill_bloom(lefts, &self.lefts)
        if not self._blooms_are_fresh or rights.shift + BITS_SHIFT != self.rights.shift:
            fill_bloom(rights, &self.rights)
        self._blooms_are_fresh = True
        for at in range(rows.picked):
            add_to_bloom(lefts, rows.lefts[at])
            add_to_bloom(rights, rows.rights[at])
        return dispatch(pick_in_both(lefts, rights, rows.rows, places))

    cdef Py_ssize_t _arrive(
        self, Slice* rows, uint32_t* places, size_t count, size_t picked
    ) except -1 nogil:
        """Apply the rows at these places. `picked` moves on through those that the scan picked."""
        cdef int64_t[GROUP] lefts, rights
        cdef Query[GROUP] queries
        cdef Query* query
        cdef size_t at, start = 0
        cdef int sign = 1
        for at in range(count):
            lefts[at], rights[at] = rows.rows.left[places[at]], rows.rows.right[places[at]]
        prefetch_vertices(&self.lefts, lefts, count)
        prefetch_vertices(&self.rights, rights, count)
        for at in range(count):
            if rows.rows.change:
                sign = rows.rows.change[places[at]]
            query = &queries[at]
            query.left = find_vertex(&self.lefts, lefts[at])
            query.right = find_vertex(&self.rights, rights[at])
            query.moment, query.gain = self.edges.size(), sign * GAIN * self._counts_all
            if places[at] != rows.places[picked]:
                continue
            picked += 1
            if coin_from(rows.hashes[picked - 1]) >= self._threshold:
                continue
            if sign > 0:
                query.gain = GAIN * self._add(rows, picked - 1, query.left, query.right)
            else:
                query.gain = -GAIN * self._remove(rows.hashes[picked - 1], query.left, query.right)
                query.moment = self.edges.size()
            if self.size > self.max_edges or self.removed > <int64_t>self.max_edges:
                self._ask(queries + start, at + 1 - start)
                self._make_room()
                start = at + 1
        self._ask(queries + start, count - start)
        return picked

    cdef int _ask(self, Query* queries, size_t count) except -1 nogil:
        """Queue the queries that have a gain, and whose ends were both held."""
        cdef uint32_t[GROUP] matters, asked
        cdef size_t at, first = self.block.queries.size()
        for at in range(count):
            matters[at] = min(queries[at].left, queries[at].right, <uint32_t>queries[at].gain)
        count = select_nonzero(matters, count, asked)
        self.block.queries.resize(first + count)
        for at in range(count):
            self.block.queries[first + at] = queries[asked[at]]
        return 0

    cdef inline int _add(
        self, Slice* rows, size_t at, uint32_t left, uint32_t right
    ) except -1 nogil:
        """Returns whether the edge is new."""
        cdef uint32_t* link = self.find_edge(rows.hashes[at], left, right)
        if link[0]:
            self.repeats += 1
            return False
        left = hold_vertex(&self.lefts, &self.block.left, rows.lefts[at], left)
        right = hold_vertex(&self.rights, &self.block.right, rows.rights[at], right)
        append_edge(self, rows.hashes[at], left, right, 1)
        link[0] = self.edges.size()
        return True

    cdef int _remove(self, uint64_t edge_hash, uint32_t left, uint32_t right) except -1 nogil:
        """Cancel an edge with its opposite, as graph.pxd describes. Returns whether it was held."""
        cdef uint32_t* link = self.find_edge(edge_hash, left, right)
        cdef Removal removal = Removal(link[0] - 1, opposite=self.edges.size())
        if not link[0]:
            return False
        link[0] = self.edges[removal.edge].next
        append_edge(self, edge_hash, left, right, -1)
        self.edges[removal.edge].next = self.edges[removal.opposite].next = REMOVED
        self.block.removals.push_back(removal)
        self.size -= 2
        self.removed += 1
        return True

    cdef int _make_room(self) except -1 nogil:
        """Thin the sample while it overflows, or else free what removed edges have left behind."""
        cdef Phase phase = self.phase
        cdef size_t edge
        cdef int32_t* weights
        while self.size > self.max_edges or self.removed:
            if self.size > self.max_edges:
                phase.thinnings += 1
                phase.rate *= self.gamma
                phase.unit = 1 / phase.rate
                phase.gain_unit = (1 if self._counts_all else phase.unit) / GAIN
                self._threshold = threshold_of(phase.rate)
            self.block.weights.resize(self.edges.size())
            weights = self.block.weights.data()
            for edge in range(self.edges.size()):
                weights[edge] = (
                    (coin_from(self.edges[edge].hash) < self._threshold)
                    & (self.edges[edge].next != REMOVED)
                )
            self.compact(phase)
            self.removed = 0
        self._blooms_are_fresh = False
        return 0


cdef inline void add_to_bloom(Bloom* bloom, int64_t id) noexcept nogil:
    cdef uint64_t bit = (<uint64_t>id * bloom.multiplier) >> bloom.shift
    bloom.words[bit >> 5] |= 1U << (bit & 31)


cdef inline uint32_t is_in_bloom(Bloom* bloom, int64_t id) noexcept nogil:
    cdef uint64_t bit = (<uint64_t>id * bloom.multiplier) >> bloom.shift
    return (bloom.words[bit >> 5] >> (bit & 31)) & 1


cdef int fill_bloom(Bloom* bloom, VertexTable* table) except -1 nogil:
    cdef size_t number
    bloom.multiplier, bloom.shift = table.multiplier, table.shift - BITS_SHIFT
    bloom.words.assign((table.buckets.size() << BITS_SHIFT) // 32, 0)
    for number in range(1, table.vertices.size()):  # Ids that have left do no harm.
        add_to_bloom(bloom, table.vertices[number].id)
    return 0


cdef inline size_t pick_in_both(
    Bloom* lefts, Bloom* rights, Rows rows, uint32_t* places
) noexcept nogil:
    cdef uint32_t[SLICE] in_both
    cdef size_t at
    for at in range(rows.size):
        in_both[at] = is_in_bloom(lefts, rows.left[at]) & is_in_bloom(rights, rows.right[at])
    return select_nonzero(in_both, rows.size, places)
