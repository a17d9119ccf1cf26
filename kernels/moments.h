// From a sample to its moments, and from moments to statistics.
// gpustat/stats/moments.py does the same in array code.
#pragma once
#include "draw.h"

INLINE Real count_failures(Strip z, i64 n) {
    Real failures = {};
    for (i64 i = 0; i < n; ++i) failures += is_censored(z[i]) ? Real{} : splat(1.0);
    return failures;
}

// Kaplan-Meier masses, with what is left on the largest time. Returns the mean.
INLINE Real weigh_km(const Plan& plan, Strip z, Strip mass) {
    const i64 last = plan.n - 1;
    const double* inverse_at_risk = section<double>(plan, plan.inverse_at_risk_at);
    Real survival = splat(1.0), mean = {};
    for (i64 i = 0; i < last; ++i) {
        const Real hazard = is_censored(z[i]) ? Real{} : splat(inverse_at_risk[i]);
        const Real drop = survival * hazard;
        survival *= 1.0 - hazard;
        mean += drop * z[i];
        mass[i] = drop;
    }
    mass[last] = survival;
    return mean + survival * z[last];
}

// The sums as the papers print them: masses one place late, and two moments as areas.
INLINE Real weigh_km_late(const Plan& plan, Strip z, Strip mass, Strip registers) {
    const i64 n = plan.n;
    const double* inverse_at_risk = section<double>(plan, plan.inverse_at_risk_at);
    Real survival = splat(1.0), drop = {}, previous = {}, mean = {}, square = {}, total = {};
    for (i64 i = 0; i < n; ++i) {
        const Real time = z[i], area = survival * (time - previous);
        const Real hazard = is_censored(time) ? Real{} : splat(inverse_at_risk[i]);
        mean += area;
        square += area * time;
        total += time;
        mass[i] = drop;
        drop = survival * hazard;
        survival *= 1.0 - hazard;
        previous = time;
    }
    registers[AREA_MEAN] = mean;
    registers[AREA_SQUARE] = 2.0 * square;
    registers[PLAIN_MEAN] = total * inverse_at_risk[0];
    return mean;
}

// Turns z into the total-time-on-test sample, with no mass where it was censored.
INLINE Real weigh_ttt(const Plan& plan, Strip z, Strip mass, Real failures) {
    const i64 n = plan.n;
    const Real share = 1.0 / greater(failures, splat(1.0));
    Real left = failures, previous = {}, y = {}, total = {};
    double at_risk = (double)n;
    for (i64 i = 0; i < n; ++i, at_risk -= 1.0) {
        const Real time = z[i], failed = is_censored(time) ? Real{} : splat(1.0);
        y += left > 0.0 ? at_risk * (time - previous) / greater(left, splat(1.0)) : Real{};
        total += failed * y;
        left -= failed;
        previous = time;
        z[i] = y;
        mass[i] = failed * share;
    }
    return total * share;
}

// E[y] and E[y^2]. Four running sums of each, as one would wait on its own additions.
template <bool WEIGHTED>
INLINE void sweep_powers(i64 n, Strip x, Strip mass, Real unit, double share, Strip sums) {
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
INLINE void sweep(Pass pass, i64 n, Strip x, Strip mass, Real unit, double share, Strip sums) {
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

// Moments of the sample, or with plan.normalise of the sample over its mean.
template <bool WEIGHTED>
INLINE void take_moments(const Plan& plan, Strip x, Strip mass, Real mean, Strip registers) {
    const i64 n = plan.n;
    const Real unit = plan.normalise ? 1.0 / mean : splat(1.0);
    const double share = WEIGHTED ? 1.0 : 1.0 / (double)n;
    for (i64 p = 0; p < plan.pass_count; ++p) {
        const Pass pass = section<Pass>(plan, plan.passes_at)[p];
        const Strip sums = registers + (FIRST_PASS + 3 * p);
        if (pass.power != 0.0) sweep<GENERAL, WEIGHTED>(pass, n, x, mass, unit, share, sums);
        else if (pass.rate == 0.0) sweep_powers<WEIGHTED>(n, x, mass, unit, share, sums);
        else if (pass.higher) sweep<DAMPED, WEIGHTED>(pass, n, x, mass, unit, share, sums);
        else sweep<LAPLACE, WEIGHTED>(pass, n, x, mass, unit, share, sums);
    }
}

template <class Output>
INLINE void run_formulas(const Plan& plan, Strip registers, Output output) {
    const Step* steps = section<Step>(plan, plan.steps_at);
    const Strip results = registers + (FIRST_PASS + 3 * plan.pass_count);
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
