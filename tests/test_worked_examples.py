"""Each rule of docs/methods.md on a small example.

The expected values come from pencil and paper, SciPy or a literal loop, and never from gpustat.
test_worked_rounding.py has the rules for rounded times.
"""

import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import gpustat
from gpustat import Lifetimes, exponentiality_test
from gpustat.arrays import HOST
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.follow_up import FollowUp
from gpustat.distributions.resolve import resolve_distribution
from gpustat.engine import pivot
from gpustat.engine.quantiles import Quantile, Window, order_ranks
from gpustat.inference import bootstrap, pvalues, rows
from gpustat.inference.description import directions
from gpustat.lifetimes.weibull import Estimate, fit_weibull
from gpustat.planning.grids import Grid
from gpustat.stats.moments import ttt_transform
from gpustat.stats.registry import TESTS
from gpustat.stats.statistic import Statistic

E = math.e
QUICK = {"test": "nrbu", "reps": 199, "seed": 1, "backend": "numpy", "threads": 1, "rounding": "none"}
SAMPLE = [0.3, 0.9, 1.3, 1.7, 2.2, 3.1, 4.6]


def units(times, events=None, entry=None, counts=None):
    return Lifetimes(times, [1] * len(times) if events is None else events, entry=entry, counts=counts).units


def place(k):
    """A test whose statistic is the k-th value of its sample over the first."""
    return gpustat.sorted_test(lambda x: x[:, k] / x[:, 0])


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


# Censored data


def test_the_ttt_transform():
    """Failures at 1, 3 and 6, with survivors at 2 and 3: the total time on test is 5, 12 and 15."""
    times, events = [1, 2, 3, 3, 6], [1, 0, 0, 1, 1]
    y = np.cumsum([5 / 3, 7 / 2, 3 / 1])
    assert [gpustat.statistic(place(k), times, events) for k in (1, 2)] == approx(y[1:] / y[0])


def test_the_ttt_transform_with_entries():
    """The third unit enters at 2: the total time on test is 2, 5 and 8."""
    y = np.cumsum([2 / 3, 3 / 2, 3 / 1])
    assert [gpustat.statistic(place(k), [1, 3, 6], entry=[0, 0, 2]) for k in (1, 2)] == approx(y[1:] / y[0])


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


def test_who_is_at_risk_at_0_and_at_an_entry():
    """One of the 3 new units fails at 0. At 2, a unit that enters and fails there is one of 3 at risk."""
    ages, shares = units([0, 2, 3, 5, 6], [1, 1, 1, 0, 1], [0, 2, 0, 0, 4]).hazards()
    assert (*ages, *shares) == approx((0, 2, 3, 6, 1 / 3, 1 / 3, 1 / 2, 1))


def test_the_ttt_transform_of_simulated_samples_counts_no_time_before_entry():
    """The samples of the two examples above, as array code sees them."""
    times, events = np.array([[1.0, 2, 3, 3, 6]]), np.array([[1.0, 0, 1, 0, 1]])
    assert ttt_transform(HOST, times, events)[events > 0] == approx(np.cumsum([5 / 3, 7 / 2, 3]))
    design = FollowUp.of(np.array([0.0, 0.5, 2]), np.full(3, 9.0), np.ones(3, dtype=int))
    found = ttt_transform(HOST, np.array([[1.0, 3, 6]]), np.ones((1, 3)), design.hidden_exposure)
    assert found[0] == approx(np.cumsum([1.5 / 3, 3 / 2, 3]))


def test_a_censored_data_sets_critical_value_is_on_the_scale_of_its_statistic():
    """Every simulated sample that cannot be tested counts as below it."""
    job = {**QUICK, "alternative": "two-sided", "alpha": 0.2}
    result = exponentiality_test(np.arange(1.0, 21) ** 1.5, np.arange(20) % 4 != 1, **job)
    null, [row] = np.sort(result.null_distribution), result.rows
    assert (len(null), row["critical_low"], row["critical_high"]) == approx((199, null[19], null[179]))
    assert row["pvalue"] == 2 * (1 + np.sum(null >= row["statistic"])) / 200


def test_a_crowd_is_drawn_only_as_far_as_its_failures():
    """Of 10^6 units that expect 0.01 failures, over 3 fail once in 2 * 10^9, and over 2 too often."""
    design = FollowUp.of(np.zeros(2), np.array([1e-8, 1.0]), np.array([10**6, 2]))
    assert design.ages[1].tolist() == [1e-8] * 3 + [1, 1]
    assert design.gaps[0] == approx([1e-6, 1 / 999_999, 1 / 999_998, 1, 1], rel=1e-12)
    assert design.gaps[1].tolist() == [0, 1, 1, 0, 0]
    knots, levels, slopes = design.hidden_exposure.reshape(3, -1)
    assert (knots[0], *slopes[:2], *levels[:2]) == approx((1e-8, 999_997, 0, 0, 999_997e-8), rel=1e-12)


