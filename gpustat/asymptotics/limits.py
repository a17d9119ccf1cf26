"""The large-sample distribution of a statistic under the null, and that of a moment test."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from gpustat.arrays import Floats
from gpustat.asymptotics.score import Score
from gpustat.errors import NotApplicable
from gpustat.stats.declare import MomentTest
from gpustat.stats.expression import Moment, evaluate, moments_in

# The trapezoid rule in ln x converges geometrically for these integrands.
_STEP = 0.05
_X = np.exp(np.arange(-45, 21, _STEP))
_WEIGHTS = _X * _STEP
# Each factor of an integrand carries half of the density, so that e^(lam x) cannot overflow.
_ROOT_DENSITY = np.exp(-_X / 2)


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

    def centre_at(self, n: int) -> float:
        """The mean of that normal distribution."""

    def pitman(self, score: Score) -> float:
        """The drift along a family, in standard deviations and over sqrt(n)."""


def without_variance(label: str, infinite: bool) -> NotApplicable:
    if infinite:
        return NotApplicable(label, "has infinite null variance, so it has no normal limit")
    return Degenerate(label, "has null variance 0 to first order, so it has no normal limit")


class MomentLimit:
    """The influence function comes from differentiating the formula."""

    rate = -0.5

    def __init__(self, test: MomentTest, form: str) -> None:
        self.label, self.invariant = test.label, form == "invariant"
        formula = test.scaled(test.delta)
        null = {moment: np.float64(moment.at_null()) for moment in moments_in(formula)}

        def slope(moment: Moment) -> float:
            # A complex step differentiates without the cancellation of a difference.
            step = 1e-30 * null[moment]
            return float(np.imag(evaluate(formula, {**null, moment: null[moment] + 1j * step}.get)) / step)

        with np.errstate(all="ignore"):
            self.centre = float(evaluate(formula, null.get))
            # Beside this, a slope that is only rounding error is seen to be 0.
            self.response = max(
                abs(evaluate(formula, {**null, m: 1.001 * null[m]}.get) - self.centre) for m in null
            )
            self.gradient = {moment: slope(moment) for moment in null}
        self.rounding = sum(abs(g * float(null[moment])) for moment, g in self.gradient.items()) * 2**-52
        self.finite_variance = all(moment.rate > -0.5 for moment in null)

    def _raw_influence(self, x: Floats) -> Floats:
        """The influence function of the published form, times the root of the density."""
        if not self.finite_variance:
            raise without_variance(self.label, infinite=True)
        influence: Floats = np.zeros_like(x)
        for moment, slope in self.gradient.items():
            feature = np.exp(moment.power * np.log(x) - (moment.rate + 0.5) * x)
            influence += slope * (feature - moment.at_null() * np.exp(-x / 2))
        return influence

    def _influence(self, x: Floats) -> Floats:
        """The influence function times the root of the density."""
        influence = self._raw_influence(x)
        if self.invariant:  # dividing by the mean removes the part along the scale's score
            along_scale = np.sum(self._raw_influence(_X) * (_X - 1) * _ROOT_DENSITY * _WEIGHTS)
            influence -= along_scale * (x - 1) * np.exp(-x / 2)
        return influence

    @cached_property
    def spread(self) -> float:
        return math.sqrt(np.sum(self._influence(_X) ** 2 * _WEIGHTS))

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
        drift = score.covariance(self._influence(score.nodes))
        if not drift.is_finite:
            raise NotApplicable(
                self.label,
                "rests on a moment that is infinite along a family with so heavy a tail",
                "`gpustat power` compares any tests",
            )
        return drift.value / self.sigma0
