"""A test that is declared with may_fail: NaN never rejects, and infinity is an extreme value."""

import json
import math

import numpy as np
import pytest
from pytest import approx

import gpustat
from gpustat import GpustatError, critical_values, power, simulate


def least_share(x):
    """Uniform under the null, at any n."""
    n = x.shape[1]
    return 1 - (1 - n * x[:, 0] / x.sum(axis=1)) ** (n - 1)


def declared(nan_below=0.2, infinite_above=0.98, may_fail=True, **options):
    def fit(x):
        u = least_share(x)
        return np.where(u < nan_below, np.nan, np.where(u > infinite_above, np.inf, u))

    return gpustat.sorted_test(may_fail=may_fail, **options)(fit)


@pytest.mark.parametrize("reps", [1999, 39_999])  # the second needs a histogram
@pytest.mark.parametrize("rejects", ["upper", "lower"])
def test_a_table_is_that_of_the_simulated_values(rejects, reps, backend):
    test, run = declared(rejects=rejects), {"n": 6, "reps": reps, "seed": 1, "backend": backend}
    under_null, under_alt = simulate(test, **run), simulate(test, "weibull:2", **run)
    assert np.isnan(under_null).mean() == approx(0.2, abs=4 * math.sqrt(0.16 / reps))
    assert np.isinf(under_null).any()

    sign = 1 if rejects == "upper" else -1
    table = critical_values(test, alpha=0.05, **run)
    assert np.sum(sign * under_null >= sign * table.value) == (reps + 1) // 20
    assert table.value == approx(0.95 if rejects == "upper" else 0.25, abs=4 * table["se"])
    failed = np.isnan(under_null).sum()
    assert table["failed"] == failed
    assert table.meta["warnings"] == [
        f"fit failed to give a value in up to {failed:,} of {reps:,} replications (the null, n = 6). Those "
        "count as not rejecting."
    ]
    [row] = power(test, "weibull:2", **run).rows
    assert row["power"] == np.mean(sign * under_alt > sign * table.value)
    assert (row["failed"], row["null_failed"]) == (np.isnan(under_alt).sum(), failed)


def test_too_few_failures_are_not_failed_fits(backend):
    options = {"censoring": "exponential:fraction=0.5", "reps": 4000, "seed": 1, "backend": backend}
    [row] = power(declared(), "exponential", 5, **options).rows
    assert (row["failed"], row["null_failed"]) == approx((400, 400), abs=4 * 20)  # a fifth of a half


def test_an_infinite_critical_value_is_shown_as_such(tmp_path):
    test = declared(infinite_above=0.93)
    table = {"test": test, "n": [5, 6], "levels": [0.9, 0.99]}
    result = gpustat.run_study({"seed": 1, "reps": 2000, "critical_values": [table]}, tmp_path)
    assert result.rows == gpustat.study_report(tmp_path).rows
    assert [math.isinf(row["value"]) for row in result.rows] == [False, True] * 2
    assert [row["value"] for row in json.loads(result.render("json"))["rows"]][1] is None
    assert "a critical value is infinite too" in " ".join(result.meta["warnings"])
    for format in "table", "latex":
        assert result.render(format).count("infinite") == 2
    assert result.plot().axes[0].lines


def test_a_data_set():
    test, run = declared(), {"reps": 1999, "seed": 1}
    result = gpustat.exponentiality_test([5.1, 5.2, 5.4, 5.7], test=[test, "gini"], combined=True, **run)
    [row] = result["fit"].rows
    null = simulate(test, n=4, **run)
    assert (row["statistic"], row["failed"]) == (math.inf, np.isnan(null).sum())
    assert row["pvalue"] == (1 + np.isinf(null).sum()) / 2000
    assert result.pvalue < 0.01
    assert "infinite" in str(result)
    assert result.plot().axes
    options = {"test": test, "alternative": "improving", **run}
    assert gpustat.exponentiality_test([5.1, 5.2, 5.4, 5.7], **options).pvalue == 1
    with pytest.raises(GpustatError, match="gives NaN on this data, as its fit failed"):
        gpustat.exponentiality_test([0.01, 5.2, 5.4, 5.7], test=test, **run)


def test_a_formula_in_moments_may_fail():
    root = gpustat.moment_test(may_fail=True)(lambda m: np.sqrt(m(2) - 1.5))
    run = {"n": 8, "reps": 20_000, "seed": 1}
    assert critical_values(root, alpha=0.1, **run)["failed"] == np.isnan(simulate(root, **run)).sum() > 0


@pytest.mark.parametrize("share", [0.5, 0.002])  # so that the trial finds it, or only the run
def test_without_the_option_the_refusal_names_it(share):
    with pytest.raises(GpustatError, match="declare may_fail=True"):
        critical_values(declared(0, 1 - share, may_fail=False), 6, reps=5000, seed=1)


def test_a_fit_that_nearly_always_fails_has_no_table():
    with pytest.raises(GpustatError, match="has a value in too few samples"):
        critical_values(declared(0.97), 6, reps=2000, seed=1)
