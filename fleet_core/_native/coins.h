// The hashes behind every random choice. Stored sketches depend on them, so they never change.
#pragma once

#include "cpu.h"

namespace fleet {

// The finalizer of SplitMix64: a bijection in which every bit affects every other.
inline uint64_t mix(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB;
    return x ^ (x >> 31);
}

inline uint64_t hash_edge(uint64_t salt, uint64_t left, uint64_t right) {
    return mix(mix(left ^ salt) + right * 0x9E3779B97F4A7C15);
}

#ifdef FLEET_X86
// The same loop as below, which the compiler may now do four edges at a time.
__attribute__((target("avx2"))) inline void hash_edges_avx2(
    uint64_t salt, const int64_t* left, const int64_t* right, uint64_t* hashes, size_t size) {
    for (size_t i = 0; i < size; ++i) hashes[i] = hash_edge(salt, left[i], right[i]);
}
#endif

inline void hash_edges(
    uint64_t salt, const int64_t* left, const int64_t* right, uint64_t* hashes, size_t size) {
#ifdef FLEET_X86
    if (has_avx2()) return hash_edges_avx2(salt, left, right, hashes, size);
#endif
    for (size_t i = 0; i < size; ++i) hashes[i] = hash_edge(salt, left[i], right[i]);
}

}  // namespace fleet
