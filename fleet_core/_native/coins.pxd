# Every random choice is one of these hashes. Stored sketches depend on them, so they never change.

from libc.stdint cimport int64_t, uint64_t


cdef inline uint64_t mix(uint64_t x) noexcept nogil:
    """The finalizer of SplitMix64: a bijection in which every bit affects every other."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline uint64_t hash_edge(uint64_t salt, int64_t left, int64_t right) noexcept nogil:
    return mix(mix(<uint64_t>left ^ salt) + <uint64_t>right * 0x9E3779B97F4A7C15ULL)


cdef inline uint64_t coin_of(uint64_t salt, int64_t left, int64_t right) noexcept nogil:
    """Uniform in [0, 2^63). An edge is sampled when its coin is under a threshold."""
    return hash_edge(salt, left, right) >> 1


cdef inline uint64_t threshold_of(double rate) noexcept nogil:
    return <uint64_t>(rate * 9223372036854775808.0)


cdef inline double toss(uint64_t edge_hash, uint64_t turn) noexcept nogil:
    """Uniform in [0, 1), and independent from turn to turn."""
    return <int64_t>(mix(edge_hash + turn * 0x9E3779B97F4A7C15ULL) >> 11) / 9007199254740992.0
