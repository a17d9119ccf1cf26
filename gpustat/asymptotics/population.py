"""The distribution under which a statistic's limit is taken: the exponential, or any alternative."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gpustat.arrays import Floats
from gpustat.asymptotics.piecewise import Integral, Piecewise, extrapolated_sum, gauss_rule, refined
from gpustat.distributions.hazards import CumulativeHazard
from gpustat.stats.expression import Moment

LEAST_LOG_HAZARD = -36.0  # a smaller share of the lifetimes counts for nothing


class Population:
    """The unit exponential. Every other population is its image: a lifetime is a function of its own
    cumulative hazard, which is a unit exponential.
    """

    reach = math.inf  # the largest cumulative hazard at which lifetimes are known
    error = 0.0  # the relative error of its moments

    def lifetimes(self, hazards: Floats) -> Floats:
        return hazards

    def moment(self, moment: Moment) -> float:
        """The value of a moment under this distribution, which may be infinite."""
        return moment.at_null()

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        """Lifetimes and the logarithms of their weights, for an expectation.

        It is the trapezoid rule in ln x, which converges geometrically for a smooth integrand.
        """
        logs = np.arange(-45, 21, 0.05)
        return np.exp(logs), logs - np.exp(logs) + math.log(0.05)

    def total(self, terms: Floats) -> float:
        """The sum of one term for each lifetime of the `rule`, and of those beyond it."""
        return float(terms.sum())

    def scale_drift(self, x: Floats, weights: Floats, influence: Floats) -> float:
        """How fast a statistic moves when all lifetimes are stretched, from its influence on a fine grid."""
        return float(np.sum(influence * (x - 1) * weights))


EXPONENTIAL = Population()


class Alternative(Population):
    """A population with this cumulative hazard, and with its lifetimes in this unit."""

    def __init__(self, hazard: CumulativeHazard, unit: float = 1.0) -> None:
        self.hazard, self.unit, self.reach = hazard, unit, hazard.reach
        late = np.linspace(0, self.reach, 8 * math.ceil(self.reach / 32) + 1)[1:]
        edges = np.append(np.arange(LEAST_LOG_HAZARD, math.log(late[0]) - 0.1, 0.25), np.log(late))

        def errors_of(fit: Piecewise) -> Floats:
            hazards = np.exp(fit.edges[:-1])
            return np.asarray(fit.errors * np.diff(fit.edges) * hazards * np.exp(-hazards / 2))

        # The logarithm of a lifetime, against that of its cumulative hazard.
        self.table, unresolved = refined(
            lambda u: np.log(hazard.ages_at(np.exp(u)) / unit), edges, errors_of, 1e-9
        )
        self.error = unresolved + 10 * hazard.relative_error
        logs, self.widths = (each.ravel() for each in gauss_rule(self.table.edges[:-1], self.table.edges[1:]))
        self.hazards = np.exp(logs)

    def lifetimes(self, hazards: Floats) -> Floats:
        return np.exp(self.table(np.log(hazards)))

    @cached_property
    def rule(self) -> tuple[Floats, Floats]:
        return self.lifetimes(self.hazards), np.log(self.widths * self.hazards) - self.hazards

    def _integral(self, terms: Floats) -> Integral:
        return extrapolated_sum(terms, self.hazards / self.reach)

    def total(self, terms: Floats) -> float:
        integral = self._integral(terms)
        if not integral.is_finite:
            return math.inf
        self.error = max(self.error, integral.relative_error)
        return integral.value

    def moment(self, moment: Moment) -> float:
        if moment.rate < 0 and has_subexponential_tail(self.hazard):
            return math.inf
        x, log_weights = self.rule
        with np.errstate(over="ignore"):
            return self.total(np.exp(moment.power * np.log(x) - moment.rate * x + log_weights))

    def scale_drift(self, x: Floats, weights: Floats, influence: Floats) -> float:
        """The rate at which the statistic moves when every lifetime is stretched.

        It is the mean of x times the slope of the influence function. Summing that function's steps allows
        for any jumps.
        """
        masses, steps = (weights[:-1] + weights[1:]) / 2, np.diff(np.log(x))
        apart = steps > 1e-11
        return float(np.sum(np.diff(influence)[apart] / steps[apart] * masses[apart]))

    @cached_property
    def mean(self) -> float:
        return self.moment(Moment(1.0, 0.0))

    @cached_property
    def over_its_mean(self) -> Alternative:
        """The population of the invariant form. The mean must be finite."""
        return Alternative(self.hazard, self.unit * self.mean)


def has_subexponential_tail(hazard: CumulativeHazard) -> bool:
    """Whether the failure rate falls towards 0, so that E e^(aX) is infinite for every a > 0.

    For a small a, that integral would not start to grow until far beyond the reach of float64.
    """
    ages = hazard.ages_at(hazard.reach * np.array([0.45, 0.5, 0.95, 1.0]))
    # A gamma's failure rate still falls there, but by less than one part in `reach`.
    return bool(ages[3] - ages[2] > (1 + 3 / hazard.reach) * (ages[1] - ages[0]))
