"""The fused kernel on the CPU. ctypes releases the GIL, so Python threads use every core."""

import ctypes
import struct
import threading
from collections.abc import Iterable, Mapping

import numpy as np

from gpustat.arrays import HOST, Array
from gpustat.backends.compiler import Compiler, working_compiler
from gpustat.backends.fused import Call, FusedBackend, Launch
from gpustat.backends.fused_simulator import FusedSimulator
from gpustat.backends.machine import host_memory
from gpustat.backends.plan import Plan
from gpustat.backends.sift import Sifting
from gpustat.distributions.sampling import Sampling
from gpustat.errors import log

BATCH = struct.Struct("=QqQqQQQq")  # as in kernels/plan.h
# For each entry point: the samples and the sets of registers in its scratch.
SCRATCH = {
    "simulate_complete": (2, 1),
    "simulate_screened": (6, 2),
    "simulate_together": (4, 1),
    "simulate_censored": (2, 1),
    "simulate_samples": (2, 1),
    "simulate_screened_censored": (6, 2),
}
_ALIGNMENT = 64
_Word = ctypes.c_int64


def _address(array: Array | None) -> int:
    return 0 if array is None else int(array.ctypes.data)


class NativeBackend(FusedBackend):
    """The `native` back end, which calls the kernels of kernels/cpu.cpp in a shared library."""

    simulator_class = FusedSimulator

    def __init__(self, threads: int, entries: Iterable[str] = ()) -> None:
        """Compiles these entry points side by side. Any other is compiled when it is first called."""
        self.compiled_before = Compiler.seconds_spent
        self.compiler = working_compiler({"sift", *entries}, threads)
        self.library = self.compiler.loaded["sift"]
        self.kept = threading.local()
        self.lanes = self.library.lanes()
        detail = f"fused kernel, {self.compiler.name}, {self.lanes} vector lanes"
        super().__init__("native", HOST, detail, host_memory(), threads)

    @property
    def compile_seconds(self) -> float:
        return Compiler.seconds_spent - self.compiled_before

    def screening_table(self, rows: int, count: int) -> Array:
        if len(getattr(self.kept, "table", ())) < rows * count:  # fresh pages would cost a tenth of the run
            self.kept.table = np.empty(rows * count, dtype=np.float32)
        return self.kept.table[: rows * count].reshape(rows, count)

    def identify(self, sources: Mapping[str, str]) -> Mapping[str, int]:
        return self.compiler.routines(sources, self.threads)

    def launcher(self, entry: str, plan: Plan, sampling: Sampling) -> Launch:
        samples, register_sets = SCRATCH[entry]
        function = getattr(self.compiler.kernels([entry])[entry], entry)
        padded = (sampling.n + 3) // 4 * 4
        length = samples * padded + register_sets * plan.registers

        def launch(call: Call) -> None:
            log.debug("launch of %s: %d replications", entry, call.items)
            routines, out = call.routines, call.out
            space = np.empty(
                8 * self.lanes * (length + (routines.space if routines else 0)) + _ALIGNMENT, np.uint8
            )
            batch = BATCH.pack(
                call.first,
                call.items,
                _address(call.chosen),
                call.scatter,
                _address(call.given),
                _address(routines.table if routines else None),
                _address(out[:, call.column :]),
                out.shape[1],
            )
            start = _address(space)
            function(_Word(_address(plan.words)), batch, _Word(start + -start % _ALIGNMENT))

        return launch

    def run_on_intervals(self, entry: str, job: Sifting) -> None:
        getattr(self.library, entry)(*map(_Word, job.arguments(_address, int)))
