"""Tests on the gaps between ordered lifetimes. Once normalised, those are independent exponentials."""

import math

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Array, Device
from gpustat.stats.builtin.common import built_in, floored, spacings
from gpustat.stats.declare import SpacingsLimit
from gpustat.stats.pairs import count_descents


# Spacing j adds n (1 - 2u) F(D_j) to first order, for u = j/n; F(D) has variance 1/12 and slope 1/4 in ln D.
@built_in(
    "proschan-pyke",
    "Proschan & Pyke 1967",
    ties="distort",
    limit=lambda: SpacingsLimit(1.5, 1 / 6, lambda n: n * (n - 1) / 4, lambda u: (1 - 2 * u) / 4),
)
def proschan_pyke(y: Array, device: Device) -> Array:
    """Increasing failure rate: descents among the normalised spacings."""
    # A spacing is a difference, so its rounding error follows the largest time, not its own size.
    return count_descents(device, spacings(device, y), TIE_TOLERANCE * y[:, -1:])


@built_in("gnedenko", "Gnedenko, Belyayev & Solovyev 1969")
def gnedenko(y: Array, device: Device) -> Array:
    """The mean of the early normalised spacings over that of the late ones."""
    d, n = spacings(device, y), y.shape[-1]
    late = floored(device, device.row_sums(d[:, n // 2 :]))
    return device.row_sums(d[:, : n // 2]) / late * ((n - n // 2) / (n // 2))


@built_in("harris", "Harris 1976", rejects="two-sided", min_n=4)
def harris(y: Array, device: Device) -> Array:
    """The mean of the outer normalised spacings over that of the inner ones; large for a humped hazard."""
    d, n = spacings(device, y), y.shape[-1]
    r = n // 4
    outer = device.row_sums(d[:, :r]) + device.row_sums(d[:, n - r :])
    return outer / floored(device, device.row_sums(d[:, r : n - r])) * ((n - 2 * r) / (2 * r))


# -ln D has the mean of Euler's constant, and variance pi^2/6 - 1 beyond what D itself explains.
@built_in(
    "epstein",
    "Epstein 1960",
    rejects="omnibus",
    takes_logs=True,
    ties="infinite",
    limit=lambda: SpacingsLimit(
        0.5, 12 / 7 * math.sqrt(math.pi**2 / 6 - 1), lambda n: 12 / 7 * np.euler_gamma * n
    ),
)
def epstein(y: Array, device: Device) -> Array:
    """Bartlett's test on the normalised spacings."""
    n = y.shape[-1]
    return -2 * device.row_sums(device.xp.log(floored(device, spacings(device, y)))) / (1 + (n + 1) / (6 * n))


# D^2 has mean 2, and variance 4 beyond what D itself explains.
@built_in(
    "patwardhan",
    "Patwardhan 1988",
    rejects="omnibus",
    ties="distort",
    limit=lambda: SpacingsLimit(0.5, 2.0, lambda n: 2.0 * n),
)
def patwardhan(y: Array, device: Device) -> Array:
    """The sum of the squared normalised spacings."""
    n = y.shape[-1]
    return (n + 1) / n * device.row_sums(spacings(device, y) ** 2)


def _entropy_limit(m: float) -> SpacingsLimit:
    """The normal limit of `entropy`.

    It follows from that of the logarithms of overlapping sums of spacings (Cressie 1976).
    """
    from scipy.special import digamma, polygamma

    k = 2 * m
    centre = math.exp(1 + digamma(k)) / k
    variance = (2 * k * k - 2 * k + 1) * polygamma(1, k) - 2 * k + 1
    return SpacingsLimit(-0.5, centre * math.sqrt(variance), lambda n: centre)


@built_in(
    "entropy",
    "Ebrahimi, Habibullah & Soofi 1992; Grzegorzewski & Wieczorkowski 1999",
    rejects="omnibus-lower",
    ties="distort",
    limit=_entropy_limit,
    domain=lambda m: None if m >= 1 and m % 1 == 0 else "m must be a whole number, 1 or more",
)
def entropy(y: Array, device: Device, m: int = 4) -> Array:
    """The exponential of Vasicek's estimate of the entropy, from windows of 2m spacings."""
    xp, n = device.xp, y.shape[-1]
    above, below = (device.upload(np.clip(np.arange(n) + shift, 0, n - 1)) for shift in (m, -m))
    windows = floored(device, xp.take(y, above, axis=1) - xp.take(y, below, axis=1))
    return n / (2 * m) * xp.exp(device.row_sums(xp.log(windows)) / n)
