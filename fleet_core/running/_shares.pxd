# Each vertex's share of a running estimate, for one side.
#
# Twice the butterflies that a vertex is in, as estimated, is its share plus the supports of its
# held edges. When it loses its last edge the share is forgotten, unless it is among the highest of
# such vertices: the *leaders*. A leader that gets an edge again takes its share back.

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t

from ._blocks cimport NewVertex
from fleet_core._native.index cimport Index
from fleet_core._native.pages cimport vector


cdef struct Share:
    int64_t id
    uint64_t arrival  # Counts from 1, and orders the vertices when stored. Zero for no vertex.
    double share


@cython.final
cdef class Shares:
    cdef vector[Share] held  # By the vertex's number in the sample.
    cdef vector[Share] _leaders
    cdef Index _index  # Of the leaders.
    cdef size_t _most_leaders
    cdef uint64_t _arrivals

    cdef int add(self, vector[NewVertex]& added) except -1 nogil
    cdef int drop(self, vector[uint32_t]& dropped) except -1 nogil
    cdef int set_aside(self, vector[uint32_t]& edgeless) except -1 nogil
    cdef int _index_leaders(self) except -1 nogil
    cdef int in_order(self, vector[Share]& listed, vector[uint32_t]& places) except -1 nogil


cdef inline void credit(Shares shares, uint32_t vertex, double amount) noexcept nogil:
    shares.held[vertex].share += amount
