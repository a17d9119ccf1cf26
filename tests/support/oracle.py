"""The statistics by their definitions: literal sums, and nothing from the package."""

import itertools
import math

import numpy as np


def kernel(test, x, y, s=None, lam=0.1):
    """The two-point kernel whose expectation is the test's delta, and the power of the mean."""
    e = math.exp
    if test == "rnbu-mgf":
        s = s or 1
        cross = (1 - e(-s * x)) * (1 - e(lam * y)) / (s * lam) ** 2
        return cross + x * (e(lam * y) - e(-s * y)) / (s * lam * (s + lam)), 1
    if test == "rnbul":
        s = s or 2
        return (x * x / (2 * s**2) + x / s**3) * (e(-s * y) - 1) + x * y / s**2, 2
    if test == "nrbu":
        return x * y * e(-y) - e(-x - y), 0
    s = s or 0.99
    if test == "odl":
        return (x / s**2 + 1 / s**3) * e(-s * y) + x * y / s - x * x / (2 * s) - 1 / s**3, 2
    return (s * s - s) * (e(-x) + x) * e(-s * y) + (s - s * s - 1) * e(-s * x) + s * e(-x) - s + 1, 1


def complete(test, x, form="invariant", estimator="v", **parameters):
    x = np.asarray(x) / (np.mean(x) if form == "invariant" else 1)
    n = len(x)
    pairs = [(i, j) for i in range(n) for j in range(n) if i != j or estimator != "u"]
    total = math.fsum(kernel(test, x[i], x[j], **parameters)[0] for i, j in pairs)
    return total / (n * n if estimator == "v" else n * (n - 1)) / np.mean(x) ** kernel(test, 1, 1)[1]


def weighted(test, times, masses):
    y = np.asarray(times) / np.dot(times, masses)
    points = list(zip(y, masses, strict=True))
    return math.fsum(p * q * kernel(test, a, b)[0] for a, p in points for b, q in points)


def ttt_sample(times, events):
    totals = [sum(min(t, failure) for t in times) for failure in sorted(np.asarray(times)[events])]
    gaps = np.diff([0, *totals])
    return np.cumsum([gap / (len(gaps) - j) for j, gap in enumerate(gaps)])


def hp_nbu(x):
    n = len(x)
    triples = sum(x[i] > x[j] + x[k] for j, k in itertools.combinations(range(n), 2) for i in range(n))
    return 2 * triples / (n * (n - 1) * (n - 2))


def proschan_pyke(x):
    spacings = np.diff([0, *sorted(x)]) * np.arange(len(x), 0, -1)
    return sum(a > b for a, b in itertools.combinations(spacings, 2))


def deshpande(x, b=0.44):
    return sum(p > b * q for p, q in itertools.permutations(x, 2)) / (len(x) * (len(x) - 1))


def gini(x):
    return sum(abs(p - q) for p in x for q in x) / np.mean(x) / (2 * len(x) * (len(x) - 1))


def baringhaus_henze(x, a=1):
    p, q = np.meshgrid(x / np.mean(x), x / np.mean(x))
    s = p + q + a
    return np.sum((1 - p) * (1 - q) / s - (p + q) / s**2 + 2 * p * q / s**2 + 2 * p * q / s**3) / len(x)


def henze_meintanis(x, a=1):
    y, z = np.meshgrid(x / np.mean(x), x / np.mean(x))
    d, p = y - z, y + z
    terms = 1 / (a * a + d * d) - 1 / (a * a + p * p) - 4 * p / (a * a + p * p) ** 2
    terms += (2 * a * a - 6 * d * d) / (a * a + d * d) ** 3 + (2 * a * a - 6 * p * p) / (a * a + p * p) ** 3
    return a * np.sum(terms) / (2 * len(x))
