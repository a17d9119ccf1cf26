"""A statistic's limit and its spread under an alternative, by the methods that give them under the null."""

import math
from typing import NamedTuple

from gpustat.asymptotics.kernels import KernelLimit
from gpustat.asymptotics.limits import InfiniteVariance, Limit, MomentLimit
from gpustat.asymptotics.population import Alternative
from gpustat.asymptotics.sorted_limit import SortedLimit
from gpustat.errors import NotApplicable
from gpustat.stats.declare import MomentTest, PairwiseTest, SortedTest
from gpustat.stats.expression import Moment
from gpustat.stats.statistic import Statistic

MOST_ERROR = 0.1  # a figure with a larger relative error has no digit to state


class Departure(NamedTuple):
    """The statistic is about `limit` n^(rate + 1/2), with standard deviation `sigma` n^rate.

    Either may be infinite. The limit is NaN if not even its sign is known.
    """

    limit: float
    sigma: float
    digits: int  # that are significant in sigma, and in the limit or else in its distance from 0 in sigmas


def departure_of(statistic: Statistic, alternative: Alternative, under_null: Limit) -> Departure:
    test = statistic.test
    if statistic.preparation.normalise:
        if math.isinf(alternative.mean):  # then dividing by the sample's mean leaves nothing to converge
            return Departure(math.nan, math.inf, 0)
        alternative = alternative.over_its_mean
    if isinstance(test, MomentTest):
        moments = MomentLimit(test, statistic.form, alternative)
        sigma = moments.spread if moments.finite_variance else math.inf
        return Departure(moments.centre, sigma, _digits(alternative.error, most=6))
    if isinstance(test, PairwiseTest):
        try:
            kernel = KernelLimit(test, statistic.form, population=alternative)
        except InfiniteVariance as found:
            return Departure(found.centre, math.inf, 3)
        return Departure(kernel.centre, kernel.sigma0, _digits(alternative.error + kernel.error, most=4))
    assert isinstance(test, SortedTest)
    return _of_sorted_test(test, statistic.form, alternative, under_null)


def _of_sorted_test(test: SortedTest, form: str, alternative: Alternative, under_null: Limit) -> Departure:
    try:
        found = SortedLimit(test, form, population=alternative)
    except NotApplicable as refusal:
        is_heavy = math.isinf(alternative.moment(Moment(2.0, 0.0)))
        tail = ". That has an infinite variance, so sigma is probably infinite too" if is_heavy else ""
        raise NotApplicable(test.label, f"under this alternative {refusal.cause}{tail}") from None
    limit, error = found.limit_and_error()
    if found.rate != under_null.rate or not error < MOST_ERROR:
        raise NotApplicable(
            test.label,
            "settles too slowly under this alternative, as n grows, for its limit to be found",
            "`simulate` gives its values at any n",
        )
    return Departure(limit, found.sigma0, _digits(alternative.error + error, most=4))


def _digits(error: float, most: int) -> int:
    return max(1, min(most, math.floor(-math.log10(error + 1e-16))))
