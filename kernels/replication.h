// One replication from start to finish. `output(row, value)` stores a result.
//
// Scratch holds the sample, then (if censored) its masses, then the formulas' registers.
#pragma once
#include "moments.h"

INLINE i64 padded_size(const Plan& plan) { return 4 * blocks_per_replication(plan); }

template <class Output>
INLINE void complete_statistics(const Plan& plan, Bits replication, Strip x, Output output) {
    const Strip registers = x + padded_size(plan);
    const Real total = draw_lifetimes(plan, replication, x);
    take_moments<false>(plan, x, x, total * (1.0 / (double)plan.n), registers);
    run_formulas(plan, registers, output);
}

template <class Output>
INLINE void censored_statistics(const Plan& plan, Bits replication, Strip z, Output output) {
    const Strip mass = z + padded_size(plan), registers = mass + padded_size(plan);
    draw_censored(plan, replication, z, mass);
    Real mean;
    if (plan.weighting == TTT) {
        const Real failures = count_failures(z, plan.n);
        output(plan.failures_row, failures);
        mean = weigh_ttt(plan, z, mass, failures);
    } else {
        mean = plan.weighting == KM ? weigh_km(plan, z, mass) : weigh_km_late(plan, z, mass, registers);
    }
    take_moments<true>(plan, z, mass, mean, registers);
    run_formulas(plan, registers, output);
}

// The sample itself, for statistics that array code computes. Censored times are negated.
template <class Output>
INLINE void sample_values(const Plan& plan, Bits replication, Strip z, Output output) {
    const bool complete = plan.censoring == NONE;
    if (complete) draw_lifetimes(plan, replication, z);
    else draw_censored(plan, replication, z, z + padded_size(plan));
    for (i64 i = 0; i < plan.n; ++i) {
        const Real time = z[i];
        output(i, complete ? time : is_censored(time) ? -time : time);
    }
}
