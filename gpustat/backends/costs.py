"""Rough costs of a job, known before any back end starts. They never affect its digits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from gpustat import short_cuts
from gpustat.backends.screening import LEAST_SCREENED, suits_screening
from gpustat.distributions.sampling import Sampling
from gpustat.stats.declare import MomentTest
from gpustat.stats.smooth_pairs import MOST_FOR_TRUE_SUM
from gpustat.stats.statistic import Statistic

if TYPE_CHECKING:
    from gpustat.tracing.codegen import Routine

# Alternatives that share one draw. With more, there is little left to save, and each piece gets short.
MOST_TOGETHER = 16
SECONDS_OF_WORK = 2e-9  # for one unit of cost, on a core that compiles as slowly as estimates.py says
SAMPLER_COST = 20  # of a draw that a user's Python makes, on any back end
SLOWNESS_OF_A_LOOP = 500  # that calls Python for each sample or pair, against the kernel


class Simulation(NamedTuple):
    """One simulation of a job, as far as is needed to estimate its cost."""

    sampling: Sampling
    statistics: Sequence[Statistic]
    reps: int
    keeps_values: bool = False  # and so is not screened

    @property
    def work(self) -> float:
        """The cost of all its replications, in the kernel."""
        return self.reps * replication_cost(self.sampling, self.statistics)

    @property
    def array_work(self) -> float:
        """The cost of all its replications, in array code."""
        return self.work * slowness_of_arrays(self.statistics, self.sampling.n)

    @property
    def is_screened(self) -> bool:
        """Whether it is sure to be computed in float32 first."""
        is_long = self.reps >= LEAST_SCREENED and not self.keeps_values
        are_moments = all(isinstance(statistic.test, MomentTest) for statistic in self.statistics)
        is_enabled = short_cuts.is_enabled("screening")
        return is_enabled and is_long and are_moments and suits_screening(self.sampling)

    @property
    def entries(self) -> set[str]:
        """The entry points of kernels/ that it is sure to call. Any other is compiled when it is called."""
        censored = self.sampling.censoring is not None
        entries = {"sift", "simulate_censored" if censored else "simulate_complete"}
        if any(statistic.pivoted for statistic in self.statistics):
            entries.add("simulate_complete")
        if self.is_screened:
            entries.add("simulate_screened_censored" if censored else "simulate_screened")
        return entries


Workload: TypeAlias = Sequence[Simulation]


def entries_of(workload: Workload) -> set[str]:
    return set().union(*(simulation.entries for simulation in workload))


def replication_cost(sampling: Sampling, statistics: Sequence[Statistic]) -> float:
    """The cost of one replication in the kernel, on one core.

    The unit is about a nanosecond on a fast CPU.
    """
    n = sampling.n
    each = 2.0  # for one draw
    if not sampling.distribution.is_exponential:
        each += 3
    if sampling.uses_python:
        each += SAMPLER_COST
    if sampling.needs_sort:
        # The last term is for a sample that outgrows the processor's cache.
        each += 2 + math.log2(n) / 2 + 0.7 * max(0, math.log2(n) - 10) ** 2
    return n * each + sum(statistic_cost(statistic, n) for statistic in statistics)


def statistic_cost(statistic: Statistic, n: int) -> float:
    """The cost of one statistic of a sample that has been drawn, judged by its degree alone."""
    if isinstance(statistic.test, MomentTest):
        each = 0.5
    elif statistic.is_expanded(n):
        each = 6
    else:
        each = 1 + n ** (statistic.test.degree - 1) / 2
    return n * each + 4


def slowness_of_arrays(statistics: Iterable[Statistic], n: int) -> float:
    """How many times longer a simulation takes if these are computed by array code."""
    slowness = 1.0
    for statistic in statistics:
        visits_pairs_anyway = statistic.is_expanded(n) and n <= MOST_FOR_TRUE_SUM
        slowness = max(slowness, 6, n / 2 if visits_pairs_anyway else 0)
        if statistic.test.is_looped:
            slowness = max(slowness, SLOWNESS_OF_A_LOOP)
    return slowness


def routines_of(statistics: Iterable[Statistic], n: int) -> Iterator[Routine]:
    """The routines of those statistics that are not moment tests and can be traced."""
    for statistic in statistics:
        if not isinstance(statistic.test, MomentTest):
            from gpustat.tracing.routines import obstacle, routine_for

            if not obstacle(statistic, n):
                yield routine_for(statistic, n)


def routine_work(statistics: Iterable[Statistic], n: int) -> float:
    """The operations that these statistics' routines take in one replication."""
    return sum(routine.work for routine in routines_of(statistics, n))
