// Summarises a table of simulated values on the device, so that few of them must go to the host.
//
// The host names intervals of values that it cares about, such as the one round a quantile. There are three steps:
//   tally   makes a histogram of each interval, from which the host reads where a quantile lies.
//   sift    counts the replications that are clearly above an interval, and makes a record of each that touches it.
//   settle  sifts the records of a screened table again, once their replications have been redone in float64.
// The first two work in the table's own precision. gpustat/backends/sift.py has the same layouts.
#pragma once
#include "lanes.h"

// An interval of the values side * (row `row` of the table). Its edges are its two ends, and any thresholds between
// them. Under ttt it has a column of edges for each number of failures, from `fewest` on. Otherwise it has one
// column, and failures_row is negative.
struct Interval {
    int row, errors_row, failures_row, side;  // only a table of floats, which was screened, has errors
    int fewest, least;                        // with fewer failures than `least`, a statistic is minus infinity
    int edge_count;                           // in a column: its low end, any edges within, and its high end
    int edges_at, counts_at;                  // the edges start with the lowest of all
};

// A replication whose value touches an interval, and so must go to the host.
struct Record {
    double value;
    float error;
    unsigned interval, failures;
    unsigned redone;  // its replication's place among those that are chosen to be redone
};

// The totals at the start of the array of counts. RECORDS may count more records than there was room for.
enum Total { RECORDS, CHOSEN, SETTLED, VIOLATIONS };

constexpr int BINS = 512;  // between two edges

// One replication's value, with the least and the most that it can be. Rounding is monotone, so an end that passes
// an edge here does so in exact arithmetic too.
template <class T>
struct Reading {
    T value, error, low, high;  // the ends are infinite if the value or its error is not finite
    int failures, column;
    const T* edges;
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
INLINE Reading<T> reading(const Interval& interval, const T* edges, T value, T error, int failures) {
    const int column = failures - interval.fewest;
    const T *own = edges + 1 + column * interval.edge_count, none = endless<T>();
    if (failures < interval.least) return {-none, T{}, -none, -none, failures, column, own};
    const bool is_finite = (value - error > -none) & (value + error < none);
    return {value, error, is_finite ? value - error : -none, is_finite ? value + error : none, failures, column, own};
}

// Reads the row of the table that an interval is about, one replication at a time.
template <class T>
struct IntervalReader {
    Interval interval;
    const T *values, *errors, *failures, *edges;

    METHOD IntervalReader(Interval own, const T* table, i64 pitch, const T* all_edges)
        : interval(own),
          values(table + own.row * pitch),
          errors(sizeof(T) == 4 ? table + own.errors_row * pitch : nullptr),
          failures(own.failures_row < 0 ? nullptr : table + own.failures_row * pitch),
          edges(all_edges + own.edges_at) {}

