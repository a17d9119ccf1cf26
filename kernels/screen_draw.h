// Lifetimes in float32, each sample with a bound on their relative error. Where none holds, it is infinite.
// The plans of a chain share their hazards, so those are drawn once and kept.
#pragma once
#include "draw.h"
#include "float32.h"

constexpr float UNDERFLOW_ERROR = 1e-20f;  // covers any value that float32 flushes to 0
constexpr float HIGHER_ORDERS = 1.0625f;   // the bounds below are to first order

INLINE Real32 unbounded() { return to_float32(Float32Bits{} + 0x7F800000u); }

// Sums over a sample in blocks, so that a term passes through `depth` additions and not n. That tightens the bounds.
struct Blocks {
    Index n, size;
    float depth;

    METHOD explicit Blocks(Index count) : n(count), size(8) {
        while (size * size * 2 < n) size *= 2;
        depth = (float)(size + (n + size - 1) / size);
    }

    // term(i, sums) adds observation i to each of the sums.
    template <int COUNT, class Term>
    METHOD void add_up(Real32 (&totals)[COUNT], Term term) const {
        for (Index start = 0; start < n; start += size) {
            Real32 sums[COUNT] = {};
            const Index stop = start + size < n ? start + size : n;
            for (Index i = start; i < stop; ++i) term(i, sums);
            UNROLL for (int k = 0; k < COUNT; ++k) totals[k] += sums[k];
        }
    }
};

// One sample's cumulative hazards. Their logarithms are taken when a distribution first needs them.
struct Hazards {
    ScratchArray32 values, logs;
    Real32 error = {};
    Real32 reach = {}, highest = {};  // the largest size of a logarithm, and the largest logarithm
    bool has_logs = false;

    METHOD void take_logs(Index n) {
        if (has_logs) return;
        Real32 least = {}, most = {};
        for (Index i = 0; i < n; ++i) {
            const Real32 logarithm = logs[i] = log_of_sum(Real32{}, values[i]);
            least = lesser(least, logarithm);
            most = greater(most, logarithm);
        }
        reach = greater(-least, highest = most);
        has_logs = true;
    }
};

// A sample y = x * unit in float32, with the bounds that the statistics need.
struct Float32Sample {
    ScratchArray32 x, mass;            // the masses of a censored sample add up to 1
    Real32 error, mass_error = {};  // relative, and for every value that has mass
    Real32 unit = {}, largest = {};
};

struct Float32Scratch {
    ScratchArray32 sample, mass, registers;
    Hazards lifetimes, limits;
};

// Shares out the working memory. `rest` holds five more samples, and then the registers.
// A lone plan works in place, in less memory.
INLINE Float32Scratch lay_out(const Plan& plan, ScratchArray32 sample, ScratchArray32 rest) {
    const Index size = OneThread{plan.n}.capacity();
    if (!plan.next_at) return {sample, rest, rest + 5 * size, {sample, sample}, {rest, rest}};
    return {sample, rest, rest + 5 * size, {rest + size, rest + 2 * size}, {rest + 3 * size, rest + 4 * size}};
}

// Draws centred uniforms: u itself below a half, and u - 1 above. Either way, u keeps its digits in float32.
INLINE void draw_centred(const Plan& plan, u64 substream, const Bits (&replication)[HALVES], ScratchArray32 x) {
    draw_words(plan, substream, replication, 0, plan.n, [=](Index i, const Bits (&words)[HALVES]) {
        x[i] = signed_fraction(words);
    });
}

INLINE Real32 uniform_from(Real32 centred) { return centred < 0.0f ? centred + 1.0f : centred; }
INLINE Real32 exponential_from(Real32 centred) { return -log_of_sum(centred < 0.0f ? splat(1.0f) : Real32{}, centred); }
constexpr float EXPONENTIAL_ERROR = (LOG_ERROR + 3) * ROUNDOFF;

