// Moment tests of complete samples in float32, each with a bound on its distance from the float64
// value. docs/design.md derives the bound. Where none holds, it is infinite or NaN.
#pragma once
#include "draw.h"
#include "narrow.h"

constexpr float UNDERFLOW_ERROR = 1e-20f;  // covers any value that float32 flushes to 0
constexpr float HIGHER_ORDERS = 1.0625f;   // the bounds below are to first order

INLINE Narrow unbounded() { return to_narrow(NarrowBits{} + 0x7F800000u); }

// Sums go in blocks, so that a term passes through `depth` additions and not n.
struct Blocks {
    i64 n, size;
    float depth;

    METHOD explicit Blocks(i64 count) : n(count), size(8) {
        while (size * size * 2 < n) size *= 2;
        depth = (float)(size + (n + size - 1) / size);
    }

    // term(i, sums) adds observation i to each of the sums.
    template <int COUNT, class Term>
    METHOD void add_up(Narrow (&totals)[COUNT], Term term) const {
        for (i64 start = 0; start < n; start += size) {
            Narrow sums[COUNT] = {};
            const i64 stop = start + size < n ? start + size : n;
            for (i64 i = start; i < stop; ++i) term(i, sums);
            UNROLL for (int k = 0; k < COUNT; ++k) totals[k] += sums[k];
        }
    }
};

// Fills x with the lifetimes over the law's scale, and returns a bound on their relative error.
INLINE Narrow draw_narrow(const Plan& plan, const Bits (&replication)[HALVES], Blocks blocks, NarrowStrip x, Strip wide) {
    const i64 n = plan.n;
    if (plan.law.transform == TABLE) {  // its polynomials have no useful float32 bound
        for (int h = 0; h < HALVES; ++h) draw_lifetimes(plan, Solo{n}, replication[h], wide + h * Solo{n}.capacity());
        const double unit = 1.0 / plan.law.scale;
        for (i64 i = 0; i < n; ++i) {
            Real both[HALVES];
            UNROLL for (int h = 0; h < HALVES; ++h) both[h] = wide[h * Solo{n}.capacity() + i] * unit;
            x[i] = narrowed(both);
        }
        return splat(ROUNDOFF);
    }
    draw_words(plan, LIFETIMES, replication, 0, n, [=](i64 i, const Bits (&words)[HALVES]) {
        Real centred[HALVES];  // u below a half, and u - 1 above: either keeps its digits in float32
        UNROLL for (int h = 0; h < HALVES; ++h) centred[h] = to_real((words[h] >> 12) ^ 0x3FF8000000000000ull) - 1.5;
        x[i] = narrowed(centred);
    });
    const auto log_of_uniform = [=](i64 i) {
        return log_of_sum(x[i] < 0.0f ? splat(1.0f) : Narrow{}, x[i] + 0x1p-53f);
    };
    Narrow error = splat((LOG_ERROR + 3) * ROUNDOFF);
    if (plan.gaps_at) {
        const float* gap = section<float>(plan, plan.gaps_at + 2 * n);
        Narrow before[1] = {};
        blocks.add_up(before, [&](i64 i, Narrow (&sum)[1]) { x[i] = before[0] + (sum[0] -= log_of_uniform(i) * gap[i]); });
        error += (blocks.depth + 2) * ROUNDOFF;
    } else {
        for (i64 i = 0; i < n; ++i) x[i] = -log_of_uniform(i);
    }
    const float shape = (float)plan.law.shape;
    if (plan.law.transform == LINEAR_HAZARD) {
        for (i64 i = 0; i < n; ++i) x[i] = x[i] / (0.5f + square_root(0.25f + 0.5f * shape * x[i]));
        return error + 5 * ROUNDOFF;
    }
    if (plan.law.transform == POWER) {
        Narrow reach = {};
        for (i64 i = 0; i < n; ++i) reach = greater(reach, magnitude(x[i] = log_of_sum(Narrow{}, x[i])));
        for (i64 i = 0; i < n; ++i) x[i] = power_of_two(x[i] * (shape * LOG2_E));
        error = shape * (error + reach * ((LOG_ERROR + 4) * ROUNDOFF)) + EXP_ERROR * ROUNDOFF;
        // Further out, float64 clips a hazard that was drawn in order.
        return (reach * shape < 80.0f) & (reach < 36.0f) ? error : unbounded();
    }
    return error;
}

