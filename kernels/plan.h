// What the host asks of a kernel. gpustat/backends/plan.py writes these layouts: change both.
#pragma once
#include "lanes.h"

enum Law : i64 { IDENTITY, POWER, LINEAR_HAZARD, TABLE };
enum Censoring : i64 { NONE, EXPONENTIAL, UNIFORM, TYPE1, TYPE2, EMPIRICAL, COMPETING };
enum Weighting : i64 { EQUAL, KM, KM_LATE, TTT };
enum Operation : i64 { LINEAR, PRODUCT, RECIPROCAL, LOG, EXP, OUTPUT };

// Registers that every formula may read. Each pass then adds three, and each step one.
enum Register : i64 { ONE, AREA_MEAN, AREA_SQUARE, PLAIN_MEAN, FIRST_PASS };

// One sweep of the sample gives E[x^k e^(-rate x)] for k = power, and if `higher`, the next two.
struct Pass {
    double power, rate;
    i64 higher;
};

// LINEAR is x * a + y * b for registers a and b. OUTPUT writes x * a to row b of the result.
struct Step {
    i64 operation, a, b;
    double x, y;
};

// The head of one buffer. Fields ending in _at are offsets into it, in 8-byte words.
struct Plan {
    u64 seed, stream;
    i64 n;
    i64 law;
    double shape, scale;
    i64 law_table_at;
    i64 censoring;
    double censoring_value;
    i64 censoring_count, censoring_table_at;
    i64 inverse_at_risk_at;  // 1 / (n - i): cheaper to read than to divide
    i64 weighting, normalise;
    i64 pass_count, passes_at, step_count, steps_at;
    i64 failures_row;
};

template <class T>
INLINE const T* section(const Plan& plan, i64 at) {
    return (const T*)((const char*)&plan + 8 * at);
}
