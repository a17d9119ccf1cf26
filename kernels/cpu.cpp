// Entry points of the `native` back end: LANES replications at a time, on the calling thread.
// Replication `first + i` writes its rows to out[row * pitch + i].
#include "replication.h"

struct Output {
    double* out;
    i64 pitch, live;
    void operator()(i64 row, Real value) const {
        if (live >= LANES) __builtin_memcpy(out + row * pitch, &value, sizeof value);
        else for (i64 k = 0; k < live; ++k) out[row * pitch + k] = value[k];
    }
};

#define ENTRY_POINT(name, body)                                                            \
    extern "C" void name(const Plan* __restrict__ plan, u64 first, i64 count,              \
                         Real* __restrict__ scratch, double* out, i64 pitch) {             \
        Bits replication = {};                                                             \
        for (int k = 0; k < LANES; ++k) replication[k] = first + k;                        \
        for (i64 i = 0; i < count; i += LANES, replication += (u64)LANES)                  \
            body(*plan, replication, scratch, Output{out + i, pitch, count - i});          \
    }

ENTRY_POINT(simulate_complete, complete_statistics)
ENTRY_POINT(simulate_censored, censored_statistics)
ENTRY_POINT(simulate_samples, sample_values)

extern "C" int lanes() { return LANES; }
