// The functions that a test's generated code may call. gpustat/tracing/codegen.py writes that code.
#pragma once
#include "elementary.h"
#include "sort.h"

#ifdef __CUDACC__
#define ROUTINE __device__ __noinline__
#else
#define ROUTINE EXPORT
#endif

// Turns the result of a comparison into a number: 1.0 for true, and 0.0 for false.
template <class Mask>
INLINE Real truth(Mask mask) { return mask ? splat(1.0) : Real{}; }

// The maximum and the minimum of two values. As in NumPy, they pass a NaN on.
INLINE Real maximum(Real a, Real b) { return a != a ? a : greater(a, b); }
INLINE Real minimum(Real a, Real b) { return a != a ? a : lesser(a, b); }
INLINE Real sign_of(Real x) { return x != x ? x : truth(x > 0.0) - truth(x < 0.0); }

// a * b, rounded before it is used. A compiler would otherwise fuse it with a sum that follows.
INLINE Real rounded_product(Real a, Real b) {
#ifdef __CUDACC__
    return __dmul_rn(a, b);
#else
    Real product = a * b;
#if defined(__x86_64__)
    asm("" : "+x"(product));
#elif defined(__aarch64__)
    asm("" : "+w"(product));
#else
    asm("" : "+m"(product));
#endif
    return product;
#endif
}

INLINE Real with_sign_of(Real x, Real sign) {
    return to_real(to_bits(magnitude(x)) | (to_bits(sign) & 0x8000000000000000ull));
}

// a % b, as in Python and NumPy: it has the sign of b.
INLINE Real floor_remainder(Real a, Real b) {
    const Real rest = EACH_LANE(fmod, a, b);
    return rest == 0.0 ? with_sign_of(rest, b) : (rest < 0.0) != (b < 0.0) ? rest + b : rest;
}

// a // b. It agrees with a % b, which floor(a / b) does not always do: 1 // 0.1 is 9.
INLINE Real floor_divide(Real a, Real b) {
    const Real rest = EACH_LANE(fmod, a, b);
    const Real quotient = (a - rest) / b - truth((rest != 0.0) & ((rest < 0.0) != (b < 0.0)));
    const Real below = EACH_LANE(floor, quotient), nearest = below + truth(quotient - below > 0.5);
    return b == 0.0 ? a / b : with_sign_of(nearest, a / b);
}

// x^p for a p that is not whole. Of negative x, only minus infinity has one.
INLINE Real fractional_power(Real x, Real p) {
    return exponential(logarithm(x == -infinity() ? infinity() : x) * p);
}

// SciPy's gammaln. The C library's differs from it only at minus infinity.
INLINE Real log_gamma(Real x) { return x == -infinity() ? x : EACH_LANE(lgamma, x); }

// Sorts as NumPy does, with NaN last. The sorting network would lose a NaN, so each goes through it as infinity.
OUTLINE void sort_nan_last(ScratchArray x, i64 n) {
    Real numbers = {};
    for (i64 i = 0; i < n; ++i) {
        numbers += truth(x[i] == x[i]);
        x[i] = x[i] == x[i] ? x[i] : infinity();
    }
    sort(x, n);
    for (i64 i = 0; i < n; ++i) x[i] = numbers > (double)i ? x[i] : not_a_number();
}

template <unsigned EXPONENT>
INLINE Real whole_power(Real x) {
    if constexpr (EXPONENT < 2) {
        return EXPONENT ? x : splat(1.0);
    } else {
        const Real root = whole_power<EXPONENT / 2>(x);
        return EXPONENT % 2 ? rounded_product(root * root, x) : rounded_product(root, root);
    }
}

INLINE Real exp_minus_one(Real x) {
    Real p = splat(1.0 / 6227020800.0);
    double coefficient = 1.0 / 6227020800.0;
    UNROLL for (int k = 13; k > 2; --k) p = p * x + (coefficient *= k);  // Taylor's series
    const auto small = magnitude(x) < 0.35;
    return small ? p * x * x + x : exponential(x) - 1.0;
}

INLINE Real log_one_plus(Real x) {
    const Real sum = 1.0 + x, y = logarithm(sum);
    return magnitude(x) < 0.5 ? y + (x - (sum - 1.0)) / sum : y;
}

