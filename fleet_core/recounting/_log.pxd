# The edges that a sketch holds, each once, in order of their latest sighting.
#
# Sketches whose estimate is a function of their sample alone (all but the running ones) keep it
# here and count nothing as edges arrive. A `Count` catches up from the journal when it is asked.
#
# Python raises KeyboardInterrupt only between calls. So each change to a sketch is one call here.

from libc.stdint cimport int8_t, int64_t, uint32_t, uint64_t

from fleet_core._native.pages cimport vector


cdef enum:
    BRIEF = 512  # Work on fewer edges than this keeps the GIL, which may take long to get back.


cdef struct Entry:
    int64_t left
    int64_t right
    int64_t time
    uint64_t coin  # GONE once the entry is dropped; that is under no threshold.


cdef extern from *:
    const uint64_t GONE "UINT64_MAX"
    const uint64_t DROPPED "(1ULL << 63)"  # Added to a coin in the journal.


cdef struct Batch:
    const int64_t* left
    const int64_t* right
    const int64_t* time  # This and `change` may be NULL.
    const int8_t* change
    size_t size


cdef class EdgeLog:
    cdef uint64_t salt
    cdef vector[Entry] entries  # Times never fall.
    cdef vector[uint32_t] _slots  # An open-addressing table of positions plus one.
    cdef size_t _head  # Every entry before this is gone.
    cdef readonly size_t size
    cdef public int64_t rows  # All that were offered.
    cdef public int64_t latest  # The time of the last of those, if it had one.
    cdef public int64_t horizon  # Nothing is known of the time before this.

    # The entries added or dropped, of those with a coin under `watched`. The first `forgotten` are
    # gone: every count had read them, or reading them would have cost more than counting afresh.
    cdef vector[Entry] journal
    cdef uint64_t watched
    cdef uint64_t forgotten

    cdef int take(self, Batch batch) except -1 nogil  # For each kind of sample to fill in.
    cdef void warm(self, Batch batch, size_t row) noexcept nogil
    cdef Entry* find(self, int64_t left, int64_t right, uint64_t coin) noexcept nogil
    cdef int put(self, int64_t left, int64_t right, int64_t time, uint64_t coin) except -1 nogil
    cdef int drop(self, Entry* entry) except -1 nogil
    cdef int drop_before(self, int64_t time) except -1 nogil
    cdef size_t first_since(self, int64_t time) noexcept nogil
    cdef int compact(self) except -1 nogil
    cdef int clear(self) except -1 nogil
    cdef uint32_t* _slot(self, int64_t left, int64_t right, uint64_t coin) noexcept nogil
    cdef int _note(self, Entry entry, uint64_t dropped) except -1 nogil
    cdef int _end_journal(self) except -1 nogil
