# The graph in which rings are sought: adjacency lists that do not depend on the order of the edges.
#
# Vertices with too few neighbours to be in a ring are left out. The others are numbered by degree
# and then by id, and every list is sorted by those numbers. So each later sum has one order.

from libc.math cimport frexp
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memset
from libcpp.algorithm cimport sort

from fleet_core._native.coins cimport mix
from fleet_core._native.pages cimport vector


cdef cppclass Side:
    size_t total  # The vertices of the whole graph, with those that were left out.
    vector[int64_t] ids
    vector[uint32_t] degree  # In the whole graph.
    vector[double] log_degree
    vector[uint32_t] start  # Vertex v's neighbours are others[start[v]:start[v + 1]].
    vector[uint32_t] others


cdef cppclass Ends:
    # One end of every edge, while the graph is being built.
    vector[int64_t] ids  # By vertex. Vertex 0 is none, and has no edge.
    vector[uint32_t] vertex  # By edge.
    vector[uint32_t] degree  # By vertex, in the whole graph.
    vector[uint32_t] remaining  # By vertex, among the edges that remain.


cdef struct Rank:
    uint64_t key
    int64_t id
    uint32_t vertex


cdef inline double log(double x) noexcept nogil:
    """The natural logarithm, to nine digits. Unlike libm's, it has the same bits everywhere."""
    cdef int exponent
    cdef double fraction = frexp(x, &exponent)
    if fraction < 0.7071067811865476:
        fraction *= 2
        exponent -= 1
    cdef double z = (fraction - 1) / (fraction + 1), s = z * z
    cdef double series = 1 + s * (1 / 3.0 + s * (1 / 5.0 + s * (1 / 7.0 + s * (1 / 9.0))))
    return exponent * 0.6931471805599453 + 2 * z * series


cdef inline uint32_t either(bint condition, uint32_t a, uint32_t b) noexcept nogil:
    """`a if condition else b`, without the branch that Cython would make of it."""
    return b ^ ((a ^ b) & -<uint32_t>condition)


cdef inline int build(
    Side* sides, const int64_t* left, const int64_t* right, size_t edges, uint32_t least
) except -1 nogil:
    """Fill both sides from distinct edges, leaving out most vertices of degree under `least`."""
    cdef Ends ends[2]
    cdef size_t edge
    _number(&ends[0], left, edges)
    _number(&ends[1], right, edges)
    edges = _prune(&ends[0], &ends[1], least)
    _rank(&ends[0], &sides[0], edges)
    _rank(&ends[1], &sides[1], edges)
    cdef vector[uint32_t] free = sides[0].start
    for edge in range(edges):
        sides[0].others[free[ends[0].vertex[edge]]] = ends[1].vertex[edge]
        free[ends[0].vertex[edge]] += 1
    _transpose(&sides[0], &sides[1])
    _transpose(&sides[1], &sides[0])
    return 0


