// Sorts replications into those above a zone, those below it, and the few that the host must see.
// gpustat/backends/sift.py has the layouts, and does the same in array code.
#pragma once
#include "lanes.h"

// About side * (row `row` of the table), in replications 0 .. count - 1. Under ttt there is a column
// for each number of failures from `fewest`; otherwise failures_row is negative and there is one.
struct Zone {
    i64 row, errors_row, failures_row, count;
    double side;
    i64 fewest, least;  // with fewer failures than `least`, a statistic is minus infinity
    i64 bounds_at;      // a low and a high for each column, in words from the first zone
    i64 above_at;
};

struct Record {
    double zone, index, value, error, failures;
};

#if defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)
template <class... Any>
INLINE i64 sift_runs(const Any&...) { return 0; }
#else

// Gathers the lanes of several masks into the 32 bits of a number, with add(mask, its first bit).
#ifdef __AVX2__
constexpr int SIFT_BYTES = 32;

template <class Mask>
struct MaskBits {
    unsigned bits = 0;
    METHOD void add(Mask mask, int first) {
        bits |= (unsigned)(sizeof(mask[0]) == 4 ? _mm256_movemask_ps((__m256)mask) : _mm256_movemask_pd((__m256d)mask)) << first;
    }
    METHOD unsigned all() const { return bits; }
};
#else
constexpr int SIFT_BYTES = 16;

// NEON has no instruction for that. So each lane keeps its own bits, and they meet only at the end.
template <class Mask>
struct MaskBits {
    static constexpr int WIDTH = sizeof(Mask) / sizeof(Mask{}[0]);
    Mask bits = {};
    METHOD void add(Mask mask, int first) {
        Mask own = {};
        UNROLL for (int k = 0; k < WIDTH; ++k) own[k] = 1u << (first + k);
        bits |= mask & own;
    }
    METHOD unsigned all() const {
        unsigned found = 0;
        UNROLL for (int k = 0; k < WIDTH; ++k) found |= (unsigned)bits[k];
        return found;
    }
};
#endif

// What comparing vectors of T gives. In a template, g++ 12's decltype would say bool.
template <class T> struct MaskOf;
template <> struct MaskOf<double> { typedef i64 Type __attribute__((vector_size(SIFT_BYTES))); };
template <> struct MaskOf<float> { typedef int Type __attribute__((vector_size(SIFT_BYTES))); };

// Takes whole runs of 32 values. Counts those surely above the zone, and calls look(i) for any not
// surely outside it. Rounding is monotone, so what passes a bound here passes it in exact arithmetic.
template <class T, class Look>
INLINE i64 sift_runs(const T* values, const T* errors, i64 count, T side, double low, double high, i64& above, Look look) {
    typedef T Vector __attribute__((vector_size(SIFT_BYTES), aligned(4)));
    typedef typename MaskOf<T>::Type Mask;
    const T floor = (T)low, ceiling = (T)high, endless = (T)__builtin_inf();
    i64 i = 0;
    for (; i + 32 <= count; i += 32) {
        MaskBits<Mask> over, under;
        UNROLL for (int k = 0; k < 32; k += SIFT_BYTES / sizeof(T)) {
            const Vector value = *(const Vector*)(values + i + k) * side;
            const Vector error = sizeof(T) == 4 ? *(const Vector*)(errors + i + k) : Vector{};
            over.add((Mask)((value - error > ceiling) & (value < endless)), k);
            under.add((Mask)((value + error < floor) & (value > -endless)), k);
        }
        above += __builtin_popcount(over.all());
        for (unsigned near = ~(over.all() | under.all()); near; near &= near - 1) look(i + __builtin_ctz(near));
    }
    return i;
}
#endif

// Looks at replications start, start + step ... Calls above(place, count) and keep(record).
template <bool BY_FAILURES, class T, class Above, class Keep>
INLINE void sift_columns(const Zone* zones, i64 which, const T* table, i64 pitch, i64 start, i64 step, Above above,
                         Keep keep) {
    const Zone zone = zones[which];
    const double* bounds = (const double*)zones + zone.bounds_at;
    const T *values = table + zone.row * pitch, *errors = table + (sizeof(T) == 4 ? zone.errors_row : 0) * pitch;
    const T* failure_counts = table + (BY_FAILURES ? zone.failures_row : 0) * pitch;
    const double endless = 1.7976931348623157e308;
    double low = bounds[0], high = bounds[1];
    i64 count = 0;
    const auto look = [&](i64 i) {
        double value = zone.side * values[i];
        const double error = sizeof(T) == 4 ? errors[i] : 0.0;
        const i64 failures = BY_FAILURES ? (i64)failure_counts[i] : 0, column = failures - zone.fewest;
        if (BY_FAILURES) {
            low = bounds[2 * column];
            high = bounds[2 * column + 1];
            if (failures < zone.least) {
                if (low < -endless) keep(Record{(double)which, (double)i, low, 0.0, (double)failures});
                return;
            }
        }
        const bool over = (value - error > high) & (value <= endless), under = (value + error < low) & (value >= -endless);
        if (BY_FAILURES) above(zone.above_at + column, (i64)over);
        else count += over;
        if (!(over | under)) keep(Record{(double)which, (double)i, value, error, (double)failures});
    };
    if (!BY_FAILURES) start += sift_runs(values, errors, zone.count, (T)zone.side, low, high, count, look);
    for (i64 i = start; i < zone.count; i += step) look(i);
    above(zone.above_at, count);
}

// A table of floats comes from screening, and has a row of bounds for each statistic.
template <class Above, class Keep>
INLINE void sift_zone(const Zone* zones, i64 which, const void* table, i64 pitch, i64 start, i64 step, Above above,
                      Keep keep) {
    const bool screened = zones[which].errors_row >= 0, by_failures = zones[which].failures_row >= 0;
    if (screened && by_failures) sift_columns<true>(zones, which, (const float*)table, pitch, start, step, above, keep);
    else if (screened) sift_columns<false>(zones, which, (const float*)table, pitch, start, step, above, keep);
    else if (by_failures) sift_columns<true>(zones, which, (const double*)table, pitch, start, step, above, keep);
    else sift_columns<false>(zones, which, (const double*)table, pitch, start, step, above, keep);
}
