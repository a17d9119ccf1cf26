// A plan is the host's description of a simulation: how to draw each sample, and which formulas to compute on it.
// The kernel interprets it, so a new moment test or distribution needs no compiling.
// gpustat/backends/plan.py writes these structs, so any change must be made in both files.
#pragma once
#include "lanes.h"

enum Transform : i64 { IDENTITY, POWER, LINEAR_HAZARD, TABLE };
// After the first two, these are the `Scheme` of gpustat/distributions/censoring.py, in its order.
// COMPETING is exponential censoring of exponential lifetimes, which has a faster way to be drawn.
enum Censoring : i64 {
    NONE, COMPETING, EXPONENTIAL, UNIFORM, TYPE1, TYPE2, PROGRESSIVE, LAW, EMPIRICAL, FOLLOW_UP, DESIGN
};
enum Weighting : i64 { EQUAL, KM, KM_LATE, TTT, COUNT_ONLY };
enum Operation : i64 { LINEAR, PRODUCT, RECIPROCAL, LOG, EXP, OUTPUT };

// A formula works on numbered values, called registers. These few come first. Each pass over the sample then fills
// three more, and each step one.
enum Register : i64 { ONE, AREA_MEAN, AREA_SQUARE, PLAIN_MEAN, FIRST_PASS };

// A distribution of times, as the transform that turns a unit exponential into one of them.
struct Law {
    i64 transform;
    double shape, scale;
    i64 table_at, float32_table_at;
    float float32_shape, float32_scale;  // for screening: on most cards even a conversion from float64 is slow
};

// One pass over the sample. It gives the moment E[x^k e^(-rate x)] for k = power, and if `higher` for the next two k.
struct Pass {
    double power, rate;
    i64 higher;
    float float32_power, float32_rate;
};

// One step of a formula. LINEAR is x * a + y * b for registers a and b. OUTPUT writes x * a to row b of the result.
struct Step {
    i64 operation, a, b;
    double x, y;
    float float32_x, float32_y;
};

// A plan is the head of one buffer, whose other sections follow it. A field that ends in _at is the offset of a
// section, in 8-byte words. An offset of 0 means that there is no such section.
struct Plan {
    u64 seed, role;
    i64 stream, n;
    Law law, censoring_law;
    Censoring censoring;
    double censoring_value;
    i64 censoring_count, censoring_table_at;
    // These three are for screening.
    float float32_stretch;     // the scale of the censoring times over that of the lifetimes
    float float32_complement;  // under COMPETING, 1 minus the censored share, and the stretch is the share itself
    u64 censored_below;        // under COMPETING, the share as a fraction of 2^64
    // For a sample that is drawn in order.
    // Hazard i is keep[i] * hazard[i - 1] + gap[i] * E. There are n gaps, n keeps, then the gaps as floats.
    i64 gaps_at;
    i64 inverse_at_risk_at;  // 1 / (n - i): cheaper to read than to divide
    // The time on test of the survivors that are not drawn, as a piecewise linear function: knots, levels, slopes.
    i64 knot_count, knots_at;
    i64 weighting, normalise;
    i64 pass_count, passes_at, step_count, steps_at;
    i64 expansion_count, expansions_at;  // for screening: see screen_expansion.h
    i64 register_count;
    i64 failures_row;   // the row of the output that gets the number of failures
    i64 bounds_offset;  // under screening, the error bounds of row r go to row r + bounds_offset
    // Plans that share their random numbers form a chain. Each writes its own rows of the result.
    i64 first_row, next_at;
};

// One call of an entry point. Item i is replication first + (chosen ? chosen[i] : i).
struct Batch {
    u64 first;
    i64 count;
    const i64* chosen;
    i64 scatter;             // results go to the replication's column of `out`, not the item's
    const double* given;     // samples drawn elsewhere, one a row, or null
    const double* routines;  // see routines.h, or null
    void* out;
    i64 pitch;
};

template <class T>
INLINE const T* section(const Plan& plan, i64 at) {
    return (const T*)((const char*)&plan + 8 * at);
}

INLINE const Plan* next_plan(const Plan& plan) { return plan.next_at ? section<Plan>(plan, plan.next_at) : nullptr; }
