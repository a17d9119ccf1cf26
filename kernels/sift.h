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

// Looks at replications start, start + step ... Calls above(place, count) and keep(record).
template <bool BY_FAILURES, class T, class Above, class Keep>
INLINE void sift_columns(const Zone* zones, i64 which, const T* table, i64 pitch, i64 start, i64 step, Above above,
                         Keep keep) {
    const Zone zone = zones[which];
    const double* bounds = (const double*)zones + zone.bounds_at;
    const T *values = table + zone.row * pitch, *others = table + (BY_FAILURES ? zone.failures_row : zone.errors_row) * pitch;
    const double endless = 1.7976931348623157e308;
    double low = bounds[0], high = bounds[1];
    i64 count = 0;
    for (i64 i = start; i < zone.count; i += step) {
        double value = zone.side * values[i];
        const double error = sizeof(T) == 4 ? others[i] : 0.0;
        const i64 failures = BY_FAILURES ? (i64)others[i] : 0, column = failures - zone.fewest;
        if (BY_FAILURES) {
            low = bounds[2 * column];
            high = bounds[2 * column + 1];
            if (failures < zone.least) {
                if (low < -endless) keep(Record{(double)which, (double)i, low, 0.0, (double)failures});
                continue;
            }
        }
        const bool over = (value - error > high) & (value <= endless), under = (value + error < low) & (value >= -endless);
        if (BY_FAILURES) above(zone.above_at + column, (i64)over);
        else count += over;
        if (!(over | under)) keep(Record{(double)which, (double)i, value, error, (double)failures});
    }
    above(zone.above_at, count);
}

// A table of floats comes from screening, and has a row of bounds for each statistic.
template <class Above, class Keep>
INLINE void sift_zone(const Zone* zones, i64 which, const void* table, i64 pitch, i64 start, i64 step, Above above,
                      Keep keep) {
    if (zones[which].errors_row >= 0) sift_columns<false>(zones, which, (const float*)table, pitch, start, step, above, keep);
    else if (zones[which].failures_row >= 0) sift_columns<true>(zones, which, (const double*)table, pitch, start, step, above, keep);
    else sift_columns<false>(zones, which, (const double*)table, pitch, start, step, above, keep);
}
