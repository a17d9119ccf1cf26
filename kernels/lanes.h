// The basic types and operations, for each compiler and device.
//
// The other files are written for one replication. On a CPU, `Real` is a vector whose lanes are
// separate replications; on a GPU it is a double, and each thread is a replication.
#pragma once

typedef unsigned long long u64;  // NVRTC has no <cstdint>
typedef long long i64;

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define OUTLINE __device__ __noinline__
#define METHOD __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#else
#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline, unused))  // large and seldom called: this compiles faster
#define METHOD inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#endif

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

#if defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)

constexpr int LANES = 1;
constexpr int INTERLEAVE = 1;  // other threads hide the latency
typedef double Real;
typedef u64 Bits;
typedef int Index;  // into a sample that one thread holds. 64 bits would take two instructions for one

INLINE Bits to_bits(Real x) { return (u64)__double_as_longlong(x); }
INLINE Real to_real(Bits x) { return __longlong_as_double((i64)x); }
INLINE Real square_root(Real x) { return __dsqrt_rn(x); }
INLINE Real gather(const double* table, Bits index) { return table[index]; }
INLINE void multiply_wide(u64 m, Bits x, Bits& high, Bits& low) {
    // Four 32-bit products give both halves. Asking for each half apart takes seven.
    const auto wide = [](u64 a, u64 b) { return (u64)(unsigned)a * (unsigned)b; };
    const u64 bottom = wide(x, m), cross = wide(x >> 32, m) + (bottom >> 32),
              middle = wide(x, m >> 32) + (unsigned)cross;
    high = wide(x >> 32, m >> 32) + (cross >> 32) + (middle >> 32);
    low = (middle << 32) | (unsigned)bottom;
}

// A ScratchArray is one replication's working memory. On a GPU the arrays of a warp's threads interleave, so that
// the threads touch neighbouring addresses.
constexpr int WARP = 32;
template <class T>
struct Strided {
    T* first;
    template <class Whole> METHOD T& operator[](Whole i) const { return first[i * WARP]; }
    template <class Whole> METHOD Strided operator+(Whole i) const { return {first + i * WARP}; }
};
typedef Strided<Real> ScratchArray;

INLINE Real& lane(Real& x, int) { return x; }
INLINE bool any_lane(bool mask) { return mask; }
#define EACH_LANE(function, ...) function(__VA_ARGS__)

#else

#if defined(__AVX512DQ__)
constexpr int LANES = 8;
#elif defined(__AVX2__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif
#if defined(__AVX2__) && !defined(__clang__) && __GNUC__ <= 14
// All of immintrin.h takes g++ over a second to read, which is most of a routine's compiling.
#define _IMMINTRIN_H_INCLUDED
#define _MM_MALLOC_H_INCLUDED
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#ifdef __AVX512DQ__
#include <avx512fintrin.h>
#include <avx512dqintrin.h>
#endif
#elif defined(__AVX2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#define GPUSTAT_NEON
#include <arm_neon.h>
#endif

constexpr int INTERLEAVE = 2;  // Philox blocks in flight: one alone leaves the multiplier idle
typedef double Real __attribute__((vector_size(8 * LANES)));
typedef u64 Bits __attribute__((vector_size(8 * LANES)));
typedef Real* ScratchArray;
typedef i64 Index;

INLINE Bits to_bits(Real x) { return (Bits)x; }
INLINE Real to_real(Bits x) { return (Real)x; }

INLINE double& lane(Real& x, int k) { return ((double*)&x)[k]; }

template <class Mask>
INLINE bool any_lane(Mask mask) {
#if defined(__AVX512DQ__)
    return _mm512_movepi64_mask((__m512i)mask);
#elif defined(__AVX2__)
    return _mm256_movemask_pd((__m256d)mask);
#else
    return mask[0] | mask[1];
#endif
}

// Applies a function of the C library to each lane in turn.
template <class Function, class... Arguments>
INLINE Real each_lane(Function function, Arguments... x) {
    Real y = {};
    for (int k = 0; k < LANES; ++k) y[k] = function(x[k]...);
    return y;
}
#define EACH_LANE(function, ...) each_lane([](auto... x) { return __builtin_##function(x...); }, __VA_ARGS__)

INLINE Real square_root(Real x) {
#if defined(__AVX512DQ__)
    return _mm512_sqrt_pd(x);
#elif defined(__AVX2__)
    return _mm256_sqrt_pd(x);
#elif defined(GPUSTAT_NEON)
    return vsqrtq_f64(x);
#endif
    UNROLL for (int k = 0; k < LANES; ++k) x[k] = __builtin_sqrt(x[k]);
    return x;
}

INLINE Real gather(const double* table, Bits index) {
#ifdef __AVX512DQ__
    return _mm512_i64gather_pd((__m512i)index, table, 8);
#else
    Real found = {};
    UNROLL for (int k = 0; k < LANES; ++k) found[k] = table[index[k]];
    return found;
#endif
}

