// kernels/gpu.cu on the host: CUDA's keywords and intrinsics, with the caller setting the thread.
#include <cmath>
#include <cstring>
#include <utility>

#define GPUSTAT_HOST_THREADS
#define __device__
#define __global__

static struct { unsigned x; } threadIdx, blockIdx, blockDim;

static long long __double_as_longlong(double x) { long long y; std::memcpy(&y, &x, 8); return y; }
static double __longlong_as_double(long long x) { double y; std::memcpy(&y, &x, 8); return y; }
static double __dsqrt_rn(double x) { return std::sqrt(x); }
static unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned long long)(((unsigned __int128)a * b) >> 64);
}

#include "gpu.cu"

// Every parameter is 64 bits wide, which the tests check against the PTX.
typedef u64 Word;
template <class T>
static T as(Word word) { T value; std::memcpy(&value, &word, 8); return value; }

template <class... Types, size_t... I>
static void call(void (*kernel)(Types...), const Word* words, std::index_sequence<I...>) {
    kernel(as<Types>(words[I])...);
}

template <class... Types>
static void run_grid(void (*kernel)(Types...), unsigned blocks, unsigned threads, const Word* words) {
    blockDim.x = threads;
    // Backwards, so that a thread which relied on an earlier one would go wrong.
    for (blockIdx.x = blocks; blockIdx.x-- > 0;)
        for (threadIdx.x = threads; threadIdx.x-- > 0;) call(kernel, words, std::index_sequence_for<Types...>{});
}

#define LAUNCHER(name) \
    extern "C" void launch_##name(unsigned blocks, unsigned threads, const Word* words) { run_grid(name, blocks, threads, words); }

LAUNCHER(simulate_complete)
LAUNCHER(simulate_censored)
LAUNCHER(simulate_samples)
LAUNCHER(fill_uniforms)
