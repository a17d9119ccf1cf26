"""Tests against one class of ageing distributions, such as increasing failure rate."""

import math

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Array, Device
from gpustat.stats.builtin.common import built_in, ranks, spacings
from gpustat.stats.pairs import count_above_pairs, counts_above


@built_in(
    "hp-nbu",
    "Hollander & Proschan 1972",
    rejects="lower",
    min_n=3,
    degree=2,
    kernel=lambda x, y: 0.5 - x * np.exp(-x),  # x > y + z, with two of the three integrated out
)
def hp_nbu(y: Array, device: Device) -> Array:
    """New better than used: how often one lifetime outlasts two others together."""
    n = y.shape[-1]
    triples = count_above_pairs(device, y * (1 - TIE_TOLERANCE), y, lambda left, right: left + right)
    return triples / (n * (n - 1) * (n - 2) / 2)


@built_in("hp-dmrl", "Hollander & Proschan 1975", min_n=3)
def hp_dmrl(y: Array, device: Device) -> Array:
    """Decreasing mean residual life."""
    i, n = ranks(device, y)
    weights = 4 * i**3 / 3 - 4 * n * i**2 + 3 * n**2 * i - n**3 / 2 + n**2 / 2 - i**2 / 2 + i / 6
    return device.row_sums(weights * y) / n**4


@built_in("hp-nbue", "Hollander & Proschan 1975")
def hp_nbue(y: Array, device: Device) -> Array:
    """New better than used in expectation; the same test as gini."""
    i, n = ranks(device, y)
    return device.row_sums((1.5 * n - 2 * i + 0.5) * y) / n**2


@built_in(
    "deshpande",
    "Deshpande 1983",
    kernel=lambda x, y, b=0.44: x > b * y,
    domain=lambda b: None if 0 < b < 1 else "b must lie strictly between 0 and 1",
)
def deshpande(y: Array, device: Device, b: float = 0.44) -> Array:
    """Increasing failure rate average: how often one lifetime exceeds b times another."""
    xp, n = device.xp, y.shape[-1]
    lowered = y * (1 - TIE_TOLERANCE)
    own = xp.astype(lowered > b * y, xp.float64)
    return device.row_sums(counts_above(device, lowered, b * y) - own) / (n * (n - 1))


@built_in("klefsjo-ifr", "Klefsjö 1983")
def klefsjo_ifr(y: Array, device: Device) -> Array:
    """Increasing failure rate, from the total time on test."""
    i, n = ranks(device, y)
    weights = (n + 1) * i * (n + 1 - i) * (n + 1 - 2 * i) / 6
    return math.sqrt(7560 / n**7) * device.row_sums(weights * spacings(device, y)) / n


@built_in("klefsjo-ifra", "Klefsjö 1983")
def klefsjo_ifra(y: Array, device: Device) -> Array:
    """Increasing failure rate average, from the total time on test."""
    i, n = ranks(device, y)
    weights = (2 * i**3 - 3 * i**2 + i * (1 - 3 * n - 3 * n**2) + 2 * n + 3 * n**2 + n**3) / 6
    return math.sqrt(210 / n**5) * device.row_sums(weights * spacings(device, y)) / n


@built_in("kochar", "Kochar 1985")
def kochar(y: Array, device: Device) -> Array:
    """Increasing failure rate average: a linear function of the order statistics."""
    i, n = ranks(device, y)
    rest = 1 - i / (n + 1)
    return math.sqrt(108 * n / 17) * device.row_sums((2 * rest * (1 - device.xp.log(rest)) - 1) * y) / n
