"""The exact null distribution of a statistic that is a ratio of linear forms in the normalised spacings.

Under the null those spacings D are independent exponentials. So T = a.D / b.D exceeds t exactly when one sum
of exponentials outlasts another, and the chance of that can be computed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gpustat.arrays import Floats, bisect
from gpustat.errors import NotApplicable
from gpustat.stats.evaluate import evaluate_from_spacings
from gpustat.stats.statistic import Statistic

# The time that a tail takes grows as n^2, and so does finding the weights.
MAX_EXACT_N = 5_000
# As a share of the sums' size: how well the ratio must match the statistic, and what is taken for 0.
TOLERANCE = 1e-11
SMALLEST_TAIL = 1e-300
LEAST_PROBED_TAIL = 1e-10  # rarer samples have spacings that float64 loses in the sum

OfSpacings = Callable[[Floats], Floats]  # a statistic, from a row of normalised spacings for each sample


@dataclass(frozen=True, eq=False)
class SpacingRatio:
    """The exact null distribution of a statistic that is a ratio of two linear forms in the spacings."""

    numerator: Floats  # a
    denominator: Floats  # b, which is never negative
    # A user's, which may be this ratio only on ordinary samples.
    statistic: Statistic | None = field(default=None, kw_only=True)

    def tail(self, side: int, value: float) -> float:
        """The chance that side * T exceeds side * value. It is never 0."""
        chance = self._tail(side, value)
        if LEAST_PROBED_TAIL < chance < 1 - LEAST_PROBED_TAIL:
            self._probe(value)
        return chance

    def _tail(self, side: int, value: float) -> float:
        weights = side * (self.numerator - value * self.denominator)
        return max(SMALLEST_TAIL, outlasts(weights[weights > 0], -weights[weights < 0]))

    def _probe(self, value: float) -> None:
        """Checks the statistic on the null's samples that come near this value, however rare they are.

        Those have exponential spacings too, with means tilted so that a.D and value * b.D balance.
        """
        if self.statistic is None:
            return
        weights = self.numerator - value * self.denominator
        tilt = bisect(
            lambda t: float(np.sum(weights / (1 - t * weights))) < 0, 1 / weights.min(), 1 / weights.max(), 70
        )
        size = 512 if len(weights) <= 200 else 16, len(weights)
        spacings = np.random.default_rng(2).exponential(1 / (1 - tilt * weights), size)
        with np.errstate(all="ignore"):
            if np.any((_values(self.statistic, spacings) > value) != (spacings @ weights > 0)):
                raise NotApplicable(
                    self.statistic.test.label,
                    f"is no longer a ratio of linear forms on the samples that reach {value:.4g}, as "
                    "happens with a guard on a small time, so it has no exact null distribution here",
                    "leave --exact out to simulate",
                )

    def critical_value(self, side: int, tail: float) -> float:
        from scipy.optimize import brentq

        if tail > 0.5:  # the smaller tail has more digits
            side, tail = -side, 1 - tail
        centre = self.numerator.sum() / self.denominator.sum()
        spread = np.linalg.norm(self.numerator - centre * self.denominator) / self.denominator.sum()

        def excess(distance: float) -> float:
            return float(np.log(self._tail(side, centre + side * spread * distance) / tail))

        near, far = -1.0, 2.0  # in standard deviations, roughly
        while excess(near) < 0:
            near, far = 2 * near, near
        while excess(far) > 0:
            near, far = far, 2 * far
        value = float(centre + side * spread * brentq(excess, near, far, xtol=1e-14, rtol=1e-14))
        if tail > LEAST_PROBED_TAIL:
            self._probe(value)
        return value


def outlasts(first: Floats, second: Floats) -> float:
    """The chance that a sum of exponentials with the `first` means exceeds one with the `second`.

    Run the two sums as a race, one stage after another. At stages with means p and q, the second sum's stage
    ends sooner with chance p / (p + q), whatever went before. The first sum is the larger if the second runs
    out of stages first. Nothing is subtracted, so even a tiny chance keeps its digits. The alternating sum of
    Box (1954) does not.
    """
    if len(first) == 0 or len(second) == 0:
        return float(len(first) > 0)
    stages, total = len(first), 0.0
    backwards = second[::-1]
    reached = np.zeros(stages + 1)  # by the stages that the first sum has finished, among `done` in all
    reached[0] = 1.0
    for done in range(stages + len(second) - 1):
        low, high = max(0, done - len(second) + 1), min(done + 1, stages)
        p, q = first[low:high], backwards[len(second) - 1 - done + low :][: high - low]
        scaled = reached[low:high] / (p + q)
        reached[low:high] = scaled * p
        reached[low + 1 : high + 1] += scaled * q
        if done >= len(second) - 1:  # there the second sum has just finished its last stage
            total += scaled[0] * p[0]
    return min(1.0, total)


def find_ratio(statistic: Statistic, n: int) -> SpacingRatio | None:
    """Calls the statistic to find its weights, and checks them on fresh samples. None if it has none."""
    of_spacings = partial(_values, statistic)
    with np.errstate(all="ignore"):
        bases = _two_bases(of_spacings, n)
        if bases is None:
            return None
        # A sum over pairs is slow to call 2n times, but its weights are usually a polynomial in the rank.
        if statistic.test.degree > 1 and n > 32:
            ratio = _with_polynomial_weights(of_spacings, bases)
            if _matches(ratio, of_spacings):
                return ratio
        ratio = SpacingRatio(*map(_without_noise, _weights(of_spacings, bases, np.arange(n, dtype=float))))
        return ratio if _matches(ratio, of_spacings) else None


def _values(statistic: Statistic, spacings: Floats) -> Floats:
    n = spacings.shape[1]
    at_once = max(1, 2**22 // n**2)  # a user's function may make an array of all the pairs
    return evaluate_from_spacings(statistic, spacings / np.arange(n, 0, -1), at_once)


def _two_bases(of_spacings: OfSpacings, n: int) -> Floats | None:
    """Two samples with unlike values and equal denominators. Between them, a ratio changes linearly."""
    share = (np.arange(n) + 0.5) / n
    waves = np.cos(np.pi * np.outer([1, -1, 2, 3], share) + [[0], [np.pi], [0], [0]])
    candidates = np.exp(np.concatenate([waves, np.random.default_rng(0).normal(size=(2, n))]))
    values = of_spacings(candidates)
    if not np.all(np.isfinite(values)) or np.ptp(values) <= 1e-6 * np.abs(values).max():
        return None
    low, high = candidates[values.argmin()], candidates[values.argmax()]

    # The value of their sum is the mean of theirs, weighted by their denominators.
    [of_sum] = of_spacings((low + high)[None])
    if not values.min() < of_sum < values.max():
        return None
    high = high * (values.max() - of_sum) / (of_sum - values.min())
    [on_the_way] = of_spacings((0.75 * low + 0.25 * high)[None])
    is_linear = abs(on_the_way - (0.75 * values.min() + 0.25 * values.max())) < 1e-8 * np.ptp(values)
    return np.stack([low, high]) if is_linear else None


def _weights(of_spacings: OfSpacings, bases: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The weights a and b of the two linear forms at these places, scaled so that each base has the
    denominator 1.

    Adding s to spacing i turns a base's value T into (T + s a_i) / (1 + s b_i). Two bases give both unknowns.
    """
    n = bases.shape[1]
    before, after = of_spacings(bases), np.empty((2, len(places)))
    for start in range(0, len(places), 128):
        added = n * (np.arange(n) == places[start : start + 128, None])
        after[:, start : start + 128] = [of_spacings(base + added) for base in bases]
    growth = (before[0] - before[1]) / (after[0] - after[1])  # 1 + s b_i
    return (after[0] * growth - before[0]) / n, (growth - 1) / n


