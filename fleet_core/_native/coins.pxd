# Coins made from the hashes in coins.h. Like those, they never change.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "coins.h" namespace "fleet" nogil:
    uint64_t mix(uint64_t x)
    uint64_t hash_edge(uint64_t salt, int64_t left, int64_t right)
    void hash_edges(
        uint64_t salt, const int64_t* left, const int64_t* right, uint64_t* hashes, size_t size
    )


cdef inline uint64_t coin_from(uint64_t edge_hash) noexcept nogil:
    """Uniform in [0, 2^63). An edge is sampled when its coin is under a threshold."""
    return edge_hash >> 1


cdef inline uint64_t coin_of(uint64_t salt, int64_t left, int64_t right) noexcept nogil:
    return coin_from(hash_edge(salt, left, right))


cdef inline uint64_t threshold_of(double rate) noexcept nogil:
    return <uint64_t>(rate * 9223372036854775808.0)


cdef inline double toss(uint64_t edge_hash, uint64_t turn) noexcept nogil:
    """Uniform in [0, 1), and independent from turn to turn."""
    return <int64_t>(mix(edge_hash + turn * 0x9E3779B97F4A7C15ULL) >> 11) / 9007199254740992.0
