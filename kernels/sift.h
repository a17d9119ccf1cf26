// Summarises a table of simulated values where it lies, in the table's own precision.
// `tally` makes histograms from which the host reads where a quantile lies. `sift` counts the replications that
// are clear of a zone, and records the few that are not. gpustat/backends/sift.py has the same layouts.
#pragma once
#include "lanes.h"

// About side * (row `row` of the table). Under ttt there is a column of marks for each number of failures from
// `fewest`; otherwise failures_row is negative and there is one.
struct Zone {
    int row, errors_row, failures_row, side;  // only a table of floats, which was screened, has errors
    int fewest, least;                        // with fewer failures than `least`, a statistic is minus infinity
    int mark_count;                           // in a column: its low end, any marks within, and its high end
    int marks_at, counts_at;                  // the marks start with the lowest of all
};

struct Record {
    double value;
    float error;
    unsigned zone, place, failures;
};

constexpr int BINS = 512;  // between two marks

// What is known of one replication. Rounding is monotone, so an end that passes a mark here does so exactly.
template <class T>
struct Reading {
    T value, error, low, high;  // the ends are infinite if the value or its error is not finite
    int failures, column;
    const T* marks;
};

template <class T>
INLINE T endless() {
#ifdef __CUDACC__
    if constexpr (sizeof(T) == 4) return __uint_as_float(0x7F800000u);
    else return infinity();
#else
    return (T)__builtin_inf();
#endif
}

template <class T>
struct ZoneView {
    Zone zone;
    const T *values, *errors, *failures, *marks;

    METHOD ZoneView(Zone own, const T* table, i64 pitch, const T* all_marks)
        : zone(own), values(table + own.row * pitch), errors(sizeof(T) == 4 ? table + own.errors_row * pitch : nullptr),
          failures(own.failures_row < 0 ? nullptr : table + own.failures_row * pitch), marks(all_marks + own.marks_at) {}

    METHOD Reading<T> operator[](int i) const {
        const T value = (T)zone.side * values[i], error = sizeof(T) == 4 ? errors[i] : T{}, none = endless<T>();
        const int count = failures ? (int)failures[i] : 0, column = count - zone.fewest;
        const T* own = marks + 1 + column * zone.mark_count;
        if (count < zone.least) return {-none, T{}, -none, -none, count, column, own};
        const bool is_finite = (value - error > -none) & (value + error < none);
        return {value, error, is_finite ? value - error : -none, is_finite ? value + error : none, count, column, own};
    }
};

#if defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)
template <class... Any>
INLINE int skip_clear_runs(int start, const Any&...) { return start; }
#else

// Gathers the lanes of several masks into the 32 bits of a number, with add(mask, its first bit).
#ifdef __AVX512DQ__
constexpr int SIFT_BYTES = 64;

template <class Mask>
struct MaskBits {
    unsigned bits = 0;
    METHOD void add(Mask mask, int first) {
        bits |= (unsigned)(sizeof(mask[0]) == 4 ? _mm512_movepi32_mask((__m512i)mask) : _mm512_movepi64_mask((__m512i)mask)) << first;
    }
    METHOD unsigned all() const { return bits; }
};
#elif defined(__AVX2__)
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

// Takes whole runs of 32 values, and returns where they end. Passes over those that are surely below the zone,
// adds those that are surely above a lone column to `above`, and calls look(i) for the rest.
template <class T, class Look>
INLINE int skip_clear_runs(int start, int stop, const ZoneView<T>& view, unsigned& above, Look look) {
    typedef T Vector __attribute__((vector_size(SIFT_BYTES), aligned(4)));
    typedef typename MaskOf<T>::Type Mask;
    const T side = (T)view.zone.side, none = endless<T>();
    const T floor = view.marks[0], ceiling = view.failures ? none : view.marks[view.zone.mark_count];
    for (; start + 32 <= stop; start += 32) {
        MaskBits<Mask> over, under;
        UNROLL for (int k = 0; k < 32; k += SIFT_BYTES / sizeof(T)) {
            const Vector value = *(const Vector*)(view.values + start + k) * side;
            const Vector error = sizeof(T) == 4 ? *(const Vector*)(view.errors + start + k) : Vector{};
            over.add((Mask)((value - error > ceiling) & (value < none)), k);
            under.add((Mask)((value + error < floor) & (value > -none)), k);
        }
        above += __builtin_popcount(over.all());
        for (unsigned near = ~(over.all() | under.all()); near; near &= near - 1) look(start + __builtin_ctz(near));
    }
    return start;
}
#endif

