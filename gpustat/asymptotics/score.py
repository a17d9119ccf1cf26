"""A family's score, and the integrals that efficiencies need of it.

The score h is the derivative of a family's log density in its parameter, at the unit exponential. It may
jump, as at a change point, or grow exponentially, as for a mixture. No fixed grid suits both, so each score
is tabulated on panels of its own.
"""

from __future__ import annotations

import math
from functools import cache, cached_property

import numpy as np

from gpustat.arrays import Floats
from gpustat.asymptotics.piecewise import Function, Integral, Piecewise, extrapolated_sum, gauss_rule, refined
from gpustat.distributions.hazards import FARTHEST

TOLERANCE = 1e-9  # of one panel's part in an integral, as a share of the score's size


def _first_edges(least: float, reach: float) -> Floats:
    """Panels grow with the age, but stay short enough to follow an exponential."""
    early, middle = np.arange(math.log(least), -7, 0.4), np.arange(-7, 2.7, 0.1)
    edges = np.concatenate([[0], np.exp(early), np.exp(middle), np.arange(15, FARTHEST, 1.5)])
    return np.append(edges[edges < reach - 0.1], reach)


def _tabulated(function: Function, least: float, reach: float, is_integral: bool) -> tuple[Piecewise, float]:
    """The function, held level below `least`; and its relative error.

    If it `is_integral` of the score, an error in it matters however short the panel is.
    """

    def errors_of(fit: Piecewise) -> Floats:
        damping = np.exp(-fit.edges[:-1] / 2)
        size = np.max((fit.sizes * damping)[fit.edges[:-1] > 0.01]) or 1.0
        # An error is multiplied by the score itself in its variance, and by about 1 in a drift.
        errors = (fit.errors * damping / size) * ((fit.sizes / size + 1) * damping)
        return np.asarray(errors if is_integral else errors * np.diff(fit.edges))

    edges = _first_edges(least, reach)
    return refined(lambda x: function(np.maximum(x, least)), edges, errors_of, TOLERANCE)


class Score:
    """A tabulated score. Call it for its values at some lifetimes."""

    def __init__(self, table: Piecewise, table_error: float) -> None:
        self.table, self.table_error = table, table_error
        # A rule for integrals. Each factor of an integrand carries the root of the exponential's density,
        # so that neither overflows.
        nodes, weights = gauss_rule(table.edges[:-1], table.edges[1:])
        self.nodes, self.weights = nodes.ravel(), weights.ravel()
        self.root_density = np.exp(-self.nodes / 2)
        self.damped = table(self.nodes) * self.root_density

    @classmethod
    def of(cls, function: Function, reach: float = FARTHEST, error: float = 0.0) -> Score:
        """Tabulates a score that is given as a function.

        Its values have this relative error, and hold up to `reach`.
        """
        table, unresolved = _tabulated(function, 1e-17, reach, is_integral=False)
        return cls(table, error + unresolved)

    @classmethod
    def from_survival(cls, slope: Function, reach: float, error: float) -> Score:
        """Tabulates a score from g, the derivative of the log survival function in the parameter.

        The score is g - g'.
        """
        # Below 1e-9, a survival function is too near to 1 to have digits to spare.
        table, unresolved = _tabulated(slope, 1e-9, reach, is_integral=True)
        return cls(table.minus(table.derivative()), error + unresolved)

    def __call__(self, x: Floats) -> Floats:
        return self.table(x)

    def covariance(self, damped: Floats) -> Integral:
        """E[f(X) h(X)], given f times `root_density` at the `nodes`."""
        return extrapolated_sum(damped * self.damped * self.weights, self.nodes / self.table.edges[-1])

    @cached_property
    def mean(self) -> float:
        return self.covariance(self.root_density).value

    @cached_property
    def information(self) -> Integral:
        """Fisher's: the score's variance."""
        return self.covariance(self.damped)

    @cached_property
    def along_scale(self) -> Integral:
        """The covariance with x - 1, which is the score of a change of scale."""
        return self.covariance((self.nodes - 1) * self.root_density)

    def best_efficiency(self, scale_known: bool) -> float:
        """The Pitman efficiency that no test exceeds along the family. It may be infinite."""
        if not self.information.is_finite:
            return math.inf
        lost = 0.0 if scale_known else self.along_scale.value**2
        return math.sqrt(max(0.0, self.information.value - lost))

    @cached_property
    def decimals(self) -> int:
        """How many decimals of an efficiency the table supports, up to six."""
        second_moment = self.covariance(self.nodes**2 / 2 * self.root_density)
        errors = [
            abs(integral.value) ** power * (self.table_error + integral.relative_error)
            for integral, power in ((self.information, 0.5), (second_moment, 1))
            if integral.is_finite
        ]
        return max(0, min(6, math.floor(-math.log10(max([1e-16, *errors])))))

    def _integral_beyond(self, x: Floats) -> Floats:
        """The integral of h(t) e^-t from each x to infinity."""
        edges = self.table.edges
        x = np.minimum(x, edges[-1])
        panels = (self.damped * self.root_density * self.weights).reshape(len(edges) - 1, -1).sum(axis=1)
        from_each_edge = np.cumsum(np.append(panels, self(edges[-1:]) * np.exp(-edges[-1]))[::-1])[::-1]
        following = np.searchsorted(edges, x)
        nodes, weights = gauss_rule(x, edges[following])
        return np.asarray(from_each_edge[following] + np.sum(self(nodes) * np.exp(-nodes) * weights, axis=-1))

    @cached_property
    def log_hazard_slope(self) -> Piecewise:
        """The rate at which the family shrinks the spacings at each age x.

        It is h(x) - E[h(x + E)] (Efron and Johnstone 1990).
        """
        mean_beyond = Piecewise.through(lambda x: self._integral_beyond(x) * np.exp(x), self.table.edges)
        return self.table.minus(mean_beyond)

    def on_grid(self, x: Floats) -> Floats:
        """The score's values for a trapezoid rule on this grid.

        Where it jumps within a cell, its mean there is used.
        """
        edges, values = self.table.edges, self(x)
        jumps = edges[1:][np.diff(edges) < 1e-4 * edges[1:]]
        bounds = (x[:-1] + x[1:]) / 2
        cells = np.unique(np.searchsorted(bounds, jumps))
        cells = cells[(cells > 0) & (cells < len(bounds))]
        left, right = bounds[cells - 1], bounds[cells]
        masses = np.exp(-left) * -np.expm1(left - right)
        values[cells] = (self._integral_beyond(left) - self._integral_beyond(right)) / masses
        return values


@cache
def scale_score() -> Score:
    """The score of a change of scale."""
    return Score.of(lambda x: x - 1)
