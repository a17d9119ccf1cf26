"""The rules of docs/methods.md for a statistic, each on a small example."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import gpustat
from gpustat.stats.registry import resolve_test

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

    at_one = late @ np.exp(-times)
    delta = (s**2 - s) * (at_one + mean) * laplace + (s - s**2 - 1) * laplace + s * at_one + 1 - s
    assert gpustat.statistic("nbrul", times, events, form="published") == approx(delta / (16 / 5))


@pytest.mark.parametrize("last_failed", [0, 1])
def test_cramer_von_mises_from_the_kaplan_meier_curve(last_failed):
    """n times the integral of the squared gap from the fitted curve, as far as Kaplan-Meier's is known."""
    times, events = np.array([1.0, 2, 3, 4, 6]), [1, 0, 1, 1, last_failed]
    edges = [0, *times / (16 / sum(events)), np.inf]  # in units of the fitted mean, T/r
    levels = [1, 4 / 5, 4 / 5, 8 / 15, 4 / 15, 0][: 5 + last_failed]
    area = sum(
        integrate.quad(lambda y, level=level: (level - E**-y) ** 2 * E**-y, edges[k], edges[k + 1])[0]
        for k, level in enumerate(levels)
    )
    assert gpustat.statistic("cvm", times, events, method="km") == approx(5 * area)


def test_atkinsons_index():
    """Over their mean of 14/3, the times 1, 4 and 9 have a mean root whose square is 6/7."""
    assert gpustat.statistic("atkinson", [1, 4, 9]) == approx(3**0.5 * abs(6 / 7 - math.pi / 4))


@pytest.mark.parametrize("name", ["ahsanullah", "rossberg"])
def test_a_characterisations_kernel_has_mean_0_at_the_exponential(name):
    kernel = resolve_test(name).kernel
    assert integrate.quad(lambda x: kernel(x, 1.0) * E**-x, 0, np.inf)[0] == approx(0, abs=1e-9)
