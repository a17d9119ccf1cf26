// The mean of a smooth kernel over all pairs, as m'Am in float32, with a bound on its error.
// It is expanded_sum of routines.h with fewer terms. gpustat/backends/screening.py cuts them.
#pragma once
#include "screen_draw.h"

constexpr float EXPANSION_REACH = 12.0f;  // as in gpustat/stats/expansion.py

struct Float32Expansion {
    i64 row, terms, coefficients_at;  // `terms` is even, and A is terms x terms floats
    float halfway, stretch;
    float error;      // from the terms that were dropped, and from rounding in m'Am
    float curvature;  // the sum of |A[j, k]| (j^2 + 1) (k^2 + 1)
};

struct Bounded {
    Real32 value, error;
};

// Sets each m[k] to the mean of the Chebyshev polynomial T_k over the sample.
// Returns the most additions that any term went through.
template <bool WEIGHTED> INLINE float take_chebyshev_means(Index n, const Float32Expansion& expansion,
                                                           const Float32Sample& sample, ScratchArray32 m) {
    constexpr int BLOCK = 5;  // recurrences in flight, as many as there are registers for
    const Real32 share = splat(1.0f / (float)n), halfway = expansion.halfway / sample.unit;
    for (Index k = 0; k < (Index)expansion.terms; ++k) m[k] = Real32{};
    for (Index start = 0; start < n; start += BLOCK) {
        Real32 twice[BLOCK], even[BLOCK], odd[BLOCK];  // 2u, and the mass times T_k(u) and T_(k+1)(u)
        UNROLL for (int b = 0; b < BLOCK; ++b) {
            const Index i = start + b < n ? start + b : start;
            const Real32 position = sample.x[i] / (sample.x[i] + halfway) * expansion.stretch - 1.0f;
            twice[b] = position + position;
            even[b] = start + b >= n ? Real32{} : WEIGHTED ? sample.mass[i] : share;
            odd[b] = even[b] * position;
        }
        for (Index k = 0; k < (Index)expansion.terms; k += 2) {
            m[k] += (even[0] + even[1]) + (even[2] + even[3]) + even[4];
            UNROLL for (int b = 0; b < BLOCK; ++b) even[b] = twice[b] * odd[b] - even[b];
            m[k + 1] += (odd[0] + odd[1]) + (odd[2] + odd[3]) + odd[4];
            UNROLL for (int b = 0; b < BLOCK; ++b) odd[b] = twice[b] * even[b] - odd[b];
        }
    }
    return (float)(n / BLOCK + 4);
}

// Computes m'Am, with a bound on its error.
// If each m[k] is off by d[k], then m'Am is off by 2 d'Am, and by d'Ad, which is far less.
template <bool WEIGHTED> OUTLINE Bounded screen_expansion(const Plan& plan, const Float32Expansion& expansion,
                                                          Float32Sample sample, ScratchArray32 m) {
    const Index terms = expansion.terms;
    const float depth = take_chebyshev_means<WEIGHTED>(plan.n, expansion, sample, m);
    // d[k] is at most k^2 * shift + sum_error, as the slope of T_k is at most k^2. A position moves by at
    // most stretch / 4 times its lifetime's relative error. The rest is rounding there and in the recurrence.
    const Real32 shift = expansion.stretch / 4 * (sample.error + 2 * ROUNDOFF) + 12 * ROUNDOFF;
    const Real32 sum_error = sample.mass_error + (depth + 2) * ROUNDOFF;

    Real32 total = {}, first_order = {};
    const float* row = section<float>(plan, expansion.coefficients_at);
    for (Index j = 0; j < terms; ++j, row += terms) {
        Real32 sums[2] = {};
        for (Index k = 0; k < terms; k += 2) {
            sums[0] += row[k] * m[k];
            sums[1] += row[k + 1] * m[k + 1];
        }
        const Real32 slope = sums[0] + sums[1];
        total += slope * m[j];
        first_order += magnitude(slope) * ((float)(j * j) * shift + sum_error);
    }
    const Real32 second_order = expansion.curvature * (shift + sum_error) * (shift + sum_error);
    const auto held = (sample.largest < 0.99f * EXPANSION_REACH) & (shift * (float)(terms * terms) < 0.05f);
    return {total, held ? (2 * first_order + second_order + expansion.error) * HIGHER_ORDERS : unbounded()};
}
