"""The two GPU back ends: array code on CuPy, and the fused kernel compiled by NVRTC."""

import ctypes
import math
import re
import sys
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.backends.base import LIVE_ARRAYS, Backend, Unavailable
from gpustat.backends.fused import FusedBackend, Launch, kernel_folder
from gpustat.backends.philox import Blocks, numpy_uniforms
from gpustat.backends.plan import Plan
from gpustat.laws.sampling import Sampling

NVRTC_OPTIONS = ("-std=c++17",)
THREADS_PER_BLOCK = 128
# With one thread a sample, longer samples would leave the device idle and one launch too long.
MAX_FUSED_N = 1024
# Scratch values touched in one launch: an estimated tenth of a second on a small display GPU.
LAUNCH_WORK = 2**27
INSTALL = 'in the gpustat checkout, run pip install ".[cuda13]" (or ".[cuda12]" for a CUDA 12 driver)'


def cuda_source() -> str:
    """One text with its headers pasted in, so that CuPy's cache notices a change in any."""
    seen: set[str] = set()

    def paste(file: str) -> str:
        if file in seen:
            return ""
        seen.add(file)
        text = (kernel_folder() / file).read_text().replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda found: paste(found[1]), text)

    return paste("gpu.cu")


def compile_offline(architecture: str) -> tuple[str, str]:
    """The PTX and the assembler's report, with CuPy's own options. This needs no GPU or driver."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy_backends.cuda.libs import nvrtc

    options = [
        *assemble_cupy_compiler_options(NVRTC_OPTIONS),
        "-ftz=true",
        "--device-as-default-execution-space",
    ]
    program = nvrtc.createProgram(cuda_source(), "gpu.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*options, f"-arch={architecture}", "--ptxas-options=-v"])
        return nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


def import_cupy() -> tuple[Any, Any]:
    """CuPy and its array-API namespace. Importing is slow, so look for a driver first."""
    if "cupy" not in sys.modules and find_spec("cupy") is None:
        raise Unavailable("CuPy is not installed", INSTALL)
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        raise Unavailable(
            "no NVIDIA driver", "install the driver for your GPU; nvidia-smi should list it"
        ) from None
    import array_api_compat.cupy
    import cupy

    return cupy, array_api_compat.cupy


class CupyBackend(Backend):
    def __init__(self, name: str = "cupy") -> None:
        try:
            self.cupy, xp = import_cupy()
            free, _ = self.cupy.cuda.runtime.memGetInfo()
            pool = self.cupy.get_default_memory_pool()
            free += pool.free_bytes()
            if pool.get_limit():
                free = min(free, pool.get_limit() - pool.used_bytes())
            card = self.cupy.cuda.runtime.getDeviceProperties(self.cupy.cuda.runtime.getDevice())["name"]
            device = Device(xp, self.cupy.asnumpy, block=max(1, min(2**24, free // (16 * LIVE_ARRAYS))))
            super().__init__(name, device, card.decode(), free // 2, piece_work=2e9)
            self.piece_values = max(1, min(2**25, self.memory // 64))
            self._trial_launch()
        except Unavailable:
            raise
        except Exception as error:  # CuPy reports a broken installation in many ways
            reason = f"a trial launch failed ({type(error).__name__}: {str(error).strip()[:200]})"
            raise Unavailable(
                reason, f"check nvidia-smi, then {INSTALL}", broken="NoDevice" not in reason
            ) from error

    def _trial_launch(self) -> None:
        blocks = Blocks(seed=2**63 + 1, stream=1, substream=0, n=2, first=2**33, size=3)
        if not np.array_equal(self.device.download(self.uniforms(blocks)), numpy_uniforms(blocks)):
            raise Unavailable(
                "the GPU's random numbers differ from NumPy's", "please report this as a bug", broken=True
            )

    def release_memory(self, values: int) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()
        super().release_memory(values)


class CudaBackend(CupyBackend, FusedBackend):
    def __init__(self) -> None:
        self.module: Any = None
        super().__init__("cuda")
        self.detail = f"fused kernel, {self.detail}"

    def _start(self, entry: str, threads: int, *arguments: Any) -> None:
        """Queue a kernel; nothing here waits for the device."""
        if self.module is None:
            self.module = self.cupy.RawModule(code=cuda_source(), options=NVRTC_OPTIONS)
        grid = -(-threads // THREADS_PER_BLOCK)
        self.module.get_function(entry)((grid,), (THREADS_PER_BLOCK,), arguments)

    def fuses(self, sampling: Sampling) -> bool:
        return sampling.n <= MAX_FUSED_N and super().fuses(sampling)

    def uniforms(self, blocks: Blocks) -> Array:
        out = self.cupy.empty((4, blocks.size), dtype=np.float64)
        keys = (np.uint64(word) for word in (blocks.seed, blocks.stream, blocks.substream))
        sizes = np.int64(blocks.n), np.uint64(blocks.first), np.int64(blocks.size)
        self._start("fill_uniforms", blocks.size, *keys, *sizes, out)
        return out.T.reshape(-1)

    def launcher(self, entry: str, plan: Plan, rows: int, sampling: Sampling) -> Launch:
        words = self.cupy.asarray(plan.words)
        sorting = math.log2(sampling.n) ** 2 / 24 if sampling.needs_sort else 0
        work = plan.scratch + sampling.n * (plan.sweeps + sorting)

        def launch(first: int, count: int) -> Array:
            batch = int(min(LAUNCH_WORK / work, self.memory / (16 * plan.scratch)))
            batch = min(count, batch // 32 * 32 or max(1, batch))  # whole warps keep rows aligned
            out = self.cupy.empty((rows, count), dtype=np.float64)
            scratch = self.cupy.empty(batch * plan.scratch, dtype=np.float64)
            for start in range(0, count, batch):
                size = min(batch, count - start)
                # A kernel sees only a view's first address, hence the pitch.
                span = np.uint64(first + start), np.int64(size)
                self._start(entry, size, words, *span, scratch, out[:, start:], np.int64(count))
            return out

        return launch
