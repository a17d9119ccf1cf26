"""The mean life if the failure rate is constant, and the way in which the data leans."""

import numpy as np

from gpustat.lifetimes.units import Units
from gpustat.lifetimes.weibull import Estimate


def mean_life(units: Units, alpha: float) -> Estimate:
    """T/r, with limits 2T/chi2(2r). It presumes a constant failure rate."""
    from scipy.special import gammainccinv, gammaincinv

    r, mean = units.failures, units.mean_life
    return Estimate(mean, *(mean * (r / float(tail(r, alpha / 2))) for tail in (gammainccinv, gammaincinv)))


def directions(units: Units, shape: Estimate | None) -> set[str]:
    """Which way the data points, by the Weibull shape and by the area under the total time on test."""
    totals = units.time_on_test
    found = {"ageing" if np.mean(totals[:-1]) > totals[-1] / 2 else "improving"}
    return found | {"ageing" if shape.value > 1 else "improving"} if shape else found
