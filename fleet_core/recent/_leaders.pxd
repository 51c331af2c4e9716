# The vertices of one side that are in the most butterflies, with a count for each epoch's start.
#
# Every find is added to its vertices. When twice `capacity` of them are listed, the better half
# stays. They are judged by their shares of each start's total, so a vertex that has only just
# become busy keeps its place.

cimport cython
from libc.stdint cimport int64_t

from fleet_core._native.index cimport Index
from fleet_core._native.pages cimport vector


@cython.final
cdef class Leaders:
    cdef readonly size_t capacity
    cdef Index _index
    cdef vector[float] _counts  # By vertex and epoch.

    cdef int add(self, int64_t id, float* by_epoch, float factor) except -1 nogil
    cdef int prune(self, double* totals) except -1 nogil
    cdef void shift(self, size_t epochs) noexcept nogil
