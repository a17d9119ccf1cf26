// Draws samples of lifetimes from uniform random numbers, and censors them.
// gpustat/backends/draw.py does the same in array code.
#pragma once
#include "elementary.h"
#include "random.h"
#include "thread_group.h"

#ifndef __CUDACC__
#pragma GCC diagnostic error "-Wswitch"
#endif

// As in gpustat/distributions/transform.py.
constexpr double SMALLEST_LIFETIME = 1e-300, LEAST_HAZARD = 0x1p-53, MOST_HAZARD = 37.0;
constexpr double TABLE_START = -37.0, TABLE_DENSITY = 16.0;
constexpr int TABLE_TERMS = 8;

// A censored observation is its time with the lowest bit set. One sort then carries the flags
// along, and puts failures first at a tie.
template <class Mask>
INLINE Real flag(Real time, Mask censored) {
    return censored ? to_real(to_bits(time) | 1ull) : to_real(to_bits(time) & ~1ull);
}
INLINE auto is_censored(Real time) { return (to_bits(time) & 1ull) != 0ull; }

// Evaluates a tabulated distribution: ln(lifetime), as a piecewise polynomial in t = ln(cumulative hazard).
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

// Sets each x to map(source), and returns their sum. Short loops like this one let the processor
// overlap one observation with the next.
template <class Map>
INLINE Real transform(ScratchArray source, ScratchArray x, i64 n, Map map) {
    Real total = {};
    for (i64 i = 0; i < n; ++i) total += x[i] = map(source[i]);
    return total;
}

template <class Map>
INLINE Real transform(ScratchArray x, i64 n, Map map) { return transform(x, x, n, map); }

INLINE void take_logs(const Plan& plan, ScratchArray hazards, ScratchArray logs, i64 n) {
    // Only a hazard drawn in order can leave the range of one uniform, and so of a table.
    if (plan.gaps_at)
        transform(hazards, logs, n,
                  [=](Real h) { return lesser(splat(MOST_HAZARD), greater(splat(LEAST_HAZARD), h)); });
    transform(plan.gaps_at ? logs : hazards, logs, n, [=](Real h) { return log_of_normal(h); });
}

// Turns cumulative hazards into lifetimes of this distribution, which go to x. `logs` has the hazards' logarithms.
// Returns the sum of the lifetimes.
OUTLINE Real invert_hazard(const Plan& plan, const Law& law, ScratchArray hazards, ScratchArray logs, ScratchArray x,
                           i64 n) {
    const double shape = law.shape, scale = law.scale;
    if (law.transform == IDENTITY) return transform(hazards, x, n, [=](Real h) { return h * scale; });
    if (law.transform == LINEAR_HAZARD)
        return transform(hazards, x, n,
                         [=](Real h) { return h / (0.5 + square_root(0.25 + 0.5 * shape * h)) * scale; });
    const double power = law.transform == POWER ? shape : 1.0;
    const double* table = section<double>(plan, law.table_at);
    if (law.transform == TABLE) transform(logs, x, n, [=](Real t) { return interpolate(table, t); });
    return transform(law.transform == TABLE ? x : logs, x, n,
                     [=](Real t) { return greater(splat(SMALLEST_LIFETIME), exponential(t * power) * scale); });
}

// Turns the cumulative hazards in x into lifetimes, in place. It is for hazards that serve only one distribution.
OUTLINE Real invert_hazard(const Plan& plan, const Law& law, ScratchArray x, i64 n) {
    if (law.transform == POWER || law.transform == TABLE) take_logs(plan, x, x, n);
    return invert_hazard(plan, law, x, x, x, n);
}

// Turns uniforms into exponential order statistics (Renyi 1953), by the plan's gaps.
template <class Group>
INLINE void accumulate_gaps(const Plan& plan, Group group, ScratchArray x) {
    const double *gap = section<double>(plan, plan.gaps_at) + group.begin, *keep = gap + plan.n;
    Real hazard = {};
    for (i64 i = 0; i < group.size; ++i) x[i] = hazard = hazard * keep[i] - log_of_normal(x[i]) * gap[i];
    if constexpr (Group::SHARED) {
        double kept = 1.0;
        for (i64 i = 0; i < group.size; ++i) kept *= keep[i];
        Real carry = group.carried(kept, hazard, 0.0);
        for (i64 i = 0; i < group.size; ++i) x[i] += carry *= keep[i];
    }
}

// Draws a sample's cumulative hazards: unit exponentials, which are in order if the plan has gaps.
template <class Group>
INLINE void draw_hazards(const Plan& plan, Group group, Bits replication, ScratchArray x) {
    draw_uniforms(plan, LIFETIMES, replication, group.begin, group.size, x);
    if (plan.gaps_at) accumulate_gaps(plan, group, x);
    else transform(x, group.size, [=](Real u) { return -log_of_normal(u); });
}

// Draws a sample's lifetimes into x. Returns the sum of those that this member of the group holds.
template <class Group>
OUTLINE Real draw_lifetimes(const Plan& plan, Group group, Bits replication, ScratchArray x) {
    if (plan.law.transform == IDENTITY && !plan.gaps_at) {  // the commonest case, in one pass less
        const double scale = plan.law.scale;
        draw_uniforms(plan, LIFETIMES, replication, group.begin, group.size, x);
        return transform(x, group.size, [=](Real u) { return log_of_normal(u) * -scale; });
    }
    draw_hazards(plan, group, replication, x);
    return invert_hazard(plan, plan.law, x, group.size);
}

