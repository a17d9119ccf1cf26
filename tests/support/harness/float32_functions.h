// The float32 functions of screening, one at a time. Arrays are a whole number of vectors long.
#include "float32.h"

template <class Vector = Real, class T, class Function>
static void apply(T* x, i64 count, Function function) {
    for (i64 i = 0; i < count; i += sizeof(Vector) / sizeof(T)) {
        Vector value;
        __builtin_memcpy(&value, x + i, sizeof value);
        value = function(value);
        __builtin_memcpy(x + i, &value, sizeof value);
    }
}

// Each returns the bound that screening relies on.
extern "C" int float32_exp2(float* x, i64 count) {
    apply<Real32>(x, count, [](Real32 v) { return power_of_two(v); });
    return EXP_ERROR;
}

extern "C" int float32_log(float* x, i64 count) {
    apply<Real32>(x, count, [](Real32 v) { return log_of_sum(Real32{}, v); });
    return LOG_ERROR;
}

extern "C" int float32_log1p(float* x, i64 count) {
    apply<Real32>(x, count, [](Real32 v) { return log_of_sum(splat(1.0f), v); });
    return LOG_ERROR;
}

extern "C" void signed_fractions(const u64* words, float* fractions, i64 count) {
    for (i64 i = 0; i < count; i += HALVES * LANES) {
        Bits own[HALVES];
        __builtin_memcpy(own, words + i, sizeof own);
        const Real32 found = signed_fraction(own);
        __builtin_memcpy(fractions + i, &found, sizeof found);
    }
}
