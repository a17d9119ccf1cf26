"""The mean life and the Weibull shape, with their intervals."""

import math
from typing import NamedTuple

import numpy as np

from gpustat.arrays import bisect
from gpustat.lifetimes.units import Units

LEAST_SHAPE, MOST_SHAPE = 1e-3, 1e3


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def mean_life(units: Units, alpha: float) -> Estimate:
    """T/r, with limits 2T/chi2(2r). It presumes a constant failure rate."""
    from scipy.special import gammainccinv, gammaincinv

    r, mean = units.failures, units.mean_life
    return Estimate(mean, *(mean * (r / float(tail(r, alpha / 2))) for tail in (gammainccinv, gammaincinv)))


def weibull_shape(units: Units, alpha: float) -> Estimate | None:
    """By maximum likelihood, with the profile-likelihood interval. None if the likelihood has no peak."""
    from scipy.special import ndtri

    if units.failure_times[0] == 0:
        return None
    seen, largest = units.exit > units.entry, units.exit[-1]
    count, exits = units.count[seen], np.log(units.exit[seen] / largest)
    delayed = units.entry[seen] > 0
    spans = np.log(units.entry[seen][delayed] / units.exit[seen][delayed])
    failed = float(np.mean(np.log(units.failure_times / largest)))

    def profile(log_shape: float) -> float:
        """The log likelihood over the number of failures, at the best scale."""
        shape = math.exp(log_shape)
        exposure = np.exp(shape * exits)
        exposure[delayed] *= -np.expm1(shape * spans)
        return log_shape + shape * failed - math.log(max(count @ exposure, 1e-300))

    least, most = math.log(LEAST_SHAPE), math.log(MOST_SHAPE)
    best = bisect(lambda at: profile(at + 1e-5) > profile(at - 1e-5), least, most, 32)
    if not least + 1e-3 < best < most - 1e-3:
        return None
    floor = profile(best) - float(ndtri(alpha / 2)) ** 2 / 2 / units.failures
    low = math.exp(bisect(lambda at: profile(at) < floor, least, best, 28)) if profile(least) < floor else 0.0
    high = math.exp(bisect(lambda at: profile(at) > floor, best, most + 5, 28))
    return Estimate(math.exp(best), low, high)


def directions(units: Units, shape: Estimate | None) -> set[str]:
    """Which way the data points, by the Weibull shape and by the area under the total time on test."""
    totals = units.time_on_test
    found = {"ageing" if np.mean(totals[:-1]) > totals[-1] / 2 else "improving"}
    return found | {"ageing" if shape.value > 1 else "improving"} if shape else found
