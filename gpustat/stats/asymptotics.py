"""The large-sample law of a moment test at the unit exponential, from its declaration."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpustat.arrays import Floats
from gpustat.errors import GpustatError
from gpustat.stats.declare import LifetimeTest, MomentTest
from gpustat.stats.expression import Moment, evaluate, moments_in

# The trapezoid rule in ln x converges geometrically for these integrands.
_STEP = 0.05
_X = np.exp(np.arange(-45, 21, _STEP))
_WEIGHTS = _X * _STEP
# Each factor of an integrand carries half of the density, so that e^(lam x) cannot overflow.
_ROOT_DENSITY = np.exp(-_X / 2)


class Asymptotics:
    """sqrt(n) (statistic - centre) tends to a normal law with standard deviation sigma0."""

    def __init__(self, test: LifetimeTest, form: str) -> None:
        if not isinstance(test, MomentTest):
            raise GpustatError(
                f"{test.label} is not a formula in moments, so it has no normal approximation or "
                "efficiency here: simulate it instead."
            )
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

    @cached_property
    def _influence(self) -> Floats:
        """The influence function times the root of the density."""
        if not self.finite_variance:
            raise GpustatError(f"{self.label} has infinite null variance, so it has no normal limit.")
        influence: Floats = np.zeros_like(_X)
        for moment, slope in self.gradient.items():
            feature = np.exp(moment.power * np.log(_X) - (moment.rate + 0.5) * _X)
            influence += slope * (feature - moment.at_null() * _ROOT_DENSITY)
        if self.invariant:  # dividing by the mean removes the part along the scale's score
            scale_score = (_X - 1) * _ROOT_DENSITY
            influence -= np.sum(influence * scale_score * _WEIGHTS) * scale_score
        return influence

    @cached_property
    def spread(self) -> float:
        return math.sqrt(np.sum(self._influence**2 * _WEIGHTS))

    @property
    def sigma0(self) -> float:
        if not self.spread > max(1e4 * self.rounding, 1e-8 * self.response):
            raise GpustatError(f"{self.label} has null variance 0 to first order, so it has no normal limit.")
        return self.spread

    def pitman(self, score: Callable[[Floats], Floats]) -> float:
        """The drift along a family with this score, in units of sigma0."""
        return float(np.sum(self._influence * score(_X) * _ROOT_DENSITY * _WEIGHTS)) / self.sigma0
