"""The graph of FleetRecent's sample. Its layout and invariants are in _graph.pxd."""

import numpy as np

from libc.stdint cimport INT64_MIN
from libc.string cimport memmove

from fleet_core._native.coins cimport hash_edge, mix
from fleet_core._native.cpu cimport prefetch
from fleet_core._native.footprint cimport footprint, index_footprint
from fleet_core._native.index cimport ABSENT, FILTER_SHIFT, find, number_of, prefetch_slot, rehash

cdef enum:
    WORD_SHIFT = 3  # The bit set has a word for every 2^3 slots of the table.
    CANDIDATES = 64  # Pairs that have passed the bit set are looked up this many at a time.
    AHEAD = 8  # A pass over the edges fetches what it will need this many edges later.
    FEWEST_TRIES = 2
    SURVEYED = 256

cdef uint64_t[2] MULTIPLIERS = [0x9E3779B97F4A7C15ULL, 0xD6E8FEB86659FD93ULL]


cdef struct Run:  # Links of one vertex that lie side by side.
    Link* links
    uint64_t size
    double weight  # Their mean.


cdef class WindowGraph:
    def __cinit__(self):
        self.rebuild()

    def __sizeof__(self):
        cdef size_t size = footprint(self.edges) + footprint(self.paths)
        cdef int which
        for which in range(2):
            size += footprint(self.sides[which].vertices) + footprint(self.sides[which].links)
            size += index_footprint(&self.sides[which].index)
        return object.__sizeof__(self) + size + footprint(self._slots) + footprint(self._bits)

    def columns(self, int64_t since):
        """The edges seen from this time on, oldest first: left ids, right ids, times, weights."""
        cdef size_t at, count = 0, first = self.first_since(since)
        integers = np.empty((3, min(self.size, self.edges.size() - first)), np.int64)
        weights = np.empty(integers.shape[1])
        cdef int64_t[:, ::1] out = integers
        cdef double[::1] weights_out = weights
        cdef HeldEdge* edge
        for at in range(first, self.edges.size()):
            edge = &self.edges[at]
            if edge.weight:
                out[0, count] = self.sides[LEFT].index.ids[edge.ends[LEFT]]
                out[1, count] = self.sides[RIGHT].index.ids[edge.ends[RIGHT]]
                out[2, count], weights_out[count] = edge.time, edge.weight
                count += 1
        return (*integers[:, :count], weights[:count])

    def heavy_weight(self, int64_t since):
        """The weight of the edges that most variance is from, among a window's oldest."""
        cdef size_t at = self.first_since(since), count = 0
        cdef double weight, squares = 0, cubes = 0
        while at < self.edges.size() and count < SURVEYED:
            weight = self.edges[at].weight
            squares += weight * weight
            cubes += weight * weight * weight
            count += weight > 0
            at += 1
        return cubes / squares if count else 1.0

    def load(
        self,
        uint64_t salt,
        const int64_t[::1] left,
        const int64_t[::1] right,
        const int64_t[::1] time,
        const double[::1] weights,
        size_t waiting,
    ):
        """Take back what `columns` gave. The last `waiting` edges have weight 1."""
        cdef HeldEdge edge
        cdef size_t at
        for at in range(<size_t>left.shape[0]):
            edge.ends[LEFT] = number_of(&self.sides[LEFT].index, left[at])
            edge.ends[RIGHT] = number_of(&self.sides[RIGHT].index, right[at])
            edge.time, edge.weight = time[at], weights[at]
            edge.label = hash_edge(salt, left[at], right[at])
            self.edges.push_back(edge)
        self.boundary = self.edges.size() - waiting
        self.rebuild()
        for at in range(self.edges.size()):
            if self.find_edge(self.edges[at].ends[LEFT], self.edges[at].ends[RIGHT]) != <int64_t>at:
                raise ValueError("an edge is listed twice")

    cdef void warm(self, const int64_t* left, const int64_t* right, size_t rows) noexcept nogil:
        """Fetch what adding these rows will read, so that the waits for memory overlap."""
        cdef uint32_t[2][BLOCK] ends
        cdef uint64_t pair
        cdef size_t at
        warm_side(&self.sides[LEFT], left, rows, ends[LEFT])
        warm_side(&self.sides[RIGHT], right, rows, ends[RIGHT])
        for at in range(rows):
            pair = hash_pair(ends[LEFT][at], ends[RIGHT][at])
            prefetch(&self._slots[pair >> self._shift])
            prefetch(&self._bits[pair >> self._shift >> WORD_SHIFT])

    cdef int make_room(self) except -1 nogil:
        """Call this before looking up an arrival's vertices, since it may renumber them."""
        return self.rebuild() if self.edges.size() >= self._room else 0

    cdef int64_t vertex(self, int which, int64_t id) except -1 nogil:
        """The number of a vertex, which is added if it is new."""
        cdef Side* side = &self.sides[which]
        cdef size_t number = number_of(&side.index, id)
        if number == side.vertices.size():
            side.vertices.resize(number + 1)
        return number

    cdef int64_t find_edge(self, uint32_t left, uint32_t right) noexcept nogil:
        if not may_hold(self._bits.data(), self._shift, hash_pair(left, right)):
            return ABSENT
        cdef int64_t edge = <int64_t>self._slots[self._slot(left, right)] - 1
        return edge if edge != ABSENT and self.edges[edge].weight else <int64_t>ABSENT

    cdef int add(self, HeldEdge edge) except -1 nogil:
        """Add a waiting edge that is not held."""
        cdef int which
        for which in range(2):
            append(&self.sides[which], edge.ends[which], edge.ends[1 - which], self.edges.size())
        edge.weight = 1
        self.edges.push_back(edge)
        self._enter(self.edges.size() - 1, False)
        self.size += 1
        self.waiting += 1
        self.weight += 1
        return 0

    cdef void remove(self, size_t edge) noexcept nogil:
        cdef HeldEdge* held = &self.edges[edge]
        cdef Vertex* vertex
        cdef int which
        for which in range(2):
            vertex = &self.sides[which].vertices[held.ends[which]]
            vertex.degree -= held.weight
            if edge < self.boundary:
                unlink(self.sides[which].links.data(), &vertex.start, &vertex.split, edge)
            else:
                unlink(self.sides[which].links.data(), &vertex.resume, &vertex.stop, edge)
        self.size -= 1
        self.waiting -= edge >= self.boundary
        self.weight -= held.weight
        held.weight = 0

    cdef void expire(self, int64_t before) noexcept nogil:
        while self.head < self.edges.size() and self.edges[self.head].time < before:
            look_ahead(self, self.head)
            if self.edges[self.head].weight:
                self.remove(self.head)
            self.head += 1

    cdef size_t oldest_waiting(self) noexcept nogil:
        """There must be one."""
        while not self.edges[self.boundary].weight:
            self.boundary += 1
        look_ahead(self, self.boundary)
        return self.boundary

    cdef void settle(self, float weight) noexcept nogil:
        """Keep the oldest waiting edge, at this weight."""
        cdef HeldEdge* held = &self.edges[self.oldest_waiting()]
        cdef Vertex* vertex
        cdef int which
        for which in range(2):
            vertex = &self.sides[which].vertices[held.ends[which]]
            self.sides[which].links[vertex.split] = self.sides[which].links[vertex.resume]
            vertex.split += 1
            vertex.resume += 1
            vertex.degree += <double>weight - 1
        held.weight = weight
        self.weight += <double>weight - 1
        self.waiting -= 1
        self.boundary += 1

    cdef size_t first_since(self, int64_t time) noexcept nogil:
        cdef size_t middle, low = self.head, high = self.edges.size()
        while low < high:
            middle = (low + high) // 2
            if self.edges[middle].time < time:
                low = middle + 1
            else:
                high = middle
        return low

    cdef int64_t find_paths(self, Search* search) except -1 nogil:
        """Sample the paths of three edges between two vertices. Returns how many it tried.

        A path is a link of each end, and a held edge between the vertices that those lead to.
        """
        cdef Run[2][2] runs  # By side: the settled links, and the waiting ones.
        cdef uint64_t stride, first, coins = mix(search.coins)
        cdef double worth = search.worth, factor = 1, degrees = degrees_of(self, search.ends)
        cdef int64_t tried = 0
        cdef int which, kinds
        cdef Run* lefts
        cdef Run* rights
        self.paths.clear()
        if degrees < FEWEST_TRIES * worth:  # Too little to be worth setting out for every time.
            factor = FEWEST_TRIES * worth / degrees
            if <int64_t>(coins >> 11) * factor >= 9007199254740992.0:
                return 0
            worth /= factor
        for which in range(2):
            list_runs(self, which, search, runs[which])
        for kinds in range(4):
            lefts, rights = &runs[LEFT][kinds & 1], &runs[RIGHT][kinds >> 1]
            if lefts.size and rights.size:
                stride = <int64_t>min(worth / (lefts.weight * rights.weight), 4e9) + 1
                coins = mix(coins + 1)
                first = (coins >> 32) * stride >> 32
                if first < lefts.size * rights.size:
                    tried += try_pairs(self, lefts, rights, first, stride, stride * factor)
        return tried

    cdef int rebuild(self) except -1 nogil:
        """Close the gaps, and forget the vertices without edges. Weights may have been changed."""
        cdef size_t at, kept = 0, settled = 0
        cdef int which, bits = 4
        cdef uint32_t* ends
        self.weight = 0
        for at in range(self.head, self.edges.size()):
            self.weight += self.edges[at].weight
            settled += (self.edges[at].weight != 0) & (at < self.boundary)
            self.edges[kept] = self.edges[at]
            kept += self.edges[at].weight != 0
        self.edges.resize(kept)
        self.head, self.boundary, self.size, self.waiting = 0, settled, kept, kept - settled
        for which in range(2):
            renumber(&self.sides[which], self.edges, which)
        for which in range(2):
            self._relink(which)
        self._room = 2 * kept + 16
        while (1ULL << bits) < 3 * self._room // 2:
            bits += 1
        self._shift = 64 - bits
        self._slots.assign(1ULL << bits, 0)
        self._bits.assign(1ULL << (bits - WORD_SHIFT), 0)
        for at in range(kept):
            self._enter(at, True)
            if at + 2 * AHEAD < kept:
                ends = self.edges[at + 2 * AHEAD].ends
                prefetch(&self._slots[hash_pair(ends[LEFT], ends[RIGHT]) >> self._shift])
        return 0

    cdef int _relink(self, int which) except -1 nogil:
        cdef Side* side = &self.sides[which]
        cdef size_t at, links, start = 0
        cdef Vertex* vertex
        side.vertices.clear()
        side.vertices.resize(side.index.ids.size())
        for at in range(self.edges.size()):
            side.vertices[self.edges[at].ends[which]].limit += 1
        for at in range(side.vertices.size()):
            vertex = &side.vertices[at]
            links = vertex.limit
            vertex.start = vertex.split = vertex.resume = vertex.stop = start
            start += 2 * links
            vertex.limit = start
        side.links.resize(start)
        for at in range(self.edges.size()):
            if at + 2 * AHEAD < self.edges.size():
                prefetch(&side.vertices[self.edges[at + 2 * AHEAD].ends[which]])
                prefetch(&side.links[side.vertices[self.edges[at + AHEAD].ends[which]].stop])
            vertex = &side.vertices[self.edges[at].ends[which]]
            side.links[vertex.stop].other = self.edges[at].ends[1 - which]
            side.links[vertex.stop].edge = at
            vertex.degree += self.edges[at].weight
            vertex.stop += 1
            if at < self.boundary:
                vertex.split = vertex.resume = vertex.stop
        return 0

    cdef size_t _slot(self, uint32_t left, uint32_t right) noexcept nogil:
        cdef size_t slot = hash_pair(left, right) >> self._shift
        cdef HeldEdge* edge
        while self._slots[slot]:
            edge = &self.edges[self._slots[slot] - 1]
            if edge.ends[LEFT] == left and edge.ends[RIGHT] == right:
                break
            slot = (slot + 1) & (self._slots.size() - 1)
        return slot

    cdef void _enter(self, size_t edge, bint is_new) noexcept nogil:
        """Unless it `is_new` to the table, the edge takes the slot of its earlier copy."""
        cdef uint32_t left = self.edges[edge].ends[LEFT], right = self.edges[edge].ends[RIGHT]
        cdef uint64_t pair = hash_pair(left, right)
        cdef size_t slot = pair >> self._shift
        if is_new or not may_hold(self._bits.data(), self._shift, pair):
            while self._slots[slot]:
                slot = (slot + 1) & (self._slots.size() - 1)
        else:
            slot = self._slot(left, right)
        self._bits[pair >> self._shift >> WORD_SHIFT] |= bits_of(pair)
        self._slots[slot] = edge + 1


