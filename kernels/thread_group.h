// The group of threads that works on one sample: one thread alone, or on a GPU a whole warp for a long sample.
// The kernels are templates over the group. Each member holds the run of `size` observations from `begin`.
#pragma once
#include "sort.h"

// A group of one: a GPU thread, or one lane of a CPU's vector, holds the whole sample.
struct OneThread {
    static constexpr bool SHARED = false;
    static constexpr i64 begin = 0;
    i64 size;

    METHOD i64 capacity() const { return (size + 3) / 4 * 4; }
    METHOD Real sum(Real x) const { return x; }
    METHOD Real previous(Real) const { return Real{}; }
    METHOD Real at(ScratchArray x, i64 i) const { return x[i]; }
    METHOD void sort_sample(ScratchArray x, i64 n) const { sort(x, n); }
};

#if defined(__CUDACC__) || defined(GPUSTAT_HOST_THREADS)

// A warp of 32 threads that shares one long sample. Its members' runs interleave in memory.
struct Warp {
    static constexpr bool SHARED = true;
    static constexpr unsigned ALL = 0xFFFFFFFFu;
    int member, bits;  // a full run has 2^bits observations
    i64 begin, size;

    METHOD Warp(int index, i64 n) : member(index), bits(6) {
        while ((32ll << bits) < n) ++bits;
        begin = (i64)member << bits;
        size = n - begin < 0 ? 0 : n - begin < capacity() ? n - begin : capacity();
    }

    METHOD i64 capacity() const { return 1ll << bits; }

    METHOD Real sum(Real x) const {
        UNROLL for (int step = 16; step > 0; step /= 2) x += __shfl_sync(ALL, x, member ^ step);
        return x;
    }

    // A scan across the warp. Each member maps c to a * c + b, and this returns c after all the earlier members.
    METHOD Real carried(Real a, Real b, Real c) const {
        for (int k = 0; k < 31; ++k) {
            const Real next = __shfl_sync(ALL, a, k) * c + __shfl_sync(ALL, b, k);
            if (k < member) c = next;
        }
        return c;
    }

    METHOD Real previous(Real x) const {
        const Real found = __shfl_sync(ALL, x, (member + 31) % 32);
        return member ? found : 0.0;
    }

    METHOD Real& element(ScratchArray x, i64 i) const {
        return x.first[(i & (capacity() - 1)) * 32 + (i >> bits) - member];
    }

    METHOD Real at(ScratchArray x, i64 i) const {
        __syncwarp();
        const Real found = element(x, i);
        __syncwarp();
        return found;
    }

    // Sorts the whole sample by the network of sort.h, with the warp in step after each level.
    METHOD void sort_sample(ScratchArray x, i64 n) const {
        for (i64 width = 2; width / 2 < n; width *= 2)
            for (i64 span = width; span > 1; span /= 2) {
                __syncwarp();
                for (i64 i = begin; i < begin + size; ++i) {
                    const i64 j = i ^ (span == width ? span - 1 : span / 2);
                    if (i < j && j < n) order(x[i - begin], element(x, j));
                }
            }
        __syncwarp();
    }
};

#endif
