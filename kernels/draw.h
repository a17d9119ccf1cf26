// Samples from uniforms. gpustat/backends/draw.py does the same in array code.
#pragma once
#include "elementary.h"
#include "philox.h"
#include "sort.h"

// As in gpustat/laws/transform.py.
constexpr double SMALLEST_LIFETIME = 1e-300;
constexpr double TABLE_START = -37.0, TABLE_DENSITY = 16.0;
constexpr int TABLE_TERMS = 8;

// A censored observation is its time with the lowest bit set. One sort then carries the flags
// along, and puts failures first at a tie.
template <class Mask>
INLINE Real flag(Real time, Mask censored) {
    return censored ? to_real(to_bits(time) | 1ull) : to_real(to_bits(time) & ~1ull);
}
INLINE auto is_censored(Real time) { return (to_bits(time) & 1ull) != 0ull; }

// ln(lifetime) as a piecewise polynomial in t = ln(cumulative hazard).
INLINE Real interpolate(const double* table, Real t) {
    const Real position = (t - TABLE_START) * TABLE_DENSITY, rounded = position + ROUNDER;
    const Real offset = position - (rounded - ROUNDER);
    const Bits row = (to_bits(rounded) & 0xFFFFull) * (u64)TABLE_TERMS;
    Real terms[TABLE_TERMS];
    gather_row(table, row, terms);
    Real sum = terms[0];
    UNROLL for (int k = 1; k < TABLE_TERMS; ++k) sum = sum * offset + terms[k];
    return sum;
}

// Replaces each x by map(x), and returns their sum. Short loops like this one let the processor
// overlap one observation with the next.
template <class Map>
INLINE Real transform(Strip x, i64 n, Map map) {
    Real total = {};
    for (i64 i = 0; i < n; ++i) total += x[i] = map(x[i]);
    return total;
}

// Returns the sum of the lifetimes.
INLINE Real draw_lifetimes(const Plan& plan, Bits replication, Strip x) {
    const i64 n = plan.n;
    const double shape = plan.shape, scale = plan.scale;
    const double* table = section<double>(plan, plan.law_table_at);
    draw_uniforms(plan, LIFETIMES, replication, x);
    const double stretch = plan.law == IDENTITY ? scale : 1.0;
    const Real total = transform(x, n, [=](Real u) { return log_of_normal(u) * -stretch; });
    if (plan.law == IDENTITY) return total;
    if (plan.law == LINEAR_HAZARD)
        return transform(x, n, [=](Real h) { return h / (0.5 + square_root(0.25 + 0.5 * shape * h)) * scale; });
    const double power = plan.law == POWER ? shape : 1.0;
    transform(x, n, [=](Real h) { return log_of_normal(h) * power; });
    if (plan.law == TABLE) transform(x, n, [=](Real t) { return interpolate(table, t); });
    return transform(x, n, [=](Real t) { return greater(splat(SMALLEST_LIFETIME), exponential(t) * scale); });
}

// With exponential lifetimes and censoring, the observed times are exponential and independent
// of the flags. They can be drawn in order (Renyi 1953), and one uniform decides both.
INLINE void draw_competing(const Plan& plan, Bits replication, Strip z) {
    const i64 n = plan.n;
    const double* inverse_at_risk = section<double>(plan, plan.inverse_at_risk_at);
    const double share = plan.censoring_value, scale = plan.scale * (1.0 - share);
    const double below = 1.0 / share, above = 1.0 / (1.0 - share);
    draw_uniforms(plan, LIFETIMES, replication, z);
    Real time = {};
    for (i64 i = 0; i < n; ++i) {
        const auto censored = z[i] < share;
        const Real u = lesser(censored ? z[i] * below : (1.0 - z[i]) * above, splat(1.0 - 0x1p-53));
        time -= log_of_normal(u) * inverse_at_risk[i];
        z[i] = flag(time * scale, censored);
    }
}

// The table holds `count` cumulative probabilities (a power of two), then their times.
INLINE Real empirical_quantile(const double* table, i64 count, Real u) {
    Bits index = {};
    for (i64 step = count / 2; step > 0; step /= 2)
        index = gather(table + step - 1, index) < u ? index + (u64)step : index;
    return gather(table + count, index);
}

// Leaves z sorted and flagged. `limit` is scratch.
INLINE void draw_censored(const Plan& plan, Bits replication, Strip z, Strip limit) {
    if (plan.censoring == COMPETING) return draw_competing(plan, replication, z);
    const i64 n = plan.n, kind = plan.censoring, count = plan.censoring_count;
    const double value = plan.censoring_value;
    const double* table = section<double>(plan, plan.censoring_table_at);
    draw_lifetimes(plan, replication, z);
    if (kind != TYPE2) {
        if (kind != TYPE1) draw_uniforms(plan, CENSORING_TIMES, replication, limit);
        for (i64 i = 0; i < n; ++i) {
            const Real c = kind == EXPONENTIAL ? log_of_normal(limit[i]) * -value
                           : kind == UNIFORM   ? limit[i] * value
                           : kind == EMPIRICAL ? empirical_quantile(table, count, limit[i])
                                               : splat(value);
            z[i] = flag(lesser(z[i], c), c < z[i]);
        }
    }
    sort(z, n);
    if (kind == TYPE2) {
        const Real last_failure = z[count - 1];
        for (i64 i = 0; i < n; ++i) z[i] = flag(i < count ? z[i] : last_failure, i >= count);
    }
}
