# Answers a block of queries by listing their paths, which is the fastest way in a sparse sample.
#
# It gives the answers and supports that kernel.pxd defines, for a graph without removals, and needs
# no links. Most edges of a sparse sample have an end that nothing else touches, and so are on no
# path. It links only the rest, as *nodes* and *arcs* numbered across both sides.
#
# Each query (v, u) takes the cheaper end as its pivot v. For all the queries of one pivot:
#
#   1. each edge x-u that a query sees is chained to x, as a *tail*
#   2. each wedge v-c-x whose x has a chain is noted, as a *match*
#   3. each match, with each tail of its chain whose query sees it, is a path v-c-x-u
#
# Step 3 runs for many pivots at once, one tail of each chain at a time, so that it has no branch.
# Where paths far outnumber the wedges, the remaining queries go to the kernel, which lists none.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

from fleet_core._native.graph cimport Edge, Graph
from fleet_core._native.kernel cimport Kernel
from fleet_core._native.pages cimport vector
from fleet_core._native.queries cimport Query


cdef struct Node:
    uint32_t start  # Of its arcs, which are in order of arrival.
    uint32_t degree
    uint32_t wedges
    uint32_t queries


cdef struct Pair:
    uint32_t left
    uint32_t right


cdef struct Lookup:  # A query, among those of its pivot.
    uint32_t pivot
    uint32_t centre
    uint32_t query
    uint32_t moment
    uint32_t first_mark  # Of its tails.


cdef struct Tail:
    uint32_t edge
    uint32_t query
    uint32_t earlier  # The next of its chain, or zero.
    uint32_t length  # Of the chain from here.


cdef struct Wedge:
    uint32_t first  # The edge v-c.
    uint32_t second  # The arc c-x.


cdef struct Match:
    uint32_t first  # The edges v-c and c-x, and their weights.
    uint32_t second
    int32_t first_weight
    int32_t second_weight
    uint32_t tail


cdef struct Ending:  # What a match's present tail adds to it. Zero if its query came too early.
    uint32_t edge
    uint32_t query
    int32_t weight
    int32_t gain


@cython.final
cdef class PathLister:
    cdef vector[uint8_t] _touches
    cdef vector[uint32_t] _kept  # Edges that may be on a path.
    cdef vector[uint32_t] _scratch
    cdef vector[uint32_t] _numbers  # Each vertex's node, or zero; the left side first.
    cdef vector[Pair] _pairs  # The nodes of each kept edge, and later of each query.
    cdef vector[Node] _nodes
    cdef vector[uint32_t] _arc_ends
    cdef vector[uint32_t] _arc_edges
    cdef vector[Lookup] _lookups

    # By node: `_base` plus the latest tail of its chain. Older marks are lower, so none is wiped.
    cdef vector[uint32_t] _marks
    cdef uint32_t _base
    cdef vector[Tail] _tails
    cdef vector[Wedge] _wedges
    cdef vector[uint32_t] _chains  # By wedge: the mark of its x, or zero if no tail there sees it.
    cdef vector[Match] _matches
    cdef size_t _tails_used
    cdef size_t _wedges_used

    # Answer the kernel's queries, as `kernel.run(graph)` would.
    cdef int run(self, Graph graph, Kernel kernel) except -1 nogil

    cdef Py_ssize_t _prune(self, Graph graph, vector[Query]& queries) except -1 nogil
    cdef Py_ssize_t _keep_shared(
        self, size_t count, uint32_t* ends, uint8_t* touches
    ) except -1 nogil
    cdef int _link(self, Graph graph, size_t kept) except -1 nogil
    cdef Py_ssize_t _group(self, vector[Query]& queries, size_t lefts) except -1 nogil
    cdef Py_ssize_t _chain_tails(self, size_t start, size_t most) except -1 nogil
    cdef int _list_wedges(self, Lookup* lookup, Lookup* last) except -1 nogil
    cdef Py_ssize_t _match(self, Edge* edges, int64_t* paths) except -1 nogil
    cdef void _add_paths(self, size_t matches, Edge* edges, Kernel kernel) noexcept nogil
    cdef int _leave_to_kernel(
        self, Graph graph, Kernel kernel, size_t start, size_t stop
    ) except -1 nogil
