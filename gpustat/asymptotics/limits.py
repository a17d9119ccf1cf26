"""The large-sample distribution of a moment test or a kernel under the null, from its declaration."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from gpustat.arrays import HOST, Floats
from gpustat.errors import NotApplicable
from gpustat.stats.declare import MomentTest, PairwiseTest
from gpustat.stats.expression import Moment, evaluate, moments_in

# The trapezoid rule in ln x converges geometrically for these integrands.
_STEP = 0.05
_X = np.exp(np.arange(-45, 21, _STEP))
_WEIGHTS = _X * _STEP
# Each factor of an integrand carries half of the density, so that e^(lam x) cannot overflow.
_ROOT_DENSITY = np.exp(-_X / 2)


Score = Callable[[Floats], Floats]  # a family's: the derivative of its log density at the unit exponential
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


def best_efficiency(score: Score, scale_known: bool) -> float:
    """No test's Pitman efficiency along the family exceeds this."""
    values = score(_X) * _ROOT_DENSITY
    along_scale = 0.0 if scale_known else np.sum(values * (_X - 1) * _ROOT_DENSITY * _WEIGHTS)
    return math.sqrt(max(0.0, np.sum(values**2 * _WEIGHTS) - along_scale**2))


def _without_variance(label: str, infinite: bool) -> NotApplicable:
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

    @cached_property
    def _influence(self) -> Floats:
        """The influence function times the root of the density."""
        if not self.finite_variance:
            raise _without_variance(self.label, infinite=True)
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

    def check_variance(self) -> None:
        if not self.spread > max(1e4 * self.rounding, 1e-8 * self.response):
            raise _without_variance(self.label, infinite=False)

    @property
    def sigma0(self) -> float:
        self.check_variance()
        return self.spread

    def centre_at(self, n: int) -> float:
        return self.centre

    def pitman(self, score: Score) -> float:
        return float(np.sum(self._influence * score(_X) * _ROOT_DENSITY * _WEIGHTS)) / self.sigma0


def exponential_grid(size: int, shifts: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean under the unit exponential: a row for each shift, in steps."""
    t = -3.4 + 8.6 * (np.arange(size) + shifts[:, None]) / size
    x = np.logaddexp(0, 2 * np.sinh(t))
    weights = np.cosh(t) * -np.expm1(-x) * np.exp(-x)
    return x, weights / weights.sum(axis=1, keepdims=True)


class KernelLimit:
    """The influence function is the kernel's mean with one argument held (Hoeffding 1948).

    The other arguments' grids shift from node to node, so that the errors at a jump or kink cancel.
    """

    rate = -0.5

    def __init__(self, test: PairwiseTest, form: str, advance: Advance = no_progress) -> None:
        held, others = (8192, [4096]) if test.degree == 2 else (2048, [401, 421])
        [self.x], [self.weights] = exponential_grid(held, np.array([0.0]))
        grids = [
            exponential_grid(size, (np.arange(128) * turn % 128 + 0.5) / 128)
            for size, turn in zip(others, (79, 37), strict=False)
        ]
        influence, squares = np.zeros(held), np.zeros(held)
        with np.errstate(all="ignore"):
            for k, x in enumerate(self.x):
                rest = [np.atleast_2d(a) for a in np.meshgrid(*(nodes[k % 128] for nodes, _ in grids))]
                weights = math.prod(np.meshgrid(*(shares[k % 128] for _, shares in grids), sparse=True))
                for place in range(test.degree):
                    arguments = [a.copy() for a in rest]
                    arguments.insert(place, np.full_like(rest[0], x))
                    values = test.apply(HOST, *arguments)
                    weighted = values * weights
                    influence[k] += weighted.sum()
                squares[k] = np.sum(weighted * values)
                advance(1 / held)
            self.centre = float(np.sum(influence * self.weights)) / test.degree
            influence -= test.degree * self.centre
            if form == "invariant":  # dividing by the mean removes the part along the scale's score
                influence -= np.sum(influence * (self.x - 1) * self.weights) * (self.x - 1)
            parts = influence**2 * self.weights
        self.influence, self.sigma0 = influence, math.sqrt(parts.sum())
        if not parts[(self.x > 120) | (self.x < 1e-11)].sum() <= 1e-6 * parts.sum() < math.inf:
            raise _without_variance(test.label, infinite=True)
        if self.sigma0 <= 4e-3 * math.sqrt(np.sum(squares * self.weights)):
            raise _without_variance(test.label, infinite=False)

    def centre_at(self, n: int) -> float:
        return self.centre

    def pitman(self, score: Score) -> float:
        return float(np.sum(self.influence * score(self.x) * self.weights)) / self.sigma0