// x86 has no vector 64 x 64 -> 128 bit product, so it is built from four 32-bit ones.
#if defined(__AVX512DQ__)
INLINE void multiply_wide(u64 m, Bits x, Bits& high, Bits& low) {
    const __m512i m_low = _mm512_set1_epi64(m), m_high = _mm512_set1_epi64(m >> 32);
    const __m512i x_low = (__m512i)x, x_high = _mm512_shuffle_epi32(x_low, _MM_PERM_CDAB);
    const Bits bottom = (Bits)_mm512_mul_epu32(x_low, m_low);
    const Bits cross = (Bits)_mm512_mul_epu32(x_low, m_high);
    const Bits middle = cross + ((Bits)_mm512_mul_epu32(x_high, m_low) + (bottom >> 32));
    const Bits top = (Bits)_mm512_mul_epu32(x_high, m_high);
    high = (middle < cross ? top + (1ull << 32) : top) + (middle >> 32);
    low = (Bits)_mm512_mask_shuffle_epi32((__m512i)bottom, 0xAAAA, (__m512i)middle, _MM_PERM_CDAB);
}
#elif defined(__AVX2__)
INLINE void multiply_wide(u64 m, Bits x, Bits& high, Bits& low) {
    const __m256i m_low = _mm256_set1_epi64x(m), m_high = _mm256_set1_epi64x(m >> 32);
    const __m256i x_low = (__m256i)x, x_high = _mm256_shuffle_epi32(x_low, 0xB1);
    const Bits bottom = (Bits)_mm256_mul_epu32(x_low, m_low);
    const Bits cross = (Bits)_mm256_mul_epu32(x_high, m_low) + (bottom >> 32);
    const Bits middle = (Bits)_mm256_mul_epu32(x_low, m_high) + (cross & 0xFFFFFFFFull);
    high = (Bits)_mm256_mul_epu32(x_high, m_high) + (cross >> 32) + (middle >> 32);
    low = (Bits)_mm256_blend_epi32((__m256i)bottom, _mm256_shuffle_epi32((__m256i)middle, 0xB1), 0xAA);
}
#else
// Two lanes are not worth it: the scalar multiplier does each in two instructions. See philox().
#define GPUSTAT_SCALAR_PRODUCTS
INLINE void multiply_wide(u64 m, u64 x, u64& high, u64& low) {
    const unsigned __int128 product = (unsigned __int128)m * x;
    high = (u64)(product >> 64);
    low = (u64)product;
}
#endif

#endif

INLINE Real splat(double x) { return x - Real{}; }
INLINE Real magnitude(Real x) { return to_real(to_bits(x) & 0x7FFFFFFFFFFFFFFFull); }
INLINE Real infinity() { return to_real(Bits{} + 0x7FF0000000000000ull); }
INLINE Real not_a_number() { return to_real(Bits{} + 0x7FF8000000000000ull); }

// The lesser and the greater of two values.
// Both pass on a NaN in b. One in a gives b on x86 and NaN on NEON, so no caller may rely on it.
#if defined(__AVX512DQ__) && !defined(GPUSTAT_HOST_THREADS)
#define GPUSTAT_AVX512
INLINE Real lesser(Real a, Real b) { return _mm512_min_pd(a, b); }
INLINE Real greater(Real a, Real b) { return _mm512_max_pd(a, b); }
#elif defined(__AVX2__) && !defined(GPUSTAT_HOST_THREADS)
INLINE Real lesser(Real a, Real b) { return _mm256_min_pd(a, b); }
INLINE Real greater(Real a, Real b) { return _mm256_max_pd(a, b); }
#elif defined(GPUSTAT_NEON)
INLINE Real lesser(Real a, Real b) { return vminq_f64(a, b); }
INLINE Real greater(Real a, Real b) { return vmaxq_f64(a, b); }
#else
INLINE Real lesser(Real a, Real b) { return a < b ? a : b; }
INLINE Real greater(Real a, Real b) { return a > b ? a : b; }
#endif

// Loads a row of a table for each lane: row[k] = table[first + k], where each lane has its own `first`.
INLINE void gather_row(const double* table, Bits first, Real (&row)[8]) {
#ifdef GPUSTAT_AVX512
    // A load for each lane and a transposition cost far less than eight gathers.
    UNROLL for (int k = 0; k < 8; ++k) row[k] = _mm512_loadu_pd(table + first[k]);
    const Bits lane = {0, 1, 2, 3, 4, 5, 6, 7};
    UNROLL for (u64 step = 1; step < 8; step *= 2) {
        const Bits lower = (lane & step) != 0ull ? lane + (8 - step) : lane, upper = lower + step;
        UNROLL for (u64 k = 0; k < 8; ++k) {
            if (k & step) continue;
            const Real a = row[k], b = row[k + step];
            row[k] = _mm512_permutex2var_pd(a, (__m512i)lower, b);
            row[k + step] = _mm512_permutex2var_pd(a, (__m512i)upper, b);
        }
    }
#else
    UNROLL for (int k = 0; k < 8; ++k) row[k] = gather(table + k, first);
#endif
}
