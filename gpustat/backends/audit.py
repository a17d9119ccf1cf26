"""Compare a back end's values of a user's test with NumPy's, which define what the test means.

The tracer refuses what it knows that it cannot match, but it cannot see everything. Nor do two back ends
draw a sample to the same last bit, which decides a test that compares, say, a total with its own parts.
So there are two comparisons:

- Each routine is tried at each sample size that occurs, on lifetimes of many shapes. Those reach the
  branches that exponential samples seldom take.
- The first replications of each piece of the job are simulated again by NumPy.

A test that fails either is drawn and computed by NumPy from then on, so every back end gives one table.

What Numba compiles is compared in the same two ways. Python may be hundreds of times slower than that code,
so there the comparisons are also limited by the time that they take.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from gpustat.arrays import HOST, Array, Floats
from gpustat.backends.base import Backend, Simulator, Values
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.sampling import Sampling
from gpustat.errors import GpustatError
from gpustat.notices import note
from gpustat.stats.statistic import Statistic

# As shares of a value's size plus the statistic's spread. Cancellation may carry a few samples past the
# first, as in the logarithm of a tiny spacing, but none may pass the second.
USUAL_GAP, LARGEST_GAP = 1e-8, 1e-4

# A trial of one size takes about this many operations, or a few milliseconds of NumPy's time.
TRIAL_WORK, MOST_TRIAL_SAMPLES = 2**21, 2048
LEAST_REPEATED_VALUES = 2**13
# For a test that Numba compiles: the seconds of a trial, the share of a job's time, and the least of either.
LOOP_TRIAL_SECONDS, LOOP_TIME_SHARE, LEAST_LOOP_SAMPLES = 0.05, 0.03, 8
SPREAD_SAMPLES = 256  # enough to judge how widely a statistic varies

DIFFERED = (
    "its values differed from NumPy's, as they do when rounding decides a tie. A margin, as in "
    "a > b + 1e-9, would make it faster, and the same on every machine"
)
LOOP_DIFFERED = (
    "Numba's values differed from Python's, as they do when rounding decides a tie, or an integer passes 2^63"
)


def _varied_lifetimes(rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
    """Draws Weibull samples, each with its own shape between 0.6 and 4."""
    shapes = np.exp(rng.uniform(math.log(0.6), math.log(4), (size[0], 1)))
    return np.asarray(rng.exponential(size=size) ** (1 / shapes))


VARIED = Distribution("varied", "varied lifetimes", "varied", sampler=_varied_lifetimes, is_our_sampler=True)


def replications_to_repeat(first: int, count: int, values_each: int) -> int:
    """How many replications of a piece NumPy computes again, to check them.

    That is one in 200, and fewer in a long job: about 3 sqrt(R) of its R replications in all. A fault that
    escapes so many is rare enough to move a level by about its Monte Carlo error or less.
    """
    falling_share = 3 * (math.sqrt(first + count) - math.sqrt(first))
    share = math.ceil(min(count / 200, falling_share))
    # A short job would otherwise have only a handful.
    return max(share, min(count, LEAST_REPEATED_VALUES // values_each)) if first == 0 else share


def loop_replications_to_repeat(first: int, count: int, gain: float) -> int:
    """How many replications Python computes again, to check what Numba has compiled.

    They take a small share of the time that the compiled code takes for all.
    """
    share = LOOP_TIME_SHARE / gain
    affordable = math.floor((first + count) * share) - math.floor(first * share)
    return max(affordable, LEAST_LOOP_SAMPLES) if first == 0 else affordable


def values_agree(found: Floats, wanted: Floats, spread: float) -> bool:
    """Whether two back ends' values are the same but for rounding. NaN and infinity must match exactly."""
    finite = np.isfinite(wanted)
    if not np.array_equal(found[~finite], wanted[~finite], equal_nan=True):
        return False
    gaps = np.abs(found[finite] - wanted[finite])
    scale = np.abs(wanted[finite]) + spread
    unusual = np.count_nonzero(gaps > USUAL_GAP * scale)
    return bool(np.all(gaps <= LARGEST_GAP * scale) and unusual <= 1 + len(gaps) // 10)


def _spread(values: Floats) -> float:
    """The median distance from the median, which a few wild values cannot inflate."""
    finite = np.sort(values[np.isfinite(values)])
    if len(finite) == 0:
        return 0.0
    middle = len(finite) // 2
    return float(np.sort(np.abs(finite - finite[middle]))[middle])


def audited_simulator(
    backend: Backend, sampling: Sampling, statistics: Sequence[Statistic], seed: int
) -> Simulator:
    """A simulator on this back end. If a user's test is among the statistics, it is checked against NumPy."""
    if backend.name == "numpy":  # only what Numba compiles can differ there
        needs_audit = bool(backend.loops) and not all(statistic.test.vectorized for statistic in statistics)
    else:
        needs_audit = any(statistic.test.is_users_array_code for statistic in statistics)
    if needs_audit:
        return AuditedSimulator(backend, sampling, statistics, seed)
    return backend.simulator(sampling, statistics, seed)


class AuditedSimulator(Simulator):
    """A simulator that runs the back end's own, and checks its values of users' tests against NumPy's."""

    def __init__(
        self, backend: Backend, sampling: Sampling, statistics: Sequence[Statistic], seed: int
    ) -> None:
        super().__init__(backend, sampling, statistics, seed)
        self.host = Backend("numpy", HOST, "", backend.memory, backend.threads)
        self.own = [statistic for statistic in statistics if statistic.test.is_users_array_code]
        self.fast = backend.simulator(sampling, statistics, seed)
        self.trusted_once: set[Statistic] = set()
        # A worker's back end outlives the job that found these.
        note(*(backend.left_to_numpy[s.test] for s in self.own if s.test in backend.left_to_numpy))

    @property
    def gave_doubtful_values(self) -> bool:
        return any(statistic.test in self.backend.left_to_numpy for statistic in self.trusted_once)

    def __call__(self, first: int, count: int) -> Values:
        return self._audited(self.fast(first, count), first, count)

    @property
    def shared_draws(self) -> Hashable | None:
        return self.fast.shared_draws

    @property
    def can_screen(self) -> bool:
        return self._trusted() == self.own and self.fast.can_screen

    def screen(self, first: int, count: int) -> Values:
        return self.together([self], first, count, screen=True)[0]

    def redo(self, first: int, offsets: Array) -> Values:
        return self.fast.redo(first, offsets)

    def together(self, simulators: Sequence[Self], first: int, count: int, screen: bool) -> list[Values]:
        if screen:  # float32 cannot be compared with NumPy, so the first few are taken in float64 too
            for simulator in simulators:
                shown = max(simulator._repeated(first, count), min(count, SPREAD_SAMPLES))
                simulator._check(simulator.fast(first, shown), first, count)
            screen = self.can_screen
        tables = self.fast.together([simulator.fast for simulator in simulators], first, count, screen)
        if screen:
            return tables
        return [each._audited(values, first, count) for each, values in zip(simulators, tables, strict=True)]

    def _repeated(self, first: int, count: int) -> int:
        values_each = self.sampling.n ** max(statistic.test.degree for statistic in self.own)
        return replications_to_repeat(first, count, values_each)

    def _check(self, values: Values, first: int, count: int) -> list[Statistic]:
        """Makes both comparisons for one piece, and returns the statistics that pass.

        `values` holds at least the replications that are to be repeated.
        """
        with self.backend.trial_lock:  # or each thread would make the same trials
            self._try_routines(values, count)
        for statistic in self._trusted():
            repeated = self._repeated(first, count)
            if loop := self.backend.compiled_loop(statistic):
                repeated = min(repeated, loop_replications_to_repeat(first, count, loop.gain))
            if repeated:
                self._compare(statistic, self.sampling, self.seed, first, values, repeated)
        trusted = self._trusted()
        self.trusted_once.update(trusted)
        return trusted

    def _audited(self, values: Values, first: int, count: int) -> Values:
        """These values, with NumPy's in place of those of any test that has failed a comparison."""
        trusted = self._check(values, first, count)
        if others := [statistic for statistic in self.own if statistic not in trusted]:
            table = self.host.simulator(self.sampling, others, self.seed)(first, count).table
            for row, statistic in enumerate(others):
                values.table[self.rows[statistic], :] = self.backend.device.upload(table[row])
        return values

    def _trusted(self) -> list[Statistic]:
        return [statistic for statistic in self.own if statistic.test not in self.backend.left_to_numpy]

    def _try_routines(self, values: Values, count: int) -> None:
        """Tries each routine on varied lifetimes, at each sample size that this piece gives it.

        Under ttt a routine sees the failures as a complete sample, so each number of failures is a size.
        """
        by_failures = [s.on_complete_data for s in self._trusted() if s.method == "ttt"]
        others = [s for s in self._trusted() if s.method != "ttt"]
        if others:
            self._try_size(others, replace(self.sampling, distribution=VARIED), count)
        if by_failures:
            occurrences = self.backend.count_failures(values, self.sampling.n)
            for failures in np.flatnonzero(occurrences).tolist():
                self._try_size(by_failures, Sampling(VARIED, failures), int(occurrences[failures]))

    def _try_size(self, statistics: list[Statistic], sampling: Sampling, occurrences: int) -> None:
        backend, n = self.backend, sampling.n
        untried = [s for s in statistics if n >= s.least_n and (s, n) not in backend.tried_routines]
        for statistic in untried:
            if loop := backend.compiled_loop(statistic):
                affordable = max(LEAST_LOOP_SAMPLES, LOOP_TRIAL_SECONDS / loop.python_seconds_at(n))
                self._try([statistic], sampling, min(int(affordable), 64 + occurrences))
        if traced := [statistic for statistic in untried if backend.fuses(statistic, n)]:
            from gpustat.tracing.routines import routine_for

            work = max(routine_for(statistic, n).work for statistic in traced)
            self._try(traced, sampling, min(int(TRIAL_WORK / work), 64 + occurrences))

    def _try(self, statistics: list[Statistic], sampling: Sampling, count: int) -> None:
        count = max(1, min(count, MOST_TRIAL_SAMPLES))
        # A fit may raise an error on lifetimes that the job never draws, and that is no fault of the code.
        with suppress(GpustatError):
            values = self.backend.simulator(sampling, statistics, 0)(0, count)
            for statistic in statistics:
                self._compare(statistic, sampling, 0, 0, values, count)
        self.backend.tried_routines.update((statistic, sampling.n) for statistic in statistics)

    def _compare(
        self, statistic: Statistic, sampling: Sampling, seed: int, first: int, values: Values, count: int
    ) -> None:
        """Compares the first `count` of the values, which begin at replication `first`."""
        shown = self.backend.device.download(
            values.table[:, : max(count, min(SPREAD_SAMPLES, values.table.shape[1]))]
        )
        found = shown[values.rows[statistic]]
        defined = np.full(len(found), True)
        if statistic.method == "ttt":
            defined = shown[values.failures_row] >= statistic.least_n
        try:
            wanted = self.host.simulator(sampling, [statistic], seed)(first, count).table[0]
        except GpustatError:  # if that happens on the job's own samples too, NumPy's run will say so
            self._leave_to_numpy(statistic, f"at n = {sampling.n} it raised an error on some samples")
            return
        compared = defined[:count]
        if not values_agree(found[:count][compared], wanted[compared], _spread(found[defined])):
            differed = LOOP_DIFFERED if self.backend.compiled_loop(statistic) else DIFFERED
            self._leave_to_numpy(statistic, f"at n = {sampling.n} {differed}")

    def _leave_to_numpy(self, statistic: Statistic, reason: str) -> None:
        test = statistic.test
        how = "in a Python loop" if test.is_looped else "as array code, not in the kernel, and on the CPU"
        message = f"{test.label} runs {how}: {reason}"
        note(self.backend.left_to_numpy.setdefault(test, message))
