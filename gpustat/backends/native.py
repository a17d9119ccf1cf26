"""The fused kernel on the CPU. ctypes releases the GIL, so Python threads use every core."""

import ctypes
from functools import cache

import numpy as np

from gpustat.arrays import HOST, Array
from gpustat.backends.base import host_memory
from gpustat.backends.compiler import load_library
from gpustat.backends.fused import FusedBackend, Launch
from gpustat.backends.plan import Plan
from gpustat.laws.sampling import Sampling

_POINTER = ctypes.c_void_p
_ARGUMENTS = (_POINTER, ctypes.c_uint64, ctypes.c_int64, _POINTER, _POINTER, ctypes.c_int64)
_ALIGNMENT = 64

_library = cache(load_library)


class NativeBackend(FusedBackend):
    def __init__(self, threads: int) -> None:
        self.library, compiler = _library()
        self.lanes = self.library.lanes()
        detail = f"fused kernel, {compiler}, {self.lanes} vector lanes"
        super().__init__("native", HOST, detail, host_memory(), threads)

    def launcher(self, entry: str, plan: Plan, rows: int, sampling: Sampling) -> Launch:
        function = getattr(self.library, entry)
        function.argtypes, function.restype = _ARGUMENTS, None

        def launch(first: int, count: int) -> Array:
            out = np.empty((rows, count))
            scratch = np.empty(8 * self.lanes * plan.scratch + _ALIGNMENT, dtype=np.uint8)
            address = scratch.ctypes.data
            function(
                plan.words.ctypes.data, first, count, address + -address % _ALIGNMENT, out.ctypes.data, count
            )
            return out

        return launch
