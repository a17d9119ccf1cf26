// The random streams: Philox4x64-10 (Salmon, Moraes, Dror and Shaw 2011), and Doty-Humphrey's
// SFC64 seeded from it. docs/design.md lays them out.
#pragma once
#include "plan.h"

enum Substream : u64 { LIFETIMES, CENSORING_TIMES };

constexpr int SEGMENT = 64;  // draws from one seeding of SFC64, so that a warp can share a sample

template <class Word, int BLOCKS>
INLINE void philox_rounds(Word (&counters)[BLOCKS][4], u64 key0, u64 key1) {
    UNROLL for (int round = 0; round < 10; ++round) {
        UNROLL for (int b = 0; b < BLOCKS; ++b) {
            Word(&c)[4] = counters[b];
            Word high0, low0, high1, low1;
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

template <int BLOCKS>
INLINE void philox(Bits (&counters)[BLOCKS][4], u64 key0, u64 key1) {
#ifdef GPUSTAT_SCALAR_PRODUCTS
    // Each lane stays in scalar registers for all ten rounds. Going back to a vector after each
    // product would take as many instructions as the rounds themselves.
    UNROLL for (int b = 0; b < BLOCKS; ++b) {
        u64 lanes[LANES][4];
        UNROLL for (int k = 0; k < 4 * LANES; ++k) lanes[k / 4][k % 4] = counters[b][k % 4][k / 4];
        philox_rounds(lanes, key0, key1);
        UNROLL for (int word = 0; word < 4; ++word) counters[b][word] = Bits{lanes[0][word], lanes[1][word]};
    }
#else
    philox_rounds(counters, key0, key1);
#endif
}

// Turns a random word into a uniform. That is an odd multiple of 2^-53, so it is never 0 or 1.
INLINE Real to_uniform(Bits word) {
    return to_real((word >> 12) | 0x3FF0000000000000ull) - (1.0 - 0x1p-53);
}

template <int BLOCKS>
INLINE void fill_blocks(const Plan& plan, u64 substream, const Bits (&first)[BLOCKS], u64 last,
                        Bits (&words)[BLOCKS][4]) {
    UNROLL for (int b = 0; b < BLOCKS; ++b) {
        words[b][0] = first[b] + 1ull;  // like NumPy, count blocks from 1
        words[b][1] = Bits{} + substream;
        words[b][2] = Bits{} + (u64)plan.n;
        words[b][3] = Bits{} + last;
    }
    philox(words, plan.seed, plan.role);
}

// Calls store(i, words) for the draws begin + i of WIDTH vectors of replications, where i runs to
// `size` or up to three further. `begin` is a multiple of SEGMENT.
template <int WIDTH, class Store>
INLINE void draw_words(const Plan& plan, u64 substream, const Bits (&replication)[WIDTH], i64 begin, Index size,
                       Store store) {
    if (plan.stream == 2) {
        for (Index start = 0; start < size; start += SEGMENT) {
            Bits state[WIDTH][4];
            fill_blocks(plan, substream, replication, (u64)((begin + start) / SEGMENT + 1), state);
            const Index stop = start + SEGMENT < size ? start + SEGMENT : size;
            Bits counter = Bits{} + 1ull;
            for (Index i = start; i < stop; ++i, counter += 1ull) {
                Bits words[WIDTH];
                UNROLL for (int w = 0; w < WIDTH; ++w) {
                    Bits &a = state[w][0], &b = state[w][1], &c = state[w][2];
                    words[w] = a + b + counter;
                    a = b ^ (b >> 11);
                    b = c + (c << 3);
                    c = ((c << 24) | (c >> 40)) + words[w];
                }
                store(i, words);
            }
        }
        return;
    }
    constexpr int RUN = WIDTH == 1 ? INTERLEAVE : 1;  // consecutive blocks in flight
    const u64 blocks = (u64)(plan.n + 3) / 4;
    Bits first[RUN * WIDTH];
    UNROLL for (int k = 0; k < RUN * WIDTH; ++k) first[k] =
        replication[k % WIDTH] * blocks + (u64)(begin / 4 + k / WIDTH);
    for (Index i = 0; i < size; i += 4 * RUN) {
        Bits filled[RUN * WIDTH][4];
        fill_blocks(plan, substream, first, 0, filled);
        UNROLL for (int k = 0; k < RUN * WIDTH; ++k) first[k] += (u64)RUN;
        UNROLL for (int k = 0; k < 4 * RUN; ++k) {
            if (k / 4 * 4 + i >= size) break;
            Bits words[WIDTH];
            UNROLL for (int w = 0; w < WIDTH; ++w) words[w] = filled[k / 4 * WIDTH + w][k % 4];
            store(i + k, words);
        }
    }
}

OUTLINE void draw_uniforms(const Plan& plan, u64 substream, Bits replication, i64 begin, i64 size, ScratchArray u) {
    const Bits one[1] = {replication};
    draw_words(plan, substream, one, begin, size, [=](Index i, const Bits(&words)[1]) { u[i] = to_uniform(words[0]); });
}