// What is known of a sample y = x * unit.
struct NarrowSample {
    NarrowStrip x;
    Narrow unit, error, largest;  // `error` is relative, and holds for every y
};

// The three moments of one pass, and bounds on their errors.
INLINE void screen_pass(Pass pass, Blocks blocks, NarrowSample sample, NarrowStrip values, NarrowStrip errors) {
    const NarrowStrip x = sample.x;
    const float power = (float)pass.power, rate = (float)pass.rate, steepness = rate < 0 ? -rate : rate;
    const Narrow unit = sample.unit, slope = unit * (-rate * LOG2_E);
    const Narrow shift = sample.error + 4 * ROUNDOFF;  // the relative error of rate * y
    Narrow sums[3] = {}, reach = sample.largest * steepness, extra = {};
    auto held = (reach * shift < 0.01f) & (rate < 0 ? reach < 60.0f : reach < 1e6f);
    const auto add = [](Narrow term, Narrow y, Narrow (&to)[3]) {
        to[0] += term;
        to[1] += term * y;
        to[2] += term * y * y;
    };
    if (power != 0.0f) {
        Narrow span = {};
        blocks.add_up(sums, [&](i64 i, Narrow (&to)[3]) {
            const Narrow y = x[i] * unit, logarithm = log_of_sum(Narrow{}, y);
            span = greater(span, x[i] > 1e-20f ? magnitude(logarithm) : unbounded());
            add(power_of_two(logarithm * (power * LOG2_E) + x[i] * slope), y, to);
        });
        extra = power * sample.error + (power * span * (LOG_ERROR + 5) + reach) * ROUNDOFF;
        held &= (span < 60.0f) & (power * log_of_sum(Narrow{}, sample.largest) + (rate < 0 ? reach : Narrow{}) < 60.0f);
    } else if (rate == 0.0f) {
        blocks.add_up(sums, [&](i64 i, Narrow (&to)[3]) { add(splat(1.0f), x[i] * unit, to); });
    } else if (pass.higher) {
        blocks.add_up(sums, [&](i64 i, Narrow (&to)[3]) { add(power_of_two(x[i] * slope), x[i] * unit, to); });
    } else {
        blocks.add_up(sums, [&](i64 i, Narrow (&to)[3]) { to[0] += power_of_two(x[i] * slope); });
    }
    const float share = 1.0f / (float)blocks.n;
    // The greatest value of rate * y^(k + 1) * e^(-rate y), rounded up.
    const float peaks[3] = {0.368f, 0.542f / steepness, 1.345f / (steepness * steepness)};
    UNROLL for (int k = 0; k < 3; ++k) {
        const Narrow moment = values[k] = sums[k] * share;
        const Narrow pull = rate > 0 && power == 0.0f ? lesser(splat(peaks[k]), reach * moment) : reach * moment;
        const Narrow relative = (float)k * sample.error + extra + (EXP_ERROR + blocks.depth + k + 2) * ROUNDOFF;
        errors[k] = held & (relative < 0.01f) ? moment * relative + pull * shift + UNDERFLOW_ERROR : unbounded();
    }
}