cdef inline void warm_side(
    Side* side, const int64_t* ids, size_t rows, uint32_t* numbers
) noexcept nogil:
    """Fetch these vertices and the ends of their links, and foretell their numbers."""
    cdef Index* index = &side.index
    cdef size_t at, following = index.ids.size()
    cdef uint64_t hashed
    cdef int64_t number
    for at in range(rows):
        prefetch_slot(index, ids[at])
        hashed = <uint64_t>ids[at] * index.multiplier
        prefetch(&index.filter[hashed >> (index.shift - FILTER_SHIFT) >> 6])
    for at in range(rows):
        number = index.slots[(<uint64_t>ids[at] * index.multiplier) >> index.shift]
        number -= number != 0
        prefetch(index.ids.data() + number)
        prefetch(side.vertices.data() + number)
    for at in range(rows):
        number = find(index, ids[at])
        if number == ABSENT:
            numbers[at] = following
            following += 1
        else:
            numbers[at] = number
            prefetch(side.links.data() + side.vertices[number].start)
            prefetch(side.links.data() + side.vertices[number].stop)


cdef inline void look_ahead(WindowGraph graph, size_t edge) noexcept nogil:
    """Fetch the vertices and links of the edges that will soon be tossed for, or expire."""
    cdef Vertex* vertex
    cdef Side* side
    cdef int which
    for which in range(2 if edge + 2 * AHEAD < graph.edges.size() else 0):
        side = &graph.sides[which]
        prefetch(&side.vertices[graph.edges[edge + 2 * AHEAD].ends[which]])
        vertex = &side.vertices[graph.edges[edge + AHEAD].ends[which]]
        prefetch(side.links.data() + (vertex.start if edge < graph.boundary else vertex.resume))


