// Screening: moment tests and smooth kernels in float32, each with a bound on its distance from the float64 value.
// A replication is redone in float64 only if that bound leaves it in doubt.
// docs/design.md derives the bound. Where none holds, it is infinite or NaN.
#pragma once
#include "screen_expansion.h"

// Computes the three moments of one pass, and bounds on their errors.
template <bool WEIGHTED> INLINE void screen_pass(const Pass& pass, Blocks blocks, Float32Sample sample,
                                                 ScratchArray32 values, ScratchArray32 errors) {
    const ScratchArray32 x = sample.x;
    const float power = pass.float32_power, rate = pass.float32_rate, steepness = rate < 0 ? -rate : rate;
    const Real32 unit = sample.unit, slope = unit * (-rate * LOG2_E);
    const Real32 shift = sample.error + 4 * ROUNDOFF;  // the relative error of rate * y
    Real32 sums[3] = {}, reach = sample.largest * steepness, extra = {};
    auto held = (reach * shift < 0.01f) & (rate < 0 ? reach < 60.0f : reach < 1e6f);
    const auto weighted = [&](Index i, Real32 term) { return WEIGHTED ? term * sample.mass[i] : term; };
    const auto add = [](Real32 term, Real32 y, Real32 (&to)[3]) {
        to[0] += term;
        to[1] += term * y;
        to[2] += term * y * y;
    };
    if (power != 0.0f) {
        Real32 span = {};
        blocks.add_up(sums, [&](Index i, Real32 (&to)[3]) {
            const Real32 y = x[i] * unit, logarithm = log_of_sum(Real32{}, y);
            span = greater(span, x[i] > 1e-20f ? magnitude(logarithm) : unbounded());
            add(weighted(i, power_of_two(logarithm * (power * LOG2_E) + x[i] * slope)), y, to);
        });
        extra = power * sample.error + (power * span * (LOG_ERROR + 5) + reach) * ROUNDOFF;
        held &= (span < 60.0f) & (power * log_of_sum(Real32{}, sample.largest) + (rate < 0 ? reach : Real32{}) < 60.0f);
    } else if (rate == 0.0f) {
        blocks.add_up(sums, [&](Index i, Real32 (&to)[3]) { add(weighted(i, splat(1.0f)), x[i] * unit, to); });
    } else if (pass.higher) {
        blocks.add_up(sums,
                      [&](Index i, Real32(&to)[3]) { add(weighted(i, power_of_two(x[i] * slope)), x[i] * unit, to); });
    } else {
        blocks.add_up(sums, [&](Index i, Real32 (&to)[3]) { to[0] += weighted(i, power_of_two(x[i] * slope)); });
    }
    const float share = WEIGHTED ? 1.0f : 1.0f / (float)blocks.n;
    if (WEIGHTED) extra += sample.mass_error;
    // The greatest value of rate * y^(k + 1) * e^(-rate y), rounded up.
    const float peaks[3] = {0.368f, 0.542f / steepness, 1.345f / (steepness * steepness)};
    UNROLL for (int k = 0; k < 3; ++k) {
        const Real32 moment = values[k] = sums[k] * share;
        const Real32 pull = rate > 0 && power == 0.0f ? lesser(splat(peaks[k]), reach * moment) : reach * moment;
        const Real32 relative = (float)k * sample.error + extra + (EXP_ERROR + blocks.depth + k + 2) * ROUNDOFF;
        errors[k] = held & (relative < 0.01f) ? moment * relative + pull * shift + UNDERFLOW_ERROR : unbounded();
    }
}

