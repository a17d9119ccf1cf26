// Computes a sample's moments, and then the statistics that are formulas in them.
// gpustat/stats/moments.py does the same in array code.
#pragma once
#include "draw.h"

// Computes E[y] and E[y^2]. Each has four running sums, as a single one would wait on its own additions.
template <bool WEIGHTED>
INLINE void sweep_powers(i64 n, ScratchArray x, ScratchArray mass, Real unit, double share, ScratchArray sums) {
    Real first[4] = {}, second[4] = {};
    for (i64 i = 0; i < n; i += 4)
        UNROLL for (int k = 0; k < 4; ++k) {
            if (i + k >= n) break;
            const Real y = x[i + k] * unit, term = WEIGHTED ? y * mass[i + k] : y;
            first[k] += term;
            second[k] += term * y;
        }
    sums[1] = ((first[0] + first[1]) + (first[2] + first[3])) * share;
    sums[2] = ((second[0] + second[1]) + (second[2] + second[3])) * share;
}

enum Feature { LAPLACE, DAMPED, GENERAL };  // each does all that the one before does

template <Feature FEATURE, bool WEIGHTED>
INLINE void sweep(Pass pass, i64 n, ScratchArray x, ScratchArray mass, Real unit, double share, ScratchArray sums) {
    const Real slope = unit * -pass.rate;
    Real sum0 = {}, sum1 = {}, sum2 = {};
    for (i64 i = 0; i < n; ++i) {
        const Real y = x[i] * unit, exponent = x[i] * slope;
        Real term = exponential(FEATURE == GENERAL ? pass.power * logarithm(y) + exponent : exponent);
        // A time with no mass must not count, even where its feature overflows.
        if (WEIGHTED) term = mass[i] > 0.0 ? term * mass[i] : Real{};
        sum0 += term;
        if (FEATURE != LAPLACE) {
            sum1 += term * y;
            sum2 += term * y * y;
        }
    }
    sums[0] = sum0 * share;
    sums[1] = sum1 * share;
    sums[2] = sum2 * share;
}

// Fills the registers with the moments of the sample. With plan.normalise, the sample is divided by its mean.
template <bool WEIGHTED, class Group> INLINE void take_moments(const Plan& plan, Group group, ScratchArray x,
                                                               ScratchArray mass, Real mean, ScratchArray registers) {
    const i64 n = group.size;
    const Real unit = plan.normalise ? 1.0 / mean : splat(1.0);
    const double share = WEIGHTED ? 1.0 : 1.0 / (double)plan.n;
    for (i64 p = 0; p < plan.pass_count; ++p) {
        const Pass pass = section<Pass>(plan, plan.passes_at)[p];
        const ScratchArray sums = registers + (FIRST_PASS + 3 * p);
        if (pass.power != 0.0) sweep<GENERAL, WEIGHTED>(pass, n, x, mass, unit, share, sums);
        else if (pass.rate == 0.0) sweep_powers<WEIGHTED>(n, x, mass, unit, share, sums);
        else if (pass.higher) sweep<DAMPED, WEIGHTED>(pass, n, x, mass, unit, share, sums);
        else sweep<LAPLACE, WEIGHTED>(pass, n, x, mass, unit, share, sums);
        if constexpr (Group::SHARED)
            for (int k = 0; k < 3; ++k) sums[k] = group.sum(sums[k]);
    }
}

template <class Output>
INLINE void run_formulas(const Plan& plan, ScratchArray registers, Output output) {
    const Step* steps = section<Step>(plan, plan.steps_at);
    const ScratchArray results = registers + (FIRST_PASS + 3 * plan.pass_count);
    const i64 count = plan.step_count;
    registers[ONE] = splat(1.0);
    for (i64 s = 0; s < count; ++s) {
        const Step step = steps[s];
        const Real a = registers[step.a];
        if (step.operation == LINEAR) results[s] = step.x * a + step.y * registers[step.b];
        else if (step.operation == PRODUCT) results[s] = a * registers[step.b];
        else if (step.operation == OUTPUT) output(step.b, step.x * a);
        else if (step.operation == RECIPROCAL) results[s] = 1.0 / a;
        else if (step.operation == LOG) results[s] = logarithm(step.x * a);
        else results[s] = exponential(step.x * a);
    }
}