// The sine of x, or its cosine if COSINE. The reduction is exact for the arguments that it is used on.
template <bool COSINE>
INLINE Real wave(Real x) {
    if (any_lane(!(magnitude(x) < 1e6))) return COSINE ? EACH_LANE(cos, x) : EACH_LANE(sin, x);
    const Real rounded = (x * 0.3183098861837907 + COSINE * 0.5) + ROUNDER, k = (rounded - ROUNDER) - COSINE * 0.5;
    const Real r = (x - k * 3.1415926534682512) - k * 1.2154201013012384e-10, z = r * r;
    double coefficient = 1.0 / 51090942171709440000.0;
    Real p = splat(coefficient);
    UNROLL for (int j = 21; j > 3; j -= 2) p = p * z + (coefficient *= -j * (j - 1));  // Taylor's series
    return to_real(to_bits(p * z * r + r) ^ (to_bits(rounded) << 63));
}

// Replaces each of m queries by the number of the n ordered values that exceed it. Neighbouring
// queries are usually close, so only a window of the values is compared. `place` remembers where it was.
OUTLINE void count_above(ScratchArray ordered, i64 n, ScratchArray queries, i64 m, i64& place) {
    constexpr int BLOCK = LANES == 1 ? 1 : 6;
    i64 low = place;
    for (i64 start = 0; start < m; start += BLOCK) {
        Real query[BLOCK], least = queries[start], most = least;
        UNROLL for (int k = 0; k < BLOCK; ++k) {
            query[k] = queries[start + k < m ? start + k : m - 1];
            least = lesser(least, query[k]);
            most = greater(most, query[k]);
        }
        while (low > 0 && any_lane(ordered[low - 1] > least)) --low;
        while (low < n && !any_lane(ordered[low] > least)) ++low;
        if (start == 0) place = low;
        Bits found[BLOCK] = {};
        i64 high = low;
        for (; high < n && any_lane(ordered[high] <= most); ++high)
            UNROLL for (int k = 0; k < BLOCK; ++k) found[k] = ordered[high] > query[k] ? found[k] + 1ull : found[k];
        UNROLL for (int k = 0; k < BLOCK; ++k) if (start + k < m) queries[start + k] =
            to_real(found[k] + (0x4330000000000000ull + (u64)(n - high))) - 0x1p52;
    }
}

// The sum of a smooth kernel over all pairs, as m'Am: gpustat/stats/expansion.py explains it. The table has
// c, the stretch, and then the rows of A up to its diagonal, doubled off it. `terms` is even.
OUTLINE Real expanded_sum(ScratchArray y, ScratchArray weight, i64 n, const double* table, i64 terms, ScratchArray m) {
    constexpr int BLOCK = 5;  // recurrences in flight, as many as there are registers for
    for (i64 k = 0; k < terms; ++k) m[k] = Real{};
    for (i64 start = 0; start < n; start += BLOCK) {
        Real twice[BLOCK], even[BLOCK], odd[BLOCK];  // 2u, and the weight times T_k(u) and T_(k+1)(u)
        UNROLL for (int b = 0; b < BLOCK; ++b) {
            const i64 i = start + b < n ? start + b : start;
            const Real position = y[i] / (y[i] + table[0]) * table[1] - 1.0;
            twice[b] = position + position;
            even[b] = start + b < n ? weight[i] : Real{};
            odd[b] = even[b] * position;
        }
        for (i64 k = 0; k < terms; k += 2) {
            m[k] += (even[0] + even[1]) + (even[2] + even[3]) + even[4];
            UNROLL for (int b = 0; b < BLOCK; ++b) even[b] = twice[b] * odd[b] - even[b];
            m[k + 1] += (odd[0] + odd[1]) + (odd[2] + odd[3]) + odd[4];
            UNROLL for (int b = 0; b < BLOCK; ++b) odd[b] = twice[b] * even[b] - odd[b];
        }
    }
    Real total = {};
    const double* row = table + 2;
    for (i64 j = 0; j < terms; row += ++j) {
        Real sum = {};
        for (i64 k = 0; k <= j; ++k) sum += row[k] * m[k];
        total += sum * m[j];
    }
    return total;
}
