"""The rules of docs/methods.md for a verdict, each on a small example.

The expected values come from pencil and paper, SciPy or a literal loop, and never from gpustat.
"""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from gpustat import Lifetimes, exponentiality_test
from gpustat.inference import bootstrap, pvalues
from gpustat.inference.description import directions
from gpustat.inference.verdict import _cautious
from gpustat.lifetimes.weibull import Estimate, fit_weibull
from gpustat.stats.registry import TESTS
from gpustat.stats.statistic import Statistic

QUICK = {"test": "nrbu", "reps": 199, "seed": 1, "backend": "numpy", "threads": 1, "rounding": "none"}
SAMPLE = [0.3, 0.9, 1.3, 1.7, 2.2, 3.1, 4.6]


def units(times, events=None, entry=None, counts=None):
    return Lifetimes(times, [1] * len(times) if events is None else events, entry=entry, counts=counts).units


def nrbu(times, masses):
    return (masses @ times) * (masses @ (times * np.exp(-times))) - (masses @ np.exp(-times)) ** 2


# The verdict on a data set


def combined(observed, simulated, alternative="ageing"):
    comparisons = []
    for value in observed:
        comparison = pvalues.Comparison(Statistic(TESTS["odl"]), {None: value}, alternative, Fraction(2, 5))
        comparison.set_against(None, None, 4, None)
        comparisons.append(comparison)
    outcomes, smallest = pvalues.combine(comparisons, np.array(simulated, dtype=float), Fraction(2, 5))
    return outcomes[None], smallest


def test_the_combined_row_ranks_the_smallest_p_value():
    """Of five samples, the data ranks 2 and 4 from the top. The others' best ranks are 1, 2, 3 and 1."""
    outcome, smallest = combined([3.5, 15], [[1, 2, 3, 4], [40, 30, 20, 10]])
    assert smallest * 5 == approx([1, 2, 3, 1])
    assert (outcome.statistic, outcome.pvalue, outcome.critical) == (2 / 5, 4 / 5, {-1: 2 / 5})


def test_the_combined_row_counts_ties_against_the_data_and_untestable_samples_for_it():
    outcome, smallest = combined([3], [[np.nan, 3 * (1 - 1e-12), 3 * (1 + 1e-12), 1]])
    assert smallest * 5 == approx([5, 3, 3, 4])
    assert (outcome.statistic, outcome.pvalue) == (3 / 5, 3 / 5)


def test_a_two_sided_combined_row_doubles_each_rank():
    outcome, smallest = combined([0.5], [[1, 2, 3, 4]], "two-sided")
    assert smallest * 5 == approx([4, 5, 4, 2])  # the middle sample's 6 is capped
    assert (outcome.statistic, outcome.pvalue) == (2 / 5, 2 / 5)


def test_the_default_verdict_is_the_combined_row_of_three_tests():
    result = exponentiality_test(SAMPLE, **{**QUICK, "test": None})
    three = [
        np.append(result[name].null_distribution, result[name].statistic) for name in ("nrbu", "odl", "nbrul")
    ]
    smallest = stats.rankdata(np.negative(three), axis=1).min(axis=0) / 200
    assert (result.statistic, result.pvalue) == approx((smallest[-1], np.mean(smallest <= smallest[-1])))
    assert result.null_distribution == approx(smallest[:-1])
    assert ["not in the combined row" in row["note"] for row in result.rows] == [True] * 2 + [False] * 4


@pytest.mark.parametrize(
    ("power", "test", "verdict"),
    [
        (0.2, "nrbu", "evidence of ageing"),
        (4, "nrbu", "evidence of improving with age"),
        (0.2, "gini", "evidence of ageing"),
        (0.2, "ks", "evidence against exponentiality"),
        (1, "nrbu", "no evidence against exponentiality"),
    ],
)
def test_the_words_of_a_two_sided_verdict(power, test, verdict):
    times = stats.expon.ppf(np.arange(0.5, 12) / 12) ** power
    assert exponentiality_test(times, alternative="two-sided", **{**QUICK, "test": test}).verdict == verdict