@pytest.mark.parametrize("expected", [0.3, 5, 40, 3000])
def test_a_crowd_all_but_never_has_more_failures_than_are_drawn(expected):
    drawn = FollowUp.of(np.array([2.0]), np.array([2 + expected / 1e7]), np.array([10**7])).size
    assert 1e-14 < stats.poisson.sf(drawn, expected) < 1e-9


def test_a_pivot_is_the_normal_score_in_a_coarse_table():
    scores = stats.norm.ppf([0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99])
    table = pivot.Pivot(3, np.array([[1.0, 2, 3, 4, 5, 6, 7], [10, 20, 30, 40, 50, 60, 80]]))
    found = table.of(np.array([2, 4.5, 70, 90, 0]), np.array([3, 3, 4, 4, 3]))
    last, first = scores[6] - scores[5], scores[1] - scores[0]
    wanted = [scores[1], scores[4] / 2, scores[5] + last / 2, scores[6] + last / 2, scores[0] - first]
    assert found - 100 == approx(wanted, abs=1e-3)
    assert table.inverse(found[[1, 2]]) == approx(np.array([[4.5, 6.5], [45, 70]]))


@pytest.mark.parametrize("failures", [17, 21, 300])
def test_between_its_tables_a_pivot_follows_a_cubic(failures):
    weights = pivot._interpolation(3, failures)
    assert sum(weight * node**3 for node, weight in weights.items()) == approx(failures**3)
    assert sorted(node < failures for node in weights) == [False, False, True, True]


@pytest.mark.parametrize("failures", [5, 21, 300])
def test_a_pivots_table_has_the_quantiles_for_its_number_of_failures(failures):
    """n times the least of n exponentials, over their total, has the beta distribution (1, n - 1)."""
    least = Statistic(gpustat.sorted_test(lambda x: x[:, 0]), method="ttt", pivoted=True)
    backend = gpustat.jobs.run.select_backend("numpy")
    [knots] = pivot.find_pivots(backend, [least], failures, failures)[least].knots
    assert stats.beta.cdf(knots, 1, failures - 1) == approx([0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99], abs=0.02)


def test_two_crowds_each_start_their_own_order():
    design = FollowUp.of(np.zeros(2), np.array([1e-8, 1e-9]), np.array([10**6, 10**7]))
    assert 1 / design.gaps[0] == approx(
        [10**7 - k for k in range(3)] + [10**6 - k for k in range(3)], rel=1e-12
    )


def test_too_few_failures_is_the_binomial_chance_of_two_or_less():
    job = {"censoring": "type1:fraction=0.5", "method": "ttt", "reps": 4000, "seed": 1, "backend": "numpy"}
    table = gpustat.critical_values("nrbu", 6, levels=0.95, **job)
    assert table["too_few_failures"] == approx(22 / 64, abs=4 * math.sqrt(0.25 / 4000))
    assert f"up to {100 * table['too_few_failures']:.3g}% of samples" in table.meta["warnings"][-1]
    assert gpustat.critical_values("nrbu", 6, levels=0.95, **{**job, "method": "km"})["too_few_failures"] == 0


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


def test_the_km_bootstrap_censors_by_the_reverse_estimate():
    """At 2 the failure goes first, so 1 of 4 is censored. At 4 it is 1 of 2."""
    null = bootstrap.km_bootstrap(units([1, 2, 2, 3, 4, 6], [1, 1, 0, 1, 0, 1]), 1)
    cumulative, limits = null.censoring.table.reshape(2, -1)
    assert (null.n, null.distribution.scale) == (6, 18 / 4)
    assert (*cumulative[:2], *limits[:3]) == approx((1 / 4, 5 / 8, 2, 4, np.inf))


@pytest.mark.parametrize(
    ("scheme", "survival"),
    [
        ("exponential:", lambda x, rate: math.exp(-rate * x)),
        ("uniform:", lambda x, upper: max(0, 1 - x / upper)),
        ("type1:", lambda x, time: x < time),
        ("weibull:3,", lambda x, scale: math.exp(-((x / scale) ** 3))),
    ],
)
@pytest.mark.parametrize("shape", [1, 2])
def test_a_fraction_is_solved_for_each_distribution(scheme, survival, shape):
    distribution = resolve_distribution(f"weibull:{shape},scale=2")
    value = parse_censoring(f"{scheme}fraction=0.3").solve(distribution, 10).value
    density = stats.weibull_min(shape, scale=2).pdf
    failing = integrate.quad(lambda x: density(x) * survival(x, value), 0, 60, points=[value])[0]
    assert failing == approx(0.7, abs=1e-5)