def _without_noise(weights: Floats) -> Floats:
    return np.where(np.abs(weights) > TOLERANCE * np.abs(weights).max(), weights, 0.0)


def _with_polynomial_weights(of_spacings: OfSpacings, bases: Floats) -> SpacingRatio:
    n = bases.shape[1]
    places = np.round((n - 1) * np.sin(np.linspace(0, np.pi / 2, 6)) ** 2)
    found = np.nan_to_num(_weights(of_spacings, bases, places))
    return SpacingRatio(*(np.polynomial.Chebyshev.fit(places, each, 5)(np.arange(n)) for each in found))


def _matches(ratio: SpacingRatio, of_spacings: OfSpacings) -> bool:
    """Whether the ratio gives the statistic on samples of many shapes and scales.

    A clipped ratio, say, does not.
    """
    n, rng = len(ratio.numerator), np.random.default_rng(1)
    trends = np.linspace(-2, 2, 8 if n > 200 else 64)[:, None] * np.linspace(-1, 1, n)
    spacings = rng.uniform(0.1, 2, size=trends.shape) ** 2 * np.exp(
        trends + rng.normal(size=(len(trends), 1))
    )
    values, denominators = of_spacings(spacings), spacings @ ratio.denominator
    sizes = spacings @ np.abs(ratio.numerator) + np.abs(values * denominators)
    agree = np.abs(values * denominators - spacings @ ratio.numerator) <= TOLERANCE * sizes
    return bool(agree.all() and np.all(ratio.denominator >= 0) and ratio.denominator.any())