@pytest.mark.parametrize(
    ("times", "shape", "expected"),
    [
        ([1, 2, 3], 1.01, {"ageing"}),  # the total time on test is 3, 5, 6, and (3 + 5) / 2 is above 6 / 2
        ([1, 2, 3], 0.99, {"ageing", "improving"}),
        ([1, 2, 4.9], 2, {"ageing"}),  # 3, 5, 7.9
        ([1, 2, 5.1], 2, {"ageing", "improving"}),  # 3, 5, 8.1
        ([1, 2, 5.1], None, {"improving"}),
    ],
)
def test_the_direction_needs_both_the_shape_and_the_total_time_on_test(times, shape, expected):
    assert directions(units(times), shape and Estimate(shape, 0, 9)) == expected


@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_the_estimates_with_censoring_entries_and_counts(alpha):
    times, entry = np.array([2.0, 3, 5, 7, 11]), np.array([0.0, 1, 0, 4, 2])
    failed, counts = np.array([1, 1, 0, 1, 0]) > 0, np.array([1, 2, 3, 1, 1])
    result = exponentiality_test(times, failed, entry=entry, count=counts, alpha=alpha, **QUICK)
    total = 2 + 2 * 2 + 3 * 5 + 3 + 9
    assert result.mean_life == approx(total / 4)
    assert result.mean_life_interval == approx(2 * total / stats.chi2.ppf([1 - alpha / 2, alpha / 2], 8))

    def profile(shape):
        def minus_log_likelihood(log_scale):
            distribution = stats.weibull_min(shape, scale=np.exp(log_scale))
            return -counts @ (
                np.where(failed, distribution.logpdf(times), distribution.logsf(times))
                - distribution.logsf(entry)
            )

        return -optimize.minimize_scalar(minus_log_likelihood, (1, 3)).fun

    best = result.weibull_shape
    assert profile(best) > max(profile(best * 1.001), profile(best / 1.001))
    low, high = result.weibull_shape_interval
    assert low < best < high
    assert [2 * (profile(best) - profile(end)) for end in (low, high)] == approx(
        [stats.chi2.isf(alpha, 1)] * 2
    )


def test_no_shape_is_given_where_the_likelihood_has_no_peak():
    assert fit_weibull(units([5, 5, 5]), 0.05) is None
    assert fit_weibull(units([0, 1, 5]), 0.05) is None
    # Late entries alone cannot rule out any small shape.
    assert fit_weibull(units([11, 12, 13], entry=[10, 10, 10]), 0.05).shape.low == 0


@pytest.mark.parametrize(("survivor", "exact"), [(3, True), (6, True), (4, False)])
def test_the_complete_data_null_serves_if_units_leave_only_at_failures(survivor, exact):
    censored = exponentiality_test([1, 3, 6, survivor], [1, 1, 1, 0], **QUICK)
    complete = exponentiality_test([1, 2, 3], **QUICK)
    assert np.array_equal(censored.null_distribution, complete.null_distribution) == exact


def watched(data):
    """Each unit's entry and limit in the bootstrap, in the data's unit."""
    ages = bootstrap.ttt_bootstrap(data, 1).censoring.follow_up.ages * data.mean_life
    return sorted(zip(*ages.round(9).tolist(), strict=True))


def test_failures_get_limits_from_the_reverse_kaplan_meier_estimate():
    """At 4, one of 5 leaves, and at 5, one of 4. So watching ends by 4, 5 and 9 with chances 0.2, 0.4 and 1.

    The failures take the quantiles 0.5, 0.118, 0.736 and 0.354, the last among limits past 7.
    """
    data = units([1, 2, 3, 4, 5, 7, 9, 9], [1, 1, 1, 0, 0, 1, 0, 0])
    assert [limit for _, limit in watched(data)] == [4, 4, 5, 9, 9, 9, 9, 9]


def test_a_last_failure_was_watched_for_one_mean_life_more():
    """The mean life is 12 / 4. One of 3 leaves at 2, so only the quantile 0.118 could stop there."""
    assert [limit for _, limit in watched(units([1, 1.5, 2, 3, 4.5], [1, 1, 0, 1, 1]))] == [
        2,
        2,
        7.5,
        7.5,
        7.5,
    ]


