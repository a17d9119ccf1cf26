"""Draws samples of lifetimes in array code, and censors them. kernels/draw.h does the same in the kernel."""

from functools import cache
from typing import assert_never

import numpy as np

from gpustat.arrays import HOST, Array, Device, Floats
from gpustat.backends.uniforms import Blocks, bit_generator, draw_uniforms
from gpustat.distributions.censoring import Censoring
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.sampling import (
    CENSORING_SAMPLER_BLOCKS,
    CENSORING_TIMES,
    LIFETIMES,
    SAMPLER_BLOCKS,
    Sampling,
    unbounded,
)
from gpustat.distributions.transform import LEAST_HAZARD, MOST_HAZARD
from gpustat.stats.moments import Samples

# A user's sampler fills fixed blocks, so that a replication does not depend on the batch.
DRAWS_PER_SAMPLER_BLOCK = 2**13


class ArraySampler:
    """Draws any run of replications of one sampling. A user's sampler keeps all the work on the host."""

    def __init__(self, device: Device, sampling: Sampling, seed: int) -> None:
        self.target, self.sampling, self.seed = device, sampling, seed
        self.device = HOST if sampling.uses_python else device
        self.gaps = self.device.upload(sampling.gaps) if sampling.is_ordered else None
        self.distribution_table = cache(
            lambda distribution: (
                None if (t := distribution.transform.table) is None else self.device.upload(t)
            )
        )

    def __call__(self, first: int, count: int) -> Samples:
        samples = self._draw(first, count)
        if self.sampling.uses_python and not np.all(samples.times < np.inf):
            raise unbounded(self.sampling.distribution)
        if self.device is self.target:
            return samples
        return Samples(*(None if array is None else self.target.upload(array) for array in samples))

    def _draw(self, first: int, count: int) -> Samples:
        if (share := self.sampling.competing_share) is not None:
            return self._competing(share, first, count)
        lifetimes = self._from_distribution(self.sampling.distribution, LIFETIMES, first, count)
        censoring = self.sampling.censoring
        return Samples(lifetimes) if censoring is None else self._censor(lifetimes, censoring, first, count)

    def _censor(self, lifetimes: Array, censoring: Censoring, first: int, count: int) -> Samples:
        """Censors these lifetimes by a scheme, and sorts them.

        `draw_censored` does the same in the kernel.
        """
        xp = self.device.xp
        match censoring.kind:
            case "type1":
                return self._stop_at_a_time(self._in_order(lifetimes), censoring.value)
            case "type2":
                return self._stop_at_a_failure(self._in_order(lifetimes), int(censoring.value))
            case "progressive":
                return self._withdraw_in_turn(lifetimes, censoring.removals)
            case "exponential":
                limits = xp.log(self._uniforms(CENSORING_TIMES, first, count)) * (-1 / censoring.value)
            case "uniform":
                limits = self._uniforms(CENSORING_TIMES, first, count) * censoring.value
            case "law":
                assert censoring.distribution is not None
                limits = self._from_distribution(censoring.distribution, CENSORING_TIMES, first, count)
                limits = limits * censoring.value
            case "empirical":
                assert censoring.table is not None
                limits = self._look_up(censoring.table, self._uniforms(CENSORING_TIMES, first, count))
            case "follow_up":
                assert censoring.follow_up is not None
                ages = self.device.upload(censoring.follow_up.ages)
                lifetimes, limits = lifetimes + ages[0, :], ages[1, :]
            case "design":  # its sampler has negated the censored times
                lifetimes, limits = np.where(lifetimes > 0, lifetimes, np.inf), np.abs(lifetimes)
            case _:
                assert_never(censoring.kind)
        return self._stop_at_limits(lifetimes, limits)

    def _in_order(self, lifetimes: Array) -> Array:
        return lifetimes if self.sampling.is_ordered else self.device.xp.sort(lifetimes, axis=-1)

    def _stop_at_a_time(self, lifetimes: Array, stop: float) -> Samples:
        xp, failed = self.device.xp, lifetimes <= stop
        return Samples(xp.where(failed, lifetimes, stop), xp.astype(failed, xp.float64))

    def _stop_at_a_failure(self, lifetimes: Array, failures: int) -> Samples:
        xp = self.device.xp
        events = xp.zeros_like(lifetimes)
        events[:, :failures] = 1.0
        return Samples(xp.minimum(lifetimes, lifetimes[:, failures - 1 : failures]), events)

    def _withdraw_in_turn(self, lifetimes: Array, removals: tuple[int, ...]) -> Samples:
        times = lifetimes if self.sampling.is_ordered else _withdraw(lifetimes, removals)
        failed = self.sampling.gaps[0] > 0
        return Samples(times, self.device.xp.zeros_like(times) + self.device.upload(failed * 1.0))

    def _stop_at_limits(self, lifetimes: Array, limits: Array) -> Samples:
        xp = self.device.xp
        failed, times = lifetimes <= limits, xp.minimum(lifetimes, limits)
        # Failures come first at a tie.
        order = xp.argsort(xp.where(failed, times, times * (1 + 2.0**-52)), axis=-1)
        events = xp.astype(xp.take_along_axis(failed, order, axis=-1), xp.float64)
        return Samples(xp.take_along_axis(times, order, axis=-1), events)

    def _uniforms(self, substream: int, first: int, count: int) -> Array:
        replications = Blocks(self.seed, self.sampling.role, substream, self.sampling.n, first, count)
        return draw_uniforms(self.device, replications, self.sampling.stream)

    def _from_distribution(self, distribution: Distribution, substream: int, first: int, count: int) -> Array:
        xp, sampling = self.device.xp, self.sampling
        if distribution.sampler is None:
            hazard = xp.log(self._uniforms(substream, first, count))
            hazard *= -1.0
            if self.gaps is not None and substream == LIFETIMES:
                hazard = self._accumulated(hazard * self.gaps[0, :], self.gaps[1, :])
                if distribution.transform.kind in ("power", "table"):
                    hazard = xp.clip(hazard, LEAST_HAZARD, MOST_HAZARD)
            return distribution.transform.apply(
                self.device, hazard, distribution.scale, self.distribution_table(distribution)
            )
        rows = max(1, DRAWS_PER_SAMPLER_BLOCK // sampling.n)
        base = SAMPLER_BLOCKS if substream == LIFETIMES else CENSORING_SAMPLER_BLOCKS
        parts = []
        for block in range(first // rows, (first + count - 1) // rows + 1):
            start = Blocks(self.seed, sampling.role, base + block, sampling.n, 0, 0, sampling.stream - 1)
            generator = np.random.Generator(bit_generator(start))
            parts.append(distribution.sample(generator, (rows, sampling.n), self.seed, block * rows))
        return np.concatenate(parts)[first % rows :][:count]

    def _accumulated(self, steps: Array, keep: Array) -> Array:
        """Running sums that start again wherever `keep` is 0."""
        xp, censoring = self.device.xp, self.sampling.censoring
        sums = xp.cumulative_sum(steps, axis=-1)
        if not (censoring and censoring.follow_up):
            return sums
        places = np.arange(self.sampling.n)
        starts = np.maximum.accumulate(np.where(self.sampling.gaps[1] > 0, 0, places))
        before = xp.take(self.device.shifted(sums, 0.0), self.device.upload(starts), axis=1)
        return xp.where(keep > 0, sums - before, steps)

    def _look_up(self, steps: Floats, uniforms: Array) -> Array:
        """Draws from a step distribution, whose table has its cumulative probabilities and then its times."""
        xp, table, size = self.device.xp, self.device.upload(steps), len(steps) // 2
        places = xp.searchsorted(table[:size], xp.reshape(uniforms, (-1,)))
        return xp.reshape(xp.take(table[size:], places), uniforms.shape)

    def _competing(self, share: float, first: int, count: int) -> Samples:
        """Draws exponential lifetimes under exponential censoring, already sorted.

        One uniform serves each unit.
        """
        xp, n = self.device.xp, self.sampling.n
        u = self._uniforms(LIFETIMES, first, count)
        # The smaller of the two is u / share where u < share, and (1 - u) / (1 - share) elsewhere.
        rescaled = xp.minimum(u * (1 / share), (1 - u) * (1 / (1 - share)))
        gaps = xp.log(xp.minimum(rescaled, xp.full_like(u[:1, :1], 1 - 2.0**-53)))
        gaps *= (share - 1) * self.sampling.distribution.scale / self.device.arange(n, 0, -1, real=True)
        return Samples(xp.cumulative_sum(gaps, axis=-1), xp.astype(u >= share, xp.float64))


def _withdraw(lifetimes: Floats, removals: tuple[int, ...]) -> Floats:
    """Runs a progressively censored experiment on independent lifetimes.

    They are in random order, so the first ones still alive can be those that are withdrawn.
    """
    largest = np.finfo(float).max  # stands for an infinite lifetime, as infinity marks those that have left
    alive, times = np.minimum(lifetimes, largest), []
    for removed in removals:
        failing = alive.argmin(axis=-1)[:, None]
        times.append(np.take_along_axis(alive, failing, axis=-1))
        np.put_along_axis(alive, failing, np.inf, axis=-1)
        if removed:
            alive[np.cumsum(alive < np.inf, axis=-1) <= removed] = np.inf
    failures = np.hstack(times)
    return np.repeat(np.where(failures < largest, failures, np.inf), np.add(removals, 1), axis=-1)
