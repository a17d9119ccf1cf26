// Batcher's bitonic network. Its comparisons do not depend on the data, so all lanes of a
// vector, or threads of a warp, sort in step. Positions past n act as infinity.
#pragma once
#include "float32.h"

template <class Value>
INLINE void order(Value& a, Value& b) {
    const Value low = lesser(a, b);
    b = greater(a, b);
    a = low;
}

// Runs the levels of a merge on SIZE values in registers. A merge opens with a mirrored level.
template <int SIZE, bool MIRROR, class Value>
INLINE void merge_registers(Value* v) {
    UNROLL for (int k = 0; k < SIZE / 2; ++k) order(v[k], v[MIRROR ? SIZE - 1 - k : k + SIZE / 2]);
    if constexpr (SIZE > 2) {
        merge_registers<SIZE / 2, false>(v);
        merge_registers<SIZE / 2, false>(v + SIZE / 2);
    }
}

template <int SIZE, class Value>
INLINE void sort_registers(Value* v) {
    if constexpr (SIZE > 2) {
        sort_registers<SIZE / 2>(v);
        sort_registers<SIZE / 2>(v + SIZE / 2);
    }
    merge_registers<SIZE, true>(v);
}

// Runs the first log2(SIZE) levels of every merge of width `span` in [begin, end).
template <int SIZE, bool MIRROR, class Values, class Value>
INLINE void merge_levels(Values x, Index n, Index begin, Index end, Index span, Value endless) {
    const Index gap = span / SIZE;
    for (Index base = begin; base < end && base + gap < n; base += span)
        for (Index j = 0; j < gap; ++j) {
            const Index lower = base + j, upper = MIRROR ? base + gap - 1 - j : lower;
            Value v[SIZE];
            UNROLL for (int k = 0; k < SIZE; ++k) {
                const Index i = (k < SIZE / 2 ? lower : upper) + k * gap;
                v[k] = i < n ? x[i] : endless;
            }
            merge_registers<SIZE, MIRROR>(v);
            UNROLL for (int k = 0; k < SIZE; ++k) {
                const Index i = (k < SIZE / 2 ? lower : upper) + k * gap;
                if (i < n) x[i] = v[k];
            }
        }
}

// Sorts n values in place. `endless` is infinity, in the type of the values.
template <class Values, class Value>
INLINE void sort_values(Values x, Index n, Value endless) {
    for (Index base = 0; base < n; base += 8) {
        Value v[8];
        UNROLL for (int k = 0; k < 8; ++k) v[k] = base + k < n ? x[base + k] : endless;
        sort_registers<8>(v);
        UNROLL for (int k = 0; k < 8; ++k) if (base + k < n) x[base + k] = v[k];
    }
    // Finishing one tile before the next keeps the short merges in the first-level cache.
    const Index tile = 512;
    for (int levels = 4; ((Index)1 << (levels - 1)) < n; ++levels) {
        const Index width = (Index)1 << levels;
        const int opening = (levels - 1) % 3 + 1;  // the rest come in threes
        if (opening == 1) merge_levels<2, true>(x, n, 0, n, width, endless);
        if (opening == 2) merge_levels<4, true>(x, n, 0, n, width, endless);
        if (opening == 3) merge_levels<8, true>(x, n, 0, n, width, endless);
        for (Index begin = 0; begin < n; begin += tile)
            for (Index span = width >> opening; span > 1; span >>= 3)
                if (span <= tile || (begin & (span - 1)) == 0)
                    merge_levels<8, false>(x, n, begin, begin + tile, span, endless);
    }
}

OUTLINE void sort(ScratchArray x, Index n) { sort_values(x, n, infinity()); }