@pytest.mark.parametrize(
    ("n", "fraction", "failures"), [(10, 0.24, 8), (10, 0.25, 8), (10, 0.26, 7), (5, 0.9, 1)]
)
def test_type_2_rounds_to_the_nearest_count(n, fraction, failures):
    assert (
        parse_censoring(f"type2:fraction={fraction}").solve(resolve_distribution("exponential"), n).value
        == failures
    )


@pytest.mark.parametrize(
    ("scheme", "share"),
    [
        ("uniform:upper=2", (1 - E**-2) / 2),
        ("gamma:2", 1 / 4),  # two waits in a row, each shorter than what is left of the life
        ("gamma:2,scale=3", 1 / 16),
    ],
)
def test_the_share_of_exponential_lifetimes_that_a_scheme_censors(scheme, share):
    assert parse_censoring(scheme).as_fraction(resolve_distribution("exponential"), 10).value == round(
        share, 4
    )


def test_the_null_of_a_ttt_power_has_the_alternatives_censored_share():
    """Weibull(2) outlives 1.5 with the chance e^-2.25, and the exponential outlives 2.25 as often."""
    grid = Grid.of([TESTS["gini"]], parse_censoring("type1:time=1.5"), 100)
    [cell] = grid.power_cells([resolve_distribution("weibull:2")], [10], [0.05])
    assert cell.null.censoring.value == approx(2.25, abs=0.01)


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


@pytest.mark.parametrize(("reps", "tail"), [(199, "0.1"), (1000, "0.05"), (10**6, "0.01"), (100, "0.95")])
def test_the_ranks_of_a_critical_value_and_its_interval(reps, tail):
    level = 1 - Fraction(tail)
    low, high = stats.binom.ppf([0.025, 0.975], reps, float(level))
    assert order_ranks(reps, Fraction(tail)) == (max(low, 1), math.ceil(level * (reps + 1)), high + 1)


def test_a_critical_value_is_an_order_statistic():
    """At level 0.9 of 199, the ranks are 180, and 170 and 188 for the interval."""
    null = np.sort(exponentiality_test(SAMPLE, **QUICK).null_distribution)
    job = {"levels": 0.9, "reps": 199, "seed": 1, "backend": "numpy"}
    assert stats.binom.ppf([0.025, 0.975], 199, 0.9).tolist() == [170, 187]
    [upper] = gpustat.critical_values("nrbu", 7, **job).rows
    assert (upper["ci_low"], upper["value"], upper["ci_high"]) == (null[169], null[179], null[187])
    assert upper["se"] == approx((null[187] - null[169]) / 3.92, rel=1e-4)
    [lower] = gpustat.critical_values("nrbu", 7, alternative="improving", **job).rows
    assert (lower["ci_low"], lower["value"], lower["ci_high"]) == (null[11], null[19], null[29])


def test_ties_at_the_critical_value_are_rejected_in_part():
    """Of 199 values, 175 are 0, 16 are 1 and 8 are 2. A size of 20 in 200 takes the 8, and 12 of the 16."""
    window = Window(199, -np.inf, np.inf, 0, np.array([0.0, 1, 2]), np.array([175, 16, 8]))
    cutoff = rows.Cutoff.of(window, Quantile(1, Fraction(1, 10), 199))
    assert cutoff == ((0, 1, 1), (6 / 175, 12 / 16, 4 / 16))


def test_a_power_and_its_standard_error():
    """At the three thresholds 60, 50 and 45 of 100 are above, and 10, 8 and 0 more are tied."""
    [cell] = Grid.of([TESTS["odl"]], None, 100).power_cells([resolve_distribution("weibull:2")], [10], [0.05])
    rule = rows.RejectionRule(None, [rows.Cutoff((1, 2, 3), (0.5, 0.25, 1))])
    row = rows.power_row(cell, [(rule, np.array([[[60], [50], [45]], [[70], [58], [45]]]))], None)
    assert (row["power"], row["power_nonrandomised"]) == (0.52, 0.5)
    smoothed = 52.5 / 101
    assert row["se"] == approx(
        math.sqrt(smoothed * (1 - smoothed) / 100 + ((0.65 - 0.45) / 3.92) ** 2), rel=1e-4
    )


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
