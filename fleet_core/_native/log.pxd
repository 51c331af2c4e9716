# The edges that a sketch holds, each once, in order of their latest sighting.
#
# Sketches whose estimate is a function of their sample alone (all but the running ones) keep it
# here and count nothing as edges arrive. A `Count` catches up from the journal when it is asked.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from .pages cimport vector


cdef struct Entry:
    int64_t left
    int64_t right
    int64_t time
    uint64_t coin  # GONE once the entry is dropped; that is under no threshold.


cdef extern from *:
    const uint64_t GONE "UINT64_MAX"


cdef class EdgeLog:
    cdef uint64_t salt
    cdef vector[Entry] entries  # Times never fall.
    cdef vector[uint32_t] _slots  # An open-addressing table of positions plus one.
    cdef size_t _head  # Every entry before this is gone.
    cdef readonly size_t size
    cdef public int64_t rows  # All that were offered.
    cdef public int64_t horizon  # Nothing is known of the time before this.

    # The entries added or dropped, of those with a coin under `watched`. Once replaying it would
    # cost more than counting afresh, it is emptied and a new `epoch` begins.
    cdef vector[Entry] journal
    cdef uint64_t watched
    cdef uint64_t epoch

    cdef Entry* find(self, int64_t left, int64_t right, uint64_t coin) noexcept nogil
    cdef int put(self, int64_t left, int64_t right, int64_t time, uint64_t coin) except -1 nogil
    cdef int drop(self, Entry* entry) except -1 nogil
    cdef int drop_before(self, int64_t time) except -1 nogil
    cdef size_t first_since(self, int64_t time) noexcept nogil
    cdef int compact(self) except -1 nogil
    cdef uint32_t* _slot(self, int64_t left, int64_t right, uint64_t coin) noexcept nogil
    cdef int _note(self, Entry* entry) except -1 nogil
