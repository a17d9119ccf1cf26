// Arithmetic in float32, for screening. `Real32` is to float32 what `Real` is to float64. A CPU's vector holds
// twice as many of them.
#pragma once
#include "lanes.h"

#if defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)

constexpr int HALVES = 1;  // vectors of doubles in one of floats
typedef float Real32;
typedef unsigned Float32Bits;
typedef Strided<Real32> ScratchArray32;

INLINE Float32Bits to_bits(Real32 x) { return __float_as_uint(x); }
INLINE Real32 to_float32(Float32Bits x) { return __uint_as_float(x); }

// Turns a random word into a signed fraction from -1/2 to 1/2, from its top 52 bits plus a half. It is rounded twice.
INLINE Real32 signed_fraction(const Bits (&words)[1]) {
    const unsigned rest = ((unsigned)words[0] & 0xFFFFF000u) | 0x800u;  // 21 bits, so exact
    return ((float)rest * 0x1p-32f + (float)(int)(words[0] >> 32)) * 0x1p-32f;
}

// The card's own approximations. NVIDIA bounds the reciprocal's error by 1 ulp, and that of the power by 2.
#ifdef __CUDACC__
INLINE Real32 rough_reciprocal(Real32 x) {
    asm("rcp.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
}
INLINE Real32 rough_power_of_two(Real32 x) {
    asm("ex2.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
}
#endif
#define GPUSTAT_ROUGH_FUNCTIONS

INLINE Real32 square_root(Real32 x) { return __fsqrt_rn(x); }

#else

constexpr int HALVES = 2;
typedef float Real32 __attribute__((vector_size(8 * LANES)));
typedef unsigned Float32Bits __attribute__((vector_size(8 * LANES)));
typedef Real32* ScratchArray32;

INLINE Float32Bits to_bits(Real32 x) { return (Float32Bits)x; }
INLINE Real32 to_float32(Float32Bits x) { return (Real32)x; }

#ifndef __AVX512DQ__
INLINE Real32 to_float32(const Real (&x)[2]) {
#if defined(__AVX2__)
    return _mm256_set_m128(_mm256_cvtpd_ps(x[1]), _mm256_cvtpd_ps(x[0]));
#elif defined(GPUSTAT_NEON)
    return vcvt_high_f32_f64(vcvt_f32_f64(x[0]), x[1]);
#else
    return Real32{(float)x[0][0], (float)x[0][1], (float)x[1][0], (float)x[1][1]};
#endif
}
#endif

// Turns each random word into a signed fraction from -1/2 to 1/2, from its top 52 bits plus a half.
// It is rounded twice at most.
INLINE Real32 signed_fraction(const Bits (&words)[2]) {
#ifdef __AVX512DQ__
    const auto half = [](Bits word) { return _mm512_cvtepi64_ps((__m512i)((word & ~0xFFFull) | 0x800ull)); };
    return (Real32)_mm512_insertf32x8(_mm512_castps256_ps512(half(words[0])), half(words[1]), 1) * 0x1p-64f;
#else
    Real fractions[2];
    UNROLL for (int h = 0; h < 2; ++h) fractions[h] = to_real((words[h] >> 12) ^ 0x3FF8000000000000ull) - 1.5;
    return to_float32(fractions) + 0x1p-53f;
#endif
}

INLINE Real32 square_root(Real32 x) {
#if defined(__AVX512DQ__)
    return _mm512_sqrt_ps(x);
#elif defined(__AVX2__)
    return _mm256_sqrt_ps(x);
#elif defined(GPUSTAT_NEON)
    return vsqrtq_f32(x);
#endif
    UNROLL for (int k = 0; k < 2 * LANES; ++k) x[k] = __builtin_sqrtf(x[k]);
    return x;
}

#endif

#if defined(GPUSTAT_AVX512)
INLINE Real32 lesser(Real32 a, Real32 b) { return _mm512_min_ps(a, b); }
INLINE Real32 greater(Real32 a, Real32 b) { return _mm512_max_ps(a, b); }
#elif defined(__AVX2__) && !defined(GPUSTAT_HOST_THREADS)
INLINE Real32 lesser(Real32 a, Real32 b) { return _mm256_min_ps(a, b); }
INLINE Real32 greater(Real32 a, Real32 b) { return _mm256_max_ps(a, b); }
#elif defined(GPUSTAT_NEON)
INLINE Real32 lesser(Real32 a, Real32 b) { return vminq_f32(a, b); }
INLINE Real32 greater(Real32 a, Real32 b) { return vmaxq_f32(a, b); }
#else
INLINE Real32 lesser(Real32 a, Real32 b) { return a < b ? a : b; }
INLINE Real32 greater(Real32 a, Real32 b) { return a > b ? a : b; }
#endif

INLINE Real32 splat(float x) { return x - Real32{}; }
INLINE Real32 magnitude(Real32 x) { return to_float32(to_bits(x) & 0x7FFFFFFFu); }

// Loads a row of a table for each lane: row[k] = table[first + k], where each lane has its own `first`.
#if defined(__AVX2__) && !defined(GPUSTAT_HOST_THREADS)
INLINE void gather_four(const float* table, Float32Bits first, Real32 (&row)[4]) {
    // A load for each lane and a transposition cost far less than four gathers.
    UNROLL for (int part = 0; part < LANES / 4; ++part) {
        __m256 v[4];
        UNROLL for (int k = 0; k < 4; ++k) v[k] =
            _mm256_set_m128(_mm_loadu_ps(table + first[8 * part + k + 4]), _mm_loadu_ps(table + first[8 * part + k]));
        const __m256 low01 = _mm256_unpacklo_ps(v[0], v[1]), low23 = _mm256_unpacklo_ps(v[2], v[3]);
        const __m256 high01 = _mm256_unpackhi_ps(v[0], v[1]), high23 = _mm256_unpackhi_ps(v[2], v[3]);
        const __m256 columns[4] = {_mm256_shuffle_ps(low01, low23, 0x44), _mm256_shuffle_ps(low01, low23, 0xEE),
                                   _mm256_shuffle_ps(high01, high23, 0x44), _mm256_shuffle_ps(high01, high23, 0xEE)};
        UNROLL for (int k = 0; k < 4; ++k) __builtin_memcpy((float*)&row[k] + 8 * part, &columns[k], 32);
    }
}
#elif defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)
INLINE void gather_four(const float* table, Float32Bits first, Real32 (&row)[4]) {
    UNROLL for (int k = 0; k < 4; ++k) row[k] = table[first + k];
}
#else
INLINE void gather_four(const float* table, Float32Bits first, Real32 (&row)[4]) {
    UNROLL for (int k = 0; k < 4; ++k)
        row[k] = Real32{table[first[0] + k], table[first[1] + k], table[first[2] + k], table[first[3] + k]};
}
#endif

// The largest relative errors of the two functions below, in units of ROUNDOFF.
// tests/backends/test_kernel_functions.py measures them.
constexpr float ROUNDOFF = 0x1p-24f, LOG_ERROR = 5, EXP_ERROR = 5;
constexpr float LOG2_E = 1.44269504f;

// ln(whole + part), where `whole` is 0 or 1. Taking the two apart keeps the digits of a sum near 1.
// The sum must not be subnormal.
INLINE Real32 log_of_sum(Real32 whole, Real32 part) {
    const unsigned root_half = 0x3F3504F3u, one = 0x3F800000u;
    const Float32Bits exponent = (to_bits(whole + part) + (one - root_half)) >> 23;
    const Real32 k = to_float32(exponent | 0x4B000000u) - (0x1p23f + 127), scale = to_float32((254u - exponent) << 23);
    const Real32 f = part * scale + (whole * scale - 1.0f);
#ifdef GPUSTAT_ROUGH_FUNCTIONS  // but not the card's logarithm, whose error near 1 is absolute
    const Real32 s = f * rough_reciprocal(2.0f + f), z = s * s;
#else
    const Real32 s = f / (2.0f + f), z = s * s;
#endif
    const Real32 p = (z * 0.29580046f + 0.39988778f) * z + 0.66666685f;  // as in elementary.h
    return k * 0.69314718f + (f - s * (f - z * p));
}

// 2^t for t up to 126. Below 2^-125 it gives no more than that.
INLINE Real32 power_of_two(Real32 t) {
#ifdef GPUSTAT_ROUGH_FUNCTIONS
    return rough_power_of_two(t);
#elif defined(GPUSTAT_AVX512)  // one instruction takes the fraction, and one scales by the whole part
    t = greater(splat(-125.0f), t);
    const Real32 r = _mm512_reduce_ps(t, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
    Real32 p = r * 0.0018671305f + 0.009017029f;  // minimax fit on [0, 1]
    p = p * r + 0.055799913f;
    p = p * r + 0.24016444f;
    p = p * r + 0.6931513f;
    return _mm512_scalef_ps(p * r + 1.0f, t);
#else
    t = greater(splat(-125.0f), t);
    const Real32 rounded = t + 0x1.8p23f, r = t - (rounded - 0x1.8p23f);
    Real32 p = r * 0.0013264742f + 0.009671518f;  // minimax fit on |r| <= 1/2
    p = p * r + 0.055507338f;
    p = p * r + 0.24022242f;
    p = p * r + 0.69314698f;
    return to_float32(to_bits(p * r + 1.0f) + (to_bits(rounded) << 23));
#endif
}
