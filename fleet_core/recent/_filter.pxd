# A first-sighting filter for every window start at once. It never takes a repeat for a new edge,
# and knows the chance with which it recognises a new one.
#
# An edge's hash picks a cell, which remembers the last epoch in which it was hit. If that was
# before an epoch began, the edge is certainly new since then. An edge that is new finds such a cell
# with a chance equal to their share.
#
# In heavy traffic every cell would soon be hit. So only the edges whose coin is under `rate` take
# part, and that rate follows the traffic. The chance for a start is the share of clear cells times
# the lowest rate since that start.
#
# Epochs are numbered from the oldest that a window can still reach, so `shift` renumbers them.

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t


cdef enum:
    EPOCHS = 16  # One more than are ever in use, so a cell is stored in four bits.


@cython.final
cdef class RecencyFilter:
    cdef readonly uint8_t[::1] cells  # The epoch of the last hit plus one, or zero.
    cdef readonly double[::1] rates  # By epoch: the lowest rate since it began.
    cdef public double rate
    cdef public double load  # The new edges of this epoch for each cell, less those answered for.
    cdef double _quota  # The load that an epoch should bring.
    cdef int64_t _counts[EPOCHS]  # How many cells hold each value.

    cdef void shift(self, uint64_t epochs) noexcept nogil
    cdef void begin(self, int epoch) noexcept nogil
    cdef void limit(self, int epoch, double rate) noexcept nogil
    cdef void chances(self, double* chances, int epoch) noexcept nogil
    cdef double first_chance(self) noexcept nogil
    cdef void warm(self, uint64_t edge_hash) noexcept nogil
    cdef int new_since(self, uint64_t edge_hash) noexcept nogil
    cdef void mark(self, uint64_t edge_hash, int epoch) noexcept nogil
