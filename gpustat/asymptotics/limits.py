"""The large-sample distribution of a statistic under the null, and that of a moment test."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from gpustat.arrays import Floats
from gpustat.asymptotics.population import EXPONENTIAL, Population
from gpustat.asymptotics.score import Score
from gpustat.errors import NotApplicable
from gpustat.stats.declare import MomentTest
from gpustat.stats.expression import Expression, Moment, evaluate, moments_in

Advance = Callable[[float], None]  # is told each share of a test's work as it is done


def no_progress(share: float) -> None:
    pass


class Degenerate(NotApplicable):
    """The statistic does not change to first order, as with a squared distance."""


class Limit(Protocol):
    """A statistic tends to a normal distribution with standard deviation sigma0 * n^rate."""

    rate: float

    @property
    def sigma0(self) -> float: ...

    @property
    def limit(self) -> float | None:
        """What the statistic over n^(rate + 1/2) tends to, if that is known."""

    def centre_at(self, n: int) -> float:
        """The mean of that normal distribution."""

    def pitman(self, score: Score) -> float:
        """The drift along a family, in standard deviations and over sqrt(n)."""


class InfiniteVariance(NotApplicable):
    """The refusal for a statistic whose variance is infinite in large samples."""

    centre = math.nan  # the statistic's limit, if it has one


def without_variance(label: str, infinite: bool) -> NotApplicable:
    if infinite:
        return InfiniteVariance(label, "has infinite null variance, so it has no normal limit")
    return Degenerate(label, "has null variance 0 to first order, so it has no normal limit")


class MomentLimit:
    """A moment test's normal limit. The influence function comes from differentiating the formula.

    In the invariant form, the population must have a mean of 1.
    """

    rate = -0.5

    def __init__(self, test: MomentTest, form: str, population: Population = EXPONENTIAL) -> None:
        self.label, self.invariant, self.population = test.label, form == "invariant", population
        formula = test.scaled(test.delta)
        self.moments = values = {
            moment: np.float64(population.moment(moment)) for moment in moments_in(formula)
        }

        def slope(moment: Moment) -> float:
            # A complex step differentiates without the cancellation of a difference.
            step = 1e-30 * values[moment]
            return float(
                np.imag(evaluate(formula, {**values, moment: values[moment] + 1j * step}.get)) / step
            )

        with np.errstate(all="ignore"):
            self.centre = _value_of(formula, values)
            # Beside this, a slope that is only rounding error is seen to be 0.
            self.response = max(
                abs(evaluate(formula, {**values, m: 1.001 * values[m]}.get) - self.centre) for m in values
            )
            self.gradient = {moment: slope(moment) for moment in values}
        self.rounding = sum(abs(g * float(values[moment])) for moment, g in self.gradient.items()) * 2**-52

    @cached_property
    def finite_variance(self) -> bool:
        squares = [Moment(2 * moment.power, 2 * moment.rate) for moment in self.moments]
        squares += [Moment(2.0, 0.0)] * self.invariant  # of the mean, by which the sample is divided
        return all(math.isfinite(self.population.moment(square)) for square in squares)

    @cached_property
    def _scale_drift(self) -> float:
        """How fast the formula moves when all lifetimes are stretched."""
        drift = 0.0
        for moment, slope in self.gradient.items():
            next_power = self.population.moment(Moment(moment.power + 1, moment.rate)) if moment.rate else 0
            drift += slope * (moment.power * float(self.moments[moment]) - moment.rate * next_power)
        return drift

    def _influence(self, x: Floats, log_weights: Floats) -> Floats:
        """The influence function times the roots of these weights, which keep e^(lam x) from overflowing."""
        if not self.finite_variance:
            raise without_variance(self.label, infinite=True)
        roots = np.exp(log_weights / 2)
        influence: Floats = np.zeros_like(x)
        for moment, slope in self.gradient.items():
            feature = np.exp(moment.power * np.log(x) - moment.rate * x + log_weights / 2)
            influence += slope * (feature - self.moments[moment] * roots)
        if self.invariant:  # a lifetime moves the mean too, and so the scale of all the others
            influence -= self._scale_drift * (x - 1) * roots
        return influence

    @cached_property
    def spread(self) -> float:
        return math.sqrt(self.population.total(self._influence(*self.population.rule) ** 2))

    @property
    def limit(self) -> float:
        return 0.0 if abs(self.centre) < 1e3 * self.rounding else self.centre

    def check_variance(self) -> None:
        if not self.spread > max(1e4 * self.rounding, 1e-8 * self.response):
            raise without_variance(self.label, infinite=False)

    @property
    def sigma0(self) -> float:
        self.check_variance()
        return self.spread

    def centre_at(self, n: int) -> float:
        return self.centre

    def pitman(self, score: Score) -> float:
        drift = score.covariance(self._influence(score.nodes, -score.nodes))
        if not drift.is_finite:
            raise NotApplicable(
                self.label,
                "rests on a moment that is infinite along a family with so heavy a tail",
                "`gpustat power` compares any tests",
            )
        return drift.value / self.sigma0


def _value_of(formula: Expression, moments: dict[Moment, np.float64]) -> float:
    """The formula's value. If a moment is infinite, it is the limit as that grows, or else NaN."""
    if all(map(math.isfinite, moments.values())):
        return float(evaluate(formula, moments.get))
    large, larger = (
        float(
            evaluate(formula, {moment: min(value, np.float64(cap)) for moment, value in moments.items()}.get)
        )
        for cap in (1e30, 1e60)
    )
    if abs(larger) > 1.5 * abs(large):
        return math.copysign(math.inf, larger)
    return larger if sum(map(math.isinf, moments.values())) == 1 else math.nan
