"""The named lifetime families. To add one, add an entry to FAMILIES."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpustat.arrays import Floats
from gpustat.distributions.hazards import hazard_from_shares
from gpustat.distributions.transform import Transform, tabulate


@dataclass(frozen=True)
class Family:
    """A named family of lifetime distributions, such as the Weibull, with its one parameter."""

    summary: str
    transform: Callable[[float], Transform]
    cumulative_hazard: Callable[[float, Floats], Floats]  # of the parameter and the ages
    parameter: str | None = "theta"
    exponential_at: float | None = None
    # The derivative of the log density in the parameter, at the exponential or in the limit towards it.
    score: Callable[[Floats], Floats] | None = None


def _gamma(shape: float, hazard: Floats) -> Floats:
    from scipy.special import gammainccinv, gammaincinv

    below, lower_half = -np.expm1(-hazard), hazard < math.log(2)
    x = np.empty_like(hazard)
    x[lower_half] = gammaincinv(shape, below[lower_half])
    x[~lower_half] = gammainccinv(shape, np.exp(-hazard[~lower_half]))
    # Near 0 the distribution function is x^shape / Gamma(shape + 1), and x itself may underflow.
    near_zero = (_log_share_failed(hazard) + math.lgamma(shape + 1)) / shape
    return np.where(near_zero < -40, near_zero, np.log(np.maximum(x, 1e-300)))


def _lognormal(sigma: float, hazard: Floats) -> Floats:
    from scipy.special import ndtri_exp

    return np.asarray(-sigma * ndtri_exp(-hazard))


def _makeham(theta: float, hazard: Floats) -> Floats:
    x = hazard.copy()
    for _ in range(100):  # Newton's method descends to the root, as the cumulative hazard is convex
        series = x * x * np.polyval([(-1) ** k / math.factorial(k) for k in range(11, 1, -1)], x)
        excess = np.where(x < 0.1, series, x + np.expm1(-x))
        step = (x + theta * excess - hazard) / (1 - theta * np.expm1(-x))
        x -= step
        if np.all(np.abs(step) < 1e-13 * x):
            break
    return np.log(x)


def _pareto(theta: float, hazard: Floats) -> Floats:
    return np.log(-np.expm1(-theta * hazard) / theta)


def _log_share_failed(hazard: Floats) -> Floats:
    """The logarithm of the distribution function at this cumulative hazard, accurate in both tails."""
    late = np.log1p(-np.exp(-np.maximum(hazard, 0.5)))
    return np.where(hazard < math.log(2), np.log(-np.expm1(-hazard)), late)


def _inverse_gamma(shape: float, hazard: Floats) -> Floats:
    return -_gamma(shape, -_log_share_failed(hazard))


def _half_normal(_: float, hazard: Floats) -> Floats:
    return 0.5 * (_gamma(0.5, hazard) + math.log(2))


def _log_expm1(x: Floats) -> Floats:
    return x + np.log(-np.expm1(-x))


def _gamma_shares(shape: float, x: Floats) -> tuple[Floats, Floats]:
    from scipy.special import gammainc, gammaincc

    return gammainc(shape, x), gammaincc(shape, x)


def _lognormal_hazard(sigma: float, x: Floats) -> Floats:
    from scipy.special import log_ndtr

    return np.asarray(-log_ndtr(-np.log(x) / sigma))


def _tabulated(log_lifetime: Callable[[float, Floats], Floats]) -> Callable[[float], Transform]:
    return lambda shape: tabulate(lambda hazard: log_lifetime(shape, hazard))


FAMILIES = {
    "exponential": Family("survival exp(-x)", lambda _: Transform(), lambda _, x: x, parameter=None),
    "weibull": Family(
        "survival exp(-x^theta)",
        lambda theta: Transform("power", 1 / theta),
        lambda theta, x: x**theta,
        exponential_at=1,
        score=lambda x: 1 + (1 - x) * np.log(x),
    ),
    "gamma": Family(
        "shape theta",
        _tabulated(_gamma),
        lambda theta, x: hazard_from_shares(*_gamma_shares(theta, x)),
        exponential_at=1,
        score=lambda x: np.log(x) + np.euler_gamma,
    ),
    "lfr": Family(
        "linear failure rate: survival exp(-x - theta x^2/2)",
        lambda theta: Transform("linear_hazard", theta),
        lambda theta, x: x + theta * x * x / 2,
        exponential_at=0,
        score=lambda x: x - x * x / 2,
    ),
    "makeham": Family(
        "survival exp(-x - theta (x + e^-x - 1))",
        _tabulated(_makeham),
        lambda theta, x: x + theta * (x + np.expm1(-x)),
        exponential_at=0,
        score=lambda x: 2 - x - 2 * np.exp(-x),
    ),
    "pareto": Family(
        "survival (1 - theta x)^(1/theta) on [0, 1/theta]",
        _tabulated(_pareto),
        lambda theta, x: -np.log1p(-theta * x) / theta,
        exponential_at=0,
        score=lambda x: x - x * x / 2,
    ),
    "lognormal": Family(
        "ln X is normal with deviation sigma", _tabulated(_lognormal), _lognormal_hazard, parameter="sigma"
    ),
    "uniform": Family(
        "uniform on (0, 1)",
        _tabulated(lambda _, h: _log_share_failed(h)),
        lambda _, x: -np.log1p(-x),
        parameter=None,
    ),
    "halfnormal": Family(
        "the absolute value of a standard normal",
        _tabulated(_half_normal),
        lambda _, x: hazard_from_shares(*_gamma_shares(0.5, x * x / 2)),
        parameter=None,
    ),
    "invgamma": Family(
        "1 / gamma with shape theta",
        _tabulated(_inverse_gamma),
        lambda theta, x: hazard_from_shares(*_gamma_shares(theta, 1 / x)[::-1]),
    ),
    "chen": Family(
        "survival exp(2 (1 - exp(x^theta))); a bathtub for theta < 1",
        _tabulated(lambda theta, h: np.log(np.log1p(h / 2)) / theta),
        lambda theta, x: 2 * np.expm1(x**theta),
    ),
    "gompertz": Family(
        "survival exp((1 - e^x) / theta)",
        _tabulated(lambda theta, h: np.log(np.log1p(theta * h))),
        lambda theta, x: np.expm1(x) / theta,
        score=lambda x: x - x * x / 2,  # of X / theta, as theta falls to 0
    ),
    "dhillon": Family(
        "survival exp(-ln(1 + x)^(theta + 1))",
        _tabulated(lambda theta, h: _log_expm1(h ** (1 / (theta + 1)))),
        lambda theta, x: np.log1p(x) ** (theta + 1),
    ),
    "lomax": Family(
        "survival (1 + theta x)^(-1/theta)",
        _tabulated(lambda theta, h: _log_expm1(theta * h) - math.log(theta)),
        lambda theta, x: np.log1p(theta * x) / theta,
        exponential_at=0,
        score=lambda x: x * x / 2 - x,
    ),
    "power": Family(
        "distribution function x^(1/theta) on (0, 1)",
        _tabulated(lambda theta, h: theta * _log_share_failed(h)),
        lambda theta, x: hazard_from_shares(x ** (1 / theta), -np.expm1(np.log(x) / theta)),
    ),
}
