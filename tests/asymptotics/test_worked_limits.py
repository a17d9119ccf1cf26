"""The rules of docs/methods.md for large samples, each on a small example."""

import math

import numpy as np
from pytest import approx
from scipy import stats

import gpustat
from gpustat import exponentiality_test

# Efficiency


def test_the_efficiency_of_the_second_moment():
    """For 2 - m(2) over the squared mean, the influence is -(x^2 - 4x + 2), whose variance is 4.

    Along the LFR family the score is x - x^2/2, so the efficiency is 2 / 2: the best that there is.
    """
    test = gpustat.moment_test(lambda m: 2 - m(2))
    lfr, gamma = gpustat.efficiency(test, ["lfr", "gamma"]).rows
    assert (lfr["sigma0"], lfr["pae"], lfr["best_pae"], lfr["share_of_best"]) == approx(
        (2, 1, 1, 1), rel=1e-5
    )
    assert (gamma["pae"], gamma["best_pae"]) == approx((0.5, math.sqrt(math.pi**2 / 6 - 1)), rel=1e-5)
    # On raw times the influence is 2 - x^2, with the variance 24 - 4, and it meets the score in 6.
    [raw] = gpustat.efficiency(test, "lfr", form="published").rows
    assert (raw["sigma0"], raw["pae"], raw["best_pae"]) == approx((20**0.5, 6 / 20**0.5, 2**0.5), rel=1e-5)
    gini = gpustat.efficiency([test, "gini"], "lfr").rows[1]
    assert (gini["pae_ratio"], gini["relative_efficiency"]) == approx((math.sqrt(3) / 2, 3 / 4), rel=1e-3)


def test_the_normal_approximation():
    test = gpustat.moment_test(lambda m: 2 - m(2))
    table = gpustat.critical_values(test, 25, levels=0.9, alternative="two-sided", approx="normal")
    assert table.value == approx(stats.norm.ppf([0.05, 0.95], scale=2 / 5))
    result = exponentiality_test([1, 2, 3, 6], test=test, approx="normal", rounding="none")
    assert (result.statistic, result.pvalue) == approx((2 - 50 / 36, stats.norm.sf(2 - 50 / 36)))
    assert result.rows[0]["critical_value"] == approx(stats.norm.isf(0.05))
    # With a survivor, the sample is the ttt transform of the four failures: 5, 9, 12, 18 in all.
    y = np.cumsum([5 / 4, 4 / 3, 3 / 2, 6])
    result = exponentiality_test(
        [1, 2, 3, 6, 6], [1, 1, 1, 1, 0], test=test, approx="normal", rounding="none"
    )
    assert result.pvalue == approx(stats.norm.sf(2 - np.mean(y**2) / y.mean() ** 2))


def test_the_limit_of_a_kernel():
    """For |x - y|, the influence over the mean has the variance 1/3: Gini's 1/12, for twice his statistic."""
    gini = gpustat.pairwise_test(rejects="lower")(lambda x, y: abs(x - y))
    [row] = gpustat.efficiency(gini, "lfr").rows
    assert (row["sigma0"], row["pae"]) == approx((3**-0.5, math.sqrt(3) / 2), rel=1e-3)


def test_the_bahadur_efficiency_of_a_distance():
    """As its degenerate kernel gives it, in test_normal_and_bahadur.py."""
    [row] = gpustat.efficiency("cvm", "weibull", kind="bahadur").rows
    assert (row["limit"], row["bahadur"]) == ("squared distance", approx(0.807, abs=0.002))
