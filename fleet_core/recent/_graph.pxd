# The edges that FleetRecent holds, as a graph from which any edge can leave.
#
# Edges are listed in order of their latest sighting. The newest are *waiting*: they have weight 1,
# and have not yet been tossed for. The older ones are *settled*. Each vertex's links are in the
# same order, with a gap between the two kinds, so that the three common changes (an arrival, the
# toss for the oldest waiting edge, and expiry) each touch only an end of a list:
#
#     start       split     resume       stop     limit
#       | settled   |   gap   |  waiting   |  spare  |
#
# An edge that leaves keeps its place in `edges`, with weight 0, until the next `rebuild`. No result
# depends on those places or on the vertices' numbers, so a restored graph behaves as the original.

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t

from fleet_core._native.index cimport Index
from fleet_core._native.pages cimport vector


cdef enum:
    LEFT = 0
    RIGHT = 1
    BLOCK = 32  # The most rows that `warm` takes.


cdef struct HeldEdge:
    int64_t time
    uint32_t ends[2]
    float weight  # The inverse of its chance of being held. A multiple of 1/8, so sums are exact.
    uint32_t label  # Part of its hash.


cdef struct Link:
    uint32_t other  # The vertex at the far end.
    uint32_t edge


cdef struct Vertex:
    double degree  # The sum of its edges' weights.
    uint32_t start
    uint32_t split
    uint32_t resume
    uint32_t stop
    uint32_t limit


cdef struct Path:
    uint32_t edges[3]
    double value  # The product of their weights, over the chance that the path was tried.


cdef struct Search:  # Which paths to look for between two vertices, and how hard.
    uint32_t ends[2]
    int64_t since  # Links of older edges are passed over.
    double worth  # A pair of links is tried with a chance of about its weight over this.
    uint64_t coins


cdef extern from * nogil:
    """
    #include <array>
    template <class T> using Two = std::array<T, 2>;
    """
    cdef cppclass Two[T]:  # Cython never destroys the objects in a member that is a C array.
        T& operator[](size_t)


cdef cppclass Side:
    Index index
    vector[Vertex] vertices
    vector[Link] links


@cython.final
cdef class WindowGraph:
    cdef Two[Side] sides
    cdef vector[HeldEdge] edges
    cdef size_t head  # Every edge before this has left.
    cdef size_t boundary  # The edges from here on are waiting.
    cdef readonly size_t size
    cdef readonly size_t waiting
    cdef readonly double weight  # Of all edges: an estimate of how many the longest window has.
    cdef vector[Path] paths  # What `find_paths` found.

    # An open-addressing table of places in `edges` plus one, by the pair of ends. Most pairs that
    # are looked up are absent, so a bit set that fits the cache answers first.
    cdef vector[uint32_t] _slots
    cdef vector[uint64_t] _bits
    cdef int _shift
    cdef size_t _room  # How long `edges` may grow before it is rebuilt.

    cdef void warm(self, const int64_t* left, const int64_t* right, size_t rows) noexcept nogil
    cdef int make_room(self) except -1 nogil
    cdef int64_t vertex(self, int which, int64_t id) except -1 nogil
    cdef int64_t find_edge(self, uint32_t left, uint32_t right) noexcept nogil
    cdef int add(self, HeldEdge edge) except -1 nogil
    cdef void remove(self, size_t edge) noexcept nogil
    cdef void expire(self, int64_t before) noexcept nogil
    cdef size_t oldest_waiting(self) noexcept nogil
    cdef void settle(self, float weight) noexcept nogil
    cdef size_t first_since(self, int64_t time) noexcept nogil
    cdef int64_t find_paths(self, Search* search) except -1 nogil
    cdef int rebuild(self) except -1 nogil
    cdef int _relink(self, int which) except -1 nogil
    cdef size_t _slot(self, uint32_t left, uint32_t right) noexcept nogil
    cdef void _enter(self, size_t edge, bint is_new) noexcept nogil


cdef inline double degrees_of(WindowGraph graph, uint32_t* ends) noexcept nogil:
    """The product of two vertices' estimated degrees."""
    cdef double left = graph.sides[LEFT].vertices[ends[LEFT]].degree
    return left * graph.sides[RIGHT].vertices[ends[RIGHT]].degree
