"""Score and likelihood-ratio tests against a family that contains the exponential."""

import math

from gpustat.arrays import Array, Device
from gpustat.stats.builtin.common import built_in


@built_in("cox-oakes", "Cox & Oakes 1984", takes_logs=True)
def cox_oakes(y: Array, device: Device) -> Array:
    """The score test against Weibull lifetimes."""
    return y.shape[-1] + device.row_sums((1 - y) * device.xp.log(y))


@built_in("moran", "Moran 1951", takes_logs=True)
def moran(y: Array, device: Device) -> Array:
    """The score test against gamma lifetimes."""
    return 0.5772156649015329 + device.row_sums(device.xp.log(y)) / y.shape[-1]


@built_in("weibull-lr", "The likelihood ratio against Weibull lifetimes", rejects="omnibus", takes_logs=True)
def weibull_lr(y: Array, device: Device) -> Array:
    """Twice the gain in log likelihood from fitting a Weibull shape."""
    xp, n = device.xp, y.shape[-1]
    logs = xp.log(y / y[:, -1:])  # at most 0, so that no power overflows
    depth = -device.row_sums(logs) / n
    shape = 1.28 / xp.sqrt(device.row_sums((logs + depth[:, None]) ** 2) / n)
    shape = xp.minimum(shape, (1 + math.log(n)) / depth)  # the root is below this
    for _ in range(6):  # Newton's method in 1 / shape; the likelihood is flat at its peak, so this is ample
        powers = xp.exp(logs * shape[:, None])
        total = device.row_sums(powers)
        mean, square = device.row_sums(powers, logs) / total, device.row_sums(powers, logs, logs) / total
        curvature = (square - mean * mean) * shape * shape
        shape = (1 + curvature) / (mean + depth + curvature / shape)
    total = device.row_sums(xp.exp(logs * shape[:, None]))
    return 2 * n * (xp.log(shape * n / (total * y[:, -1])) - (shape - 1) * depth)