// Replications start, start + step ... before `stop`.
struct Share {
    int start, stop, step;
};

// Calls touch(i, reading) for each that touches its column of the zone. A column has `width` counts, of which
// the first is of those above it. add(place, amount) adds to a count.
template <class T, class Add, class Touch>
INLINE void scan(const ZoneView<T>& view, Share share, int width, Add add, Touch touch) {
    unsigned above = 0;
    const auto look = [&](int i) {
        const Reading<T> found = view[i];
        const bool is_above = found.low > found.marks[view.zone.mark_count - 1];
        if (view.failures) add(view.zone.counts_at + found.column * width, is_above);
        else above += is_above;
        if (!is_above & (found.high >= found.marks[0])) touch(i, found);
    };
    for (int i = skip_clear_runs(share.start, share.stop, view, above, look); i < share.stop; i += share.step) look(i);
    add(view.zone.counts_at, above);
}

// The marks ascend, and BINS equal bins lie between each and the next. The ends' bins take all that is beyond.
template <class T>
INLINE int bin_of(T x, const T* marks, int mark_count) {
    int part = 0;
    while (part + 2 < mark_count && x > marks[part + 1]) ++part;
    const T place = (x - marks[part]) / (marks[part + 1] - marks[part]) * (T)BINS;
    return part * BINS + (place >= (T)(BINS - 1) ? BINS - 1 : place > T{} ? (int)place : 0);
}

// The counts are of those above the zone; then, of those that touch it, a histogram of their low ends and one of
// their high ends. All the columns share them.
template <class T, class Add>
INLINE void tally_zone(const ZoneView<T>& view, Share share, Add add) {
    const int marks = view.zone.mark_count, lows_at = view.zone.counts_at + 1, highs_at = lows_at + (marks - 1) * BINS;
    scan(view, share, 0, add, [&](int, const Reading<T>& found) {
        // The marks were rounded to T, which may be coarser than the bins.
        const T rounding = (found.value < T{} ? -found.value : found.value) * (T)(sizeof(T) == 4 ? 0x1p-22 : 0x1p-51);
        const bool is_finite = found.low > -endless<T>();
        add(lows_at + bin_of(is_finite ? found.low - rounding : found.low, found.marks, marks), 1);
        add(highs_at + bin_of(is_finite ? found.high + rounding : found.high, found.marks, marks), 1);
    });
}

// With marks within the zone, only a value that touches one is recorded. Any other is counted for each that it
// passes, after its column's count of those above.
template <class T, class Add, class Keep>
INLINE void sift_zone(const ZoneView<T>& view, unsigned which, Share share, Add add, Keep keep) {
    const int within = view.zone.mark_count - 2;
    scan(view, share, 1 + within, add, [&](int i, const Reading<T>& found) {
        bool is_wanted = within == 0;
        for (int k = 1; k <= within; ++k) is_wanted |= (found.low <= found.marks[k]) & (found.marks[k] <= found.high);
        if (is_wanted) return keep(Record{found.value, (float)found.error, which, (unsigned)i, (unsigned)found.failures});
        const int counts_at = view.zone.counts_at + found.column * (1 + within);
        for (int k = 1; k <= within; ++k) add(counts_at + k, found.low > found.marks[k]);
    });
}

// What both entry points are given. counts[0] is the number of records found, of which at most `room` are written.
#define SIFT_PARAMETERS                                                                                  \
    const Zone* zones, i64 zone_count, const void* marks, const void* table, i64 count, unsigned* counts, \
        Record* records, i64 room

// Calls run(view) with the zone, in its table's precision.
template <class Run>
INLINE void with_view(Zone zone, const void* marks, const void* table, i64 pitch, Run run) {
    if (zone.errors_row >= 0) run(ZoneView<float>(zone, (const float*)table, pitch, (const float*)marks));
    else run(ZoneView<double>(zone, (const double*)table, pitch, (const double*)marks));
}
