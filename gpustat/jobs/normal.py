"""The normal approximation to a moment test's null distribution."""

import math
from typing import TYPE_CHECKING

from gpustat.asymptotics.limits import MomentLimit
from gpustat.errors import GpustatError, NotApplicable
from gpustat.stats.declare import LifetimeTest, MomentTest
from gpustat.stats.statistic import Statistic

if TYPE_CHECKING:
    from statistics import NormalDist

WARNING = (
    "the normal approximation is rough for these skewed statistics, even at n in the hundreds: "
    "simulate for any figure that matters."
)


def with_normal_limit(test: LifetimeTest) -> MomentTest:
    if not isinstance(test, MomentTest):
        raise NotApplicable(
            f"{test.label} is not a formula in moments, so it has no normal approximation here: "
            "leave --approx out to simulate."
        )
    return test


def normal_null(statistic: Statistic, n: int) -> "NormalDist":
    from statistics import NormalDist

    if statistic.method != "complete":
        raise GpustatError(
            "the normal approximation covers complete data, and a data set's ttt transform: "
            "leave --approx out to simulate."
        )
    limit = MomentLimit(with_normal_limit(statistic.test), statistic.form)
    return NormalDist(limit.centre, limit.sigma0 / math.sqrt(n))


def normal_critical_value(null: "NormalDist", side: int, tail: float) -> float:
    return null.mean + side * (null.mean - null.inv_cdf(tail))


def normal_tail(null: "NormalDist", side: int, observed: float) -> float:
    """Never 0, even where the true tail is below float64's range."""
    return max(0.5 * math.erfc(side * null.zscore(observed) / math.sqrt(2)), 1e-300)
