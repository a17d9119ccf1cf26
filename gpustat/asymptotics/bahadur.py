"""Local approximate Bahadur efficiency, relative to the likelihood ratio. docs/methods.md has the method."""

from typing import Protocol

from gpustat.asymptotics.distance import Distance
from gpustat.asymptotics.kernels import DegenerateKernel, kernel_of
from gpustat.asymptotics.limits import Advance, Degenerate, Limit, Score, best_efficiency
from gpustat.asymptotics.normal import find_limit, knows_scale
from gpustat.asymptotics.sorted_limit import SortedLimit
from gpustat.errors import NotApplicable
from gpustat.stats.declare import SortedTest
from gpustat.stats.statistic import Statistic

LARGEST_ERROR = 0.004  # so that two decimals are right


class Method(Protocol):
    kind: str

    def efficiency(self, score: Score) -> tuple[float, float]:
        """Along the family with this score, and an estimate of its error."""


class NormalTest:
    kind = "normal"

    def __init__(self, limit: Limit, statistic: Statistic) -> None:
        self.limit, self.statistic = limit, statistic
        self.scale_known = knows_scale(limit, statistic.form)

    def drifts_away(self, score: Score) -> bool:
        """Whether the family moves it towards a tail in which it does not reject."""
        return all(side * self.limit.pitman(score) < 0 for side in self.statistic.sides("ageing"))

    def efficiency(self, score: Score) -> tuple[float, float]:
        share = self.limit.pitman(score) / best_efficiency(score, self.scale_known)
        error = self.limit.error if isinstance(self.limit, SortedLimit) else 0.0
        return share**2, 2 * abs(share) * error


def find_method(statistic: Statistic, advance: Advance) -> Method:
    test = statistic.test
    try:
        return NormalTest(find_limit(test, statistic.form, advance), statistic)
    except NotApplicable as refusal:
        if not (isinstance(refusal, Degenerate) or isinstance(test, SortedTest)):
            raise
    if kernel := kernel_of(test):
        return DegenerateKernel(test, kernel, statistic.form, statistic.sides("ageing"))
    return Distance(statistic, advance)
