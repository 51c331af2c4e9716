# The graph in which rings are sought: adjacency lists that do not depend on the order of the edges.
#
# Vertices with too few neighbours to be in a ring are left out. The others are numbered by degree
# and then by id, and every list is sorted by those numbers. So each later sum has one order.

from libc.math cimport frexp
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libcpp.algorithm cimport sort

from fleet_core._native.coins cimport mix
from fleet_core._native.index cimport Index, number_of, rehash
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
    Index index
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
    cdef size_t edge
    rehash(&ends.index)
    ends.vertex.resize(edges)
    for edge in range(edges):
        ends.vertex[edge] = number_of(&ends.index, ids[edge])
    _count(ends, edges)
    ends.degree = ends.remaining
    return 0


cdef inline int _count(Ends* ends, size_t edges) except -1 nogil:
    cdef size_t edge
    ends.remaining.assign(ends.index.ids.size(), 0)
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


cdef inline int _rank(Ends* ends, Side* side, size_t edges) except -1 nogil:
    """Renumber the vertices that remain, and make room for their lists."""
    cdef vector[Rank] ranks
    cdef vector[uint32_t] number
    cdef Rank rank
    cdef size_t at
    side.total = ends.index.ids.size()
    for at in range(side.total):
        if ends.remaining[at]:
            rank.id, rank.vertex = ends.index.ids[at], at
            rank.key = <uint64_t>ends.degree[at] << 32 | mix(rank.id) >> 32
            ranks.push_back(rank)
    sort(ranks.begin(), ranks.end(), _ranks_before)
    number.resize(side.total)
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
