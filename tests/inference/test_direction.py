"""One run names the direction: wear-out, early failures, or neither."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from gpustat import exponentiality_test, read_lifetimes
from support import ROOT, long_cases

FLEETS = ROOT / "tests/data/fleets"
QUICK = {"reps": 999, "seed": 1, "backend": "numpy"}
OTHER = {"ageing": "improving", "improving": "ageing"}


def weibull_quantiles(shape, n):
    return stats.weibull_min(shape, scale=100).ppf((np.arange(n) * 7 % n + 0.5) / n)


def test_early_failures_lead_and_the_rows_keep_their_values():
    result = exponentiality_test(read_lifetimes(FLEETS / "early_failures.csv"), **QUICK)
    headline, _, verdict, *others = str(result).splitlines()
    assert headline == "The units have early failures."
    assert verdict == (
        "Exponentiality is rejected at the 5% level, by the opposite p-value: evidence of improving with "
        "age. Each direction is tested at that level."
    )
    assert next(line for line in others if line.startswith("Mean life")).endswith("do not plan with it.")
    assert " 0.001 no evidence of ageing" in " ".join(str(result).split())
    assert (result.verdict, result.reject, result.direction) == ("no evidence of ageing", False, "improving")


@pytest.mark.parametrize("asked", ["ageing", *long_cases("improving")])
@pytest.mark.parametrize(
    "options",
    [
        {"events": np.arange(30) % 4 > 0, "step": 25},
        *long_cases(
            {},
            {"events": np.arange(30) % 4 > 0, "method": "km"},
            {"entry": np.arange(30) % 2 * 0.1, "by": np.arange(30) // 15},
            {"test": "gini", "exact": True},
            {"test": ["greenwood", "odl"], "approx": "normal"},
            {"test": ["hp-nbu", "gini"], "combined": True},
        ),
    ],
    ids=lambda options: " ".join(options),
)
def test_the_opposite_p_value_is_that_of_asking_for_the_other_direction(asked, options):
    times, options = weibull_quantiles(0.8, 30), dict(options)
    if step := options.pop("step", None):
        times = step * np.ceil(times / step)
    one, other = (
        exponentiality_test(times, alternative=each, **options, **QUICK) for each in (asked, OTHER[asked])
    )
    assert [row["opposite_pvalue"] for row in one.rows] == [row["pvalue"] for row in other.rows]
    assert [row["direction"] for row in one.rows] == [row["direction"] for row in other.rows]


def test_the_opposite_p_value_by_hand():
    """Of three times, Gini's index is the mean of two uniforms. For 1, 2 and 97 it is 0.96."""
    [row] = exponentiality_test([1, 2, 97], test="gini", exact=True, rounding="none").rows
    assert (row["statistic"], row["opposite_pvalue"]) == approx((0.96, 2 * 0.04**2))


def test_a_test_with_no_single_direction_has_no_opposite_p_value():
    times = weibull_quantiles(0.5, 30)
    for options in ({"test": "ks"}, {"test": "gini", "alternative": "two-sided"}):
        result = exponentiality_test(times, **options, **QUICK)
        assert result["opposite_pvalue"] is None
        assert "opposite" not in str(result)


@pytest.mark.parametrize(
    ("path", "headline"),
    [
        (ROOT / "docs/pumps.csv", "The units wear"),
        (FLEETS / "early_failures.csv", "The units have early"),
    ],
)
def test_a_two_sided_headline_has_its_direction(path, headline):
    result = exponentiality_test(read_lifetimes(path), alternative="two-sided", **QUICK)
    assert str(result).startswith(headline)
    assert result.verdict == "evidence against exponentiality"


@pytest.mark.parametrize(
    ("shape", "options", "start"),
    [
        (2, {"alternative": "improving"}, "The units wear out."),
        (
            1,
            {},
            "No sign of wear-out.\nNor is there any sign of early failures, so",
        ),
        (0.5, {"test": ["gini", "odl"]}, "2 of 2 tests find early failures."),
    ],
)
def test_the_headline(shape, options, start):
    assert str(exponentiality_test(weibull_quantiles(shape, 30), **options, **QUICK)).startswith(start)


def test_a_test_that_the_data_leans_against_names_no_direction():
    """One long life among wear-out failures moves Greenwood's statistic, but not the time on test."""
    times = [*weibull_quantiles(6, 60), 1300]
    [row] = exponentiality_test(times, test="greenwood", **QUICK).rows
    assert row["opposite_pvalue"] < 0.01
    assert row["direction"] is None


@pytest.mark.parametrize(("failures", "is_firm"), [(5, False), (14, True)])
def test_a_turn_is_stated_as_firmly_as_its_evidence_allows(failures, is_firm):
    """Three stretches of age have equally many failures, and the middle one has eight times the rate."""
    rates = np.repeat([1, 8, 1], failures)
    times = np.cumsum(1 / (rates * np.arange(3 * failures, 0, -1)))
    result = exponentiality_test(times, **QUICK)
    assert result.hazard_shape == "hump"
    assert str(result).startswith("The failure rate rises, then falls.") == is_firm
    assert ("may rise and then fall (a hump). That is only a hint" in str(result)) != is_firm


def test_pooled_groups_are_not_called_early_failures():
    result = exponentiality_test(read_lifetimes(FLEETS / "pooled_mild.csv"), **QUICK)
    assert str(result).startswith("Unlike groups are mixed, which makes the failure rate seem to fall.")
    assert "test them apart, with --by voltage" in result.meta["warnings"][0]


def test_groups_that_fail_early_themselves_raise_no_such_doubt():
    lives = weibull_quantiles(0.5, 40)
    table = {"hours": np.concatenate([lives, 300 * lives]), "site": np.repeat(["north", "south"], 40)}
    assert str(exponentiality_test(table, **QUICK)).startswith("The units have early failures.")
