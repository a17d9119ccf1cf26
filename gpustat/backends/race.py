"""Whether a slower back end would finish a job first, as it needs no starting or compiling.

The figures are rough, and those of a GPU are estimates: docs/back-ends.md has their sources.
"""

import math
import sys
from functools import cached_property

from gpustat.backends import cache
from gpustat.backends.base import Unavailable
from gpustat.backends.compiler import compilers
from gpustat.backends.costs import (
    SAMPLER_COST,
    SECONDS_OF_WORK,
    Simulation,
    Workload,
    entries_of,
    routine_work,
    routines_of,
    slowness_of_arrays,
)

ENTRY_SECONDS, ROUTINE_SECONDS = 2.0, 0.5  # to compile one, by g++ or by NVRTC
SERIAL_SHARE = 0.03  # of a job on the CPU, which more cores do not shorten
CORES_IN_A_GPU = 50
GPU_START_SECONDS = 1.0  # to import CuPy and open the card
GPU_SECONDS_A_SIMULATION = 0.002  # of the host's, beyond what the CPU's kernel needs
COMPILING = "compiling would take longer than this job"


class Race:
    forgone = 0.0  # seconds that a GPU would have saved this process, had it been started

    def __init__(self, workload: Workload, threads: int) -> None:
        self.workload, self.threads = workload, threads
        self.cores = 1 / (SERIAL_SHARE + (1 - SERIAL_SHARE) / threads)

    @cached_property
    def entries(self) -> set[str]:
        return entries_of(self.workload)

    @cached_property
    def routines(self) -> set[str]:
        """Their names, each from one sample size."""
        sizes = {statistic: each.sampling.n for each in self.workload for statistic in each.statistics}
        return {routine.name for statistic, n in sizes.items() for routine in routines_of([statistic], n)}

    @cached_property
    def numpy_seconds(self) -> float:
        work = sum(each.work * slowness_of_arrays(each.statistics, each.sampling.n) for each in self.workload)
        return SECONDS_OF_WORK * work / self.cores

    @cached_property
    def kernel_seconds(self) -> float:
        """The time that the CPU's kernel would run, once it is compiled."""
        return SECONDS_OF_WORK * sum(each.work for each in self.workload) / self.cores

    @cached_property
    def has_compiler(self) -> bool:
        try:
            compilers()
        except Unavailable:
            return False
        return True

    @cached_property
    def native_seconds(self) -> float:
        """The time that the CPU's kernel would take, with its compiling. Infinite if there is no compiler."""
        if not self.has_compiler:
            return math.inf
        uncompiled = compilers()[0].uncompiled
        compiling = ENTRY_SECONDS * math.ceil(len(uncompiled(self.entries - {"sift"})) / self.threads)
        compiling += ROUTINE_SECONDS * len(uncompiled(self.routines)) / self.threads
        return compiling + self.kernel_seconds

    def why_not_native(self) -> str | None:
        compilers()  # having none is the better reason
        return COMPILING if self.native_seconds > self.numpy_seconds and cache.may_put_off("native") else None

    def _test_that_needs_the_cpu(self) -> str | None:
        """A GPU would only draw its samples, and the host would compute it on one core."""
        for each in self.workload:
            for statistic in each.statistics:
                if statistic.test.is_looped and not any(routines_of([statistic], each.sampling.n)):
                    return statistic.test.label
        return None

    def why_not_cuda(self) -> str | None:
        from gpustat.backends.cuda import can_fill_a_card

        if label := self._test_that_needs_the_cpu():
            return f"{label} cannot be traced, so it runs on the CPU"
        on_cpu = min(self.native_seconds, self.numpy_seconds)
        reason, running = "the job is too small to repay starting it", 0.0
        for each in self.workload:
            if can_fill_a_card(each.sampling, routine_work(each.statistics, each.sampling.n)):
                running += _seconds_on_a_gpu(each)
            else:  # a card that is nearly idle is no faster than a core
                running += SECONDS_OF_WORK * each.work
                reason = "a launch that filled the card would take too long"
        saved = on_cpu - running
        if "cupy" not in sys.modules and Race.forgone + saved < GPU_START_SECONDS:
            Race.forgone += max(0.0, saved)
            return reason
        if saved <= 0:
            return reason
        compiling = sum(not cache.cuda_marker(name).exists() for name in self.entries | self.routines)
        return COMPILING if saved < ENTRY_SECONDS * compiling and cache.may_put_off("cuda") else None


def _seconds_on_a_gpu(simulation: Simulation) -> float:
    sampling = simulation.sampling
    on_host = SAMPLER_COST * sampling.n * simulation.reps if sampling.uses_python else 0
    return GPU_SECONDS_A_SIMULATION + SECONDS_OF_WORK * (on_host + simulation.work / CORES_IN_A_GPU)
