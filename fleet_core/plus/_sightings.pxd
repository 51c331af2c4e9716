# The first-sighting filter: it lets no edge through twice, and a new one with a known chance.
#
# An edge's hash picks a register and a level, each level half as likely as the one before. A
# register is one bit for each of eight levels, from `floor` up; the top bit stands for all higher
# levels too. An edge passes if its bit is clear, and sets it. An edge below the floor never passes,
# and on a long stream that is most of them, at the cost of a hash and a comparison.
#
# When the lowest bits are mostly set the floor rises, and each register shifts down. The top bit
# stays as it is, since it may have been set by any of the levels that it stood for.

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from fleet_core._native.pages cimport vector


cdef enum:
    MOST_OFFERED = 2048


@cython.final
cdef class SightingFilter:
    cdef readonly int floor
    cdef vector[uint8_t] _registers
    cdef int64_t _clear  # The clear bits, each weighted by its chance: 128 for a whole register.
    cdef int64_t _shift_at  # The value of `_clear` at which the floor rises.
    cdef double _scale  # A new edge passes with the chance _clear / _scale.
    cdef uint8_t[64] _bits  # By the leading zeros of a hash: its bit, or zero below the floor.

    # Offer at most MOST_OFFERED edges in order. Returns how many pass, and lists their places and
    # their weights: the inverse of the chance that each had.
    cdef size_t sift(
        self, const uint64_t* hashes, size_t count, uint32_t* places, double* weights
    ) noexcept nogil
    cdef double next_weight(self) noexcept nogil

    cdef void _raise_floor(self) noexcept nogil
    cdef void _measure(self) noexcept nogil
