"""The fused kernel on a GPU, compiled by NVRTC."""

import math
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpustat.arrays import HOST, Array
from gpustat.backends.base import Backend, Unavailable
from gpustat.backends.cache import cache_folder, cuda_marker, kernel_folder
from gpustat.backends.card import Card
from gpustat.backends.fused import Call, FusedBackend, Launch, RoutineLimits, Routines
from gpustat.backends.fused_simulator import FusedSimulator
from gpustat.backends.gpu import CupyBackend
from gpustat.backends.occupancy import WARP, choose_layout
from gpustat.backends.plan import Plan
from gpustat.backends.sift import Sifting
from gpustat.distributions.sampling import Sampling
from gpustat.errors import log
from gpustat.stats.builtin.papers import odl
from gpustat.stats.statistic import Statistic

NVRTC_OPTIONS = ("-std=c++17",)
SCREENING = ("simulate_screened", "simulate_screened_censored")
SIFTING = ("tally", "sift", "settle")
SHARE = 32  # replications that a thread sifts, as in kernels/sift.h
# With one thread a sample, longer samples would leave the device idle and one launch too long.
MAX_N_BY_THREAD = 1024
# Values touched in one launch, for each multiprocessor: an estimated tenth of a second on a display GPU.
LAUNCH_WORK = 2**23
# A launch may last so many times longer, if that is what it takes to give every thread one replication.
# With no watchdog, only the wait after Ctrl-C limits it.
LONGEST_LAUNCH, LONGEST_UNWATCHED_LAUNCH = 10, 50
FLOAT64_UNITS_OF_THE_ESTIMATE = 2  # a card with more does more work in that time
THREADS_THAT_FILL = 512  # a multiprocessor
WORK_OF_A_VALUE = 8  # in a routine's own count of its operations
NULL = np.uint64(0)


def cuda_source(entry: str, routines: Mapping[str, str] | None = None) -> str:
    """The source of one entry point, with any routines.

    The headers are pasted in, so that CuPy's cache notices a change in any of them.
    """
    seen: set[str] = set()

    def paste(file: str) -> str:
        if file in seen:
            return ""
        seen.add(file)
        text = (kernel_folder() / file).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda found: paste(found[1]), text)

    parts = [f"#define {entry.upper()}"]
    if routines:
        cases = " ".join(f"CASE({place}, {name})" for place, name in enumerate(routines))
        parts += paste("routines.h"), *routines.values(), f"#define EACH_ROUTINE(CASE) {cases}"
    return "\n".join([*parts, paste("gpu.cu")])


