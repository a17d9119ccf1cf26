// The first stage of the fused kernel alone, to show what the random numbers cost.
#include "random.h"

extern "C" double run_stage(const Plan* plan, i64 count, Real* scratch) {
    Bits replication = {};
    for (int k = 0; k < LANES; ++k) replication[k] = k;
    for (i64 i = 0; i < count; i += LANES, replication += (u64)LANES) {
        draw_uniforms(*plan, LIFETIMES, replication, 0, plan->n, scratch);
        asm volatile("" : : "r"(scratch) : "memory");  // or the compiler could skip all but the last
    }
    return scratch[0][0];
}
