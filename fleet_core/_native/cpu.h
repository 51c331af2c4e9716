// Everything that depends on the processor or the compiler, each with a portable path.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdlib>

#if defined(__x86_64__) && defined(__GNUC__)
#define FLEET_X86 1
#include <immintrin.h>
#endif

namespace fleet {

// Whether to use AVX2. FLEET_BEAM_PORTABLE=1 says no on any processor.
inline bool has_avx2() {
#ifdef FLEET_X86
    static const bool found = [] {
        const char* portable = std::getenv("FLEET_BEAM_PORTABLE");
        return !(portable && *portable == '1') && __builtin_cpu_supports("avx2") &&
               __builtin_cpu_supports("bmi2");
    }();
    return found;
#else
    return false;
#endif
}

// FLEET_DISPATCH(f(x)) compiles f, with all that it calls, both for AVX2 and portably, and runs the
// one that suits the processor. Both give the same bits, since neither reorders or fuses arithmetic.
#ifdef FLEET_X86
template <class Call>
__attribute__((target("avx2,bmi,bmi2,lzcnt"), flatten)) auto call_with_avx2(Call call) {
    return call();
}
#define FLEET_DISPATCH(call) \
    (fleet::has_avx2() ? fleet::call_with_avx2([&] { return call; }) : (call))
#else
#define FLEET_DISPATCH(call) (call)
#endif

inline int leading_zeros(uint64_t nonzero) {
#ifdef __GNUC__
    return __builtin_clzll(nonzero);
#else
    int zeros = 0;
    while (!(nonzero << zeros >> 63)) ++zeros;
    return zeros;
#endif
}

// One instruction, where Cython's max compiles to a branch.
inline double larger(double a, double b) {
#ifdef FLEET_X86
    return _mm_cvtsd_f64(_mm_max_sd(_mm_set_sd(a), _mm_set_sd(b)));
#else
    return a > b ? a : b;
#endif
}

inline void prefetch(const void* address) {
#ifdef __GNUC__
    __builtin_prefetch(address);
    asm volatile("");  // Otherwise GCC sees no effect in a function that only fetches, and drops it.
#endif
}

inline uint64_t common_bits_portable(const uint64_t* a, const uint64_t* b, size_t words) {
    uint64_t total = 0;
    for (size_t i = 0; i < words; ++i) {
        uint64_t x = a[i] & b[i];
        x -= (x >> 1) & 0x5555555555555555;
        x = (x & 0x3333333333333333) + ((x >> 2) & 0x3333333333333333);
        total += ((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56;
    }
    return total;
}

#ifdef FLEET_X86
// Looks each half of a byte up in a table of bit counts, 32 bytes at a time.
__attribute__((target("avx2"))) inline uint64_t common_bits_avx2(
    const uint64_t* a, const uint64_t* b, size_t words) {
    const __m256i ones = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    const __m256i half = _mm256_set1_epi8(0x0F), zero = _mm256_setzero_si256();
    __m256i sums = zero;
    size_t i = 0;
    for (; i + 4 <= words; i += 4) {
        __m256i x = _mm256_loadu_si256((const __m256i*)(a + i)) &
                    _mm256_loadu_si256((const __m256i*)(b + i));
        __m256i bytes = _mm256_add_epi8(_mm256_shuffle_epi8(ones, x & half),
                                        _mm256_shuffle_epi8(ones, _mm256_srli_epi16(x, 4) & half));
        sums = _mm256_add_epi64(sums, _mm256_sad_epu8(bytes, zero));
    }
    return sums[0] + sums[1] + sums[2] + sums[3] + common_bits_portable(a + i, b + i, words - i);
}
#endif

// How many bits are set in both a and b.
inline uint64_t common_bits(const uint64_t* a, const uint64_t* b, size_t words) {
#ifdef FLEET_X86
    if (has_avx2()) return common_bits_avx2(a, b, words);
#endif
    return common_bits_portable(a, b, words);
}

}  // namespace fleet
