// One replication from start to finish: draw a sample, weigh it, take its moments, and compute its statistics.
// Throughout, `output(row, value)` stores a result.
#pragma once
#include "moments.h"
#include "weights.h"

// A replication's working space. `second` is needed under censoring, and by routines.
struct Scratch {
    ScratchArray sample, second, registers;  // the routines' space follows the registers
};

// A routine is generated code for one test that is not a formula in moments. The batch has a table of the routines
// to call at each sample size m. The table starts with the least m, and then the place of a list for each m.
// Each list holds:
//   the number of routines that take the sample in any order, which come first;
//   the number of all routines;
//   and for each routine its identity, its row of the output, and the place of its constants.
INLINE Real call_routine(u64 identity, ScratchArray first, ScratchArray second, const double* constants,
                         ScratchArray work);

struct Routines {
    const double *table, *begin, *end;
    METHOD bool is_empty() const { return begin == end; }
};

enum Which { ANY_ORDER, NEED_ORDER, ALL_ROUTINES };

INLINE Routines routines_for(const double* table, i64 m, Which which) {
    if (!table) return {};
    const double *list = table + (i64)table[1 + m - (i64)table[0]], *items = list + 2;
    const i64 begin = which == NEED_ORDER ? (i64)list[0] : 0, end = (i64)list[which == ANY_ORDER ? 0 : 1];
    return {table, items + 3 * begin, items + 3 * end};
}

template <class Output>
INLINE void run_routines(const Plan& plan, Routines routines, Scratch scratch, Output output) {
    const ScratchArray work = scratch.registers + plan.register_count;
    for (const double* item = routines.begin; item < routines.end; item += 3) {
        const double* constants = routines.table + (i64)item[2];
        output((i64)item[1], call_routine((u64)item[0], scratch.sample, scratch.second, constants, work));
    }
}

// Runs routines on a complete sample of m. They read the sample, and a second copy that is divided by its mean.
template <class Output>
INLINE void run_with_mean(const Plan& plan, Routines routines, i64 m, Real total, Scratch scratch, Output output) {
    const Real mean = total / (double)m;
    for (i64 i = 0; i < m; ++i) scratch.second[i] = scratch.sample[i] / mean;
    run_routines(plan, routines, scratch, output);
}

template <class Output>
INLINE void run_on_sorted(const Plan& plan, Routines routines, i64 m, Scratch scratch, Output output) {
    const ScratchArray x = scratch.sample;
    Real total = {}, highest = {};
    // Rounding in a law's inverse can leave a sample that was drawn in order out of it by an ulp.
    for (i64 i = 0; i < m; ++i) total += x[i] = highest = greater(highest, x[i]);
    run_with_mean(plan, routines, m, total, scratch, output);
}

// Computes the statistics of a complete sample that need no sort. `total` is the sum of this member's part.
template <class Group, class Output> INLINE void run_on_unsorted(const Plan& plan, const Batch& batch, Group group,
                                                                 Real total, Scratch scratch, Output output) {
    const ScratchArray x = scratch.sample;
    take_moments<false>(plan, group, x, x, group.sum(total) * (1.0 / (double)plan.n), scratch.registers);
    run_formulas(plan, scratch.registers, output);
    if constexpr (HAS_ROUTINES && !Group::SHARED) {
        const Routines routines = routines_for(batch.routines, plan.n, ANY_ORDER);
        if (!routines.is_empty()) run_with_mean(plan, routines, plan.n, total, scratch, output);
    }
}

// Draws one complete sample, and computes all its statistics.
template <class Group, class Output>
INLINE void complete_statistics(const Plan& plan, const Batch& batch, Group group, Bits offset, Scratch scratch,
                                Output output) {
    const ScratchArray x = scratch.sample;
    const Real total = batch.given ? load_sample(batch.given, plan.n, group, offset, x)
                                   : draw_lifetimes(plan, group, offset + batch.first, x);
    run_on_unsorted(plan, batch, group, total, scratch, output);
    if constexpr (HAS_ROUTINES && !Group::SHARED) {
        const Routines routines = routines_for(batch.routines, plan.n, NEED_ORDER);
        if (routines.is_empty()) return;
        if (batch.given || !plan.gaps_at) sort(x, plan.n);
        run_on_sorted(plan, routines, plan.n, scratch, output);
    }
}