cdef inline uint64_t hash_pair(uint32_t left, uint32_t right) noexcept nogil:
    return left * MULTIPLIERS[LEFT] + right * MULTIPLIERS[RIGHT]


cdef inline uint64_t bits_of(uint64_t pair) noexcept nogil:
    """Two bits of one word let a fifth as many absent pairs pass as one would."""
    return 1ULL << (pair >> 26 & 63) | 1ULL << (pair >> 32 & 63)


cdef inline bint may_hold(uint64_t* bits, int shift, uint64_t pair) noexcept nogil:
    return not bits_of(pair) & ~bits[pair >> (shift + WORD_SHIFT)]


cdef inline void list_runs(WindowGraph graph, int which, Search* search, Run* runs) noexcept nogil:
    cdef Vertex* vertex = &graph.sides[which].vertices[search.ends[which]]
    cdef Link* links = graph.sides[which].links.data()
    cdef Run* run
    cdef uint64_t half, unknown
    cdef int kind
    runs[0].links, runs[0].size = links + vertex.start, vertex.split - vertex.start
    runs[1].links, runs[1].size = links + vertex.resume, vertex.stop - vertex.resume
    runs[0].weight = (vertex.degree - runs[1].size) / max(runs[0].size, <uint64_t>1)
    runs[1].weight = 1
    for kind in range(0 if search.since == INT64_MIN else 2):
        run = &runs[kind]
        unknown = run.size
        while unknown:
            half = (unknown + 1) // 2
            if graph.edges[run.links[half - 1].edge].time < search.since:
                run.links += half
                run.size -= half
                unknown -= half
            else:
                unknown = half - 1


