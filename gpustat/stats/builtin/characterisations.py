"""Tests of an identity that holds only for exponential lifetimes."""

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Array, Device
from gpustat.stats.builtin.common import built_in, ranks
from gpustat.stats.pairs import count_above_pairs, counts_above


@built_in(
    "ahsanullah",
    "Volkova & Nikitin 2013",
    degree=2,
    # (|x - y| < z) - (2 min(x, y) < z), with two of the three integrated out.
    kernel=lambda x, y: (2 * x + 1) * np.exp(-x) - (2 + 4 * np.exp(-3 * x)) / 3,
)
def ahsanullah(y: Array, device: Device) -> Array:
    """Compares the distributions of |X - Y| and 2 min(X, Y), which are equal for exponential lifetimes."""
    i, n = ranks(device, y)
    lowered = y * (1 - TIE_TOLERANCE)
    apart = count_above_pairs(device, lowered, y, lambda left, right: right * (1 + TIE_TOLERANCE) - left)
    own = device.row_sums(device.xp.astype(y > 0, device.xp.float64))
    doubled = device.row_sums(counts_above(device, lowered, 2 * y) * (2 * (n - i) + 1))
    return (2 * apart + n * own - doubled) / n**3


@built_in(
    "rossberg", "Volkova 2010", min_n=3, degree=2, kernel=lambda x, y: (3 * x - 0.5) * np.exp(-2 * x) - 1 / 6
)
def rossberg(y: Array, device: Device) -> Array:
    """Compares the distribution of the median less the least of three with that of the least of two."""
    i, n = ranks(device, y)
    lowered = y * (1 - TIE_TOLERANCE)
    gaps = count_above_pairs(
        device, lowered, y, lambda left, right: right * (1 + TIE_TOLERANCE) - left, n - i
    )
    least = device.row_sums(counts_above(device, lowered, y) * (n - i))
    return (gaps * 3 / (n - 2) - least) * 2 / (n * n * (n - 1))
