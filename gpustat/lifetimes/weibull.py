"""The Weibull fit by maximum likelihood, with profile-likelihood intervals."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.exposure import Exposure
from gpustat.lifetimes.spreading import Cells
from gpustat.lifetimes.units import Units
from gpustat.lifetimes.weibull_cells import CellLikelihood

LEAST_LOG_SHAPE, MOST_LOG_SHAPE = math.log(1e-3), math.log(1e3)
LARGEST_LOG = 690.0  # of a figure that float64 can hold


class Estimate(NamedTuple):
    """An estimate, with the two ends of its interval."""

    value: float
    low: float
    high: float


class Likelihood:
    """The Weibull likelihood of one population, with its times divided by the largest.

    For each shape k the best scale is known: its k-th power is the exposure over the number of failures.
    """

    EDGE_POINTS = 401  # at which an interval's ends are sought

    def __init__(self, units: Units) -> None:
        largest = units.exit[-1]
        self.failures, self.log_largest = units.failures, math.log(largest)
        self.log_exposure = Exposure(units.entry / largest, units.exit / largest, units.count).log
        self.mean_log_failure = float(np.mean(np.log(units.failure_times / largest)))

    def profile(self, log_shape: float) -> float:
        """The log likelihood at the best scale, but for terms that any split of the units leaves the same."""
        at_failures = log_shape + math.exp(log_shape) * self.mean_log_failure
        return self.failures * (at_failures - self.log_exposure(log_shape) + math.log(self.failures))

    def best_log_scale(self, log_shape: float) -> float:
        """The logarithm of the best scale for this shape.

        Like every scale here, it is in units of the largest time.
        """
        return (self.log_exposure(log_shape) - math.log(self.failures)) / math.exp(log_shape)

    def log_scales_at(self, floor: float, log_shapes: Floats) -> Floats:
        """The two log scales at which the log likelihood is `floor`, for each of these rising log shapes."""
        # The exposure is smooth in the shape, so a few passes over the data give it everywhere.
        log_exposure = np.polynomial.Chebyshev.interpolate(
            np.vectorize(self.log_exposure), 16, log_shapes[[0, -1]]
        )
        shapes, r = np.exp(log_shapes), self.failures
        log_best_power = log_exposure(log_shapes) - math.log(r)  # of scale^shape
        spare = np.maximum(log_shapes + shapes * self.mean_log_failure - log_best_power - floor / r, 1e-20)

        # Dividing scale^shape by e^u costs r (e^u - 1 - u). Newton's method finds the u that spends what is
        # spare.
        u = np.stack([np.sqrt(2 * spare), -np.sqrt(2 * spare) - spare])
        for _ in range(8):
            u -= (np.expm1(u) - u - spare) / np.expm1(u)
        return np.asarray((log_best_power - u) / shapes)


def joint_profile(groups: Sequence[Likelihood | CellLikelihood], log_shape: float) -> float:
    """The log likelihood of several groups that have one shape, each at its own best scale."""
    return sum(group.profile(log_shape) for group in groups)


def best_log_shape(groups: Sequence[Likelihood | CellLikelihood]) -> float | None:
    """The log shape at which the groups' likelihood peaks, or None if it has no peak."""

    def slope(at: float) -> float:
        return joint_profile(groups, at + 1e-5) - joint_profile(groups, at - 1e-5)

    best = _root(slope, LEAST_LOG_SHAPE, MOST_LOG_SHAPE)
    at_the_ends = max(joint_profile(groups, end) for end in (LEAST_LOG_SHAPE, MOST_LOG_SHAPE))
    return best if joint_profile(groups, best) > at_the_ends + 1e-4 else None


def _root(falling: Callable[[float], float], low: float, high: float) -> float:
    """The point at which a falling function crosses 0, or the end of the range that is nearest to it.

    It halves the bracket until the function is nearly straight there, and then follows secants. SciPy's
    solvers take longer to import than this takes to run.
    """
    above, below = falling(low), falling(high)
    if above <= 0:
        return low
    if below >= 0:
        return high
    previous = math.inf
    for _ in range(100):
        is_straight = high - low < 0.005
        guess = low + (high - low) * (above / (above - below) if is_straight else 0.5)
        if abs(guess - previous) < 1e-9 or (value := falling(guess)) == 0:
            break
        previous = guess
        low, high, above, below = (guess, high, value, below) if value > 0 else (low, guess, above, value)
    return guess


class WeibullFit(NamedTuple):
    """The estimates of a Weibull fit. One is None if it, or its interval, is beyond the range of float64."""

    shape: Estimate
    scale: Estimate | None
    mean: Estimate | None
    b10: Estimate | None  # the age by which a tenth have failed


def find_peak(times: Units | Cells) -> tuple[Likelihood | CellLikelihood, float] | None:
    """The likelihood of exact times, or of the cells in which rounded ones lie, and its best log shape."""
    likelihood: Likelihood | CellLikelihood
    if isinstance(times, Cells):
        likelihood = CellLikelihood(times)
    elif times.failure_times[0] > 0:
        likelihood = Likelihood(times)
    else:
        return None
    if not likelihood.failures or (best := best_log_shape([likelihood])) is None:
        return None
    return likelihood, best


def fit_weibull(times: Units | Cells, alpha: float) -> WeibullFit | None:
    from scipy.special import gammaln, ndtri

    if not (peak := find_peak(times)):
        return None
    likelihood, best = peak
    floor = likelihood.profile(best) - float(ndtri(alpha / 2)) ** 2 / 2
    has_lower_limit = likelihood.profile(LEAST_LOG_SHAPE) < floor
    low = _root(lambda at: floor - likelihood.profile(at), LEAST_LOG_SHAPE, best)
    high = _root(lambda at: likelihood.profile(at) - floor, best, MOST_LOG_SHAPE + 5)
    shape = Estimate(math.exp(best), math.exp(low) if has_lower_limit else 0.0, math.exp(high))

    # Each figure is the scale times a function of the shape. Its interval is its range over the region in
    # which the likelihood is above the floor, and that range is reached on the region's edge.
    log_shapes = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, likelihood.EDGE_POINTS)) ** 2
    log_scales = likelihood.log_scales_at(floor, log_shapes)
    best_log_scale = likelihood.best_log_scale(best)

    def figure(log_factor: Callable[[Any], Any]) -> Estimate | None:
        at_best = best_log_scale + log_factor(shape.value)
        edge = log_scales + log_factor(np.exp(log_shapes))
        logs = likelihood.log_largest + np.array([at_best, edge.min(), edge.max()])
        return (
            Estimate(*np.exp(logs).tolist()) if logs.max() < LARGEST_LOG and logs[0] > -LARGEST_LOG else None
        )

    return WeibullFit(
        shape,
        scale=figure(lambda k: 0),
        mean=figure(lambda k: gammaln(1 + 1 / k)),
        b10=figure(lambda k: math.log(-math.log(0.9)) / k),
    )