// Draws a sample whose lifetimes and censoring times are both exponential. The observed times are exponential and
// independent of the flags. They can be drawn in order, and one uniform decides both.
template <class Group>
INLINE void draw_competing(const Plan& plan, Group group, Bits replication, ScratchArray z) {
    const double* inverse_at_risk = section<double>(plan, plan.inverse_at_risk_at) + group.begin;
    const double share = plan.censoring_value, scale = plan.law.scale * (1.0 - share);
    const double below = 1.0 / share, above = 1.0 / (1.0 - share);
    draw_uniforms(plan, LIFETIMES, replication, group.begin, group.size, z);
    Real time = {};
    for (i64 i = 0; i < group.size; ++i) {
        const auto censored = z[i] < share;
        const Real u = lesser(censored ? z[i] * below : (1.0 - z[i]) * above, splat(1.0 - 0x1p-53));
        time -= log_of_normal(u) * inverse_at_risk[i];
        z[i] = flag(time * scale, censored);
    }
    if constexpr (Group::SHARED) {
        const Real start = group.carried(1.0, time, 0.0) * scale;
        for (i64 i = 0; i < group.size; ++i) z[i] = flag(start + z[i], is_censored(z[i]));
    }
}

// How many of the `count` ascending values, a power of two with infinity last, lie below x.
INLINE Bits rank_among(const double* values, i64 count, Real x) {
    Bits index = {};
    for (i64 step = count / 2; step > 0; step /= 2)
        index = gather(values + step - 1, index) < x ? index + (u64)step : index;
    return index;
}

// Draws each unit's censoring time, for the schemes in which those are independent and random.
template <class Group>
INLINE void draw_limits(const Plan& plan, Group group, Bits replication, ScratchArray limit) {
    const i64 n = group.size, count = plan.censoring_count;
    const double value = plan.censoring_value;
    const double* table = section<double>(plan, plan.censoring_table_at);
    draw_uniforms(plan, CENSORING_TIMES, replication, group.begin, n, limit);
    if (plan.censoring == UNIFORM) {
        transform(limit, n, [=](Real u) { return u * value; });
    } else if (plan.censoring == EMPIRICAL) {  // the table has cumulative probabilities, and then their times
        transform(limit, n, [=](Real u) { return gather(table + count, rank_among(table, count, u)); });
    } else if (plan.censoring == EXPONENTIAL || plan.censoring == LAW) {
        const double stretch = plan.censoring == LAW ? 1.0 : value;
        transform(limit, n, [=](Real u) { return log_of_normal(u) * -stretch; });
        if (plan.censoring == LAW) invert_hazard(plan, plan.censoring_law, limit, n);
    } else {  // a scheme that has been only half added: NaN stops the job
        transform(limit, n, [=](Real) { return not_a_number(); });
    }
}

// Draws a censored sample into z, with each time flagged. It is sorted, unless only the failures are to be counted.
// `limit` is working space.
template <class Group>
OUTLINE void draw_censored(const Plan& plan, Group group, Bits replication, ScratchArray z, ScratchArray limit) {
    const i64 n = group.size, count = plan.censoring_count;
    const Censoring kind = plan.censoring;
    const auto censor = [=](i64 i, Real time, Real c) { z[i] = flag(lesser(time, c), c < time); };
    if (kind != COMPETING) draw_lifetimes(plan, group, replication, z);
    switch (kind) {  // with no default, so that a scheme left out does not compile
    case COMPETING:
        return draw_competing(plan, group, replication, z);
    case PROGRESSIVE: {  // a withdrawn unit has no gap, so it has the time of the failure before
        const double* gap = section<double>(plan, plan.gaps_at) + group.begin;
        for (i64 i = 0; i < n; ++i) z[i] = flag(z[i], gap[i] == 0.0);
        return;
    }
    case TYPE1:
        for (i64 i = 0; i < n; ++i) censor(i, z[i], splat(plan.censoring_value));
        break;
    case FOLLOW_UP: {  // the table has each unit's entry, and then each unit's limit
        const double* entry = section<double>(plan, plan.censoring_table_at) + group.begin;
        for (i64 i = 0; i < n; ++i) censor(i, z[i] + entry[i], splat(entry[plan.n + i]));
        break;
    }
    case EXPONENTIAL:
    case UNIFORM:
    case LAW:
    case EMPIRICAL:
        draw_limits(plan, group, replication, limit);
        for (i64 i = 0; i < n; ++i) censor(i, z[i], limit[i]);
        break;
    case TYPE2:  // which is censored below, once it is sorted
    case NONE:   // these two are never drawn here
    case DESIGN:
        break;
    }
    const bool in_order = plan.gaps_at && (kind == TYPE1 || kind == TYPE2);
    if (!in_order && plan.weighting != COUNT_ONLY) group.sort_sample(z, plan.n);
    if (kind == TYPE2) {
        const Real last_failure = group.at(z, count - 1);
        for (i64 i = 0; i < n; ++i)
            z[i] = flag(group.begin + i < count ? z[i] : last_failure, group.begin + i >= count);
    }
}

// Loads row `offset` of the samples that the host drew. Returns the sum of this member's part.
template <class Group>
INLINE Real load_sample(const double* given, i64 n, Group group, Bits offset, ScratchArray x) {
    const Bits start = offset * (u64)n + (u64)group.begin;
    Real total = {};
    for (i64 i = 0; i < group.size; ++i) total += x[i] = gather(given + i, start);
    return total;
}
