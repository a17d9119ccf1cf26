// Censored samples in float32, as draw.h and weights.h make them in float64. A replication has no bound if
// rounding could have decided whether a unit failed, or whether a failure came before a censoring.
#pragma once
#include "screen.h"

// As in draw.h, the lowest bit marks a censored time. Setting it costs FLAG_ERROR.
constexpr float FLAG_ERROR = 2 * ROUNDOFF;
template <class Mask>
INLINE Real32 flag(Real32 time, Mask censored) {
    return censored ? to_float32(to_bits(time) | 1u) : to_float32(to_bits(time) & ~1u);
}
INLINE auto is_censored(Real32 time) { return (to_bits(time) & 1u) != 0u; }

OUTLINE void sort_float32(ScratchArray32 x, Index n) { sort_values(x, n, unbounded()); }

// Draws exponential lifetimes under exponential censoring, as draw_competing of draw.h does. A uniform's distance
// from the censored share is taken in whole numbers, where nothing cancels. Only one that is all but equal to the
// share leaves its sample without a bound.
INLINE void draw_competing(const Plan& plan, const Bits (&replication)[HALVES], Blocks blocks, Hazards& times) {
    const ScratchArray32 z = times.values;
    const float mean = plan.float32_complement, below = 1.0f / plan.float32_stretch, above = 1.0f / mean;
    const u64 half_share = plan.censored_below >> 1;
    Real32 closest = splat(1.0f);
    draw_words(plan, LIFETIMES, replication, 0, blocks.n, [&](Index i, const Bits (&words)[HALVES]) {
        Bits half_distance[HALVES];
        UNROLL for (int h = 0; h < HALVES; ++h) half_distance[h] = (words[h] >> 1) - half_share;
        const Real32 distance = 2.0f * signed_fraction(half_distance), drawn = signed_fraction(words);
        const auto censored = distance < 0.0f;
        const Real32 factor = censored ? splat(below) : splat(above);
        const Real32 u = uniform_from(censored ? drawn : -drawn) * factor;
        closest = lesser(closest, magnitude(distance));
        z[i] = flag(u < 0.5f ? u : -magnitude(distance) * factor, censored);
    });
    Real32 before[1] = {};
    blocks.add_up(before, [&](Index i, Real32 (&sum)[1]) {
        sum[0] += exponential_from(z[i]) * (mean / (float)(blocks.n - i));
        z[i] = flag(before[0] + sum[0], is_censored(z[i]));
    });
    const Real32 error = splat(EXPONENTIAL_ERROR + 3 * FLAG_ERROR + (blocks.depth + 10) * ROUNDOFF);
    times.error = closest > 0x1p-26f ? error : unbounded();
}

// Draws the part of the censoring times that the plans of a chain share: uniforms, or their hazards.
INLINE void draw_limits(const Plan& plan, const Bits (&replication)[HALVES], Blocks blocks, Hazards& limits) {
    draw_centred(plan, CENSORING_TIMES, replication, limits.values);
    if (plan.censoring != UNIFORM) return make_hazards(plan, blocks, false, limits);
    for (Index i = 0; i < (Index)plan.n; ++i) limits.values[i] = uniform_from(limits.values[i]);
    limits.error = splat(3 * ROUNDOFF);
}

// Flags each lifetime against its limit, into scratch.sample. Returns the error of the times.
INLINE Real32 censor(const Plan& plan, Lifetimes lifetimes, Float32Scratch& scratch) {
    Lifetimes limits = {scratch.limits.values, plan.censoring == TYPE1 ? Real32{} : scratch.limits.error};
    if (plan.censoring == LAW) limits = invert_hazards(plan, plan.censoring_law, scratch.limits, scratch.mass);
    const float stretch = plan.float32_stretch;
    limits.error += 2 * ROUNDOFF;
    const Real32 margin = (lifetimes.error + limits.error) * HIGHER_ORDERS;
    auto clear = margin < 0.01f;
    for (Index i = 0; i < (Index)plan.n; ++i) {
        const Real32 time = lifetimes.values[i],
                     limit = plan.censoring == TYPE1 ? splat(stretch) : limits.values[i] * stretch;
        clear &= magnitude(time - limit) > margin * greater(time, limit);
        scratch.sample[i] = flag(lesser(time, limit), limit < time);
    }
    return clear ? greater(lifetimes.error, limits.error) + FLAG_ERROR : unbounded();
}

// Returns `error` if each failure is clearly apart from the censored times beside it, and otherwise no bound. Among
// times of one kind the order does not matter: sorted values are as close to the true ones as the unsorted are.
INLINE Real32 if_order_is_clear(ScratchArray32 z, Index n, Real32 error) {
    const Real32 margin = 2 * HIGHER_ORDERS * error;
    auto clear = margin < 0.01f;
    for (Index i = 1; i < n; ++i)
        clear &= (((to_bits(z[i]) ^ to_bits(z[i - 1])) & 1u) == 0u) | (z[i] - z[i - 1] > margin * z[i]);
    return clear ? error : unbounded();
}