// The steps of moments.h, carrying each register's bound along. Row r has its bound in row r + rows.
template <class Output>
INLINE void screen_formulas(const Plan& plan, NarrowStrip values, NarrowStrip errors, Output output) {
    const Step* steps = section<Step>(plan, plan.steps_at);
    const i64 first = FIRST_PASS + 3 * plan.pass_count;
    values[ONE] = splat(1.0f);
    errors[ONE] = Narrow{};
    for (i64 s = 0; s < plan.step_count; ++s) {
        const Step step = steps[s];
        const float x = (float)step.x, y = (float)step.y;
        const Narrow a = values[step.a], da = errors[step.a], xa = x * a;
        const Narrow dxa = magnitude(splat(x)) * da + magnitude(xa) * (3 * ROUNDOFF);
        Narrow value, error;
        if (step.operation == LINEAR) {
            const Narrow yb = y * values[step.b];
            value = xa + yb;
            error = dxa + magnitude(splat(y)) * errors[step.b] + magnitude(yb) * (3 * ROUNDOFF);
        } else if (step.operation == PRODUCT) {
            const Narrow b = values[step.b], db = errors[step.b];
            value = a * b;
            error = magnitude(a) * db + (magnitude(b) + db) * da + magnitude(value) * ROUNDOFF;
        } else if (step.operation == OUTPUT) {
            output(step.b, xa);
            output(step.b + plan.failures_row, dxa * HIGHER_ORDERS + UNDERFLOW_ERROR);
            continue;
        } else if (step.operation == RECIPROCAL) {
            const Narrow relative = da / magnitude(a);
            value = 1.0f / a;
            error = relative < 0.01f ? magnitude(value) * (relative * 1.011f + ROUNDOFF) : unbounded();
        } else if (step.operation == LOG) {
            const Narrow relative = dxa / xa;
            value = log_of_sum(Narrow{}, xa);
            error = relative * 1.011f + magnitude(value) * (LOG_ERROR * ROUNDOFF);
            error = (xa > 1e-30f) & (xa < 1e30f) & (relative < 0.01f) ? error : unbounded();
        } else {
            value = power_of_two(xa * LOG2_E);
            error = value * (dxa * 1.011f + (magnitude(xa) * 2 + EXP_ERROR) * ROUNDOFF);
            error = (xa < 80.0f) & (dxa < 0.01f) ? error : unbounded();
        }
        values[first + s] = value;
        errors[first + s] = error + UNDERFLOW_ERROR;
    }
}

// `wide` is scratch for a law that is drawn in float64.
template <class Output>
INLINE void screen_statistics(const Plan& plan, const Bits (&replication)[HALVES], NarrowStrip x, Strip wide,
                              NarrowStrip registers, Output output) {
    const Blocks blocks(plan.n);
    NarrowSample sample = {x, splat((float)plan.law.scale), draw_narrow(plan, replication, blocks, x, wide), {}};
    Narrow total[1] = {};
    blocks.add_up(total, [&](i64 i, Narrow (&sum)[1]) {
        sum[0] += x[i];
        sample.largest = greater(sample.largest, x[i]);
    });
    if (plan.normalise) {
        sample.unit = (float)plan.n / total[0];
        sample.error = 2 * sample.error + blocks.depth * ROUNDOFF;
    }
    sample.error += 2 * ROUNDOFF;
    sample.largest *= sample.unit;
    // Within these ranges, whatever underflows is far below UNDERFLOW_ERROR.
    const auto in_range = (sample.unit > 1e-9f) & (sample.unit < 1e9f) & (sample.largest < 1e6f);
    sample.error = in_range ? sample.error : unbounded();
    const NarrowStrip errors = registers + plan.register_count;
    for (i64 p = 0; p < plan.pass_count; ++p) {
        const Pass pass = section<Pass>(plan, plan.passes_at)[p];
        const i64 at = FIRST_PASS + 3 * p;
        screen_pass(pass, blocks, sample, registers + at, errors + at);
        if (plan.normalise && pass.power == 0.0 && pass.rate == 0.0) {  // the mean is 1, as float64 nearly finds
            registers[at + 1] = splat(1.0f);
            errors[at + 1] = in_range ? splat(ROUNDOFF / 16) : unbounded();
        }
    }
    screen_formulas(plan, registers, errors, output);
}