def test_under_delayed_entry_limits_are_spans_or_ages_as_the_survivors_are():
    entry, events = [0, 1, 2, 0, 3], [1, 1, 1, 0, 0]
    same_span = units([1, 3, 5, 4, 7], events, entry)
    assert watched(same_span) == [(0, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
    same_age = units([1, 3, 5, 7, 7], events, entry)
    assert watched(same_age) == [(0, 7), (0, 7), (1, 7), (2, 7), (3, 7)]


def test_spans_follow_their_own_reverse_kaplan_meier_estimate():
    """In spans, units fail at 1, 2 and 3, and leave at 4, 4 and 5. So 2 in 3 are watched for 4."""
    data = units([11, 22, 33, 44, 54, 65], [1, 1, 1, 0, 0, 0], [10, 20, 30, 40, 50, 60])
    assert watched(data) == [(10, 14), (20, 24), (30, 35), (40, 44), (50, 54), (60, 65)]


def test_a_failure_may_be_watched_until_a_survivor_that_ties_with_it():
    """At 2 the failure goes first, and then 3 of 4 leave. The quantiles are 0.5, 0.118 and 0.736."""
    data = units([0.5, 1, 2, 2, 2, 2, 8], [1, 1, 1, 0, 0, 0, 0])
    assert [limit for _, limit in watched(data)] == [2, 2, 2, 2, 2, 2, 8]


def test_a_survivor_that_was_never_watched_is_left_out():
    assert len(watched(units([1, 2, 3, 4, 5], [1, 1, 1, 0, 0], [0, 0, 0, 4, 0]))) == 4


def test_a_censored_data_sets_critical_value_is_on_the_scale_of_its_statistic():
    """Every simulated sample that cannot be tested counts as below it."""
    job = {**QUICK, "alternative": "two-sided", "alpha": 0.2}
    result = exponentiality_test(np.arange(1.0, 21) ** 1.5, np.arange(20) % 4 != 1, **job)
    null, [row] = np.sort(result.null_distribution), result.rows
    assert (len(null), row["critical_low"], row["critical_high"]) == approx((199, null[19], null[179]))
    assert row["pvalue"] == 2 * (1 + np.sum(null >= row["statistic"])) / 200


def test_the_km_bootstrap_censors_by_the_reverse_estimate():
    """At 2 the failure goes first, so 1 of 4 is censored. At 4 it is 1 of 2."""
    null = bootstrap.km_bootstrap(units([1, 2, 2, 3, 4, 6], [1, 1, 0, 1, 0, 1]), 1)
    cumulative, limits = null.censoring.table.reshape(2, -1)
    assert (null.n, null.distribution.scale) == (6, 18 / 4)
    assert (*cumulative[:2], *limits[:3]) == approx((1 / 4, 5 / 8, 2, 4, np.inf))


# Monte Carlo error


@pytest.mark.parametrize("alternative", ["ageing", "improving", "two-sided"])
def test_a_p_value_and_its_critical_values_from_the_simulated_ones(alternative):
    result = exponentiality_test(SAMPLE, alternative=alternative, alpha=0.1, **QUICK)
    null, [row] = np.sort(result.null_distribution), result.rows
    upper, lower = (1 + np.sum(null >= row["statistic"])) / 200, (1 + np.sum(null <= row["statistic"])) / 200
    assert upper < lower
    p, tail, low, high = {
        "ageing": (upper, "upper", None, null[179]),
        "improving": (lower, "lower", null[19], None),
        "two-sided": (2 * upper, "upper", null[9], null[189]),
    }[alternative]
    assert (row["pvalue"], row["tail"], row["critical_low"], row["critical_high"]) == (p, tail, low, high)
    assert row["critical_value"] == (low if tail == "lower" else high)
    sides = 2 if alternative == "two-sided" else 1
    assert row["pvalue_se"] == approx(sides * math.sqrt(p / sides * (1 - p / sides) / 199))


def test_a_p_value_equal_to_alpha_rejects():
    p = exponentiality_test(SAMPLE, **QUICK).pvalue
    assert exponentiality_test(SAMPLE, alpha=p, **QUICK).verdict == "evidence of ageing"
    assert exponentiality_test(SAMPLE, alpha=p - 0.001, **QUICK).verdict == "no evidence of ageing"


@pytest.mark.parametrize(("side", "least_extreme"), [(1, "up"), (-1, "down")])
def test_of_roundings_with_one_p_value_the_least_extreme_is_shown(side, least_extreme):
    outcomes = {
        name: SimpleNamespace(pvalue=pvalue, side=side, statistic=value)
        for name, pvalue, value in (("up", 0.01, 1.0), ("down", 0.01, 2.0), ("nearest", 0.005, 1.5))
    }
    assert _cautious(outcomes) == least_extreme
