# Answers queries one at a time, for blocks too small to repay the kernel's copying and grouping.
#
# It marks the neighbours of one end, and follows the wedges of the other, whichever has fewer. Each
# wedge that meets a mark is a path. The answers and supports are just those of the kernel.
#
# With a report every 100 edges, a sketch is up to 17 times as slow without it where there are hubs.

cimport cython
from libc.stdint cimport uint32_t

from .graph cimport Edge, Graph, Link, Side
from .pages cimport vector
from .queries cimport Answer, Query


cdef struct Links:
    Link* at
    uint32_t size


@cython.final
cdef class PerEdgeCounter:
    # By vertex: the query's first mark, plus the place of the vertex's last link in the marked
    # list. Older marks are lower, so none has to be wiped.
    cdef vector[uint32_t] _marks
    cdef vector[uint32_t] _earlier_marks  # By place: a removal links the same vertices again.
    cdef uint32_t _next_mark

    cdef double cost(self, Graph graph, vector[Query]& queries) noexcept nogil
    cdef int run(self, Graph graph, vector[Query]& queries, Answer* answers) except -1 nogil
    cdef int _answer(
        self, Side* near, Side* far, uint32_t start, uint32_t end, Edge* edges, Query* query,
        Answer* answer,
    ) except -1 nogil
    cdef uint32_t _mark(self, Links links) except 0 nogil
