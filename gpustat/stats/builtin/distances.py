"""Tests of the distance from the sample's distribution, or mean residual life, to the exponential's."""

import math

from gpustat.arrays import Array, Device
from gpustat.stats.builtin.common import built_in, positive_a, ranks, spacings
from gpustat.stats.moments import kaplan_meier


@built_in("ks", "Lilliefors 1969", rejects="omnibus")
def ks(y: Array, device: Device, events: Array | None = None) -> Array:
    """Kolmogorov-Smirnov with the mean estimated."""
    i, n = ranks(device, y)
    xp = device.xp
    if events is not None:  # from the Kaplan-Meier curve, up to the largest time
        before, drop = kaplan_meier(device, events)
        return xp.max(xp.abs(xp.exp(-y) - before + drop / 2) + drop / 2, axis=-1)
    return xp.max(xp.abs(xp.expm1(-y) + (i - 0.5) / n), axis=-1) + 0.5 / n


@built_in("cvm", "Cramér 1928, von Mises 1931; Stephens 1974", rejects="omnibus")
def cvm(y: Array, device: Device, events: Array | None = None) -> Array:
    """Cramér-von Mises with the mean estimated."""
    i, n = ranks(device, y)
    if events is not None:  # from the Kaplan-Meier curve, which is not known past a censored last time
        before, _ = kaplan_meier(device, events)
        fitted = device.xp.exp(-y)
        pieces = (device.shifted(fitted, 1.0) - before) ** 3 - (fitted - before) ** 3
        return n / 3 * (device.row_sums(pieces) + events[:, -1] * fitted[:, -1] ** 3)
    return 1 / (12 * n) + device.row_sums((device.xp.expm1(-y) + (i - 0.5) / n) ** 2)


@built_in("ad", "Anderson & Darling 1954; Stephens 1974", rejects="omnibus", takes_logs=True)
def ad(y: Array, device: Device) -> Array:
    """Anderson-Darling with the mean estimated."""
    i, n = ranks(device, y)
    xp = device.xp
    return -n - device.row_sums((2 * i - 1) * xp.log(-xp.expm1(-y)) - (2 * (n - i) + 1) * y) / n


@built_in("frosini", "Frosini 1987", rejects="omnibus")
def frosini(y: Array, device: Device) -> Array:
    """The absolute distance between distribution functions."""
    i, n = ranks(device, y)
    return device.row_sums(device.xp.abs(device.xp.exp(-y) - (1 - (i - 0.5) / n))) / math.sqrt(n)


@built_in("kimber-michael", "Kimber 1985", rejects="omnibus")
def kimber_michael(y: Array, device: Device) -> Array:
    """The largest distance on the stabilised probability plot."""
    i, n = ranks(device, y)
    xp = device.xp
    # The sine of a difference of two angles rises with it, so only the largest needs its arcsine.
    share = (i - 0.5) / n
    sines = xp.sqrt(-xp.expm1(-y) * (1 - share)) - xp.exp(-0.5 * y) * xp.sqrt(share)
    return 2 / math.pi * xp.asin(xp.max(xp.abs(sines), axis=-1))


@built_in("mrl-cvm", "Baringhaus & Henze 2000", rejects="omnibus")
def mrl_cvm(y: Array, device: Device) -> Array:
    """A Cramér-von Mises distance based on the mean residual life."""
    i, n = ranks(device, y)
    e, as_lesser = device.xp.exp(-y), 2 * (n - i) + 1  # y_i is the lesser in this many of the n^2 pairs
    up_to = 2 * device.xp.cumulative_sum(y, axis=-1) - y
    return 2 * n + device.row_sums(e * (2 * (2 * i - 1) - as_lesser * (3 + 2 * y) - 2 * up_to)) / n


@built_in("mrl-ks", "Baringhaus & Henze 2000", rejects="omnibus")
def mrl_ks(y: Array, device: Device) -> Array:
    """A Kolmogorov-Smirnov distance based on the mean residual life."""
    i, n = ranks(device, y)
    xp = device.xp
    shares = xp.cumulative_sum(spacings(device, y), axis=-1)
    return (xp.max(xp.abs(shares - (i - 0.5)), axis=-1) + 0.5) / math.sqrt(n)


@built_in("klar", "Klar 2001", rejects="omnibus", domain=positive_a)
def klar(y: Array, device: Device, a: float = 5.0) -> Array:
    """A weighted distance between integrated survival functions."""
    i, n = ranks(device, y)
    xp = device.xp
    beyond = n - xp.cumulative_sum(y, axis=-1) - (n - i) * y  # the sum of y_j - y_i over j > i
    terms = xp.exp(-a * y) * (
        (a * beyond - (2 * (n - i) + 1)) * (2 / n) - xp.exp(-y) * (2 * a**3 / (1 + a) ** 2)
    )
    return 2 * (3 * a + 2) * n / ((2 + a) * (1 + a) ** 2) + device.row_sums(terms)
