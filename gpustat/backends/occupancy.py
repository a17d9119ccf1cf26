"""How many threads a GPU can hold at once, and so where their samples should live.

A thread's sample is fastest to reach in shared memory, on the chip. But that is small: a T4 has 64 KB for a
multiprocessor, which holds 64 censored samples of 50. So few threads cannot hide one another's waits, and it
is then better to keep the samples in global memory, behind its caches. This is arithmetic on NVIDIA's
published limits, and has not been timed on a GPU.
"""

import math
from typing import NamedTuple

WARP = 32
BLOCK_SIZES = (128, 64, 32)
# Two warps for each of a multiprocessor's four schedulers: the least with which one can work while one waits.
LEAST_THREADS_ON_CHIP = 256
REGISTERS_IF_UNKNOWN = 128  # about the most that our kernels take
KB = 1024


class Limits(NamedTuple):
    """The most that one multiprocessor of a GPU can hold at once."""

    threads: int
    blocks: int
    shared_bytes: int
    reserved_bytes_a_block: int = KB  # of shared memory, which the system takes
    shared_bytes_a_block: int = 48 * KB
    registers: int = 64 * KB


# By compute capability, from the CUDA programming guide. A driver's own figures overrule them.
PUBLISHED = {
    (6, 0): Limits(2048, 32, 64 * KB, reserved_bytes_a_block=0),
    (7, 0): Limits(2048, 32, 96 * KB, reserved_bytes_a_block=0),
    (7, 5): Limits(1024, 16, 64 * KB, reserved_bytes_a_block=0),
    (8, 0): Limits(2048, 32, 164 * KB),
    (8, 6): Limits(1536, 16, 100 * KB),
    (8, 9): Limits(1536, 24, 100 * KB),
    (9, 0): Limits(2048, 32, 228 * KB),
    (12, 0): Limits(1536, 24, 100 * KB),
}


def published_limits(capability: tuple[int, int]) -> Limits:
    """NVIDIA's limits for a compute capability, or those of the nearest earlier one that is listed."""
    return PUBLISHED[max((known for known in PUBLISHED if known <= capability), default=min(PUBLISHED))]


class Layout(NamedTuple):
    """How a kernel's threads are placed on a multiprocessor."""

    block: int  # threads
    resident_threads: int  # on each multiprocessor at once
    on_chip: bool  # whether the samples are in shared memory


def resident_threads(limits: Limits, registers: int, block: int, shared_bytes_a_thread: int) -> int:
    """How many threads one multiprocessor holds at once, in blocks of this size."""
    # Each of the four schedulers has a quarter of the registers, and gives them to a warp in lots of 256.
    registers_a_warp = _rounded_up(WARP * (registers or REGISTERS_IF_UNKNOWN), 256)
    warps = 4 * (limits.registers // 4 // registers_a_warp)
    blocks = min(limits.blocks, limits.threads // block, warps * WARP // block)
    if shared_bytes := block * shared_bytes_a_thread:
        if shared_bytes > limits.shared_bytes_a_block:
            return 0
        blocks = min(
            blocks, limits.shared_bytes // _rounded_up(shared_bytes + limits.reserved_bytes_a_block, 256)
        )
    return blocks * block


def choose_layout(limits: Limits, registers: int, sample_bytes: int) -> Layout:
    """The size of block and the place for samples that keep the most threads at work.

    `registers` is what the kernel takes for each thread. `sample_bytes` is 0 if it cannot use shared memory.
    """

    def fullest(shared_bytes: int) -> Layout:
        layouts = (
            Layout(block, resident_threads(limits, registers, block, shared_bytes), shared_bytes > 0)
            for block in BLOCK_SIZES
        )
        return max(layouts, key=lambda layout: layout.resident_threads)

    on_chip, off_chip = fullest(sample_bytes), fullest(0)
    enough = min(LEAST_THREADS_ON_CHIP, off_chip.resident_threads)
    return on_chip if on_chip.resident_threads >= enough else off_chip


def _rounded_up(value: int, lot: int) -> int:
    return math.ceil(value / lot) * lot
