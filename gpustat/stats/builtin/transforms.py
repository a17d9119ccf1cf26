"""Tests on the sample's Laplace transform or characteristic function."""

import math
from typing import Any

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.stats.builtin.common import built_in, positive_a
from gpustat.stats.pairs import integrate
from gpustat.stats.smooth_pairs import symmetric_sum


@built_in("epps-pulley", "Epps & Pulley 1986", rejects="lower")
def epps_pulley(y: Array, device: Device) -> Array:
    """The Laplace transform at 1."""
    n = y.shape[-1]
    return math.sqrt(48 * n) * (device.row_sums(device.xp.exp(-y)) / n - 0.5)


def _baringhaus_henze(left: Array, right: Array, xp: Any, a: float) -> Array:
    total, product = left + right, left * right
    inverse = 1 / (total + a)
    return inverse * (1 - total + product + inverse * (2 * product * (1 + inverse) - total))


@built_in(
    "baringhaus-henze",
    "Baringhaus & Henze 1991",
    rejects="omnibus",
    degree=2,
    domain=positive_a,
    pairs=_baringhaus_henze,
    is_sum_of_pairs=True,
)
def baringhaus_henze(y: Array, device: Device, a: float = 1.0) -> Array:
    """A distance based on the Laplace transform."""
    return symmetric_sum(device, y, _baringhaus_henze, a) / y.shape[-1]


def _henze(left: Array, right: Array, xp: Any, a: float) -> Array:
    return 1 / (left + right + a)


@built_in("henze", "Henze 1993", rejects="omnibus", degree=2, domain=positive_a, pairs=_henze)
def henze(y: Array, device: Device, a: float = 1.0) -> Array:
    """A weighted distance between Laplace transforms."""
    n = y.shape[-1]
    # e^z E1(z) is the integral of e^-s / (z + s). In u, the trapezoid rule gives it to about 12 digits.
    step = 0.2 if a >= 1 else 0.1
    u = np.arange(-3.6, 3.7, step)
    s = np.exp(u - np.exp(-u))
    weights = step * (1 + np.exp(-u)) * s * np.exp(-s)
    cross = integrate(device, y, s + a, weights, lambda x, t: device.xp.sum(1 / (x + t), axis=-1))
    own = symmetric_sum(device, y, _henze, a)
    return own / n - 2 * cross + n * (1 - a * float(np.sum(weights / (s + a))))


def _henze_meintanis(left: Array, right: Array, xp: Any, a: float) -> Array:
    total = left + right
    near, far = 1 / (a * a + (left - right) ** 2), 1 / (a * a + total**2)
    # With q = 1 / (a^2 + d^2), the term (2a^2 - 6d^2) q^3 is (8a^2 q - 6) q^2.
    return near * (1 + near * (8 * a * a * near - 6)) + far * (far * (8 * a * a * far - 6 - 4 * total) - 1)


@built_in(
    "henze-meintanis",
    "Henze & Meintanis 2002",
    rejects="omnibus",
    degree=2,
    domain=positive_a,
    pairs=_henze_meintanis,
)
def henze_meintanis(y: Array, device: Device, a: float = 1.0) -> Array:
    """A distance based on the characteristic function."""
    return a * symmetric_sum(device, y, _henze_meintanis, a) / (2 * y.shape[-1])


def _henze_meintanis_2(left: Array, right: Array, xp: Any, a: float) -> Array:
    total, rate = left + right, 1 / (4 * a)
    near, far = (left - right) ** 2 * rate, total**2 * rate
    terms = (a + 0.5 - near) * xp.exp(-near) + (0.5 - a - far - total) * xp.exp(-far)
    return math.sqrt(math.pi / a) * rate * terms


@built_in(
    "henze-meintanis-2",
    "Henze & Meintanis 2002",
    rejects="omnibus",
    degree=2,
    domain=positive_a,
    pairs=_henze_meintanis_2,
    is_sum_of_pairs=True,
)
def henze_meintanis_2(y: Array, device: Device, a: float = 0.5) -> Array:
    """A distance based on the characteristic function, with a normal weight."""
    return symmetric_sum(device, y, _henze_meintanis_2, a) / y.shape[-1]


def _meintanis_cf_kernel(x: Array, y: Array, a: float = 2.5) -> Array:
    """A kernel with the same limit as `meintanis-cf`.

    To first order, the statistic integrates the square of the mean of `influence`.
    """

    def influence(lifetime: Array, t: float) -> Array:
        return ((1 - t * t) * np.cos(t * lifetime) + 2 * t * np.sin(t * lifetime)) / (1 + t * t)

    nodes = np.linspace(0, math.sqrt(16 / a), 200)[1:]
    return sum(influence(x, t) * math.exp(-a * t * t) * influence(y, t) for t in nodes)


@built_in(
    "meintanis-cf",
    "Henze & Meintanis 2005",
    rejects="omnibus",
    degree=2,
    kernel=_meintanis_cf_kernel,
    domain=lambda a: None if 0.1 <= a <= 100 else "a must lie between 0.1 and 100",
)
def meintanis_cf(y: Array, device: Device, a: float = 2.5) -> Array:
    """Whether the characteristic function's squared modulus equals its real part."""
    xp, n = device.xp, y.shape[-1]
    # No frequency exceeds 2n, so with this step the trapezoid rule errs by about e^-30.
    step = 2 * math.pi / (2 * n + math.sqrt(120 * a))
    t = step * np.arange(1, math.sqrt(30 / a) / step + 1)

    def integrand(x: Array, at: Array) -> Array:
        real, imaginary = xp.mean(xp.cos(x * at), axis=-1), xp.mean(xp.sin(x * at), axis=-1)
        return (real * (real - 1) + imaginary * imaginary) ** 2

    return integrate(device, y, t, 2 * n * step * np.exp(-a * t * t), integrand)
