# The count of the part of a log that is in a window and under a rate.
#
# A count is only a cache. It holds whole numbers that depend on nothing but the edges it covers, so
# catching up and counting afresh give the same answer. There are two ways to catch up: _pairs.pyx
# keeps the total alone, and _supports.pyx also the butterflies that each edge is in.

from libc.stdint cimport int64_t, uint64_t

from fleet_core._native.graph cimport Graph
from fleet_core._native.pages cimport vector
from ._log cimport EdgeLog


cdef struct Change:  # It may leave the edge as it was.
    int64_t left
    int64_t right
    bint is_held


cdef class Count:
    cdef readonly int64_t since
    cdef readonly double rate
    cdef readonly int64_t butterflies
    cdef readonly uint64_t read  # How far it has read the log's journal.
    cdef EdgeLog log
    cdef uint64_t threshold

    # Move on to a window that starts no earlier, and list the changes in order.
    cdef int move_on(self, int64_t since, vector[Change]& changed) except -1 nogil
    cdef int list_edges(self, Graph graph) except -1 nogil
