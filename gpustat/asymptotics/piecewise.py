"""A function as a polynomial on each of many short panels, which are halved round its jumps and kinks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gpustat.arrays import Floats

Function = Callable[[Floats], Floats]

DEGREE = 12
# A panel's nodes include its ends, so that no jump can hide between two panels.
_NODES = chebyshev.chebpts2(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(DEGREE)

MOST_HALVINGS = 36
# If more panels than this are rough at once, the cause is rounding noise, which halving cannot cure.
MOST_ROUGH_PANELS = 256
# If a larger share of an integral lies beyond its table, it is taken to be infinite.
MOST_BEYOND = 0.05
TAIL_ERROR = 0.2  # of the part beyond the table, which is extrapolated


class Integral(NamedTuple):
    """The value of an integral, and the share of it that was extrapolated beyond the last panel."""

    value: float
    share_beyond: float  # of its absolute value, the share that lies beyond the table

    @property
    def is_finite(self) -> bool:
        return self.share_beyond < MOST_BEYOND

    @property
    def relative_error(self) -> float:
        return TAIL_ERROR * self.share_beyond


def extrapolated_sum(terms: Floats, places: Floats) -> Integral:
    """An integral to infinity, from its terms at places that run from 0 to 1.

    What lies beyond is taken to go on as a geometric series, as the last two eighths do.
    """
    if not np.all(np.isfinite(terms)):
        return Integral(math.inf, math.inf)
    eighth = (8 * places).astype(int)
    earlier, last = np.bincount(eighth, np.abs(terms))[-2:]
    whole = np.abs(terms).sum()
    if last <= 1e-8 * whole:
        return Integral(float(terms.sum()), 0.0)
    if not last < earlier:
        return Integral(float(terms.sum()), math.inf)
    multiple = last / (earlier - last)
    return Integral(float(terms.sum() + multiple * terms[eighth == 7].sum()), multiple * last / whole)


def gauss_rule(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights that integrate over each interval. They have one more axis than its ends."""
    half = (right - left)[..., None] / 2
    return left[..., None] + half * (1 + _GAUSS_NODES), half * _GAUSS_WEIGHTS


class Piecewise(NamedTuple):
    """A piecewise polynomial. Beyond its first and last edges it stays level."""

    edges: Floats
    coefficients: Floats  # of Chebyshev polynomials: a row for each degree, and a column for each panel

    @classmethod
    def through(cls, function: Function, edges: Floats) -> Piecewise:
        nodes = edges[:-1] + np.diff(edges) * (1 + _NODES[:, None]) / 2
        return cls(edges, _TO_COEFFICIENTS @ function(nodes.ravel()).reshape(nodes.shape))

    def __call__(self, x: Floats) -> Floats:
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], x)
        left, right = self.edges[panel], self.edges[panel + 1]
        position = 2 * (x - left) / (right - left) - 1
        return np.asarray(chebyshev.chebval(position, self.coefficients[:, panel], tensor=False))

    def derivative(self) -> Piecewise:
        slopes = chebyshev.chebder(self.coefficients) * (2 / np.diff(self.edges))
        return Piecewise(self.edges, np.vstack([slopes, np.zeros_like(slopes[:1])]))

    def minus(self, other: Piecewise) -> Piecewise:
        """The difference from another that has the same panels."""
        return Piecewise(self.edges, self.coefficients - other.coefficients)

    @property
    def sizes(self) -> Floats:
        """A bound on the function's absolute value, for each panel."""
        return np.asarray(np.abs(self.coefficients).sum(axis=0))

    @property
    def errors(self) -> Floats:
        """The rough distance of each panel's polynomial from the function that it was fitted to."""
        return np.asarray(np.abs(self.coefficients[-2:]).sum(axis=0))


def refined(
    function: Function, edges: Floats, errors_of: Callable[[Piecewise], Floats], tolerance: float
) -> tuple[Piecewise, float]:
    """Fits the function, halving each panel whose error is above the tolerance.

    Also returns the sum of the errors that stay above it.
    """
    for _ in range(MOST_HALVINGS):
        fit = Piecewise.through(function, edges)
        errors = errors_of(fit)
        rough = np.flatnonzero(errors > tolerance)
        if not 0 < len(rough) <= MOST_ROUGH_PANELS:
            break
        edges = np.insert(edges, rough + 1, (edges[rough] + edges[rough + 1]) / 2)
    return fit, float(errors[rough].sum())
