"""Tests of how unequal the lifetimes are. Ageing makes them more alike."""

import math

from gpustat.arrays import Array, Device
from gpustat.stats.builtin.common import built_in, floored, ranks


@built_in("gini", "Gail & Gastwirth 1978", rejects="lower")
def gini(y: Array, device: Device) -> Array:
    """Gini's index."""
    i, n = ranks(device, y)
    return device.row_sums((2 * i - n - 1) * y) / (n * (n - 1))


@built_in("greenwood", "Greenwood 1946", rejects="lower")
def greenwood(y: Array, device: Device) -> Array:
    """The sum of squared shares of the total time."""
    return device.row_sums(y * y) / y.shape[-1] ** 2


@built_in(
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


@built_in(
    "lorenz", "Gail & Gastwirth 1978", domain=lambda p: None if 0 < p < 1 else "p must lie between 0 and 1"
)
def lorenz(y: Array, device: Device, p: float = 0.5) -> Array:
    """The Lorenz curve at p."""
    i, n = ranks(device, y)
    return device.row_sums(y * device.xp.astype(i <= n * p + 1e-9, device.xp.float64)) / n


@built_in(
    "pietra", "Pietra's index; Gail & Gastwirth 1978", rejects="lower", kernel=lambda x, y: abs(x - 1) / 2
)
def pietra(y: Array, device: Device) -> Array:
    """Half the mean absolute deviation."""
    return device.row_sums(device.xp.abs(y - 1)) / (2 * y.shape[-1])


@built_in("shapiro-wilk", "Shapiro & Wilk 1972", min_n=3)
def shapiro_wilk(y: Array, device: Device) -> Array:
    """The squared distance from the least time to the mean, over the variance; also free of location."""
    n = y.shape[-1]
    return n / (n - 1) * (1 - y[:, 0]) ** 2 / device.row_sums((y - 1) ** 2)


@built_in("jackson", "Jackson 1967", rejects="lower")
def jackson(y: Array, device: Device) -> Array:
    """The product of the order statistics with their null means."""
    i, n = ranks(device, y)
    return device.row_sums(device.xp.cumulative_sum(1 / (n - i + 1)) * y) / n


@built_in("wong-wong", "Wong & Wong 1979", rejects="lower", takes_logs=True)
def wong_wong(y: Array, device: Device) -> Array:
    """The largest time over the least."""
    return y[:, -1] / floored(device, y[:, 0])
