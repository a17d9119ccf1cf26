// The masses that a censored sample puts on its times. Each function returns the mean under them.
// gpustat/stats/moments.py does the same in array code.
#pragma once
#include "draw.h"

// The number of failures among the observations that this member of the group holds.
INLINE Real count_failures(ScratchArray z, i64 n) {
    Real failures = {};
    for (i64 i = 0; i < n; ++i) failures += is_censored(z[i]) ? Real{} : splat(1.0);
    return failures;
}

// The Kaplan-Meier survival where this member's run begins.
template <class Group>
INLINE Real survival_before(Group group, ScratchArray z, const double* inverse_at_risk) {
    Real survival = splat(1.0);
    if constexpr (Group::SHARED) {
        for (i64 i = 0; i < group.size; ++i) survival *= is_censored(z[i]) ? 1.0 : 1.0 - inverse_at_risk[i];
        survival = group.carried(survival, 0.0, 1.0);
    }
    return survival;
}

// Gives each time its Kaplan-Meier mass. What is left over goes on the largest time.
template <class Group>
INLINE Real weigh_km(const Plan& plan, Group group, ScratchArray z, ScratchArray mass) {
    const i64 last = plan.n - 1 - group.begin;
    const double* inverse_at_risk = section<double>(plan, plan.inverse_at_risk_at) + group.begin;
    Real survival = survival_before(group, z, inverse_at_risk), mean = {};
    for (i64 i = 0; i < group.size; ++i) {
        const Real hazard = i == last ? splat(1.0) : is_censored(z[i]) ? Real{} : splat(inverse_at_risk[i]);
        const Real drop = survival * hazard;
        survival *= 1.0 - hazard;
        mean += drop * z[i];
        mass[i] = drop;
    }
    return group.sum(mean);
}

// Gives each time its mass as the five papers print it, which is one place late. Two moments are areas there.
template <class Group>
INLINE Real weigh_km_late(const Plan& plan, Group group, ScratchArray z, ScratchArray mass, ScratchArray registers) {
    const double* inverse_at_risk = section<double>(plan, plan.inverse_at_risk_at) + group.begin;
    Real survival = survival_before(group, z, inverse_at_risk), drop = {}, mean = {}, square = {}, total = {};
    Real previous = group.previous(z[group.capacity() - 1]);
    for (i64 i = 0; i < group.size; ++i) {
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
    mass[0] = group.previous(drop);
    registers[AREA_SQUARE] = 2.0 * group.sum(square);
    registers[PLAIN_MEAN] = group.sum(total) * (1.0 / (double)plan.n);
    return registers[AREA_MEAN] = group.sum(mean);
}

// Sets extra[i] to the time on test, between z[i - 1] and z[i], that the sample does not show.
template <class Group>
INLINE void hidden_exposure(const Plan& plan, Group group, ScratchArray z, ScratchArray extra) {
    const i64 count = plan.knot_count;
    const double *knot = section<double>(plan, plan.knots_at), *level = knot + count, *slope = level + count;
    const Real start = group.previous(z[group.capacity() - 1]);
    Bits piece = rank_among(knot, count, start);
    Real previous = gather(level, piece) + gather(slope, piece) * start;
    for (i64 i = 0; i < group.size; ++i) {
        for (auto behind = gather(knot, piece) < z[i]; any_lane(behind); behind = gather(knot, piece) < z[i])
            piece = behind ? piece + 1ull : piece;
        const Real exposure = gather(level, piece) + gather(slope, piece) * z[i];
        extra[i] = exposure - previous;
        previous = exposure;
    }
}

// Turns z into the total-time-on-test sample, with no mass where it was censored.
template <class Group>
INLINE Real weigh_ttt(const Plan& plan, Group group, ScratchArray z, ScratchArray mass, Real own, Real failures) {
    const Real share = 1.0 / greater(failures, splat(1.0));
    const bool hidden = plan.knot_count;
    if (hidden) hidden_exposure(plan, group, z, mass);
    Real left = failures, previous = group.previous(z[group.capacity() - 1]), y = {}, total = {};
    if constexpr (Group::SHARED) left -= group.carried(1.0, own, 0.0);
    double at_risk = (double)(plan.n - group.begin);
    for (i64 i = 0; i < group.size; ++i, at_risk -= 1.0) {
        const Real time = z[i], failed = is_censored(time) ? Real{} : splat(1.0);
        Real exposure = at_risk * (time - previous);
        if (hidden) exposure += mass[i];
        y += left > 0.0 ? exposure / greater(left, splat(1.0)) : Real{};
        total += failed * y;
        left -= failed;
        previous = time;
        z[i] = y;
        mass[i] = failed * share;
    }
    if constexpr (Group::SHARED) {
        const Real start = group.carried(1.0, y, 0.0);
        for (i64 i = 0; i < group.size; ++i) z[i] += start;
        total += own * start;
    }
    return group.sum(total) * share;
}
