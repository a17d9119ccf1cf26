// What the host asks of a kernel. gpustat/backends/plan.py writes these layouts: change both.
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

// Registers that every formula may read. Each pass then adds three, and each step one.
enum Register : i64 { ONE, AREA_MEAN, AREA_SQUARE, PLAIN_MEAN, FIRST_PASS };

struct Law {
    i64 transform;
    double shape, scale;
    i64 table_at, float32_table_at;
    float float32_shape, float32_scale;  // for screening: on most cards even a conversion from float64 is slow
};

// One sweep of the sample gives E[x^k e^(-rate x)] for k = power, and if `higher`, the next two.
struct Pass {
    double power, rate;
    i64 higher;
    float float32_power, float32_rate;
};

// LINEAR is x * a + y * b for registers a and b. OUTPUT writes x * a to row b of the result.
struct Step {
    i64 operation, a, b;
    double x, y;
    float float32_x, float32_y;
};

// The head of one buffer. Fields ending in _at are offsets into it, in 8-byte words; 0 is "none".
struct Plan {
    u64 seed, role;
    i64 stream, n;
    Law law, censoring_law;
    Censoring censoring;
    double censoring_value;
    i64 censoring_count, censoring_table_at;
    // For screening: censoring times in the scale of the lifetimes. Under COMPETING, the censored share, its
    // complement, and the share as a fraction of 2^64.
    float float32_stretch, float32_complement;
    u64 censored_below;
    // Hazard i is keep[i] * hazard[i - 1] + gap[i] * E. There are n gaps, n keeps, then the gaps as floats.
    i64 gaps_at;
    i64 inverse_at_risk_at;  // 1 / (n - i): cheaper to read than to divide
    i64 knot_count, knots_at;  // time on test that the sample does not show: knots, levels, slopes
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
