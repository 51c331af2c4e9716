# Numbers the ids of one side 0, 1, 2... in order of arrival.
#
# An open-addressing table, at most a third full, holds the numbers. Most lookups in a stream are
# for vertices outside the sample, so a bit set that fits the cache answers those first.
# One multiplication is the whole hash, which spreads consecutive ids with no collision at all.
# Should a pattern of ids collide under it, the table takes another multiplier.

from libc.stdint cimport int64_t, uint32_t, uint64_t

from .coins cimport mix
from .cpu cimport prefetch
from .pages cimport vector


cdef enum:
    ABSENT = -1
    CACHED = 4096  # An index with fewer ids stays in the cache by itself.
    FILTER_SHIFT = 3  # The bit set has 2^3 bits for each slot of the table.


cdef cppclass Index:
    vector[int64_t] ids
    vector[uint32_t] slots  # A vertex's number plus one; zero where free.
    vector[uint64_t] filter
    uint64_t multiplier
    int shift
    size_t collisions


cdef inline void mark(Index* index, int64_t id) noexcept nogil:
    cdef uint64_t bit = (<uint64_t>id * index.multiplier) >> (index.shift - FILTER_SHIFT)
    index.filter[bit >> 6] |= 1ULL << (bit & 63)


cdef inline uint64_t may_hold(Index* index, int64_t id) noexcept nogil:
    """One for every id that was added or marked, and zero for most others."""
    cdef uint64_t bit = (<uint64_t>id * index.multiplier) >> (index.shift - FILTER_SHIFT)
    return (index.filter[bit >> 6] >> (bit & 63)) & 1


cdef inline int64_t find(Index* index, int64_t id) noexcept nogil:
    """The number of a vertex, or ABSENT."""
    cdef size_t slot = (<uint64_t>id * index.multiplier) >> index.shift
    cdef uint32_t held = index.slots[slot]
    while held and index.ids[held - 1] != id:
        slot = (slot + 1) & (index.slots.size() - 1)
        held = index.slots[slot]
    return <int64_t>held - 1


cdef inline int64_t glance(Index* index, int64_t id) noexcept nogil:
    """The number of a vertex that is in its first slot, or ABSENT. It has no branch."""
    cdef int64_t held = index.slots[(<uint64_t>id * index.multiplier) >> index.shift]
    return (held & -<int64_t>(index.ids.data()[held - (held != 0)] == id)) - 1


cdef inline int64_t confirm(Index* index, int64_t id, int64_t glanced) noexcept nogil:
    """What `find` would give, from an earlier glance. It seldom has to search."""
    return find(index, id) if (glanced == ABSENT) & may_hold(index, id) else glanced


cdef inline void prefetch_slot(Index* index, int64_t id) noexcept nogil:
    prefetch(&index.slots[(<uint64_t>id * index.multiplier) >> index.shift])


cdef inline void warm(
    Index* index, const int64_t* ids, const uint32_t* rows, size_t count
) noexcept nogil:
    """Fetch what finding these rows' ids will read, so that the waits for memory overlap."""
    cdef size_t at
    if index.ids.size() < CACHED:
        return
    for at in range(count):
        prefetch_slot(index, ids[rows[at]])
    for at in range(count):
        prefetch(
            index.ids.data() - 1
            + index.slots[(<uint64_t>ids[rows[at]] * index.multiplier) >> index.shift]
        )


cdef inline void _place(Index* index, size_t number) noexcept nogil:
    cdef size_t slot = (<uint64_t>index.ids[number] * index.multiplier) >> index.shift
    while index.slots[slot]:
        slot = (slot + 1) & (index.slots.size() - 1)
        index.collisions += 1
    index.slots[slot] = number + 1
    mark(index, index.ids[number])


cdef inline bint _is_clogged(Index* index) noexcept nogil:
    return index.collisions > index.ids.size() + 256


cdef inline int rehash(Index* index) except -1 nogil:
    """Build the table afresh from `ids`, which must be distinct. A new index needs this too."""
    cdef size_t number = 0
    cdef int bits = 3
    while (1ULL << bits) < 3 * index.ids.size():
        bits += 1
    index.ids.reserve(1)  # For a glance at an empty index.
    index.shift = 64 - bits
    index.multiplier = 0x9E3779B97F4A7C15ULL
    while True:
        index.slots.assign(1ULL << bits, 0)
        index.filter.assign(1ULL << (bits + FILTER_SHIFT - 6), 0)
        index.collisions = 0
        for number in range(index.ids.size()):
            _place(index, number)
            if _is_clogged(index):
                break
        else:
            return 0
        index.multiplier = mix(index.multiplier) | 1


cdef inline int64_t insert(Index* index, int64_t id) except -1 nogil:
    """Give the next number to an id that is absent."""
    index.ids.push_back(id)
    if 3 * index.ids.size() > index.slots.size() or _is_clogged(index):
        rehash(index)
    else:
        _place(index, index.ids.size() - 1)
    return index.ids.size() - 1


cdef inline int64_t number_of(Index* index, int64_t id) except -1 nogil:
    """The number of a vertex, which is added if it is new."""
    cdef int64_t number = find(index, id)
    return number if number != ABSENT else insert(index, id)
