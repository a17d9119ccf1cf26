"""Nineteen classical tests. Each receives rows y that are sorted and have mean 1.

A counting statistic counts a > b only if a exceeds b by more than TIE_TOLERANCE, so ties count
for nothing, in any unit of time.
"""

import math
from collections.abc import Callable
from typing import Any

from gpustat.arrays import TIE_TOLERANCE, Array, Device
from gpustat.stats.declare import Function, SortedTest, SpacingsLimit, declarer
from gpustat.stats.moments import kaplan_meier
from gpustat.stats.pairs import count_above_pairs, count_descents, counts_above, symmetric_sum

CLASSICAL_TESTS: list[SortedTest] = []


def classical(
    name: str, origin: str, group: list[SortedTest] = CLASSICAL_TESTS, **options: Any
) -> Callable[[Function], SortedTest]:
    def register(function: Function) -> SortedTest:
        group.append(declarer(SortedTest, name, origin=origin, built_in=True, **options)(function))
        return group[-1]

    return register


def positive_a(a: float) -> str | None:
    return None if 1e-3 <= a <= 100 else "a must lie between 0.001 and 100"


def ranks(device: Device, y: Array) -> tuple[Array, float]:
    """i = 1 .. n, and n."""
    return device.arange(1, y.shape[-1] + 1, real=True), float(y.shape[-1])


def spacings(device: Device, y: Array) -> Array:
    """The normalised spacings D_i = (n - i + 1)(y_i - y_(i-1))."""
    i, n = ranks(device, y)
    return (n - i + 1) * (y - device.shifted(y, 0.0))


@classical(
    "hp-nbu",
    "Hollander & Proschan 1972",
    rejects="lower",
    min_n=3,
    degree=2,
    kernel=lambda x, y, z: x > y + z,
)
def hp_nbu(y: Array, device: Device) -> Array:
    """New better than used: how often one lifetime outlasts two others together."""
    n = y.shape[-1]
    triples = count_above_pairs(device, y * (1 - TIE_TOLERANCE), y, lambda left, right: left + right)
    return triples / (n * (n - 1) * (n - 2) / 2)


@classical("hp-dmrl", "Hollander & Proschan 1975", min_n=3)
def hp_dmrl(y: Array, device: Device) -> Array:
    """Decreasing mean residual life."""
    i, n = ranks(device, y)
    weights = 4 * i**3 / 3 - 4 * n * i**2 + 3 * n**2 * i - n**3 / 2 + n**2 / 2 - i**2 / 2 + i / 6
    return device.row_sums(weights * y) / n**4


@classical("hp-nbue", "Hollander & Proschan 1975")
def hp_nbue(y: Array, device: Device) -> Array:
    """New better than used in expectation; the same test as gini."""
    i, n = ranks(device, y)
    return device.row_sums((1.5 * n - 2 * i + 0.5) * y) / n**2


# Spacing j adds n (1 - 2u) F(D_j) to first order, for u = j/n; F(D) has variance 1/12 and slope 1/4 in ln D.
@classical(
    "proschan-pyke",
    "Proschan & Pyke 1967",
    ties="distort",
    limit=SpacingsLimit(rate=1.5, sigma0=1 / 6, response=lambda u: (1 - 2 * u) / 4),
)
def proschan_pyke(y: Array, device: Device) -> Array:
    """Increasing failure rate: descents among the normalised spacings."""
    # A spacing is a difference, so its rounding error follows the largest time, not its own size.
    return count_descents(device, spacings(device, y), TIE_TOLERANCE * y[:, -1:])


