# The counting kernel: for each edge of a block, the paths of three held edges that join its ends.
#
# One side of the graph is taken as the *pivots* and the other as the *centres*. A path from pivot
# v to centre u is a wedge v-c-x followed by the edge x-u. Queries are grouped by pivot, so the
# wedges of v are summed once, into a cell for each x, and every query of v is a gather over the
# links of u. A wedge that was completed within the block joins its cell just before the first
# query that could have seen it.
#
# Each edge is also told what it took part in: its tally grows by the query's gain times the
# weights of the path's other two edges. Cells note how much they were asked for, and one more pass
# over the wedges hands that out, so no path is ever listed.
#
# All of it is whole-number arithmetic, so neither the size of a block nor the choice of sides can
# change a result.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libcpp.vector cimport vector

from .graph cimport Graph, Side


cdef struct Query:
    uint32_t left
    uint32_t right
    uint32_t moment  # Sees the edges numbered below this. Never falls from one query to the next.
    int32_t gain


cdef struct Answer:
    int64_t weight  # The sum, over the paths, of the product of their weights.
    int64_t paths


cdef struct Visit:  # A query among those of its pivot.
    uint32_t centre
    uint32_t moment
    int32_t gain
    uint32_t query


cdef struct Wedge:
    uint32_t end
    uint32_t near_edge
    uint32_t far_edge
    uint32_t next  # The next wedge that joins before the same visit, plus one.


cdef struct Cell:
    uint64_t weight
    uint64_t asked
    int64_t wedges


cdef class Kernel:
    cdef vector[Query] queries
    cdef vector[Answer] answers

    cdef vector[uint32_t] _pivots
    cdef vector[uint32_t] _cursors  # By vertex. All zero between runs, as are the cells' weights.
    cdef vector[Cell] _cells
    cdef vector[Visit] _visits
    cdef vector[Wedge] _wedges
    cdef vector[uint32_t] _joining  # By visit: the first of its wedges, plus one.

    cdef int run(self, Graph graph) except -1 nogil
    cdef double _cost(self, Graph graph, int pivot_side) except -1 nogil
    cdef int _count_by_pivot(self, int pivot_side) except -1 nogil
    cdef int _group(self, int pivot_side) except -1 nogil
    cdef Py_ssize_t _fill(
        self, Graph graph, int pivot_side, uint32_t pivot, Visit* visits, size_t count
    ) except -1 nogil
    cdef void _play(self, Graph graph, Side* centres, Visit* visits, size_t count) noexcept nogil
    cdef void _hand_out(self, Graph graph, size_t wedges) noexcept nogil


cdef inline int ask(
    Kernel kernel, uint32_t left, uint32_t right, uint32_t moment, int32_t gain
) except -1 nogil:
    """Queue a query. Its own edge must be absent, or cancelled, at its moment."""
    cdef Query query
    query.left = left
    query.right = right
    query.moment = moment
    query.gain = gain
    kernel.queries.push_back(query)
    return 0