cdef inline int _number(Ends* ends, const int64_t* ids, size_t edges) except -1 nogil:
    """Number the ids in order of arrival. So many are new that a branch on it would mispredict."""
    cdef vector[uint32_t] table  # Open addressing, at most a quarter full. Zero where free.
    cdef size_t edge, slot, mask = 0, count = 0, start = 0, stop
    cdef uint32_t held
    cdef int64_t* known
    cdef uint32_t* slots
    ends.vertex.resize(edges)
    ends.ids.resize(1)
    cdef uint32_t* vertex = ends.vertex.data()
    while start < edges:
        stop = min(start + max(count // 4, <size_t>1024), edges)
        if 4 * (count + stop - start) > mask:
            mask = _make_room(&table, &ends.ids, count, max(count + stop - start, edges // 8))
        known, slots = ends.ids.data(), table.data()
        for edge in range(start, stop):
            known[0] = known[count + 1] = ids[edge]  # So a free slot matches too.
            slot = mix(ids[edge]) & mask
            while known[slots[slot]] != ids[edge]:
                slot = (slot + 1) & mask
            held = slots[slot]
            count += held == 0
            vertex[edge] = slots[slot] = either(held == 0, count, held)
        start = stop
    ends.ids.resize(count + 1)
    _count(ends, edges)
    ends.degree = ends.remaining
    return 0


cdef inline size_t _make_room(
    vector[uint32_t]* table, vector[int64_t]* ids, size_t count, size_t room
) except 0 nogil:
    """Build the table of `count` ids afresh, with room for more. Returns its mask."""
    cdef size_t vertex, slot, mask = 7
    while mask <= 4 * room:
        mask = 2 * mask + 1
    table.assign(mask + 1, 0)
    ids.resize(mask // 4 + 2)
    for vertex in range(1, count + 1):
        slot = mix(ids[0][vertex]) & mask
        while table[0][slot]:
            slot = (slot + 1) & mask
        table[0][slot] = vertex
    return mask


cdef inline int _count(Ends* ends, size_t edges) except -1 nogil:
    cdef size_t edge
    ends.remaining.assign(ends.ids.size(), 0)
    for edge in range(edges):
        ends.remaining[ends.vertex[edge]] += 1
    return 0


cdef inline Py_ssize_t _prune(Ends* left, Ends* right, uint32_t least) except -1 nogil:
    """Drop the edges of low degrees, for as long as that pays. Returns how many remain."""
    cdef size_t edge, before, kept = left.vertex.size()
    cdef uint32_t u, v
    while True:
        before, kept = kept, 0
        for edge in range(before):
            u, v = left.vertex[edge], right.vertex[edge]
            left.vertex[kept], right.vertex[kept] = u, v
            kept += (left.remaining[u] >= least) & (right.remaining[v] >= least)
        _count(left, kept)
        _count(right, kept)
        if 4 * kept >= 3 * before:
            return kept


cdef inline bint _ranks_before(const Rank& a, const Rank& b) noexcept nogil:
    return a.key < b.key if a.key != b.key else a.id < b.id


cdef inline int _sort(vector[Rank]* ranks) except -1 nogil:
    """A radix sort by the top half of the hash and by the degree leaves only a few out of order."""
    cdef vector[Rank] spare
    cdef uint32_t[257] starts
    cdef uint64_t highest = 0
    cdef size_t at, first = 0, size = ranks.size()
    cdef int shift = 16
    if size < 64:
        sort(ranks.begin(), ranks.end(), _ranks_before)
        return 0
    spare.resize(size)
    for at in range(size):
        highest |= ranks[0][at].key
    while shift < 64 and highest >> shift:
        memset(starts, 0, sizeof(starts))
        for at in range(size):
            starts[(ranks[0][at].key >> shift & 255) + 1] += 1
        for at in range(256):
            starts[at + 1] += starts[at]
        for at in range(size):
            spare[starts[ranks[0][at].key >> shift & 255]] = ranks[0][at]
            starts[ranks[0][at].key >> shift & 255] += 1
        ranks.swap(spare)
        shift += 8
    for at in range(1, size + 1):
        if at == size or ranks[0][at].key >> 16 != ranks[0][first].key >> 16:
            if at - first > 1:
                sort(ranks.begin() + first, ranks.begin() + at, _ranks_before)
            first = at
    return 0


cdef inline int _rank(Ends* ends, Side* side, size_t edges) except -1 nogil:
    """Renumber the vertices that remain, and make room for their lists."""
    cdef vector[Rank] ranks
    cdef vector[uint32_t] number
    cdef Rank rank
    cdef size_t at
    side.total = ends.ids.size() - 1
    for at in range(ends.ids.size()):
        if ends.remaining[at]:
            rank.id, rank.vertex = ends.ids[at], at
            rank.key = <uint64_t>ends.degree[at] << 32 | mix(rank.id) >> 32
            ranks.push_back(rank)
    _sort(&ranks)
    number.resize(ends.ids.size())
    side.ids.resize(ranks.size())
    side.degree.resize(ranks.size())
    side.log_degree.resize(ranks.size())
    side.start.assign(ranks.size() + 1, 0)
    for at in range(ranks.size()):
        rank = ranks[at]
        number[rank.vertex] = at
        side.ids[at], side.degree[at] = rank.id, ends.degree[rank.vertex]
        if at and side.degree[at] == side.degree[at - 1]:
            side.log_degree[at] = side.log_degree[at - 1]
        else:
            side.log_degree[at] = log(side.degree[at])
        side.start[at + 1] = side.start[at] + ends.remaining[rank.vertex]
    for at in range(edges):
        ends.vertex[at] = number[ends.vertex[at]]
    side.others.resize(edges)
    return 0


cdef inline int _transpose(Side* source, Side* target) except -1 nogil:
    """Write the target's lists from the source's. They come out sorted."""
    cdef vector[uint32_t] free = target.start
    cdef uint32_t vertex, at, other
    for vertex in range(source.ids.size()):
        for at in range(source.start[vertex], source.start[vertex + 1]):
            other = source.others[at]
            target.others[free[other]] = vertex
            free[other] += 1
    return 0