cdef int64_t try_pairs(
    WindowGraph graph, Run* lefts, Run* rights, uint64_t first, uint64_t stride, double factor
) except -1 nogil:
    """Of all pairs of a link from each run, try number `first` and every `stride`-th after it."""
    cdef int few = rights.size < lefts.size, many = 1 - few
    cdef Run outer = rights[0] if few else lefts[0], inner = lefts[0] if few else rights[0]
    cdef uint64_t row_hash, multiplier = MULTIPLIERS[few], row = 0, column = first, tried = 0
    cdef uint64_t* bits = graph._bits.data()
    cdef int shift = graph._shift
    cdef Link[2][CANDIDATES] candidates  # By the side that the link is of.
    cdef Link near, far
    cdef size_t count = 0
    while True:
        row, column = row + column // inner.size, column % inner.size
        if row >= outer.size:
            break
        near = outer.links[row]
        row_hash = near.other * MULTIPLIERS[many]
        while column < inner.size and count < CANDIDATES:
            far = inner.links[column]
            candidates[few][count], candidates[many][count] = near, far
            count += may_hold(bits, shift, row_hash + far.other * multiplier)
            column += stride
            tried += 1
        if count == CANDIDATES:
            keep_paths(graph, candidates[LEFT], candidates[RIGHT], count, factor)
            count = 0
    keep_paths(graph, candidates[LEFT], candidates[RIGHT], count, factor)
    return tried


