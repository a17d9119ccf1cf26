"""A statistic's limit and variance under an alternative."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gpustat
from gpustat import GpustatError, departure
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.resolve import resolve_distribution
from support import FIVE, long_cases

# By quadrature, apart from this project: sigma0, then the limit and sigma under weibull:2 and gamma:2.
REFERENCE = {
    "rnbu-mgf": (0.367926, 0.0475591, 0.0302536, 0.0307787, 0.125219),
    "rnbul": (0.121716, 0.0255772, 0.0174163, 0.0156250, 0.0528588),
    "nrbu": (0.245327, 0.146616, 0.110219, 0.0987654, 0.156911),
    "odl": (0.769071, 0.195787, 0.0814747, 0.139540, 0.272732),
    "nbrul": (0.00196211, 0.000905880, 0.000529891, 0.000609054, 0.00104927),
}
DISPERSION = gpustat.moment_test(name="dispersion", mean_power=2)(lambda m: 2 * m.mean**2 - m(2))
LESSER = gpustat.pairwise_test(name="lesser")(lambda x, y: np.minimum(x, y) - x / 2)
LATE = gpustat.pairwise_test(name="late")(lambda x, y: (x > 0.8) * np.exp(-y) - 0.2247)


def test_the_five_tests_have_the_reference_values():
    result = departure(FIVE, ["weibull:2", "gamma:2"])
    for test, wanted in REFERENCE.items():
        weibull, gamma = result[test].rows
        found = weibull["sigma0"], weibull["limit"], weibull["sigma"], gamma["limit"], gamma["sigma"]
        assert found == approx(wanted, rel=5e-6)
        assert (weibull["null_limit"], weibull["digits"]) == (0, 6)
    assert result.meta["warnings"] == []


def gamma_density(x):
    return x * np.exp(-x / 1000) / 1e6


def gamma_survival(x):
    return 1 - stats.gamma.cdf(x, 2)


@pytest.mark.parametrize("alt", ["gamma:2,scale=1e-9", stats.gamma(2), gamma_density, gamma_survival])
def test_any_way_of_giving_a_distribution(alt):
    [row] = departure("odl", alt).rows
    assert row["digits"] >= 3
    assert (row["limit"], row["sigma"]) == approx(REFERENCE["odl"][3:], rel=5 * 10.0 ** -row["digits"])


@pytest.mark.parametrize("name", FAMILIES)
def test_each_familys_hazard_is_the_inverse_of_what_it_draws(name):
    distribution = resolve_distribution(f"{name}:0.7,scale=3" if FAMILIES[name].parameter else name)
    hazards = np.array([1e-4, 0.3, 2, 9])
    assert distribution.hazard(distribution.outlived_by(np.exp(-hazards))) == approx(hazards, rel=1e-6)


@pytest.mark.long
def test_the_exponential_is_one_case():
    result = departure(["odl", "gini"], "exponential", n=40)
    assert result.limit.tolist() == result["null_limit"].tolist() == approx([0, 0.5], abs=1e-4)
    assert result.sigma == approx(gpustat.efficiency(["odl", "gini"], "weibull")["sigma0"], rel=1e-4)
    assert (result["normal_power"], result.meta["warnings"]) == (approx(0.05, abs=1e-4), [])


def test_a_uniform_by_hand():
    """The mean of its times is 1/2, and their variance 1/12."""
    mean = gpustat.moment_test(lambda m: m.mean - 1)
    [row] = departure(mean, "uniform", 12, form="published", alternative="two-sided").rows
    assert (row["limit"], row["sigma"], row["sigma0"]) == approx((-0.5, 12**-0.5, 1))
    z = stats.norm.isf(0.025)
    assert row["normal_power"] == approx(stats.norm.cdf((3**0.5 - z) * 12**0.5), abs=1e-6)


@pytest.mark.long
def test_a_sorted_test_by_hand():
    """Under a uniform, Gini's index is 1/3, and its variance 8/135."""
    [row] = departure("gini", "uniform").rows
    assert (row["limit"], row["sigma"]) == approx((1 / 3, math.sqrt(8 / 135)), rel=2e-4)


