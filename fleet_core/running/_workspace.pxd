# Scratch space for answering queries. It is several times the size of a sample, and means nothing
# between calls, so a sketch only borrows one for a call. A thousand sketches that take turns need
# one.

cimport cython

from ._blocks cimport Block
from fleet_core._native.graph cimport Graph
from fleet_core._native.kernel cimport Kernel
from fleet_core._native.pages cimport vector


cdef enum:
    MOST_THREADS = 4  # More would wait for the one that takes the rows.


@cython.final
cdef class PathCounter:  # One thread's.
    cdef Kernel kernel
    cdef Graph _copy

    # Fill in the answers and supports of a block that lists its whole sample.
    cdef int answer(self, Block* block) except -1 nogil


@cython.final
cdef class Workspace:
    cdef vector[Block] blocks  # Those that wait to be counted.
    cdef void* counters[MOST_THREADS]  # A PathCounter for each thread.
    cdef list _owned


@cython.final
cdef class Pool:
    cdef list idle
    cdef object __weakref__


# The process's pool. It lives for as long as some sketch refers to it.
cdef Pool shared_pool()