@classical(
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


@classical("klefsjo-ifr", "Klefsjö 1983")
def klefsjo_ifr(y: Array, device: Device) -> Array:
    """Increasing failure rate, from the total time on test."""
    i, n = ranks(device, y)
    weights = (n + 1) * i * (n + 1 - i) * (n + 1 - 2 * i) / 6
    return math.sqrt(7560 / n**7) * device.row_sums(weights * spacings(device, y)) / n


@classical("klefsjo-ifra", "Klefsjö 1983")
def klefsjo_ifra(y: Array, device: Device) -> Array:
    """Increasing failure rate average, from the total time on test."""
    i, n = ranks(device, y)
    weights = (2 * i**3 - 3 * i**2 + i * (1 - 3 * n - 3 * n**2) + 2 * n + 3 * n**2 + n**3) / 6
    return math.sqrt(210 / n**5) * device.row_sums(weights * spacings(device, y)) / n


@classical("kochar", "Kochar 1985")
def kochar(y: Array, device: Device) -> Array:
    """Increasing failure rate average: a linear function of the order statistics."""
    i, n = ranks(device, y)
    rest = 1 - i / (n + 1)
    return math.sqrt(108 * n / 17) * device.row_sums((2 * rest * (1 - device.xp.log(rest)) - 1) * y) / n


@classical("gini", "Gail & Gastwirth 1978", rejects="lower")
def gini(y: Array, device: Device) -> Array:
    """Gini's index."""
    i, n = ranks(device, y)
    return device.row_sums((2 * i - n - 1) * y) / (n * (n - 1))


@classical("cox-oakes", "Cox & Oakes 1984", takes_logs=True)
def cox_oakes(y: Array, device: Device) -> Array:
    """The score test against Weibull lifetimes."""
    return y.shape[-1] + device.row_sums((1 - y) * device.xp.log(y))


@classical("epps-pulley", "Epps & Pulley 1986", rejects="lower")
def epps_pulley(y: Array, device: Device) -> Array:
    """The Laplace transform at 1."""
    n = y.shape[-1]
    return math.sqrt(48 * n) * (device.row_sums(device.xp.exp(-y)) / n - 0.5)


@classical("moran", "Moran 1951", takes_logs=True)
def moran(y: Array, device: Device) -> Array:
    """The score test against gamma lifetimes."""
    return 0.5772156649015329 + device.row_sums(device.xp.log(y)) / y.shape[-1]


@classical("greenwood", "Greenwood 1946", rejects="lower")
def greenwood(y: Array, device: Device) -> Array:
    """The sum of squared shares of the total time."""
    return device.row_sums(y * y) / y.shape[-1] ** 2


@classical(
    "atkinson",
    "Mimoto & Zitikis 2008",
    rejects="omnibus",
    domain=lambda p: (
        None
        if -1 < p <= 10 and min(abs(p), abs(p - 1)) >= 1e-4
        else "p must lie in (-1, 10], away from 0 and 1"
    ),
)
def atkinson(y: Array, device: Device, p: float = 0.5) -> Array:
    """Atkinson's inequality index."""
    n = y.shape[-1]
    return math.sqrt(n) * device.xp.abs((device.row_sums(y**p) / n) ** (1 / p) - math.gamma(1 + p) ** (1 / p))


@classical("baringhaus-henze", "Baringhaus & Henze 1991", rejects="omnibus", degree=2, domain=positive_a)
def baringhaus_henze(y: Array, device: Device, a: float = 1.0) -> Array:
    """A distance based on the Laplace transform."""

    def kernel(left: Array, right: Array) -> Array:
        total, product = left + right, left * right
        inverse = 1 / (total + a)
        return inverse * (1 - total + product + inverse * (2 * product * (1 + inverse) - total))

    return symmetric_sum(device, y, kernel) / y.shape[-1]


@classical("henze-meintanis", "Henze & Meintanis 2002", rejects="omnibus", degree=2, domain=positive_a)
def henze_meintanis(y: Array, device: Device, a: float = 1.0) -> Array:
    """A distance based on the characteristic function."""

    def kernel(left: Array, right: Array) -> Array:
        total = left + right
        near, far = 1 / (a * a + (left - right) ** 2), 1 / (a * a + total**2)
        # With q = 1 / (a^2 + d^2), the term (2a^2 - 6d^2) q^3 is (8a^2 q - 6) q^2.
        return near * (1 + near * (8 * a * a * near - 6)) + far * (
            far * (8 * a * a * far - 6 - 4 * total) - 1
        )

    return a * symmetric_sum(device, y, kernel) / (2 * y.shape[-1])


@classical("ks", "Lilliefors 1969", rejects="omnibus")
def ks(y: Array, device: Device, events: Array | None = None) -> Array:
    """Kolmogorov-Smirnov with the mean estimated."""
    i, n = ranks(device, y)
    xp = device.xp
    if events is not None:  # from the Kaplan-Meier curve, up to the largest time
        before, drop = kaplan_meier(device, events)
        return xp.max(xp.abs(xp.exp(-y) - before + drop / 2) + drop / 2, axis=-1)
    return xp.max(xp.abs(xp.expm1(-y) + (i - 0.5) / n), axis=-1) + 0.5 / n


@classical("cvm", "Cramér 1928, von Mises 1931; Stephens 1974", rejects="omnibus")
def cvm(y: Array, device: Device, events: Array | None = None) -> Array:
    """Cramér-von Mises with the mean estimated."""
    i, n = ranks(device, y)
    if events is not None:  # from the Kaplan-Meier curve, which is not known past a censored last time
        before, _ = kaplan_meier(device, events)
        fitted = device.xp.exp(-y)
        pieces = (device.shifted(fitted, 1.0) - before) ** 3 - (fitted - before) ** 3
        return n / 3 * (device.row_sums(pieces) + events[:, -1] * fitted[:, -1] ** 3)
    return 1 / (12 * n) + device.row_sums((device.xp.expm1(-y) + (i - 0.5) / n) ** 2)


@classical("ad", "Anderson & Darling 1954; Stephens 1974", rejects="omnibus", takes_logs=True)
def ad(y: Array, device: Device) -> Array:
    """Anderson-Darling with the mean estimated."""
    i, n = ranks(device, y)
    xp = device.xp
    return -n - device.row_sums((2 * i - 1) * xp.log(-xp.expm1(-y)) - (2 * (n - i) + 1) * y) / n
