// Lets kernels/gpu.cu run on the host: CUDA's keywords and intrinsics, and a launcher.
#include <cmath>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#define GPUSTAT_HOST_THREADS
#define __device__
#define __global__
#define __shared__

struct Index { unsigned x, y; };
static thread_local Index threadIdx;
static Index blockIdx, blockDim, gridDim;
double tile[48 * 1024 / 8];

template <class To, class From>
static To bits_as(From x) { To y; std::memcpy(&y, &x, sizeof y); return y; }

#define __double_as_longlong bits_as<long long, double>
#define __longlong_as_double bits_as<double, long long>
#define __float_as_uint bits_as<unsigned, float>
#define __uint_as_float bits_as<float, unsigned>
#define __dsqrt_rn std::sqrt
#define __fsqrt_rn std::sqrt

typedef unsigned long long Word;

inline Word __umul64hi(Word a, Word b) { return (Word)(((unsigned __int128)a * b) >> 64); }
inline unsigned atomicAdd(unsigned* place, unsigned amount) { return std::exchange(*place, *place + amount); }

// Only the 32 threads of one warp ever run at once.
inline void __syncwarp() {
    static std::mutex mutex;
    static std::condition_variable all_here;
    static Word arrivals = 0;
    std::unique_lock<std::mutex> lock(mutex);
    const Word round = arrivals++ / 32;
    if (arrivals % 32 == 0) all_here.notify_all();
    all_here.wait(lock, [&] { return arrivals / 32 > round; });
}

inline double __shfl_sync(unsigned, double value, int source) {
    static double offered[2][32];
    static thread_local int turn = 0;
    offered[turn ^= 1][threadIdx.x % 32] = value;
    __syncwarp();
    return offered[turn][source];
}

// Every parameter is 64 bits wide, which the tests check against the PTX.
template <class... Types, size_t... I>
static void call(void (*kernel)(Types...), const Word* words, std::index_sequence<I...>) {
    kernel(bits_as<Types>(words[I])...);
}

// Backwards, so that a thread which relied on an earlier one would go wrong.
template <class... Types>
static void run_grid(void (*kernel)(Types...), Index grid, unsigned threads, bool by_warp, const Word* words) {
    const auto run = [=](unsigned thread) {
        threadIdx.x = thread;
        call(kernel, words, std::index_sequence_for<Types...>{});
    };
    gridDim = grid;
    blockDim.x = threads;
    for (blockIdx.y = grid.y; blockIdx.y-- > 0;)
        for (blockIdx.x = grid.x; blockIdx.x-- > 0;) {
            std::vector<std::thread> warp;
            for (unsigned thread = threads; thread-- > 0;) {
                if (by_warp) warp.emplace_back(run, thread);
                else run(thread);
                if (thread % 32 == 0)
                    for (; !warp.empty(); warp.pop_back()) warp.back().join();
            }
        }
}

#define LAUNCHER(name)                                                                                 \
    extern "C" void launch(unsigned x, unsigned y, unsigned threads, int by_warp, const Word* words) { \
        run_grid(name, {x, y}, threads, by_warp, words);                                               \
    }
