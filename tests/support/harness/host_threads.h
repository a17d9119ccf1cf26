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

struct Dimensions { unsigned x, y; };
static thread_local Dimensions threadIdx;
static Dimensions blockIdx, blockDim, gridDim;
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

// As far from the true value as NVIDIA allows its approximations to be, up or down by a bit of the argument.
inline float at_worst(double exact, int ulps, float argument) {
    const bool upward = (bits_as<unsigned>(argument) * 0x9E3779B9u) >> 31;
    const float furthest = upward ? INFINITY : 0.0f;
    float found = (float)exact;
    for (int step = 0; step < ulps; ++step) found = std::nextafter(found, furthest);
    const bool is_too_far = upward ? (float)exact > exact : (float)exact < exact;
    return !std::isnormal((float)exact) ? (float)exact : is_too_far ? std::nextafter(found, (float)exact) : found;
}
inline float rough_reciprocal(float x) { return at_worst(1.0 / x, 1, x); }
inline float rough_power_of_two(float x) { return at_worst(std::exp2((double)x), 2, x); }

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
static void run_grid(void (*kernel)(Types...), Dimensions grid, unsigned threads, bool by_warp, const Word* words) {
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
