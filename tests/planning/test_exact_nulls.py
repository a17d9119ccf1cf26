"""Exact null distributions against closed forms, and as an oracle for the engine."""

import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gpustat
from gpustat.planning.known_nulls import known_null
from gpustat.planning.known_nulls import tests_with_exact_null as find_qualifying
from gpustat.stats.registry import resolve_test
from gpustat.stats.spacing_ratio import outlasts
from gpustat.stats.statistic import LOWER, UPPER, Statistic
from support import long_cases

QUALIFYING = (
    "hp-dmrl hp-nbue klefsjo-ifr klefsjo-ifra kochar gini gnedenko harris lorenz jackson wong-wong".split()
)


def test_a_race_by_hand():
    """One stage of mean 2 outlasts stages of means 1 and 3 with chance 2/3 * 2/5."""
    assert outlasts(np.array([2.0]), np.array([1.0, 3.0])) == approx(4 / 15, rel=1e-15)
    assert outlasts(np.array([1.0, 3.0]), np.array([2.0])) == approx(11 / 15, rel=1e-15)


def test_the_tests_that_qualify(cli):
    assert find_qualifying() == QUALIFYING
    assert ", ".join(QUALIFYING) in cli.refusal("critical-values", "--test", "ks", "--exact")


@pytest.mark.parametrize("n", [3, 151, *long_cases(2000)])
def test_ten_digits(n, no_simulation):
    gini, gnedenko = gpustat.critical_values(["gini", "gnedenko"], n, alpha=0.01, exact=True).rows
    assert gnedenko["value"] == approx(stats.f.isf(0.01, 2 * (n // 2), 2 * (n - n // 2)), rel=1e-11)
    assert stats.irwinhall(n - 1).cdf(gini["value"] * (n - 1)) == approx(0.01, rel=1e-10)
    assert (gini["se"], gini["reps"], gini["exact"]) == (None, None, True)


def test_a_far_tail():
    """Below 1, a sum of 39 uniforms has the distribution function x^39 / 39!."""
    true = Fraction(1, 50) ** 39 / math.factorial(39)
    null = known_null("exact", Statistic(resolve_test("gini")), 40)
    assert null.tail(LOWER, 1 / 50 / 39) == approx(float(true), rel=1e-9, abs=0)


def test_the_engine_has_the_exact_distributions(backend):
    reps = 100_000
    table = gpustat.critical_values(
        QUALIFYING, [6, 23], levels=[0.5, 0.99], reps=reps, seed=1, backend=backend
    )
    for row in table.rows:
        null = known_null("exact", Statistic(resolve_test(row["test"])), row["n"])
        size = null.tail(UPPER if row["tail"] == "upper" else LOWER, row["value"])
        assert size == approx(
            (1 - row["level"]) / row["tails"], abs=4 * math.sqrt(size * (1 - size) / reps)
        ), row


@pytest.mark.parametrize("scheme", ["type2:failures=5", "progressive:removals=0/2/0/0/5"])
def test_censoring_that_fixes_the_failures(scheme):
    common = {"test": "gini", "levels": 0.95}
    exact = gpustat.critical_values(n=12, censoring=scheme, exact=True, **common).value
    assert exact == gpustat.critical_values(n=5, exact=True, **common).value
    simulated = gpustat.critical_values(n=12, censoring=scheme, reps=50_000, seed=1, **common)
    assert simulated.value == approx(exact, abs=4 * simulated["se"])


def test_your_own_tests_are_recognised():
    """Half the mean distance over all pairs is Gini's index, but for the divisor."""
    half_distance = gpustat.pairwise_test(rejects="lower")(lambda x, y: np.abs(x - y) / 2 - 0.5)
    found, gini = gpustat.critical_values([half_distance, "gini"], 60, levels=0.95, exact=True).value
    assert found == approx(gini * 59 / 60 - 0.5, rel=1e-10)
    # With two times, the larger over the smaller is 1 + 2 F(2, 2).
    ratio = gpustat.sorted_test(lambda x: x[:, 1] / x[:, 0])
    assert gpustat.critical_values(ratio, 2, levels=0.9, exact=True).value == approx(1 + 2 * 9, rel=1e-12)


def test_a_ratio_that_is_clipped_is_refused():
    clipped = gpustat.sorted_test(lambda x: np.minimum(x[:, 4] / x.mean(axis=1), 0.9))
    with pytest.raises(gpustat.GpustatError, match="not a ratio of linear forms"):
        gpustat.critical_values(clipped, 10, exact=True)


def test_a_p_value_by_hand(cli):
    """The early spacings are 4 and 3, and the late ones 2 and 0.5, so F(4, 4) is 2.8."""
    common = {"test": "gnedenko", "exact": True, "rounding": "none"}
    assert gpustat.exponentiality_test([1, 2, 3, 3.5], **common).pvalue == approx(stats.f.sf(2.8, 4, 4))
    stopped = gpustat.exponentiality_test(
        [1, 2, 3, 3.5, 3.5], [1, 1, 1, 1, 0], alternative="two-sided", **common
    )
    assert stopped.pvalue == approx(2 * stats.f.sf(9 / 4, 4, 4))
    assert "exact null distribution" in str(stopped)
    assert "units left between the failures" in cli.refusal("test", "melanoma", "--test", "gini", "--exact")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--censoring uniform:fraction=0.2", "type II and progressive"),
        ("--approx normal", "give only one"),
        ("--n 5001", "above n = 5,000"),
    ],
)
def test_refusals(options, cause, cli):
    assert cause in cli.refusal("critical-values", "--test", "gini", "--exact", *options.split())


def test_a_study_keeps_exact_and_simulated_cells_apart(tmp_path):
    table = {"test": "gini", "n": 9, "levels": 0.95}
    gpustat.run_study(
        {"seed": 1, "reps": 2000, "critical_values": [table, {**table, "exact": True}]}, tmp_path
    )
    report = gpustat.study_report(tmp_path)
    simulated, exact = report.rows
    assert exact == {"kind": "critical_values", **gpustat.critical_values(**table, exact=True).rows[0]}
    assert simulated["reps"] == 2000
    assert f"{exact['value']:.10g}" in str(report)


def test_a_guard_on_the_least_time_is_refused_at_the_levels_that_reach_it():
    guarded = gpustat.sorted_test(lambda x: x[:, -1] / np.maximum(x[:, 0], 1e-4 * x.mean(axis=1)))
    plain = gpustat.sorted_test(lambda x: x[:, -1] / x[:, 0])
    with pytest.raises(gpustat.GpustatError, match="as happens with a guard on a small time"):
        gpustat.critical_values(guarded, 20, alpha=0.001, exact=True)
    # At n = 3 the ratio exceeds t with the chance 6 / (t + 2) - 3 / (2t + 1).
    value = gpustat.critical_values(plain, 3, alpha=0.001, exact=True).rows[0]["value"]
    assert 6 / (value + 2) - 3 / (2 * value + 1) == approx(0.001)
