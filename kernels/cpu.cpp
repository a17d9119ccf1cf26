// Entry points of the `native` back end: a vector of replications at a time, on the calling thread.
// Each is compiled alone, under the macro of its name, so that a job waits only for what it needs.
constexpr bool HAS_ROUTINES = true;
#include "replication.h"

// A routine's identity is its address, in a library of its own.
INLINE Real call_routine(u64 identity, ScratchArray first, ScratchArray second, const double* constants,
                         ScratchArray work) {
    return ((Real(*)(ScratchArray, ScratchArray, const double*, ScratchArray))identity)(first, second, constants, work);
}

template <class Vector, class T>
struct Output {
    T* out;
    i64 pitch, item, live;
    const i64* columns;  // or null, for consecutive ones

    void operator()(i64 row, Vector value) const {
        constexpr i64 WIDTH = sizeof(Vector) / sizeof(T);
        if (!columns && live >= WIDTH) __builtin_memcpy(out + row * pitch + item, &value, sizeof value);
        else
            for (i64 k = 0; k < live && k < WIDTH; ++k)
                out[row * pitch + (columns ? columns[item + k] : item + k)] = value[k];
    }
};

// Spare lanes repeat the last item.
INLINE Bits offsets(const Batch& batch, i64 item) {
    Bits offset = {};
    UNROLL for (int k = 0; k < LANES; ++k) {
        const i64 i = item + k < batch.count ? item + k : batch.count - 1;
        offset[k] = batch.chosen ? batch.chosen[i] : i;
    }
    return offset;
}

#define ENTRY_POINT(name, body)                                                                                        \
    EXPORT void name(const Plan* __restrict__ plan, const Batch* __restrict__ batch, Real* space) {                    \
        const OneThread group{plan->n};                                                                                \
        const Scratch scratch{space, space + group.capacity(), space + 2 * group.capacity()};                          \
        for (i64 i = 0; i < batch->count; i += LANES)                                                                  \
            body(*plan, *batch, group, offsets(*batch, i), scratch,                                                    \
                 Output<Real, double>{(double*)batch->out, batch->pitch, i, batch->count - i,                          \
                                      batch->scatter ? batch->chosen : nullptr});                                      \
    }

#define SCREENING_ENTRY_POINT(name, body)                                                                              \
    EXPORT void name(const Plan* __restrict__ plan, const Batch* __restrict__ batch, Real32* space) {                  \
        const Float32Scratch scratch = lay_out(*plan, space, space + OneThread{plan->n}.capacity());                   \
        for (i64 i = 0; i < batch->count; i += 2 * LANES) {                                                            \
            const Bits replication[2] = {offsets(*batch, i) + batch->first,                                            \
                                         offsets(*batch, i + LANES) + batch->first};                                   \
            body(*plan, replication, scratch,                                                                          \
                 Output<Real32, float>{(float*)batch->out, batch->pitch, i, batch->count - i, nullptr});               \
        }                                                                                                              \
    }

#ifdef SIMULATE_COMPLETE
ENTRY_POINT(simulate_complete, complete_statistics)
#endif
#ifdef SIMULATE_CENSORED
ENTRY_POINT(simulate_censored, censored_statistics)
#endif
#ifdef SIMULATE_SAMPLES
ENTRY_POINT(simulate_samples, sample_values)
#endif
#ifdef SIMULATE_TOGETHER
ENTRY_POINT(simulate_together, statistics_of_a_chain)
#endif
#ifdef SIMULATE_SCREENED
#include "screen.h"
SCREENING_ENTRY_POINT(simulate_screened, screen_complete)
#endif
#ifdef SIMULATE_SCREENED_CENSORED
#include "screen_censored.h"
SCREENING_ENTRY_POINT(simulate_screened_censored, screen_censored)
#endif

#ifdef SIFT
#include "sift.h"

EXPORT void tally(SIFT_PARAMETERS) {
    for (int start = 0; start < count; start += SHARE) tally_share(SIFTING, start);
}

EXPORT void sift(SIFT_PARAMETERS) {
    for (int start = 0; start < count; start += SHARE) sift_share(SIFTING, start);
}

EXPORT void settle(SIFT_PARAMETERS) {
    for (i64 k = 0; k < room; ++k) settle_record(SIFTING, records[k]);
}

EXPORT int lanes() { return LANES; }
#endif
