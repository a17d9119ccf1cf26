// The kernel's building blocks, one at a time. Arrays are a whole number of vectors long.
#include "draw.h"
#include "float32_functions.h"
#include "routines.h"

extern "C" void apply_exp(double* x, i64 count) { apply(x, count, [](Real v) { return exponential(v); }); }
extern "C" void apply_log(double* x, i64 count) { apply(x, count, [](Real v) { return logarithm(v); }); }
extern "C" void apply_expm1(double* x, i64 count) { apply(x, count, [](Real v) { return exp_minus_one(v); }); }
extern "C" void apply_log1p(double* x, i64 count) { apply(x, count, [](Real v) { return log_one_plus(v); }); }
extern "C" void apply_sin(double* x, i64 count) { apply(x, count, [](Real v) { return wave<false>(v); }); }
extern "C" void apply_cos(double* x, i64 count) { apply(x, count, [](Real v) { return wave<true>(v); }); }

// Sorts x[i * LANES + lane] over i, for each lane.
extern "C" void sort_lanes(double* x, i64 n) {
    Real* values = new Real[n];
    __builtin_memcpy(values, x, n * sizeof(Real));
    sort(values, n);
    __builtin_memcpy(x, values, n * sizeof(Real));
    delete[] values;
}

extern "C" void philox_block(u64* words, const u64* key) {
    Bits counters[1][4];
    for (int k = 0; k < 4; ++k) counters[0][k] = Bits{} + words[k];
    philox(counters, key[0], key[1]);
    for (int k = 0; k < 4; ++k) words[k] = counters[0][k][LANES - 1];
}

extern "C" int lanes() { return LANES; }
