"""Estimates of how long a job would take on each back end, from which `auto` chooses.

A slower back end may finish a short job first, as it needs no starting or compiling. The figures are rough,
and those of a GPU have not been timed: docs/back-ends.md has their sources.
"""

import math
import sys
from functools import cached_property

from gpustat.backends import cache, gpu
from gpustat.backends.base import Unavailable
from gpustat.backends.card import Card
from gpustat.backends.compiler import compilers
from gpustat.backends.costs import (
    SAMPLER_COST,
    SECONDS_OF_WORK,
    Simulation,
    Workload,
    entries_of,
    routines_of,
    slowness_of_arrays,
    statistic_cost,
)
from gpustat.stats.statistic import Statistic

ENTRY_SECONDS, ROUTINE_SECONDS = 2.0, 0.5  # to compile one
SERIAL_SHARE = 0.03  # of a job on the CPU, which more cores do not shorten
OPERATIONS_IN_A_UNIT = 10  # of a routine's count, in one unit of cost
GPU_START_SECONDS = 1.0  # to import CuPy and open the card
GPU_SECONDS_A_SIMULATION = 0.002  # of the host's, beyond what the CPU's kernel needs
COMPILING = "compiling would take longer than this job"
TOO_SMALL = "the job is too small to repay starting it"


class TimeEstimates:
    """The estimated time of one job on each back end, and any reason to pass over `cuda` or `native`."""

    forgone = 0.0  # seconds that this process has run on the CPU, because CUDA had not been started

    def __init__(self, workload: Workload, threads: int) -> None:
        self.workload, self.threads = workload, threads
        self.cores = 1 / (SERIAL_SHARE + (1 - SERIAL_SHARE) / threads)

    @cached_property
    def entries(self) -> set[str]:
        return entries_of(self.workload)

    @cached_property
    def _sizes(self) -> dict[Statistic, int]:
        """A sample size for each statistic. Tracing it at every size of a long table would be slow."""
        return {statistic: each.sampling.n for each in self.workload for statistic in each.statistics}

    @cached_property
    def routines(self) -> set[str]:
        """The names of the routines that the job needs."""
        sizes = self._sizes.items()
        return {routine.name for statistic, n in sizes for routine in routines_of([statistic], n)}

    @cached_property
    def _corrections(self) -> dict[Statistic, float]:
        """How many times more each traced statistic costs than its degree suggests, by its operations."""
        return {
            statistic: max(1.0, routine.work / OPERATIONS_IN_A_UNIT / statistic_cost(statistic, n))
            for statistic, n in self._sizes.items()
            for routine in routines_of([statistic], n)
        }

    def core_seconds(self, simulation: Simulation) -> float:
        """The time that a simulation would take in the kernel, on one core."""
        extra_cost = sum(
            (self._corrections.get(statistic, 1.0) - 1) * statistic_cost(statistic, simulation.sampling.n)
            for statistic in simulation.statistics
        )
        return SECONDS_OF_WORK * (simulation.work + simulation.reps * extra_cost)

    def _core_seconds_in_arrays(self, simulation: Simulation) -> float:
        slowness = slowness_of_arrays(simulation.statistics, simulation.sampling.n)
        return slowness * self.core_seconds(simulation)

    @cached_property
    def numpy_seconds(self) -> float:
        return sum(map(self._core_seconds_in_arrays, self.workload)) / self.cores

    @cached_property
    def kernel_seconds(self) -> float:
        """The time that the CPU's kernel would run, once it is compiled."""
        return sum(map(self.core_seconds, self.workload)) / self.cores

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

    @cached_property
    def nvrtc_seconds(self) -> float:
        """The time to compile what the GPU needs and has not cached. All the routines share one module."""

        def is_new(name: str) -> bool:
            return not cache.cuda_marker(name).exists()

        return ENTRY_SECONDS * (sum(map(is_new, self.entries)) + any(map(is_new, self.routines)))

    def why_not_native(self) -> str | None:
        """The reason to run this job in NumPy, or None if the compiled kernel should finish first."""
        compilers()  # having none is the better reason
        return COMPILING if self.native_seconds > self.numpy_seconds and cache.may_put_off("native") else None

    def why_not_cuda(self) -> str | None:
        """The reason to run this job on the CPU, or None if the GPU should finish first.

        The card is asked about itself only if the job is long enough to repay that.
        """
        if label := self._test_that_needs_the_cpu():
            return f"{label} cannot be traced, so it runs on the CPU"
        on_cpu = min(self.native_seconds, self.numpy_seconds)
        most_saved = on_cpu - GPU_SECONDS_A_SIMULATION * len(self.workload)
        if most_saved <= 0:
            return TOO_SMALL
        if "cupy" not in sys.modules and TimeEstimates.forgone + most_saved < GPU_START_SECONDS:
            TimeEstimates.forgone += most_saved
            return TOO_SMALL
        if (card := gpu.read_card()) is None:
            return None  # opening it will give the cause

        reason, saved = f"the {card.name} would be no faster than the CPU", on_cpu
        for simulation in self.workload:
            if hindrance := _hindrance(card, simulation):
                # Nothing has shown a card to be faster than a core there.
                reason, saved = hindrance, saved - self.core_seconds(simulation)
            else:
                saved -= self._seconds_on(card, simulation)
        if saved <= 0:
            return reason
        return COMPILING if saved < self.nvrtc_seconds and cache.may_put_off("cuda") else None

    def _test_that_needs_the_cpu(self) -> str | None:
        """A looped test that cannot be traced. A GPU would only draw its samples, and one core compute it."""
        for each in self.workload:
            for statistic in each.statistics:
                if statistic.test.is_looped and not any(routines_of([statistic], each.sampling.n)):
                    return statistic.test.label
        return None

    def _seconds_on(self, card: Card, simulation: Simulation) -> float:
        sampling = simulation.sampling
        on_host = GPU_SECONDS_A_SIMULATION
        if sampling.uses_python:
            on_host += SECONDS_OF_WORK * SAMPLER_COST * sampling.n * simulation.reps
        return on_host + self.core_seconds(simulation) / card.worth_in_cores(simulation.is_screened)


def _hindrance(card: Card, simulation: Simulation) -> str | None:
    """What would keep the card's kernel from a simulation that the CPU's kernel could run."""
    from gpustat.backends import cuda

    n, limits = simulation.sampling.n, cuda.routine_limits(card)
    for statistic in simulation.statistics:
        if any(routines_of([statistic], n)) and (why := limits.why_not_compiled(statistic, n)):
            return why
    if not cuda.can_fill(card, simulation.sampling):
        return "a launch that filled the card would take too long"
    return None