def compile_offline(source: str, architecture: str) -> tuple[str, str, bytes]:
    """The PTX, the assembler's report and the machine code, with CuPy's options. It needs no GPU."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy_backends.cuda.libs import nvrtc

    options = [
        *assemble_cupy_compiler_options(NVRTC_OPTIONS),
        "-ftz=true",
        "--device-as-default-execution-space",
    ]
    program = nvrtc.createProgram(source, "gpu.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*options, f"-arch={architecture}", "--ptxas-options=-v"])
        return nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program), nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


class ThreadNeeds(NamedTuple):
    """What one GPU thread needs to run a plan."""

    group_size: int  # threads that share a sample
    sample_bytes: int  # that could be in shared memory
    scratch_values: int  # in global memory, were the sample there too
    work: float  # values that a replication touches


def thread_needs(entry: str, plan: Plan, sampling: Sampling, routines: Routines | None) -> ThreadNeeds:
    """The memory and the work that each thread needs, to run this plan at this entry point."""
    n = sampling.n
    # Each thread's run of the sample, as kernels/thread_group.h lays it out.
    if n <= MAX_N_BY_THREAD:
        group_size, run = 1, math.ceil(n / 4) * 4
    else:
        group_size, run = WARP, max(64, 1 << (math.ceil(n / WARP) - 1).bit_length())

    if group_size > 1:
        sample_bytes = 0
    elif entry in SCREENING:
        sample_bytes = 4 * run
    else:
        sample_bytes = 16 * run if sampling.censoring or routines else 8 * run  # these keep a second row

    scratch_values = 2 * run + plan.registers
    if entry in SCREENING:
        scratch_values += run  # six samples and two sets of registers, in floats
    elif entry == "simulate_together":
        scratch_values += 2 * run
    work = plan.links * (replication_work(sampling, routines.work if routines else 0) + plan.registers)
    if routines:
        scratch_values += routines.space
    return ThreadNeeds(group_size, sample_bytes, scratch_values, work + n * plan.sweeps)


def replication_work(sampling: Sampling, routine_work: float) -> float:
    """The number of values that one replication touches, to draw its sample and run routines on it."""
    n = sampling.n
    sorting = n * math.log2(n) ** 2 / (24 if n <= MAX_N_BY_THREAD else 4) if sampling.needs_sort else 0
    return 2 * n + sorting + routine_work / WORK_OF_A_VALUE


def longest_launch(card: Card) -> float:
    """The most work that a launch on this card may do, as a multiple of LAUNCH_WORK."""
    speed = max(1.0, card.float64_units / FLOAT64_UNITS_OF_THE_ESTIMATE)
    return speed * (LONGEST_LAUNCH if card.has_watchdog else LONGEST_UNWATCHED_LAUNCH)


def _most_work_of_a_thread(card: Card) -> float:
    """The values that one thread may touch, in a launch that fills the card and is not too long."""
    return longest_launch(card) * LAUNCH_WORK / THREADS_THAT_FILL


def routine_limits(card: Card) -> RoutineLimits:
    return RoutineLimits(MAX_N_BY_THREAD, WORK_OF_A_VALUE * _most_work_of_a_thread(card))


def can_fill(card: Card, sampling: Sampling) -> bool:
    """Whether a launch can give every thread a sample to draw, and still not be too long."""
    group_size = 1 if sampling.n <= MAX_N_BY_THREAD else WARP
    return replication_work(sampling, 0) <= group_size * _most_work_of_a_thread(card)


def _items_a_launch(filling: int, work: float, longest: float) -> int:
    """How many replications to give one launch, if `filling` of them fill the card and each takes `work`.

    That is a whole number of such rounds, or a part of one if even one would be `longest` times too long.
    """
    filling, short = max(1, filling), LAUNCH_WORK / work
    return int(short // filling * filling or max(1, min(filling, longest * short)))


class CudaBackend(CupyBackend, FusedBackend):
    """The `cuda` back end, which compiles each entry point of kernels/gpu.cu when it is first needed."""

    simulator_class = FusedSimulator

    def __init__(self) -> None:
        self.kernels: dict[tuple[str, ...], Any] = {}
        self.seconds_in_nvrtc = 0.0
        super().__init__("cuda")
        self.routine_limits = routine_limits(self.card)
        self.detail = f"fused kernel, {self.detail}"

    @property
    def compile_seconds(self) -> float:
        return self.seconds_in_nvrtc

    def trial_launch(self) -> None:
        """Runs a tiny simulation, and raises Unavailable if its values differ from NumPy's."""
        found, wanted = (
            each.device.download(
                each.simulator(Sampling.null(5), [Statistic(odl)], 2**63 + 1)(2**33, 3).table
            )
            for each in (self, Backend("numpy", HOST, "", 2**20))
        )
        if not np.allclose(found, wanted, rtol=0, atol=1e-12):
            raise Unavailable(
                "the GPU's results differ from NumPy's", "please report this as a bug", broken=True
            )

    def kernel(self, entry: str, routines: Mapping[str, str] | None = None) -> Any:
        """The compiled entry point, with these routines built in."""
        part = "sift" if entry in SIFTING else entry
        if (key := (part, *(routines or ()))) not in self.kernels:
            started = time.perf_counter()
            module = self.cupy.RawModule(code=cuda_source(part, routines), options=NVRTC_OPTIONS)
            self.kernels[key] = cache(module.get_function)
            self.kernels[key](entry)  # CuPy compiles only now
            self.seconds_in_nvrtc += time.perf_counter() - started
            with suppress(OSError):
                cache_folder().mkdir(parents=True, exist_ok=True)
                for name in key:
                    cuda_marker(name).touch()
        return self.kernels[key](entry)

    def identify(self, sources: Mapping[str, str]) -> Mapping[str, int]:
        return {name: place for place, name in enumerate(sources)}

    def launcher(self, entry: str, plan: Plan, sampling: Sampling) -> Launch:
        return partial(self._launch, entry, plan, self.cupy.asarray(plan.words), sampling)

    def _launch(self, entry: str, plan: Plan, words: Array, sampling: Sampling, call: Call) -> None:
        """Queues a call of the kernel, in one launch or several. It chooses their blocks and their memory."""
        routines, card = call.routines, self.card
        needs = thread_needs(entry, plan, sampling, routines)
        name = entry if needs.group_size == 1 else f"{entry}_by_warp"
        kernel = self.kernel(name, routines.sources if routines else None)
        layout = choose_layout(card.limits, kernel.num_regs, needs.sample_bytes)

        # As many threads as the card holds at once, if there is work and scratch space for them.
        threads = min(
            card.multiprocessors * layout.resident_threads, self.memory // (16 * needs.scratch_values)
        )
        block = min(layout.block, max(WARP, threads // WARP * WARP))
        items_a_launch = _items_a_launch(
            threads // block * block // needs.group_size,
            needs.work / card.multiprocessors,
            longest_launch(card),
        )
        blocks_with_work = math.ceil(min(items_a_launch, call.items) * needs.group_size / block)
        blocks = max(1, min(threads // block, blocks_with_work))

        bytes_on_chip = needs.sample_bytes if layout.on_chip else 0
        arrays = (
            NULL if call.chosen is None else self.cupy.asarray(call.chosen),
            np.int64(call.scatter),
            NULL if call.given is None else call.given,
            routines.table if routines else NULL,
            self.cupy.empty(blocks * block * needs.scratch_values, dtype=np.float64),
            np.int64(needs.scratch_values),
            np.int64(bytes_on_chip),
            # A kernel sees only a view's first address, hence the pitch.
            call.out[:, call.column :],
            np.int64(call.out.shape[1]),
        )
        for start in range(0, call.items, items_a_launch):  # queued: nothing here waits for the device
            stop = min(start + items_a_launch, call.items)
            log.debug(
                "launch of %s: %d replications, %d blocks of %d threads, %d bytes of shared memory each",
                *(name, stop - start, blocks, block, block * bytes_on_chip),
            )
            span = np.uint64(call.first), np.int64(start), np.int64(stop)
            kernel((blocks,), (block,), (words, *span, *arrays), shared_mem=block * bytes_on_chip)

    def run_on_intervals(self, entry: str, job: Sifting) -> None:
        threads, block = len(job.records) if entry == "settle" else job.table.shape[1] / SHARE, 4 * WARP
        job = job._replace(intervals=self.cupy.asarray(job.intervals), edges=self.cupy.asarray(job.edges))
        self.kernel(entry)(
            (math.ceil(threads / block),), (block,), job.arguments(lambda array: array, np.int64)
        )