    METHOD Reading<T> operator[](int i) const {
        return reading(interval, edges, (T)interval.side * values[i], sizeof(T) == 4 ? errors[i] : T{},
                       failures ? (int)failures[i] : 0);
    }
};

#if defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)
// Each thread takes a share of the table: SHARE replications that lie STEP apart. A warp's shares interleave.
constexpr int SHARE = 32, STEP = WARP;

template <class... Any>
INLINE int skip_clear_runs(int start, const Any&...) { return start; }
INLINE unsigned add_to(unsigned& count, unsigned amount) { return amount ? atomicAdd(&count, amount) : 0; }
#else
constexpr int SHARE = 4096, STEP = 1;

INLINE unsigned add_to(unsigned& count, unsigned amount) { return (count += amount) - amount; }

// Gathers the lanes of several masks into the 32 bits of a number, with add(mask, its first bit).
#ifdef __AVX512DQ__
constexpr int SIFT_BYTES = 64;

template <class Mask>
struct MaskBits {
    unsigned bits = 0;
    METHOD void add(Mask mask, int first) {
        bits |=
            (unsigned)(sizeof(mask[0]) == 4 ? _mm512_movepi32_mask((__m512i)mask) : _mm512_movepi64_mask((__m512i)mask))
            << first;
    }
    METHOD unsigned all() const { return bits; }
};
#elif defined(__AVX2__)
constexpr int SIFT_BYTES = 32;

template <class Mask>
struct MaskBits {
    unsigned bits = 0;
    METHOD void add(Mask mask, int first) {
        bits |= (unsigned)(sizeof(mask[0]) == 4 ? _mm256_movemask_ps((__m256)mask) : _mm256_movemask_pd((__m256d)mask))
                << first;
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

// The type that a comparison of two vectors of T gives. In a template, g++ 12's decltype would say bool.
template <class T> struct MaskOf;
template <> struct MaskOf<double> { typedef i64 Type __attribute__((vector_size(SIFT_BYTES))); };
template <> struct MaskOf<float> { typedef int Type __attribute__((vector_size(SIFT_BYTES))); };

// Takes whole runs of 32 values, and returns where they end. Passes over those that are surely below the interval,
// adds those that are surely above a lone column to `above`, and calls look(i) for the rest.
template <class T, class Look>
INLINE int skip_clear_runs(int start, int stop, const IntervalReader<T>& reader, unsigned& above, Look look) {
    int near[SHARE + 1], found = 0;
    typedef T Vector __attribute__((vector_size(SIFT_BYTES), aligned(4)));
    typedef typename MaskOf<T>::Type Mask;
    const T side = (T)reader.interval.side;
    const T floor = reader.edges[0],
            ceiling = reader.failures ? endless<T>() : reader.edges[reader.interval.edge_count];
    for (; start + 32 <= stop; start += 32) {
        MaskBits<Mask> over, under;
        // The table is far larger than the cache, and a processor does not follow so many rows by itself.
        UNROLL for (int k = 0; k < 32; k += 64 / sizeof(T)) {
            __builtin_prefetch(reader.values + start + k + SHARE, 0, 2);
            if (sizeof(T) == 4) __builtin_prefetch(reader.errors + start + k + SHARE, 0, 2);
        }
        UNROLL for (int k = 0; k < 32; k += SIFT_BYTES / sizeof(T)) {
            const Vector value = *(const Vector*)(reader.values + start + k) * side;
            const Vector error = sizeof(T) == 4 ? *(const Vector*)(reader.errors + start + k) : Vector{};
            const Vector reach = error + value * T{};  // NaN, and so never clear, if the value is not finite
            over.add((Mask)(value - reach > ceiling), k);
            under.add((Mask)(value + reach < floor), k);
        }
        above += __builtin_popcount(over.all());
        // Most runs have none or one, in no pattern. So the first is listed without a branch, and looked at later.
        u64 rest = (unsigned)~(over.all() | under.all());
        do {
            near[found] = start + __builtin_ctzll(rest | 1ull << 32);
            found += rest != 0;
        } while (rest &= rest - 1);
    }
    for (int k = 0; k < found; ++k) look(near[k]);
    return start;
}
#endif

// The arguments of every entry point. The table has `count` columns.
struct Sifting {
    const Interval* intervals;
    i64 interval_count;
    const void *edges, *table;
    i64 count;
    unsigned* counts;
    i64 room;  // for each of the next three
    Record* records;
    i64* chosen;
    Record* settled;
};
#define SIFT_PARAMETERS                                                                                  \
    const Interval* intervals, i64 interval_count, const void* edges, const void* table, i64 count, unsigned* counts, \
        i64 room, Record* records, i64* chosen, Record* settled

#define SIFTING Sifting{intervals, interval_count, edges, table, count, counts, room, records, chosen, settled}

// Calls touch(i, reading) for each replication of the share that touches its column of the interval. A column has
// `width` counts, of which the first is of those above it.
template <class T, class Touch>
INLINE void scan(const Sifting& job, const IntervalReader<T>& reader, int start, int width, Touch touch) {
    unsigned above = 0, *counts = job.counts + reader.interval.counts_at;
    const auto look = [&](int i) {
        const Reading<T> found = reader[i];
        const bool is_above = found.low > found.edges[reader.interval.edge_count - 1];
        if (reader.failures && width) add_to(counts[found.column * width], is_above);
        else above += is_above;
        if (!is_above & (found.high >= found.edges[0])) touch(i, found);
    };
    const int stop = start + SHARE * STEP < (int)job.count ? start + SHARE * STEP : (int)job.count;
    for (int i = skip_clear_runs(start, stop, reader, above, look); i < stop; i += STEP) look(i);
    add_to(counts[0], above);
}

// Calls run(reader, which). All the intervals take one share before the next, while it is cached.
template <class Run>
INLINE void each_interval(const Sifting& job, Run run) {
    for (int z = 0; z < (int)job.interval_count; ++z) {
        const Interval interval = job.intervals[z];
        if (interval.errors_row >= 0)
            run(IntervalReader<float>(interval, (const float*)job.table, job.count, (const float*)job.edges), z);
        else run(IntervalReader<double>(interval, (const double*)job.table, job.count, (const double*)job.edges), z);
    }
}

// The bin of a histogram that x falls in.
// The edges ascend, and BINS equal bins lie between each and the next. The ends' bins take all that is beyond.
template <class T>
INLINE int bin_of(T x, const T* edges, int edge_count) {
    int part = 0;
    while (part + 2 < edge_count && x > edges[part + 1]) ++part;
    T place = (x - edges[part]) / (edges[part + 1] - edges[part]) * (T)BINS;
    place = place > T{} ? place : T{};
    return part * BINS + (int)(place < (T)(BINS - 1) ? place : (T)(BINS - 1));
}

// Adds one share of the table to each interval's counts. The first count is of the replications above the interval.
// Two histograms follow, of the low ends and of the high ends of those that touch it. All its columns share them.
INLINE void tally_share(const Sifting& job, int start) {
    each_interval(job, [&](const auto reader, int) {
        const int edges = reader.interval.edge_count;
        unsigned *lows = job.counts + reader.interval.counts_at + 1, *highs = lows + (edges - 1) * BINS;
        scan(job, reader, start, 0, [&](int, const auto& found) {
            // The edges were rounded to T, which may be coarser than the bins.
            typedef decltype(found.low) T;
            const T size = found.low > -endless<T>() ? (found.value < T{} ? -found.value : found.value) : T{};
            const T rounding = size * (T)(sizeof(T) == 4 ? 0x1p-22 : 0x1p-51);
            add_to(lows[bin_of(found.low - rounding, found.edges, edges)], 1);
            add_to(highs[bin_of(found.high + rounding, found.edges, edges)], 1);
        });
    });
}

// Whether a value that touches an interval needs a record. If the interval has thresholds within it, only a value
// that touches a threshold does. Any other is counted here, once for each threshold that it passes.
template <class T>
INLINE bool needs_record(const Sifting& job, const Interval& interval, const Reading<T>& found) {
    const int within = interval.edge_count - 2;
    bool touches = within == 0;
    for (int k = 1; k <= within; ++k) touches |= (found.low <= found.edges[k]) & (found.edges[k] <= found.high);
    unsigned* counts = job.counts + interval.counts_at + found.column * (1 + within);
    for (int k = 1; k <= within && !touches; ++k) add_to(counts[k], found.low > found.edges[k]);
    return touches;
}

// Counts or records each replication in one share of the table, and chooses those that must be redone in float64.
INLINE void sift_share(const Sifting& job, int start) {
    unsigned redone[SHARE] = {};  // from 1. A replication is chosen once, however many intervals it touches
    each_interval(job, [&](const auto reader, int which) {
        scan(job, reader, start, reader.interval.edge_count - 1, [&](int i, const auto& found) {
            if (!needs_record(job, reader.interval, found)) return;
            unsigned& own = redone[(i - start) / STEP];
            if (reader.errors && !own && (own = add_to(job.counts[CHOSEN], 1) + 1) <= job.room) job.chosen[own - 1] = i;
            const unsigned place = add_to(job.counts[RECORDS], 1);
            if (place < job.room)
                job.records[place] = {found.value, (float)found.error, (unsigned)which, (unsigned)found.failures,
                                      own - 1};
        });
    });
}

// Replaces a record's float32 value by the exact one, checks its error bound, and sifts it again.
// The table is now that of the chosen replications, and it and the edges are in float64.
INLINE void settle_record(const Sifting& job, Record record) {
    const Interval interval = job.intervals[record.interval];
    const double exact = interval.side * ((const double*)job.table)[interval.row * job.count + record.redone];
    const bool has_bound =
        (record.value - record.error > -endless<double>()) & (record.value + record.error < endless<double>());
    const bool is_within = (exact - record.value <= record.error) & (record.value - exact <= record.error);
    add_to(job.counts[VIOLATIONS], has_bound & !is_within);

    const Reading<double> found =
        reading(interval, (const double*)job.edges + interval.edges_at, exact, 0.0, record.failures);
    record.value = found.value;
    if (found.low > found.edges[interval.edge_count - 1])
        add_to(job.counts[interval.counts_at + found.column * (interval.edge_count - 1)], 1);
    else if (found.high >= found.edges[0] && needs_record(job, interval, found))
        job.settled[add_to(job.counts[SETTLED], 1)] = record;
}
