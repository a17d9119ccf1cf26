"""Twenty-one more tests from the literature, with the conventions of classical.py."""

import math
from functools import partial

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Array, Device
from gpustat.stats.classical import classical, positive_a, ranks, spacings
from gpustat.stats.declare import SortedTest
from gpustat.stats.pairs import count_above_pairs, counts_above, integrate, symmetric_sum

RIVAL_TESTS: list[SortedTest] = []
rival = partial(classical, group=RIVAL_TESTS)

# Rounding can tie two simulated lifetimes. With this for their spacing, its logarithm stays finite.
SMALLEST_SPACING = 1e-300


def floored(device: Device, x: Array) -> Array:
    return device.xp.where(x > SMALLEST_SPACING, x, SMALLEST_SPACING)


@rival("mrl-cvm", "Baringhaus & Henze 2000", rejects="omnibus")
def mrl_cvm(y: Array, device: Device) -> Array:
    """A Cramér-von Mises distance based on the mean residual life."""
    i, n = ranks(device, y)
    e, as_lesser = device.xp.exp(-y), 2 * (n - i) + 1  # y_i is the lesser in this many of the n^2 pairs
    up_to = 2 * device.xp.cumulative_sum(y, axis=-1) - y
    return 2 * n + device.row_sums(e * (2 * (2 * i - 1) - as_lesser * (3 + 2 * y) - 2 * up_to)) / n


@rival("mrl-ks", "Baringhaus & Henze 2000", rejects="omnibus")
def mrl_ks(y: Array, device: Device) -> Array:
    """A Kolmogorov-Smirnov distance based on the mean residual life."""
    i, n = ranks(device, y)
    xp = device.xp
    shares = xp.cumulative_sum(spacings(device, y), axis=-1)
    return (xp.max(xp.abs(shares - (i - 0.5)), axis=-1) + 0.5) / math.sqrt(n)


@rival("klar", "Klar 2001", rejects="omnibus", domain=positive_a)
def klar(y: Array, device: Device, a: float = 5.0) -> Array:
    """A weighted distance between integrated survival functions."""
    i, n = ranks(device, y)
    xp = device.xp
    beyond = n - xp.cumulative_sum(y, axis=-1) - (n - i) * y  # the sum of y_j - y_i over j > i
    terms = xp.exp(-a * y) * (
        (a * beyond - (2 * (n - i) + 1)) * (2 / n) - xp.exp(-y) * (2 * a**3 / (1 + a) ** 2)
    )
    return 2 * (3 * a + 2) * n / ((2 + a) * (1 + a) ** 2) + device.row_sums(terms)


@rival("henze", "Henze 1993", rejects="omnibus", degree=2, domain=positive_a)
def henze(y: Array, device: Device, a: float = 1.0) -> Array:
    """A weighted distance between Laplace transforms."""
    n = y.shape[-1]
    # e^z E1(z) is the integral of e^-s / (z + s). In u, the trapezoid rule gives it to about 12 digits.
    step = 0.2 if a >= 1 else 0.1
    u = np.arange(-3.6, 3.7, step)
    s = np.exp(u - np.exp(-u))
    weights = step * (1 + np.exp(-u)) * s * np.exp(-s)
    cross = integrate(device, y, s + a, weights, lambda x, t: device.xp.sum(1 / (x + t), axis=-1))
    own = symmetric_sum(device, y, lambda left, right: 1 / (left + right + a))
    return own / n - 2 * cross + n * (1 - a * float(np.sum(weights / (s + a))))


