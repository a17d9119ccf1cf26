"""Local approximate Bahadur efficiency, relative to the likelihood ratio. docs/methods.md has the method."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from gpustat.asymptotics.directions import Direction
from gpustat.asymptotics.distance import Distance
from gpustat.asymptotics.kernels import CalledKernel, DegenerateKernel, kernel_of
from gpustat.asymptotics.limits import Advance, Degenerate, Limit
from gpustat.asymptotics.normal import find_limit, knows_scale
from gpustat.asymptotics.score import Score
from gpustat.asymptotics.sorted_limit import SortedLimit, visits_pairs
from gpustat.errors import GpustatError, NotApplicable
from gpustat.stats.declare import SortedTest
from gpustat.stats.statistic import Statistic

LARGEST_ERROR = 0.004  # so that two decimals are right


class Method(Protocol):
    """A way to find a test's Bahadur efficiency. Each kind of limiting distribution has its own."""

    kind: str

    def efficiency(self, score: Score) -> tuple[float, float]:
        """Along the family with this score, and an estimate of its error."""


class NormalTest:
    """The method for a test that is normal in large samples, by its Pitman efficiency."""

    kind = "normal"

    def __init__(self, limit: Limit, statistic: Statistic) -> None:
        self.limit, self.statistic = limit, statistic
        self.scale_known = knows_scale(limit, statistic.form)

    def drifts_away(self, score: Score) -> bool:
        """Whether the family moves it towards a tail in which it does not reject."""
        return all(side * self.limit.pitman(score) < 0 for side in self.statistic.sides("ageing"))

    def efficiency(self, score: Score) -> tuple[float, float]:
        share = self.limit.pitman(score) / score.best_efficiency(self.scale_known)
        error = self.limit.error if isinstance(self.limit, SortedLimit) else 0.0
        return share**2, 2 * abs(share) * error


def efficiencies(
    statistic: Statistic, directions: Sequence[Direction], advance: Advance
) -> tuple[Method, list[float]]:
    """A test's Bahadur efficiency along each direction, and the method that found it.

    That is the first method that suits the test and converges. If none does, the first one's refusal is
    raised.
    """
    for direction in directions:
        if not direction.score.information.is_finite:
            raise GpustatError(
                f"{direction.label} has infinite Fisher information, so every test's Bahadur efficiency "
                "along it is 0: compare tests by their Pitman efficiency, or with `gpustat power`."
            )
    refusals = []
    for make_method in _methods(statistic, advance):
        try:
            method = make_method()
            return method, [_settled(method, statistic, direction) for direction in directions]
        except NotApplicable as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _methods(statistic: Statistic, advance: Advance) -> list[Callable[[], Method]]:
    test = statistic.test
    try:
        return [partial(NormalTest, find_limit(test, statistic.form, advance), statistic)]
    except NotApplicable as refusal:
        if not (isinstance(refusal, Degenerate) or isinstance(test, SortedTest)) or test.takes_rng:
            raise
    if kernel := kernel_of(test):
        return [partial(DegenerateKernel, test, kernel, statistic.form, statistic.sides("ageing"))]
    if visits_pairs(statistic):
        raise NotApplicable(
            test.label,
            "visits every pair, or loops over the sample, so its Bahadur efficiency needs its kernel",
            "declare it with @gpustat.pairwise_test, or write it for whole arrays",
        )
    # Quantiles miss the far tail, on which a polynomial rests. Lifetimes that are put there do not.
    return [partial(Distance, statistic, advance), partial(CalledKernel, statistic)]


def _settled(method: Method, statistic: Statistic, direction: Direction) -> float:
    value, error = method.efficiency(direction.score)
    if not error <= LARGEST_ERROR:
        raise NotApplicable(
            statistic.test.label,
            "settles too slowly as n grows for two decimals of its Bahadur efficiency along "
            + direction.label,
            "if it is a mean over pairs or triples, declare it by its kernel",
        )
    return min(1.0, value)
