"""Efficiencies along a user's family, against closed forms: jumps, mixtures, and any unit of time."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import gpustat
from gpustat import GpustatError, efficiency

# Their influence functions, with x - 1 projected out, and the standard deviations of those.
DISPERSION = gpustat.moment_test(name="dispersion")(lambda m: 2 * m.mean**2 - m(2))
LESSER = gpustat.pairwise_test(name="lesser")(lambda x, y: np.minimum(x, y) - x / 2)
INFLUENCE = {
    "dispersion": (lambda x: 4 * x - x * x - 2, 2.0),
    "lesser": (lambda x: 1.5 - 2 * math.exp(-x) - x / 2, math.sqrt(1 / 12)),
}


def change_point(kind, at):
    def survival(x, theta=0.0):
        return np.exp(-x - theta * np.maximum(x - at, 0))

    def density(x, theta=0.0):
        return (1 + theta * (x > at)) * survival(x, theta)

    best = math.sqrt(math.exp(-at) - math.exp(-2 * at))
    return locals()[kind], lambda x: (x > at) * (1 - x + at), best


def mixture(kind, rate):
    def survival(x, theta=0.0):
        return (1 - theta) * np.exp(-x) + theta * np.exp(-rate * x)

    def density(x, theta=0.0):
        return (1 - theta) * np.exp(-x) + theta * rate * np.exp(-rate * x)

    best = math.sqrt(rate**2 / (2 * rate - 1) - 1 - (1 / rate - 1) ** 2) if rate > 0.5 else None
    return locals()[kind], lambda x: rate * math.exp((1 - rate) * x) - 1, best


def pae(test, score):
    influence, sigma0 = INFLUENCE[test]
    pieces = (0, 0.7), (0.7, 1), (1, 4), (4, 200)
    drifts = [integrate.quad(lambda x: influence(x) * score(x) * math.exp(-x), *ends)[0] for ends in pieces]
    return sum(drifts) / sigma0


@pytest.mark.parametrize("kind", ["density", "survival"])
@pytest.mark.parametrize(
    ("family", "value"),
    [
        (change_point, 0.7),
        (change_point, 1),
        (change_point, 4),
        (mixture, 0.55),
        (mixture, 0.6),
        (mixture, 3),
    ],
)
def test_a_row_has_the_digits_that_it_claims(family, value, kind):
    curve, score, best = family(kind, value)
    [row] = efficiency(DISPERSION, curve).rows
    assert row["digits"] == 6
    assert (row["pae"], row["best_pae"]) == approx((pae("dispersion", score), best), abs=1e-6)


@pytest.mark.long
def test_a_kernel_and_a_sorted_test_along_a_jump():
    (survival, score, _), (density, *_) = change_point("survival", 0.7), change_point("density", 0.7)
    # Gini's index is 1 less the mean of the lesser.
    assert efficiency([LESSER, "gini"], [survival, density]).pae == approx(pae("lesser", score), abs=5e-5)


@pytest.mark.parametrize("rate", [1e-9, 0.01, 1e6])
def test_the_unit_of_time_changes_only_the_unit_of_the_parameter(rate):
    def survival(x, b=0.0):
        return np.exp(-rate * x - b * x * x / 2)

    def density(x, b=0.0):
        return (rate + b * x) * survival(x, b)

    for row in efficiency(DISPERSION, [survival, density]).rows:
        assert (row["pae"], row["best_pae"]) == approx((rate**-2, rate**-2), rel=1e-6)
        assert abs(row["pae"] - rate**-2) < 10.0 ** -row["digits"] or row["digits"] == 0


def test_a_survival_function_with_few_digits_claims_fewer():
    exact, score, best = mixture("survival", 0.6)

    def survival(x, theta=0.0):
        return 1 - (1 - exact(x, theta))

    [row] = efficiency(DISPERSION, survival).rows
    assert 2 <= row["digits"] < 6
    assert (row["pae"], row["best_pae"]) == approx((pae("dispersion", score), best), abs=10 ** -row["digits"])


def test_infinite_information_has_no_best():
    density, score, _ = mixture("density", 0.4)
    result = efficiency([DISPERSION, "odl:s=1:3:1"], density)
    row = result.rows[0]
    assert (row["pae"], row["best_pae"], row["share_of_best"]) == (approx(pae("dispersion", score)), None, 0)
    assert "The best possible: infinite along density." in str(result)
    assert "best possible" not in [line.get_label() for line in result.plot().axes[0].lines]
    with pytest.raises(GpustatError, match="infinite Fisher information"):
        efficiency("odl", density, kind="bahadur")


def test_a_moment_that_the_family_lacks_is_refused():
    with pytest.raises(GpustatError, match="a moment that is infinite"):
        efficiency("rnbu-mgf:s=5,lam=0.3", mixture("density", 0.2)[0])

    def survival(x, theta=0.0):
        return (1 - theta) * np.exp(-x) + theta / (1 + x)

    with pytest.raises(GpustatError, match="its mean is infinite"):
        efficiency("odl", survival)


@pytest.mark.parametrize(
    "survival",
    [lambda x, b=0.0: np.exp(-x - b**2 * x**2), lambda x, b=1.0: np.exp(-b * x), lambda x, b=1.0: np.exp(-x)],
)
def test_a_family_that_does_not_leave_the_exponential_is_refused(survival):
    with pytest.raises(GpustatError, match="stays exponential to first order"):
        efficiency("odl", survival)