// Gives the sample its Kaplan-Meier masses.
// Every unit starts with the same mass, and a censored one shares its own among the later ones.
// That is the Kaplan-Meier estimate, in a form that rounds only at censorings.
INLINE void weigh_km(Index n, Float32Sample& sample) {
    Real32 each = splat(1.0f / (float)n), roundings = splat(2.0f);
    float at_risk = (float)n;
    for (Index i = 0; i < n - 1; ++i, at_risk -= 1.0f) {
        const auto censored = is_censored(sample.x[i]);
        sample.mass[i] = censored ? Real32{} : each;
        each *= censored ? splat(at_risk / (at_risk - 1.0f)) : splat(1.0f);
        roundings += censored ? splat(2.0f) : Real32{};
    }
    sample.mass[n - 1] = each;
    sample.mass_error = roundings * ROUNDOFF;
}

// Turns the sample z into its total-time-on-test sample y.
// y_i is the sum over k <= i of w_k (z_k - z_(k-1)), with w = units at risk / failures left. Summed by parts,
// it is w_i z_i + the sum of z_(k-1) (w_(k-1) - w_k). The sizes of those terms carry the error of z to y.
INLINE void weigh_ttt(Blocks blocks, Real32 failures, Float32Sample& sample) {
    const Real32 share = 1.0f / greater(failures, splat(1.0f));
    Real32 left = failures, previous = {}, last_weight = {}, variation = {}, growth = {}, before[1] = {};
    float at_risk = (float)blocks.n;
    blocks.add_up(before, [&](Index i, Real32 (&sum)[1]) {
        const Real32 time = sample.x[i], weight = left > 0.0f ? at_risk / greater(left, splat(1.0f)) : Real32{};
        const Real32 y = before[0] + (sum[0] += (time - previous) * weight);
        const auto censored = is_censored(time);
        variation += previous * magnitude(weight - last_weight);
        growth = greater(growth, censored ? Real32{} : (time * weight + variation) / y);
        sample.x[i] = y;
        sample.mass[i] = censored ? Real32{} : share;
        left -= censored ? Real32{} : splat(1.0f);
        at_risk -= 1.0f;
        previous = time;
        last_weight = weight;
    });
    sample.error = sample.error * greater(growth, splat(1.0f)) + (blocks.depth + 4) * ROUNDOFF;
    sample.mass_error = splat(2 * ROUNDOFF);
}

// Censors the shared draws by one plan, and screens its statistics.
// The number of failures is written too, as -1 where it is in doubt.
template <class Output>
INLINE void screen_one_plan(const Plan& plan, Blocks blocks, Float32Scratch& scratch, Output output) {
    const Index n = plan.n, kind = plan.censoring, stop = plan.censoring_count;
    const ScratchArray32 z = scratch.sample;
    Real32 error = scratch.lifetimes.error;
    if (kind == COMPETING) {
        for (Index i = 0; i < n; ++i) z[i] = scratch.lifetimes.values[i];
    } else {
        const Lifetimes lifetimes = invert_hazards(plan, plan.law, scratch.lifetimes, z);
        if (kind == TYPE2)
            for (Index i = 0; i < n; ++i) z[i] = lifetimes.values[i];
        error = kind == TYPE2 ? lifetimes.error + FLAG_ERROR : censor(plan, lifetimes, scratch);
    }
    Real32 failures = splat((float)stop);
    if (plan.weighting != KM) {
        if (kind != TYPE2) {
            failures = Real32{};
            for (Index i = 0; i < n; ++i) failures += is_censored(z[i]) ? Real32{} : splat(1.0f);
        }
        output(plan.first_row + plan.failures_row, error < 0.01f ? failures : splat(-1.0f));
        if (plan.weighting == COUNT_ONLY) return;
    }
    const bool in_order = kind == COMPETING || (plan.gaps_at && (kind == TYPE1 || kind == TYPE2));
    if (!in_order) sort_float32(z, n);
    if (kind == TYPE2) {
        for (Index i = 0; i < n; ++i) z[i] = flag(z[i < stop ? i : stop - 1], i >= stop);
    } else if (kind != COMPETING) {
        error = if_order_is_clear(z, n, error);
    }
    Float32Sample sample = {z, scratch.mass, error};
    if (plan.weighting == KM) weigh_km(n, sample);
    else weigh_ttt(blocks, failures, sample);
    screen_statistics<true>(plan, blocks, sample, scratch.registers, output);
}

template <class Output> INLINE void screen_censored(const Plan& first, const Bits (&replication)[HALVES],
                                                    Float32Scratch scratch, Output output) {
    const Blocks blocks(first.n);
    if (first.censoring == COMPETING) {
        draw_competing(first, replication, blocks, scratch.lifetimes);
    } else {
        draw_centred(first, LIFETIMES, replication, scratch.lifetimes.values);
        make_hazards(first, blocks, first.gaps_at, scratch.lifetimes);
        if (first.censoring != TYPE1 && first.censoring != TYPE2)
            draw_limits(first, replication, blocks, scratch.limits);
    }
    for (const Plan* plan = &first; plan; plan = next_plan(*plan)) screen_one_plan(*plan, blocks, scratch, output);
}
