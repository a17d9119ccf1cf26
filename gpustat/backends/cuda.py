"""The fused kernel on a GPU, compiled by NVRTC."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpustat.arrays import HOST, Array, Floats
from gpustat.backends.base import Backend, Unavailable
from gpustat.backends.fused import Call, FusedBackend, Launch, kernel_folder
from gpustat.backends.gpu import CupyBackend
from gpustat.backends.plan import Plan
from gpustat.laws.sampling import Sampling
from gpustat.stats.papers import odl
from gpustat.stats.statistic import Statistic

NVRTC_OPTIONS = ("-std=c++17",)
BY_THREAD = ("simulate_complete", "simulate_censored", "simulate_samples")
ENTRIES = (*BY_THREAD, *(f"{entry}_by_warp" for entry in BY_THREAD), "simulate_screened", "sift")
WARP, THREADS_PER_BLOCK = 32, 128
THREADS_PER_MULTIPROCESSOR = 512  # what these kernels' registers leave room for on every card
# With one thread a sample, longer samples would leave the device idle and one launch too long.
MAX_N_BY_THREAD = 1024
# Values touched in one launch, for each multiprocessor: an estimated tenth of a second on a display GPU.
LAUNCH_WORK = 2**23
NULL = np.uint64(0)


def cuda_source(entry: str, routines: Mapping[str, str] | None = None) -> str:
    """One text with its headers pasted in, so that CuPy's cache notices a change in any."""
    seen: set[str] = set()

    def paste(file: str) -> str:
        if file in seen:
            return ""
        seen.add(file)
        text = (kernel_folder() / file).read_text().replace("#pragma once\n", "")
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


class CudaBackend(CupyBackend, FusedBackend):
    max_traced_n = MAX_N_BY_THREAD

    def __init__(self) -> None:
        self.kernels: dict[tuple[str, ...], Any] = {}
        super().__init__("cuda")
        self.detail = f"fused kernel, {self.detail}"

    def trial_launch(self) -> None:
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
        if (key := (entry, *(routines or ()))) not in self.kernels:
            module = self.cupy.RawModule(code=cuda_source(entry, routines), options=NVRTC_OPTIONS)
            self.kernels[key] = module.get_function(entry)
        return self.kernels[key]

    def identify(self, sources: Mapping[str, str]) -> Mapping[str, int]:
        return {name: place for place, name in enumerate(sources)}

    def launcher(self, entry: str, plan: Plan, sampling: Sampling) -> Launch:
        n, words, card = sampling.n, self.cupy.asarray(plan.words), self.card
        team = WARP if n > MAX_N_BY_THREAD else 1
        # Each thread's share of the sample, as kernels/team.h lays it out.
        run = (n + 3) // 4 * 4 if team == 1 else max(64, 1 << (-(-n // WARP) - 1).bit_length())
        sorting = math.log2(n) ** 2 / (24 if team == 1 else 4) * sampling.needs_sort

        def launch(call: Call) -> None:
            routines = call.routines
            if entry == "simulate_screened":
                sample_bytes, length = 4 * run, 2 * run + plan.registers
            else:
                sample_bytes = 8 * run * (2 if sampling.censoring or routines else 1)
                length = 2 * run + plan.registers + (routines.space if routines else 0)
            fitting = card.shared_bytes // sample_bytes // WARP * WARP if team == 1 else 0
            block = min(THREADS_PER_BLOCK, fitting or THREADS_PER_BLOCK)
            work = n * (2 + plan.sweeps + sorting) + plan.registers + (routines.work / 8 if routines else 0)
            step = max(1, int(LAUNCH_WORK * card.multiprocessors / work))
            threads = min(card.multiprocessors * THREADS_PER_MULTIPROCESSOR, self.memory // (16 * length))
            block = min(block, max(WARP, threads // WARP * WARP))
            blocks = max(1, min(threads // block, -(-min(step, call.items) * team // block)))
            space = self.cupy.empty(blocks * block * length, dtype=np.float64)
            kernel = self.kernel(entry + "_by_warp" * (team > 1), routines.sources if routines else None)
            arrays = (
                NULL if call.chosen is None else self.cupy.asarray(call.chosen),
                np.int64(call.scatter),
                NULL if call.given is None else call.given,
                routines.table if routines else NULL,
                space,
                np.int64(fitting > 0),
                # A kernel sees only a view's first address, hence the pitch.
                call.out[:, call.column :],
                np.int64(call.out.shape[1]),
            )
            for start in range(0, call.items, step):  # queued: nothing here waits for the device
                span = np.uint64(call.first), np.int64(start), np.int64(min(start + step, call.items))
                kernel(
                    (blocks,),
                    (block,),
                    (words, *span, *arrays),
                    shared_mem=block * sample_bytes * (fitting > 0),
                )

        return launch

    def run_sift(
        self, zones: Floats, shape: tuple[int, int], table: Array, counts: Array, records: Array
    ) -> None:
        count, longest = shape
        resident = self.card.multiprocessors * THREADS_PER_MULTIPROCESSOR
        grid = -(-min(longest, max(resident // count, longest // 256)) // THREADS_PER_BLOCK), count
        arguments = (
            self.cupy.asarray(zones),
            table,
            np.int64(table.shape[1]),
            counts,
            records,
            np.int64(len(records)),
        )
        self.kernel("sift")(grid, (THREADS_PER_BLOCK,), arguments)
