// Entry points of the `cuda` back end: one thread a replication, with no barrier or shuffle.
// Replication `first + i` writes its rows to out[row * pitch + i], so every access coalesces.
#include "replication.h"

struct Output {
    double* out;
    i64 pitch;
    __device__ void operator()(i64 row, Real value) const { out[row * pitch] = value; }
};

INLINE i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

#define ENTRY_POINT(name, body)                                                            \
    extern "C" __global__ void name(const Plan* __restrict__ plan, u64 first, i64 count,   \
                                    double* __restrict__ scratch, double* out, i64 pitch) { \
        const i64 i = thread_index();                                                      \
        if (i < count) body(*plan, first + i, Strip{scratch + i, count}, Output{out + i, pitch}); \
    }

ENTRY_POINT(simulate_complete, complete_statistics)
ENTRY_POINT(simulate_censored, censored_statistics)
ENTRY_POINT(simulate_samples, sample_values)

// For samples too long for one thread: a thread a Philox block, and array code does the rest.
extern "C" __global__ void fill_uniforms(u64 seed, u64 stream, u64 substream, i64 n, u64 first_block,
                                         i64 blocks, double* out) {
    const i64 i = thread_index();
    const Plan plan = {seed, stream, n};
    if (i < blocks) uniform_blocks<1>(plan, substream, first_block + i, Strip{out + i, blocks});
}