// Computes the statistics of one complete sample for each plan of a chain, which is several distributions that share
// their random numbers. The hazards are drawn once and sorted once: a lifetime rises with its hazard, so sorted
// hazards give sorted lifetimes. The hazards and their logarithms are kept ahead of the registers.
template <class Output>
INLINE void statistics_of_a_chain(const Plan& first, const Batch& batch, OneThread group, Bits offset, Scratch scratch,
                                  Output output) {
    const i64 n = first.n;
    const ScratchArray hazards = scratch.registers, logs = hazards + group.capacity();
    scratch.registers = logs + group.capacity();
    const auto for_each_plan = [&](auto run) {
        take_logs(first, hazards, logs, n);
        for (const Plan* plan = &first; plan; plan = next_plan(*plan)) {
            const Real total = invert_hazard(*plan, plan->law, hazards, logs, scratch.sample, n);
            run(*plan, total, [&](i64 row, Real value) { output(plan->first_row + row, value); });
        }
    };
    draw_hazards(first, group, offset + batch.first, hazards);
    if (first.step_count || !routines_for(batch.routines, n, ANY_ORDER).is_empty())
        for_each_plan(
            [&](const Plan& plan, Real total, auto own) { run_on_unsorted(plan, batch, group, total, scratch, own); });
    if constexpr (HAS_ROUTINES) {
        const Routines routines = routines_for(batch.routines, n, NEED_ORDER);
        if (routines.is_empty()) return;
        if (!first.gaps_at) sort(hazards, n);
        for_each_plan([&](const Plan& plan, Real, auto own) { run_on_sorted(plan, routines, n, scratch, own); });
    }
}

// Moves the values that have mass to the front.
INLINE void keep_failures(ScratchArray z, ScratchArray mass, i64 n) {
    for (int k = 0; k < LANES; ++k)
        for (i64 i = 0, kept = 0; i < n; ++i) {
            lane(z[kept], k) = lane(z[i], k);
            kept += lane(mass[i], k) > 0.0;
        }
}

// Draws one censored sample, and computes all its statistics.
// Under ttt, the replications in one vector must have the same number of failures if there are routines.
template <class Group, class Output>
INLINE void censored_statistics(const Plan& plan, const Batch& batch, Group group, Bits offset, Scratch scratch,
                                Output output) {
    const ScratchArray z = scratch.sample, mass = scratch.second;
    if (batch.given) load_sample(batch.given, plan.n, group, offset, z);
    else draw_censored(plan, group, offset + batch.first, z, mass);
    Real mean, failures = {};
    if (plan.weighting == KM) {
        mean = weigh_km(plan, group, z, mass);
    } else if (plan.weighting == KM_LATE) {
        mean = weigh_km_late(plan, group, z, mass, scratch.registers);
    } else {
        const Real own = count_failures(z, group.size);
        output(plan.failures_row, failures = group.sum(own));
        if (plan.weighting == COUNT_ONLY) return;
        mean = weigh_ttt(plan, group, z, mass, own, failures);
    }
    take_moments<true>(plan, group, z, mass, mean, scratch.registers);
    run_formulas(plan, scratch.registers, output);
    if constexpr (HAS_ROUTINES && !Group::SHARED) {
        if (!batch.routines) return;
        if (plan.weighting == TTT) {
            keep_failures(z, mass, plan.n);
            const i64 m = (i64)lane(failures, 0);
            return run_on_sorted(plan, routines_for(batch.routines, m, ALL_ROUTINES), m, scratch, output);
        }
        for (i64 i = 0; i < plan.n; ++i) {  // these routines read the times and the events
            mass[i] = is_censored(z[i]) ? Real{} : splat(1.0);
            z[i] = flag(z[i], false);
        }
        run_routines(plan, routines_for(batch.routines, plan.n, ALL_ROUTINES), scratch, output);
    }
}

// Draws one sample and writes it out, for the statistics that array code computes. Censored times are negated.
template <class Group, class Output>
INLINE void sample_values(const Plan& plan, const Batch& batch, Group group, Bits offset, Scratch scratch,
                          Output output) {
    const ScratchArray z = scratch.sample;
    const bool complete = plan.censoring == NONE;
    if (complete) draw_lifetimes(plan, group, offset + batch.first, z);
    else draw_censored(plan, group, offset + batch.first, z, scratch.second);
    for (i64 i = 0; i < group.size; ++i) {
        const Real time = z[i];
        output(group.begin + i, complete ? time : is_censored(time) ? -flag(time, false) : time);
    }
}
