// The kernel's building blocks, one at a time. Arrays are a whole number of vectors long.
#include "draw.h"

template <class Function>
static void apply(double* x, i64 count, Function function) {
    for (i64 i = 0; i < count; i += LANES) {
        Real value;
        __builtin_memcpy(&value, x + i, sizeof value);
        value = function(value);
        __builtin_memcpy(x + i, &value, sizeof value);
    }
}

extern "C" void apply_exp(double* x, i64 count) { apply(x, count, [](Real v) { return exponential(v); }); }
extern "C" void apply_log(double* x, i64 count) { apply(x, count, [](Real v) { return logarithm(v); }); }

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
