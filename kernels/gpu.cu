// Entry points of the `cuda` back end. Each is compiled alone, under the macro of its name, so that
// a job waits only for what it needs. A launch has as many threads as the card can hold, and each
// takes every so-manyth item; results for one row are neighbours, so every access coalesces.
#include "lanes.h"

INLINE i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
INLINE i64 thread_count() { return (i64)gridDim.x * blockDim.x; }

#ifdef SIFT  // all three of sift.h
#include "sift.h"

// These have a thread for each share of the table, or for each record.
INLINE int own_share() { return (int)(thread_index() / WARP * WARP * SHARE + thread_index() % WARP); }

extern "C" __global__ void tally(SIFT_PARAMETERS) { tally_share(SIFTING, own_share()); }
extern "C" __global__ void sift(SIFT_PARAMETERS) { sift_share(SIFTING, own_share()); }
extern "C" __global__ void settle(SIFT_PARAMETERS) {
    if (thread_index() < room) settle_record(SIFTING, records[thread_index()]);
}

#else

#ifdef EACH_ROUTINE  // set by the generated code above this file
constexpr bool HAS_ROUTINES = true;
#else
constexpr bool HAS_ROUTINES = false;
#define EACH_ROUTINE(CASE)
#endif
#include "replication.h"

// A routine's identity is its place in the list.
INLINE Real call_routine(u64 identity, ScratchArray first, ScratchArray second, const double* constants,
                         ScratchArray work) {
#define CASE(place, routine) if (identity == place) return routine(first, second, constants, work);
    EACH_ROUTINE(CASE)
    return 0.0;
}

template <class T>
struct Output {
    T* out;
    i64 pitch;
    bool writes;
    METHOD void operator()(i64 row, T value) const { if (writes) out[row * pitch] = value; }
};

extern __shared__ double tile[];

// This thread's part of the block's shared memory, or of `space`, where each thread has `length` values.
template <class T>
INLINE Strided<T> own_array(void* memory, i64 thread, i64 length) {
    return {(T*)memory + thread / WARP * WARP * length + thread % WARP};
}

// Items start .. stop - 1. Each thread has `length` doubles of `space`, and `on_chip` bytes of shared memory.
#define PARAMETERS                                                                                                     \
    const Plan* __restrict__ plan, u64 first, i64 start, i64 stop, const i64* chosen, i64 scatter,                     \
        const double* given, const double* routines, double* space, i64 length, i64 on_chip, void* out,                \
        i64 pitch

#define BY_THREAD(name, body)                                                                                          \
    extern "C" __global__ void name(PARAMETERS) {                                                                      \
        const Batch batch{first, stop, chosen, scatter, given, routines, out, pitch};                                  \
        const OneThread group{plan->n};                                                                                \
        const ScratchArray global = own_array<double>(space, thread_index(), length);                                  \
        const ScratchArray sample = on_chip ? own_array<double>(tile, threadIdx.x, on_chip / 8) : global;              \
        const Scratch scratch{sample, sample + group.capacity(), on_chip ? global : global + 2 * group.capacity()};    \
        for (i64 i = start + thread_index(); i < stop; i += thread_count()) {                                          \
            const i64 offset = chosen ? chosen[i] : i;                                                                 \
            const Output<double> output{(double*)out + (scatter ? offset : i), pitch, true};                           \
            body(*plan, batch, group, offset, scratch, output);                                                        \
        }                                                                                                              \
    }

#define BY_WARP(name, body, all_write)                                                                                 \
    extern "C" __global__ void name(PARAMETERS) {                                                                      \
        const Batch batch{first, stop, chosen, scatter, given, routines, out, pitch};                                  \
        const Warp group(threadIdx.x % 32, plan->n);                                                                   \
        const i64 warp = thread_index() / 32;                                                                          \
        const ScratchArray sample = own_array<double>(space, thread_index(), length);                                  \
        const Scratch scratch{sample, sample + group.capacity(), sample + 2 * group.capacity()};                       \
        for (i64 i = start + warp; i < stop; i += thread_count() / 32)                                                 \
            body(*plan, batch, group, chosen ? chosen[i] : i, scratch,                                                 \
                 Output<double>{(double*)out + i, pitch, all_write || group.member == 0});                             \
    }

#ifdef SIMULATE_COMPLETE
BY_THREAD(simulate_complete, complete_statistics)
#endif
#ifdef SIMULATE_CENSORED
BY_THREAD(simulate_censored, censored_statistics)
#endif
#ifdef SIMULATE_TOGETHER
BY_THREAD(simulate_together, statistics_of_a_chain)
#endif
#ifdef SIMULATE_SAMPLES
BY_THREAD(simulate_samples, sample_values)
#endif
#ifdef SIMULATE_COMPLETE_BY_WARP
BY_WARP(simulate_complete_by_warp, complete_statistics, false)
#endif
#ifdef SIMULATE_CENSORED_BY_WARP
BY_WARP(simulate_censored_by_warp, censored_statistics, false)
#endif
#ifdef SIMULATE_SAMPLES_BY_WARP
BY_WARP(simulate_samples_by_warp, sample_values, true)
#endif

#define SCREENING(name, body)                                                                                          \
    extern "C" __global__ void name(PARAMETERS) {                                                                      \
        const ScratchArray32 global = own_array<float>(space, thread_index(), 2 * length);                             \
        const ScratchArray32 sample = on_chip ? own_array<float>(tile, threadIdx.x, on_chip / 4) : global;             \
        const Float32Scratch scratch = lay_out(*plan, sample, global + OneThread{plan->n}.capacity());                 \
        for (i64 i = start + thread_index(); i < stop; i += thread_count()) {                                          \
            const Bits replication[1] = {first + i};                                                                   \
            body(*plan, replication, scratch, Output<float>{(float*)out + i, pitch, true});                            \
        }                                                                                                              \
    }

#if defined(SIMULATE_SCREENED) || defined(SIMULATE_SCREENED_CENSORED)
#include "screen.h"
#endif
#ifdef SIMULATE_SCREENED
SCREENING(simulate_screened, screen_complete)
#endif
#ifdef SIMULATE_SCREENED_CENSORED
#include "screen_censored.h"
SCREENING(simulate_screened_censored, screen_censored)
#endif

#endif
