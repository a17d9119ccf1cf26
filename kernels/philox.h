// Philox4x64-10 (Salmon, Moraes, Dror and Shaw 2011). docs/design.md lays out the stream.
#pragma once
#include "plan.h"

enum Substream : u64 { LIFETIMES, CENSORING_TIMES };

template <int BLOCKS>
INLINE void philox(Bits (&counters)[BLOCKS][4], u64 key0, u64 key1) {
    UNROLL for (int round = 0; round < 10; ++round) {
        UNROLL for (int b = 0; b < BLOCKS; ++b) {
            Bits(&c)[4] = counters[b];
            Bits high0, low0, high1, low1;
            multiply_wide(0xD2E7470EE14C6C93ull, c[0], high0, low0);
            multiply_wide(0xCA5A826395121157ull, c[2], high1, low1);
            c[0] = high1 ^ c[1] ^ key0;
            c[1] = low1;
            c[2] = high0 ^ c[3] ^ key1;
            c[3] = low0;
        }
        key0 += 0x9E3779B97F4A7C15ull;
        key1 += 0xBB67AE8584CAA73Bull;
    }
}

// An odd multiple of 2^-53, so never 0 or 1.
INLINE Real to_uniform(Bits word) {
    return to_real((word >> 12) | 0x3FF0000000000000ull) - (1.0 - 0x1p-53);
}

// The words of BLOCKS consecutive blocks as uniforms. Like NumPy, count blocks from 1.
template <int BLOCKS>
INLINE void uniform_blocks(const Plan& plan, u64 substream, Bits block, Strip u) {
    Bits counters[BLOCKS][4];
    UNROLL for (int b = 0; b < BLOCKS; ++b) {
        counters[b][0] = block + (u64)(b + 1);
        counters[b][1] = Bits{} + substream;
        counters[b][2] = Bits{} + (u64)plan.n;
        counters[b][3] = Bits{};
    }
    philox(counters, plan.seed, plan.stream);
    UNROLL for (int k = 0; k < 4 * BLOCKS; ++k) u[k] = to_uniform(counters[k / 4][k % 4]);
}

INLINE i64 blocks_per_replication(const Plan& plan) { return (plan.n + 3) / 4; }

// Fills u with n uniforms, rounded up to a multiple of four.
INLINE void draw_uniforms(const Plan& plan, u64 substream, Bits replication, Strip u) {
    const i64 blocks = blocks_per_replication(plan);
    const Bits first = replication * (u64)blocks;
    i64 b = 0;
    for (; b + INTERLEAVE <= blocks; b += INTERLEAVE)
        uniform_blocks<INTERLEAVE>(plan, substream, first + (u64)b, u + 4 * b);
    if (INTERLEAVE > 1)
        for (; b < blocks; ++b) uniform_blocks<1>(plan, substream, first + (u64)b, u + 4 * b);
}
