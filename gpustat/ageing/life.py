"""A lifetime distribution as the definition of a class sees it: its survival, its mean, and integrals."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gpustat.ageing.bounded import Bounded
from gpustat.arrays import Floats
from gpustat.asymptotics.piecewise import Piecewise, gauss_rule, refined
from gpustat.asymptotics.population import has_subexponential_tail
from gpustat.distributions.hazards import CumulativeHazard

Curve = Callable[[Any], Bounded]  # a function of the age
QUADRATURE_ERROR = 1e-9  # as a share of an integral


class NeedsMean(Exception):
    """The error for a definition that asks for the mean, when that is infinite."""


class Life:
    """What a class's definition gets as its first argument. Each figure carries a bound on its error.

    Attributes
    ----------
    survival : callable
        S(t), the chance of lasting beyond t.
    cumulative_hazard : callable
        -ln S(t).
    mean : number
        The mean life. If it is infinite, the class does not apply.
    renewal : callable
        W(t), the integral of S from t on, over the mean.
    """

    def __init__(self, hazard: CumulativeHazard) -> None:
        self._hazard, reach = hazard, hazard.reach
        hazards = np.concatenate(
            [np.geomspace(1e-13, 1, 31) * min(1, reach), np.arange(2, reach, 4), [reach]]
        )

        def errors_of(fit: Piecewise) -> Floats:
            ages = np.exp(fit.edges[1:])
            return np.asarray(fit.errors / (1e-11 + 10 * hazard.errors(ages, hazard(ages))))

        # Between these ages the cumulative hazard is smooth, as a function of the logarithm of the age.
        logs = np.unique(np.log(hazard.ages_at(hazards)))
        steps = np.arange(max(logs[0], logs[min(30, len(logs) - 1)] - 40), logs[-1], 1.0)
        fit, unresolved = refined(lambda u: hazard(np.exp(u)), np.union1d(logs, steps), errors_of, 1.0)
        self._edges, self._error = np.exp(fit.edges), QUADRATURE_ERROR * (1 + unresolved / 100)

    def cumulative_hazard(self, t: Any) -> Bounded:
        ages = Bounded.of(t)
        values = self._hazard(ages.value)
        errors = self._hazard.errors(ages.value, values)
        if isinstance(t, Bounded):
            errors = errors + np.abs(self._hazard(ages.value + ages.error) - values)
        return Bounded(values, errors)

    def survival(self, t: Any) -> Bounded:
        hazard = self.cumulative_hazard(t)
        values = np.exp(-hazard.value)
        relative = np.nan_to_num(
            values * hazard.error, posinf=0.0
        )  # at the last lifetime it is 0 times infinity
        at_the_end = np.where(np.isfinite(hazard.error), 0, values)
        return Bounded(values, relative + at_the_end + self._hazard.survival_error)

    @cached_property
    def _area_beyond(self) -> Curve:
        return self.integral(self.survival)

    @cached_property
    def mean(self) -> Bounded:
        area = self._area_beyond(0.0)
        if self._hazard.has_cured_share or not area.error < 0.01 * area.value:
            raise NeedsMean
        return area

    def renewal(self, t: Any) -> Bounded:
        share: Bounded = self._area_beyond(t) / self.mean
        return share

    def integral(self, curve: Curve) -> Curve:
        """The function of t that is the curve's integral from t to infinity."""
        edges = np.append(0, self._edges)
        nodes, weights = gauss_rule(edges[:-1], edges[1:])
        found, beyond = curve(nodes), self._beyond_the_edges(curve, 0.0, 0.0)
        from_each_edge = [
            np.cumsum(np.append(np.sum(part * weights, axis=1), beyond)[::-1])[::-1]
            for part in (found.value, found.error)
        ]

        def area_beyond(ages: Floats) -> Floats:
            following = np.minimum(np.searchsorted(edges, ages), len(edges) - 1)
            nodes, weights = gauss_rule(np.minimum(ages, edges[-1]), edges[following])
            return np.asarray(from_each_edge[0][following] + np.sum(curve(nodes).value * weights, axis=-1))

        # It is tabulated, as it may be integrated in its turn.
        table = Piecewise.through(lambda u: np.log(area_beyond(np.exp(u)) + 1e-300), np.log(self._edges))
        shares = np.append(table.errors[0], table.errors)

        def integral(t: Any) -> Bounded:
            ages = Bounded.of(t)
            values = np.exp(table(np.log(np.maximum(ages.value, 1e-300))))
            values = values + np.maximum(edges[1] - ages.value, 0) * found.value[0, 0]  # before the table
            panel = np.clip(np.searchsorted(edges, ages.value) - 1, 0, len(edges) - 2)
            errors = from_each_edge[1][panel] + (self._error + shares[panel]) * values
            return Bounded(values, errors + ages.error * found.value[panel, 0])

        return integral

    def _beyond_the_edges(self, curve: Curve, s: Any, t: Any) -> Floats:
        """The rough part of a Laplace transform that lies past the last edge.

        It is infinite if the integrand does not fall there. It is added both to the integral and to its
        error.
        """
        ages = self._hazard.ages_at(self._hazard.reach * np.array([0.9, 1.0]))
        before, last = (np.log(curve(age).value + 1e-300) + np.log(age) - s * (age - t) for age in ages)
        fall = (before - last) / max(math.log(ages[1] / ages[0]), 1e-15)
        is_nothing = curve(ages[1]).value < 1e-290  # it has underflowed, so its fall cannot be seen
        return np.where(is_nothing & (last < -200), 0.0, np.where(fall > 1e-3, np.exp(last) / fall, np.inf))

    def laplace(self, curve: Curve, s: Any, t: Any = 0.0) -> Bounded:
        """The integral over x of e^(-sx) curve(x + t). If s is negative it may be infinite."""
        rates, starts = np.broadcast_arrays(np.asarray(s, dtype=float), np.asarray(t, dtype=float))
        values, errors = np.empty(rates.shape), np.empty(rates.shape)
        # The curve is evaluated once for each start, on panels that suit every rate.
        scales = 1 / np.abs(rates[rates != 0])
        damping = np.geomspace(0.1 * scales.min(), 40 * scales.max(), 60) if scales.size else np.empty(0)
        for start in np.unique(starts):
            distances = np.union1d(np.append(0, damping), self._edges[self._edges > start] - start)
            distances = distances[distances <= max(0, self._edges[-1] - start)]
            nodes, weights = (each.ravel() for each in gauss_rule(distances[:-1], distances[1:]))
            found, here = curve(start + nodes), starts == start
            for total, part in (values, found.value), (errors, found.error):
                total[here] = np.exp(np.log(np.abs(part) * weights) - rates[here][:, None] * nodes) @ np.sign(
                    part
                )
        beyond = self._beyond_the_edges(curve, rates, starts)
        if np.any(rates < 0) and has_subexponential_tail(self._hazard):
            beyond = np.where(rates < 0, np.inf, beyond)
        return Bounded(values + beyond, errors + beyond + self._error * np.abs(values))