// Runs the plan's formulas as moments.h does, and carries each register's error bound along.
// The bound of row r goes to row r + plan.bounds_offset.
template <class Output>
INLINE void screen_formulas(const Plan& plan, ScratchArray32 values, ScratchArray32 errors, Output output) {
    const Step* steps = section<Step>(plan, plan.steps_at);
    const Index first = FIRST_PASS + 3 * plan.pass_count;
    values[ONE] = splat(1.0f);
    errors[ONE] = Real32{};
    for (Index s = 0; s < (Index)plan.step_count; ++s) {
        const Step& step = steps[s];
        const Index operation = step.operation, at_a = step.a, at_b = step.b;
        const float x = step.float32_x, y = step.float32_y;
        const Real32 a = values[at_a], da = errors[at_a], xa = x * a;
        const Real32 dxa = magnitude(splat(x)) * da + magnitude(xa) * (3 * ROUNDOFF);
        Real32 value, error;
        if (operation == LINEAR) {
            const Real32 yb = y * values[at_b];
            value = xa + yb;
            error = dxa + magnitude(splat(y)) * errors[at_b] + magnitude(yb) * (3 * ROUNDOFF);
        } else if (operation == PRODUCT) {
            const Real32 b = values[at_b], db = errors[at_b];
            value = a * b;
            error = magnitude(a) * db + (magnitude(b) + db) * da + magnitude(value) * ROUNDOFF;
        } else if (operation == OUTPUT) {
            output(at_b, xa);
            output(at_b + plan.bounds_offset, dxa * HIGHER_ORDERS + UNDERFLOW_ERROR);
            continue;
        } else if (operation == RECIPROCAL) {
            const Real32 relative = da / magnitude(a);
            value = 1.0f / a;
            error = relative < 0.01f ? magnitude(value) * (relative * 1.011f + ROUNDOFF) : unbounded();
        } else if (operation == LOG) {
            const Real32 relative = dxa / xa;
            value = log_of_sum(Real32{}, xa);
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

template <bool WEIGHTED, class Output> INLINE void screen_statistics(const Plan& plan, Blocks blocks,
                                                                     Float32Sample sample, ScratchArray32 registers,
                                                                     Output output) {
    const ScratchArray32 x = sample.x;
    Real32 total[1] = {};
    blocks.add_up(total, [&](Index i, Real32 (&sum)[1]) {
        sum[0] += WEIGHTED ? x[i] * sample.mass[i] : x[i];
        sample.largest = greater(sample.largest, x[i]);
    });
    sample.unit = splat(plan.law.float32_scale);
    if (plan.normalise) {
        sample.unit = (WEIGHTED ? 1.0f : (float)blocks.n) / total[0];
        sample.error = 2 * sample.error + sample.mass_error + blocks.depth * ROUNDOFF;
    }
    sample.error += 2 * ROUNDOFF;
    sample.largest *= sample.unit;
    // Within these ranges, whatever underflows is far below UNDERFLOW_ERROR.
    const auto in_range =
        (sample.unit > 1e-9f) & (sample.unit < 1e9f) & (sample.largest < 1e6f) & (sample.error < 0.01f);
    sample.error = in_range ? sample.error : unbounded();
    const ScratchArray32 errors = registers + plan.register_count;
    for (Index p = 0; p < (Index)plan.pass_count; ++p) {
        const Pass& pass = section<Pass>(plan, plan.passes_at)[p];
        const Index at = FIRST_PASS + 3 * p;
        screen_pass<WEIGHTED>(pass, blocks, sample, registers + at, errors + at);
        if (plan.normalise && pass.float32_power == 0.0f &&
            pass.float32_rate == 0.0f) {  // the mean is 1, as float64 nearly finds
            registers[at + 1] = splat(1.0f);
            errors[at + 1] = in_range ? splat(ROUNDOFF / 16) : unbounded();
        }
    }
    screen_formulas(plan, registers, errors, [&](Index row, Real32 value) { output(plan.first_row + row, value); });
    // A GPU's kernel for moment tests alone would otherwise hold registers for this.
    for (Index e = 0; HAS_ROUTINES && e < (Index)plan.expansion_count; ++e) {
        const Float32Expansion& expansion = section<Float32Expansion>(plan, plan.expansions_at)[e];
        const Bounded found = screen_expansion<WEIGHTED>(plan, expansion, sample, registers);
        output(plan.first_row + expansion.row, found.value);
        output(plan.first_row + expansion.row + plan.bounds_offset, found.error);
    }
}

template <class Output> INLINE void screen_complete(const Plan& first, const Bits (&replication)[HALVES],
                                                    Float32Scratch scratch, Output output) {
    const Blocks blocks(first.n);
    draw_centred(first, LIFETIMES, replication, scratch.lifetimes.values);
    make_hazards(first, blocks, first.gaps_at, scratch.lifetimes);
    for (const Plan* plan = &first; plan; plan = next_plan(*plan)) {
        const Lifetimes x = invert_hazards(*plan, plan->law, scratch.lifetimes, scratch.sample);
        screen_statistics<false>(*plan, blocks, {x.values, x.values, x.error}, scratch.registers, output);
    }
}