@rival("gnedenko", "Gnedenko, Belyayev & Solovyev 1969")
def gnedenko(y: Array, device: Device) -> Array:
    """The mean of the early normalised spacings over that of the late ones."""
    d, n = spacings(device, y), y.shape[-1]
    late = floored(device, device.row_sums(d[:, n // 2 :]))
    return device.row_sums(d[:, : n // 2]) / late * ((n - n // 2) / (n // 2))


@rival("harris", "Harris 1976", rejects="two-sided", min_n=4)
def harris(y: Array, device: Device) -> Array:
    """The mean of the outer normalised spacings over that of the inner ones; large for a humped hazard."""
    d, n = spacings(device, y), y.shape[-1]
    r = n // 4
    outer = device.row_sums(d[:, :r]) + device.row_sums(d[:, n - r :])
    return outer / floored(device, device.row_sums(d[:, r : n - r])) * ((n - 2 * r) / (2 * r))


@rival("shapiro-wilk", "Shapiro & Wilk 1972", min_n=3)
def shapiro_wilk(y: Array, device: Device) -> Array:
    """The squared distance from the least time to the mean, over the variance; also free of location."""
    n = y.shape[-1]
    return n / (n - 1) * (1 - y[:, 0]) ** 2 / device.row_sums((y - 1) ** 2)


@rival(
    "entropy",
    "Ebrahimi, Habibullah & Soofi 1992; Grzegorzewski & Wieczorkowski 1999",
    rejects="omnibus-lower",
    ties="distort",
    domain=lambda m: None if m >= 1 and m % 1 == 0 else "m must be a whole number, 1 or more",
)
def entropy(y: Array, device: Device, m: int = 4) -> Array:
    """The exponential of Vasicek's estimate of the entropy, from windows of 2m spacings."""
    xp, n = device.xp, y.shape[-1]
    above, below = (device.upload(np.clip(np.arange(n) + shift, 0, n - 1)) for shift in (m, -m))
    windows = floored(device, xp.take(y, above, axis=1) - xp.take(y, below, axis=1))
    return n / (2 * m) * xp.exp(device.row_sums(xp.log(windows)) / n)


@rival("weibull-lr", "The likelihood ratio against Weibull lifetimes", rejects="omnibus", takes_logs=True)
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


@rival(
    "ahsanullah",
    "Volkova & Nikitin 2013",
    degree=2,
    kernel=lambda x, y, z: 1.0 * (abs(x - y) < z) - (2 * np.minimum(x, y) < z),
)
def ahsanullah(y: Array, device: Device) -> Array:
    """Compares the laws of |X - Y| and 2 min(X, Y), which are equal for exponential lifetimes."""
    i, n = ranks(device, y)
    lowered = y * (1 - TIE_TOLERANCE)
    apart = count_above_pairs(device, lowered, y, lambda left, right: right * (1 + TIE_TOLERANCE) - left)
    own = device.row_sums(device.xp.astype(y > 0, device.xp.float64))
    doubled = device.row_sums(counts_above(device, lowered, 2 * y) * (2 * (n - i) + 1))
    return (2 * apart + n * own - doubled) / n**3


@rival("rossberg", "Volkova 2010", min_n=3, degree=2, kernel=lambda x, y: (3 * x - 0.5) * np.exp(-2 * x))
def rossberg(y: Array, device: Device) -> Array:
    """Compares the law of the median less the least of three with that of the least of two."""
    i, n = ranks(device, y)
    lowered = y * (1 - TIE_TOLERANCE)
    gaps = count_above_pairs(
        device, lowered, y, lambda left, right: right * (1 + TIE_TOLERANCE) - left, n - i
    )
    least = device.row_sums(counts_above(device, lowered, y) * (n - i))
    return (gaps * 3 / (n - 2) - least) * 2 / (n * n * (n - 1))


@rival(
    "lorenz", "Gail & Gastwirth 1978", domain=lambda p: None if 0 < p < 1 else "p must lie between 0 and 1"
)
def lorenz(y: Array, device: Device, p: float = 0.5) -> Array:
    """The Lorenz curve at p."""
    i, n = ranks(device, y)
    return device.row_sums(y * device.xp.astype(i <= n * p + 1e-9, device.xp.float64)) / n


@rival("pietra", "Pietra's index; Gail & Gastwirth 1978", rejects="lower", kernel=lambda x, y: abs(x - 1) / 2)
def pietra(y: Array, device: Device) -> Array:
    """Half the mean absolute deviation."""
    return device.row_sums(device.xp.abs(y - 1)) / (2 * y.shape[-1])


@rival("jackson", "Jackson 1967", rejects="lower")
def jackson(y: Array, device: Device) -> Array:
    """The product of the order statistics with their null means."""
    i, n = ranks(device, y)
    return device.row_sums(device.xp.cumulative_sum(1 / (n - i + 1)) * y) / n


@rival("frosini", "Frosini 1987", rejects="omnibus")
def frosini(y: Array, device: Device) -> Array:
    """The absolute distance between distribution functions."""
    i, n = ranks(device, y)
    return device.row_sums(device.xp.abs(device.xp.exp(-y) - (1 - (i - 0.5) / n))) / math.sqrt(n)


@rival("kimber-michael", "Kimber 1985", rejects="omnibus")
def kimber_michael(y: Array, device: Device) -> Array:
    """The largest distance on the stabilised probability plot."""
    i, n = ranks(device, y)
    xp = device.xp
    # The sine of a difference of two angles rises with it, so only the largest needs its arcsine.
    share = (i - 0.5) / n
    sines = xp.sqrt(-xp.expm1(-y) * (1 - share)) - xp.exp(-0.5 * y) * xp.sqrt(share)
    return 2 / math.pi * xp.asin(xp.max(xp.abs(sines), axis=-1))


@rival("epstein", "Epstein 1960", rejects="omnibus", takes_logs=True, ties="infinite")
def epstein(y: Array, device: Device) -> Array:
    """Bartlett's test on the normalised spacings."""
    n = y.shape[-1]
    return -2 * device.row_sums(device.xp.log(floored(device, spacings(device, y)))) / (1 + (n + 1) / (6 * n))


@rival("wong-wong", "Wong & Wong 1979", rejects="lower", takes_logs=True)
def wong_wong(y: Array, device: Device) -> Array:
    """The largest time over the least."""
    return y[:, -1] / floored(device, y[:, 0])


@rival("henze-meintanis-2", "Henze & Meintanis 2002", rejects="omnibus", degree=2, domain=positive_a)
def henze_meintanis_2(y: Array, device: Device, a: float = 0.5) -> Array:
    """A distance based on the characteristic function, with a normal weight."""
    xp, rate = device.xp, 1 / (4 * a)

    def kernel(left: Array, right: Array) -> Array:
        total = left + right
        near, far = (left - right) ** 2 * rate, total**2 * rate
        return (a + 0.5 - near) * xp.exp(-near) + (0.5 - a - far - total) * xp.exp(-far)

    return math.sqrt(math.pi / a) / (4 * a * y.shape[-1]) * symmetric_sum(device, y, kernel)


@rival(
    "meintanis-cf",
    "Henze & Meintanis 2005",
    rejects="omnibus",
    degree=2,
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


@rival("patwardhan", "Patwardhan 1988", rejects="omnibus", ties="distort")
def patwardhan(y: Array, device: Device) -> Array:
    """The sum of the squared normalised spacings."""
    n = y.shape[-1]
    return (n + 1) / n * device.row_sums(spacings(device, y) ** 2)