@pytest.mark.long
def test_a_kernel_is_the_moment_test_that_it_restates():
    kernel = gpustat.pairwise_test(lambda x, y: x * y * np.exp(-y) - np.exp(-x - y))
    [row] = departure(kernel, "weibull:2").rows
    assert (row["limit"], row["sigma"], row["digits"]) == approx((*REFERENCE["nrbu"][1:3], 4), rel=1e-4)


def change_point(x):
    return np.exp(-x - 2 * np.maximum(x - 0.7, 0))


@pytest.mark.parametrize(
    ("test", "alt"),
    [
        ("nbrul", change_point),
        *long_cases(
            (LESSER, "lognormal:0.5"),
            (LATE, change_point),
            ("greenwood", "gamma:3"),
            ("pietra", "gamma:2"),
        ),
    ],
)
def test_against_simulation(test, alt):
    n, reps = 1500, 1500
    [row] = departure(test, alt).rows
    values = gpustat.simulate(test, alt, n=n, reps=reps, seed=1) / n ** (row["rate"] + 0.5)
    error, scale = 10.0 ** -row["digits"], max(abs(row["limit"]), row["sigma"])
    bias = 2 * scale / n + error * scale
    assert values.mean() == approx(row["limit"], abs=4 * row["sigma"] / math.sqrt(n * reps) + bias)
    assert values.std() * math.sqrt(n) == approx(row["sigma"], rel=4 / math.sqrt(2 * reps) + error)


@pytest.mark.parametrize(
    ("test", "alt", "limit", "has_sigma"),
    [
        (DISPERSION, "lomax:0.2", -2 / 3, True),
        (DISPERSION, "lomax:0.25", -1, False),
        (DISPERSION, "lomax:0.5", None, False),
        (DISPERSION, "lomax:1", None, False),
        ("rnbu-mgf", "weibull:0.95", None, False),
        ("rnbu-mgf", "lognormal:0.2", None, False),
        ("rnbu-mgf:lam=0.3", "gamma:0.5", ..., False),  # its rate is 0.5 over the mean
        ("rnbu-mgf:lam=0.2", "gamma:0.5", ..., True),
        *long_cases((LESSER, "lomax:0.6", 0.4 / 1.4 - 0.5, False)),
    ],
)
def test_what_is_infinite_is_said_to_be(test, alt, limit, has_sigma):
    result = departure(test, alt, 30)
    assert (
        math.isfinite(result.limit) if limit is ... else result.limit == (limit and approx(limit, rel=1e-3))
    )
    assert (result.sigma is not None, result["normal_power"] is not None) == (has_sigma, has_sigma)
    assert any("infinite" in warning for warning in result.meta["warnings"]) != has_sigma
    assert ("infinite" in str(result)) != has_sigma


def test_a_limit_on_the_wrong_side_is_warned_of():
    assert departure("odl", ["weibull:0.5:0.7:0.2", "weibull:2"]).meta["warnings"] == [
        "odl against weibull:0.5, weibull:0.7: its limit lies on the side that does not reject, so it fails "
        "however large n is."
    ]
    assert departure("odl", "weibull:0.7", alternative="improving").meta["warnings"] == []
    [blind] = departure(DISPERSION, f"lognormal:{math.sqrt(math.log(2))}").meta["warnings"]
    assert "its limit is that of the null" in blind


def test_a_sweep_plots_the_limit_against_the_parameter():
    result = departure("odl", "weibull:1:2:0.5")
    curve, null = result.plot().axes[0].lines
    assert curve.get_xydata().tolist() == [[row["theta"], row["limit"]] for row in result.rows]
    assert list(null.get_ydata()) == [0, 0]


@pytest.mark.parametrize(
    ("test", "alt", "cause"),
    [
        ("ks", "gamma:2", "has no normal limit"),
        ("epstein", "gamma:2", "function of single spacings"),
        ("odl", lambda rng, size: rng.random(size), "needs a distribution function"),
        ("odl", stats.poisson(3), "needs a distribution function"),
        ("odl", lambda t: 0.2 + 0.8 * np.exp(-t), "never fail"),
        *long_cases(("gini", "lomax:0.6", "under lomax:0.6 .* infinite variance")),
    ],
)
def test_refusals(test, alt, cause):
    with pytest.raises(GpustatError, match=cause):
        departure(test, alt)