cdef int keep_paths(
    WindowGraph graph, Link* lefts, Link* rights, size_t count, double factor
) except -1 nogil:
    """Note each pair of links whose far ends are joined by a held edge."""
    cdef HeldEdge* edges = graph.edges.data()
    cdef int64_t middle
    cdef Path path
    cdef size_t at
    for at in range(count):
        middle = graph.find_edge(rights[at].other, lefts[at].other)
        if middle != ABSENT:
            path.edges[0], path.edges[1], path.edges[2] = lefts[at].edge, middle, rights[at].edge
            path.value = factor * edges[middle].weight * edges[lefts[at].edge].weight
            path.value *= edges[rights[at].edge].weight
            graph.paths.push_back(path)
    return 0


cdef inline int append(Side* side, uint32_t number, uint32_t other, uint32_t edge) except -1 nogil:
    cdef Vertex* vertex = &side.vertices[number]
    if vertex.stop == vertex.limit:
        relocate(side, vertex)
    side.links[vertex.stop].other = other
    side.links[vertex.stop].edge = edge
    vertex.stop += 1
    vertex.degree += 1
    return 0


cdef int relocate(Side* side, Vertex* vertex) except -1 nogil:
    """Move a vertex's links to the end of the array, with room for as many again."""
    cdef size_t settled = vertex.split - vertex.start, waiting = vertex.stop - vertex.resume
    cdef size_t start = side.links.size()
    side.links.resize(start + 2 * (settled + waiting + 1))
    cdef Link* links = side.links.data()
    memmove(links + start, links + vertex.start, settled * sizeof(Link))
    memmove(links + start + settled, links + vertex.resume, waiting * sizeof(Link))
    vertex.split = vertex.resume = start + settled
    vertex.start, vertex.stop, vertex.limit = start, start + settled + waiting, side.links.size()
    return 0


cdef inline void unlink(Link* links, uint32_t* start, uint32_t* stop, size_t edge) noexcept nogil:
    """Take an edge out of a run of links, by moving those on its shorter side."""
    cdef size_t middle, low = start[0], high = stop[0]
    if links[low].edge == edge:
        start[0] += 1
        return
    while high - low > 1:
        middle = (low + high) // 2
        if links[middle].edge <= edge:
            low = middle
        else:
            high = middle
    if low - start[0] < stop[0] - low:
        memmove(links + start[0] + 1, links + start[0], (low - start[0]) * sizeof(Link))
        start[0] += 1
    else:
        stop[0] -= 1
        memmove(links + low, links + low + 1, (stop[0] - low) * sizeof(Link))


cdef int renumber(Side* side, vector[HeldEdge]& edges, int which) except -1 nogil:
    """Keep the vertices that have an edge, in the order that they are in."""
    cdef vector[uint32_t] numbers
    cdef size_t at, kept = 0
    cdef uint32_t has_edge
    numbers.resize(side.index.ids.size())
    for at in range(edges.size()):
        numbers[edges[at].ends[which]] = True
    for at in range(numbers.size()):
        has_edge, numbers[at] = numbers[at], kept
        side.index.ids[kept] = side.index.ids[at]
        kept += has_edge
    side.index.ids.resize(kept)
    for at in range(edges.size()):
        edges[at].ends[which] = numbers[edges[at].ends[which]]
    return rehash(&side.index)
