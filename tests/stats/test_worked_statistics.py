"""The rules of docs/methods.md for a statistic, each on a small example."""

import math

import numpy as np
from pytest import approx

import gpustat

E = math.e


def nrbu(times, masses):
    return (masses @ times) * (masses @ (times * np.exp(-times))) - (masses @ np.exp(-times)) ** 2


# The five tests, and the two forms


def test_the_forms_and_the_estimators():
    times, equal = np.array([1.0, 2, 3]), np.full(3, 1 / 3)
    published = 2 * (1 / E + 2 / E**2 + 3 / E**3) / 3 - ((1 / E + 1 / E**2 + 1 / E**3) / 3) ** 2
    assert gpustat.statistic("nrbu", times, form="published") == approx(published)
    assert gpustat.statistic("nrbu", 60 * times) == approx(nrbu(times / 2, equal))
    assert gpustat.statistic("nrbu", times, form="published", estimator="v-n1") == approx(published * 9 / 6)
    distinct = [x * y * E**-y - E ** (-x - y) for x in times for y in times if x != y]
    assert gpustat.statistic("nrbu", times, form="published", estimator="u") == approx(sum(distinct) / 6)


def test_km_masses_and_efrons_rule():
    """A failure among 5, one among 3 with the survival 4/5, one among 2, and the rest on the last time."""
    times, events = np.array([1.0, 2, 3, 4, 6]), [1, 0, 1, 1, 0]
    masses = np.array([1 / 5, 0, 4 / 15, 4 / 15, 4 / 15])
    assert gpustat.statistic("nrbu", times, events, method="km") == approx(
        nrbu(times / (masses @ times), masses)
    )
    own = gpustat.moment_test(lambda m: m(2))
    assert gpustat.statistic(own, times, events, method="km", form="published") == approx(masses @ times**2)
    raw = gpustat.sorted_test(lambda x, events: x[:, -1] + events[:, 1])
    assert gpustat.statistic(raw, times, events) == approx(6 / (16 / 3))


def test_the_published_km_sums_have_their_masses_one_place_late():
    times, events = np.array([1.0, 2, 3, 4, 6]), [1, 0, 1, 1, 0]
    late, before = np.array([0, 1 / 5, 0, 4 / 15, 4 / 15]), np.array([1, 4 / 5, 4 / 5, 8 / 15, 4 / 15])
    gaps, s = np.array([1, 1, 1, 1, 2]), 0.99
    mean, square, laplace = before @ gaps, 2 * before @ (times * gaps), late @ np.exp(-s * times)
    delta = (mean / s**2 + 1 / s**3) * laplace + mean**2 / s - square / (2 * s) - 1 / s**3
    assert gpustat.statistic("odl", times, events, form="published") == approx(delta / (16 / 5) ** 2)