// Turns centred uniforms into unit exponentials, or with `in_order` into their order statistics.
INLINE void make_hazards(const Plan& plan, Blocks blocks, bool in_order, Hazards& hazards) {
    const ScratchArray32 x = hazards.values;
    hazards.error = splat(EXPONENTIAL_ERROR);
    if (in_order) {
        const float* gap = section<float>(plan, plan.gaps_at + 2 * plan.n);
        Real32 before[1] = {};
        blocks.add_up(
            before, [&](Index i, Real32(&sum)[1]) { x[i] = before[0] + (sum[0] += exponential_from(x[i]) * gap[i]); });
        hazards.error += (blocks.depth + 2) * ROUNDOFF;
    } else {
        for (Index i = 0; i < blocks.n; ++i) x[i] = exponential_from(x[i]);
    }
}

// A tabulated distribution, cut down to cubics. gpustat/backends/screening.py makes it, and finds its bounds.
constexpr float FLOAT32_TABLE_START = -20.0f, FLOAT32_TABLE_END = 2.5f;
struct Float32Table {
    float error;  // of ln(lifetime), at an exact ln(hazard)
    float slope;  // the steepest of ln(lifetime) against ln(hazard)
    float level;  // the size of ln(lifetime) at hazard 1
    float unused;
};

// Evaluates such a table: log2(lifetime), at t = ln(hazard).
INLINE Real32 interpolate(const float* cubics, Real32 t) {
    const Real32 position =
        lesser(splat(FLOAT32_TABLE_END), greater(t, splat(FLOAT32_TABLE_START))) * (float)TABLE_DENSITY;
    const float rounder = 0x1.8p23f - FLOAT32_TABLE_START * (float)TABLE_DENSITY;  // leaves the row in the low bits
    const Real32 rounded = position + rounder, offset = position - (rounded - rounder);
    Real32 terms[4];
    gather_four(cubics, (to_bits(rounded) & 0xFFFFu) * 4u, terms);
    return ((terms[0] * offset + terms[1]) * offset + terms[2]) * offset + terms[3];
}

struct Lifetimes {
    ScratchArray32 values;  // over the distribution's scale
    Real32 error;
};

// Turns hazards into lifetimes of this distribution. They go to x, unless they are the hazards themselves.
INLINE Lifetimes invert_hazards(const Plan& plan, const Law& law, Hazards& hazards, ScratchArray32 x) {
    const Index n = plan.n;
    const ScratchArray32 values = hazards.values, logs = hazards.logs;
    const float shape = law.float32_shape;
    if (law.transform == IDENTITY) return {values, hazards.error};
    if (law.transform == LINEAR_HAZARD) {
        for (Index i = 0; i < n; ++i) x[i] = values[i] / (0.5f + square_root(0.25f + 0.5f * shape * values[i]));
        return {x, hazards.error + 5 * ROUNDOFF};
    }
    hazards.take_logs(n);
    Float32Table bounds = {0.0f, shape, 0.0f, 0.0f};
    auto held = hazards.reach < 36.0f;  // further out, float64 clips a hazard that was drawn in order
    if (law.transform == POWER) {
        for (Index i = 0; i < n; ++i) x[i] = power_of_two(logs[i] * (shape * LOG2_E));
    } else {
        const Float32Table* table = section<Float32Table>(plan, law.float32_table_at);
        for (Index i = 0; i < n; ++i) x[i] = interpolate((const float*)(table + 1), logs[i]);
        for (Index i = 0; i < n; ++i) x[i] = power_of_two(x[i]);
        bounds = *table;
        held &= (hazards.reach < -FLOAT32_TABLE_START - 0.01f) & (hazards.highest < FLOAT32_TABLE_END - 0.01f);
    }
    held &= hazards.reach * bounds.slope + bounds.level < 80.0f;
    const Real32 error_of_log = hazards.error + hazards.reach * ((LOG_ERROR + 4) * ROUNDOFF);
    return {x, held ? bounds.slope * error_of_log + (bounds.error + EXP_ERROR * ROUNDOFF) : unbounded()};
}
