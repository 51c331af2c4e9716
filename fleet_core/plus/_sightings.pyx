"""The filter for first sightings. _sightings.pxd explains it."""

cimport cython
from libc.string cimport memcpy

from fleet_core._native.cpu cimport dispatch, leading_zeros, prefetch
from fleet_core._native.nonzero cimport select_nonzero

cdef enum:
    TOP_FLOOR = 40
    GROUP = 512  # Edges that go through each loop together.


@cython.final
cdef class SightingFilter:
    def __init__(self, size_t registers):
        self._registers.resize(registers)
        self._measure()

    def to_bytes(self):
        return (<char*>self._registers.data())[:self._registers.size()]

    def load(self, const uint8_t[::1] registers, int floor):
        """Take back what `to_bytes` and `floor` gave."""
        if not 0 <= floor <= TOP_FLOOR or <size_t>registers.shape[0] != self._registers.size():
            raise ValueError("the filter has an impossible shape")
        memcpy(self._registers.data(), &registers[0], registers.shape[0])
        self.floor = floor
        self._measure()

    cdef size_t sift(
        self, const uint64_t* hashes, size_t count, uint32_t* places, double* weights
    ) noexcept nogil:
        return dispatch(sift_all(self, hashes, count, places, weights))

    cdef double next_weight(self) noexcept nogil:
        return self._scale / self._clear

    cdef void _raise_floor(self) noexcept nogil:
        cdef uint8_t* registers = self._registers.data()
        cdef size_t at
        for at in range(self._registers.size()):
            registers[at] = (registers[at] >> 1) | (registers[at] & 128)
        self.floor += 1
        self._measure()

    cdef void _measure(self) noexcept nogil:
        cdef int64_t[256] clear_of
        cdef int64_t size = self._registers.size()
        cdef int level, bits
        cdef size_t at
        for bits in range(256):
            clear_of[bits] = 0
            for level in range(8):
                clear_of[bits] += ((~bits >> level) & 1) * chance_of(level)
        for bits in range(64):
            level = min(bits - self.floor, 7)
            self._bits[bits] = 1 << level if level >= 0 else 0
        self._clear = 0
        for at in range(self._registers.size()):
            self._clear += clear_of[self._registers[at]]
        self._scale = 128.0 * size * (1LL << self.floor)
        # A third clear is where the lowest bits have all but stopped letting edges through. Where
        # top bits have piled up, less is clear to begin with; a shift then waits for that to halve.
        self._shift_at = 128 * size // 3
        while self._shift_at >= self._clear > 0:
            self._shift_at //= 2
        if self.floor == TOP_FLOOR:
            self._shift_at = -1


cdef inline int chance_of(int level) noexcept nogil:
    """In 128ths."""
    return (64 >> level) | (level == 7)


cdef inline size_t register_of(uint64_t edge_hash, size_t registers) noexcept nogil:
    return (((edge_hash * 0xD6E8FEB86659FD93ULL) >> 32) * registers) >> 32


cdef inline size_t sift_all(
    SightingFilter filter, const uint64_t* hashes, size_t count, uint32_t* places, double* weights
) noexcept nogil:
    cdef uint32_t[MOST_OFFERED] is_above, above
    cdef uint64_t bar = ~0ULL >> filter.floor  # A hash over this is below the floor.
    cdef size_t at, size, passed = 0
    for at in range(count):
        is_above[at] = hashes[at] <= bar
    count = select_nonzero(is_above, count, above)
    at = 0
    while at < count:
        # An edge takes at most 64 from what is clear, so only a group's last can raise the floor.
        size = min(count - at, <size_t>GROUP, <size_t>(filter._clear - filter._shift_at + 63) // 64)
        passed += sift_group(filter, hashes, above + at, size, places + passed, weights + passed)
        at += size
        if filter._clear <= filter._shift_at:
            filter._raise_floor()
    return passed


cdef inline size_t sift_group(
    SightingFilter filter, const uint64_t* hashes, uint32_t* offered, size_t count,
    uint32_t* places, double* weights,
) noexcept nogil:
    cdef uint32_t[GROUP] slots, bits, passing
    cdef uint8_t* registers = filter._registers.data()
    cdef size_t at, size = filter._registers.size()
    cdef int64_t clear = filter._clear
    cdef double scale = filter._scale
    cdef uint32_t register
    for at in range(count):
        slots[at] = register_of(hashes[offered[at]], size)
        bits[at] = filter._bits[leading_zeros(hashes[offered[at]] | 1)]
        prefetch(registers + slots[at])
    for at in range(count):
        register = registers[slots[at]]
        registers[slots[at]] = register | bits[at]
        bits[at] &= ~register
    count = select_nonzero(bits, count, passing)
    for at in range(count):
        places[at], weights[at] = offered[passing[at]], clear
        clear -= chance_of(63 - leading_zeros(bits[passing[at]]))
    for at in range(count):
        weights[at] = scale / weights[at]
    filter._clear = clear
    return count
