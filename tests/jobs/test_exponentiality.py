import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpustat
from gpustat import exponentiality_test
from gpustat.arrays import HOST
from gpustat.backends.select import select_backend
from gpustat.inference.bootstrap import km_bootstrap
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.moments import Samples
from gpustat.stats.registry import resolve_test
from gpustat.stats.statistic import Statistic
from support import FIVE, long_cases

MELANOMA = gpustat.load_dataset("melanoma")


def pvalues(*data, **options):
    return [row["pvalue"] for row in exponentiality_test(*data, **{"seed": 1, "reps": 2000, **options}).rows]


def test_the_form_changes_the_conclusion_on_the_air_conditioning_data():
    with pytest.warns(gpustat.GpustatWarning, match="depends on the unit of time"):
        published = exponentiality_test("air_conditioning", test="nbrul", form="published", seed=1)
    invariant = exponentiality_test("air_conditioning", test="nbrul", seed=1)
    for result, expected, rounding in ((published, 0.010, 0.0005), (invariant, 0.21, 0.005)):
        assert abs(result.pvalue - expected) < 4 * result.rows[0]["pvalue_se"] + rounding
    assert (published.reject, invariant.reject) == (True, False)
    assert invariant.rows[0]["verdict"] == "no evidence of ageing"


def test_p_value_against_a_known_distribution(backend):
    mean, x = gpustat.moment_test(lambda m: m(1) - 1), np.linspace(0.5, 2.3, 10)
    upper = stats.gamma.sf(x.sum(), 10)
    for alternative, exact in (("ageing", upper), ("dual", 1 - upper), ("two-sided", 2 * upper)):
        [row] = exponentiality_test(
            x, test=mean, form="published", alternative=alternative, seed=1, backend=backend
        ).rows
        assert abs(row["pvalue"] - exact) < 4 * row["pvalue_se"]


def test_p_values_are_never_zero():
    assert pvalues("customer_arrivals", test="nrbu", reps=999) == [0.001]
    assert pvalues(np.linspace(1, 1.1, 10**5), test="nrbu", approx="normal")[0] > 0


@pytest.mark.parametrize("method", ["ttt", "km"])
def test_the_unit_and_back_end_do_not_matter(method, backend):
    expected = pvalues(MELANOMA, method=method, backend="numpy")
    for unit in (1 / 365.25, 24):
        assert pvalues(MELANOMA.times * unit, MELANOMA.events, method=method, backend=backend) == expected


@pytest.mark.long
@pytest.mark.parametrize("runs", [25, *long_cases(500)])
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("alternative", ["ageing", "improving", "two-sided"])
def test_the_level_holds_and_verdicts_agree_with_critical_values(alternative, censored, runs):
    rng, rejected = np.random.default_rng(1), []
    for seed in range(runs):
        x, limit = rng.exponential(1000, 20), rng.exponential(3000 if censored else 1e99, 20)
        options = {"test": ["rnbul", "nrbu", "gini"], "combined": True, "alternative": alternative}
        rows = exponentiality_test(
            np.minimum(x, limit), x <= limit, alpha=0.2, reps=199, seed=seed, **options
        ).rows
        rejected.append([row["reject"] for row in rows])
        for row in rows:
            beyond = row["statistic"] - row["critical_value"]
            assert row["reject"] == (beyond > 0 if row["tail"] == "upper" else beyond < 0)
    assert np.all(np.abs(np.mean(rejected, axis=0) - 0.2) < 3.5 * math.sqrt(0.16 / runs))


@pytest.mark.long
def test_the_level_holds_when_the_experiment_stops_at_a_fixed_time():
    # Judged by the plain complete-data table, these samples are rejected about 7% of the time.
    n, runs, test = 20, 200_000, resolve_test("odl")
    x = np.sort(np.random.default_rng(1).exponential(size=(runs, n)))
    times, events = np.minimum(x, 2.0), x <= 2.0
    [values] = evaluate_statistics(HOST, [Statistic(test, method="ttt")], Samples(times, 1.0 * events))
    _, examples, group = np.unique(events.sum(axis=1), return_index=True, return_inverse=True)
    critical = np.array(
        [
            exponentiality_test(times[k], events[k], test=test, seed=k).rows[0]["critical_value"]
            for k in examples
        ]
    )
    error = math.sqrt(0.05 * 0.95 * (1 / runs + 1 / 100_000))
    assert 0.045 - 3 * error < np.mean(values > critical[group]) < 0.055 + 3 * error


@pytest.mark.parametrize(
    ("survivors", "plain"),
    [([20, 20], False), ([12, 12], True), ([3, 12], True), ([20, 21], False), ([5.5, 12], False)],
)
def test_only_units_that_leave_at_failures_keep_the_plain_table(survivors, plain, backend):
    options = {"test": "odl", "seed": 1, "reps": 2000, "backend": backend}
    result = exponentiality_test([*range(1, 13), *survivors], [1] * 12 + [0, 0], rounding="none", **options)
    [table] = gpustat.critical_values(n=12, levels=0.95, **options).rows
    assert (result.rows[0]["critical_value"] == table["value"]) == plain


def test_the_default_is_the_five_and_the_combination_of_three():
    result = exponentiality_test("air_conditioning", seed=1)
    *five, combined = result.rows
    assert [row["test"] for row in result.rows] == [*FIVE, "combined"]
    smallest = min(row["pvalue"] for row in five[2:])
    assert result.statistic == smallest < result.pvalue == combined["pvalue"] < 3 * smallest
    assert (combined["note"], result.meta["warnings"]) == ("rests on nrbu, odl and nbrul", [])


def test_a_test_combined_with_its_twin_keeps_its_p_value():
    assert len(set(pvalues("air_conditioning", test=["gini", "hp-nbue"], combined=True))) == 1


def test_a_two_sided_verdict_names_the_direction():
    x = np.random.default_rng(1).weibull(0.5, 80)
    assert (
        exponentiality_test(x, test="gini", alternative="two-sided", seed=1).rows[0]["verdict"]
        == "evidence of improving with age"
    )
    assert exponentiality_test(x, test="ad", seed=1).rows[0]["verdict"] == "evidence against exponentiality"


def test_the_bootstrap_draws_from_the_fitted_distributions(backend):
    times, events = np.array([1.0, 2, 2, 3, 4, 6]), np.array([1, 1, 0, 0, 1, 1], dtype=bool)
    chosen = select_backend(backend)
    drawn = chosen.sampler(km_bootstrap(gpustat.Lifetimes(times, events).units, 1), 1)(0, 50_000)
    z, failed = map(chosen.device.download, drawn)
    # Reverse Kaplan-Meier puts 1/4 on 2 and on 3; the mean life is 18 / 4.
    for limit in (2, 3):
        expected = 0.25 * math.exp(-limit / 4.5)
        assert abs(np.mean(np.isclose(z, limit) & (failed == 0)) - expected) < 4 * math.sqrt(
            expected / z.size
        )
    assert set(z[failed == 0].round(9)) == {2, 3}


def test_every_kind_of_input():
    times, events = MELANOMA.times, MELANOMA.events
    expected = pvalues("melanoma")
    for data in (
        (times.tolist(), events.astype(int).tolist()),
        (pd.Series(times), pd.Series(events.astype(float), name="status")),
        (pd.Series(times, dtype="Int64"), pd.Series(events, dtype="boolean")),
        (pd.to_timedelta(times, unit="D"), np.where(events, "Failed", "Censored")),
        (stats.CensoredData.right_censored(times, ~events),),
        ([f"{t:g}" + "+" * (not e) for t, e in zip(times, events.tolist(), strict=True)],),
    ):
        assert pvalues(*data) == expected


def test_groups_match_separate_calls():
    labels = np.arange(MELANOMA.n) % 2
    result = exponentiality_test(MELANOMA.times, MELANOMA.events, by=labels, seed=1, reps=2000)
    assert result.pvalue.tolist() == [
        pvalues(MELANOMA.times[labels == k], MELANOMA.events[labels == k])[-1] for k in (0, 1)
    ]


@pytest.mark.parametrize("method", ["km", *long_cases("ttt")])
def test_many_groups_keep_their_order_and_few_simulated_values(method):
    rng = np.random.default_rng(1)
    labels = np.repeat(np.arange(30), 8 + np.arange(30) % 3)
    times, events = rng.exponential(size=labels.size), np.arange(labels.size) % 7 > 0
    result = exponentiality_test(times, events, by=labels, method=method, seed=1, reps=2000)
    assert result.pvalue.tolist() == [
        pvalues(times[labels == k], events[labels == k], method=method)[-1] for k in range(30)
    ]
    assert [each.nulls[0].size > 1900 for each in result.evidence] == [True] * 24 + [False] * 6


def test_the_bootstrap_survives_censoring_at_time_zero(backend):
    times, events = [0] * 12 + [1, 2, 4], [0] * 12 + [1, 1, 1]
    assert all(0 < p <= 1 for p in pvalues(times, events, method="km", backend=backend))


def test_lifetimes_built_from_lists():
    data = gpustat.Lifetimes([1, 2, 3, 5, 9], [1, 0, 1, 1, 1])
    assert pvalues(data) == pvalues([1, 2, 3, 5, 9], [1, 0, 1, 1, 1])
    with pytest.raises(gpustat.GpustatError, match="events that are 0 or 1"):
        gpustat.Lifetimes([1, 2, 3], [1, 2, 2])


def test_names_may_be_separated_by_commas():
    assert pvalues("melanoma", test="odl, nbrul") == pvalues("melanoma", test=["odl", "nbrul"])


def test_float_noise_is_a_tie():
    events = [1, 0, 1, 1, 1]
    for method in ("km", "ttt"):
        noisy, clean = (
            gpustat.statistic("odl", [100, t, 460, 700, 900], events, method=method)
            for t in (459.99999999999994, 460)
        )
        assert noisy == pytest.approx(clean, rel=1e-12)


def test_zero_times_are_accepted_unless_logs_are_taken():
    assert len(pvalues([0, 1, 2, 5, 9], test=[*FIVE, "gini", "ks", "hp-nbu"])) == 8
    with pytest.raises(gpustat.GpustatError, match="failure at time 0"):
        pvalues([0, 1, 2, 5, 9], test="moran", rounding="none")


@pytest.mark.parametrize(
    ("times", "test", "warning"),
    [
        ([1, 2, 7, 24], "odl", "few failures"),
        ([10, 17, 31, 60] * 9, "odl", "heavy ties"),
        (range(1, 30), "rnbu-mgf", "little power"),
    ],
)
def test_weak_answers_say_so(times, test, warning):
    [found] = exponentiality_test(times, test=test, seed=1, reps=99).meta["warnings"]
    assert warning in found


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (([1, -2, 3],), r"times\[1\]: the time is negative"),
        (([1, 2, np.inf],), r"times\[2\]: the time is infinite"),
        (([np.nan, 2, 3],), r"times\[0\]: the time is missing"),
        (([1, None, 3],), r"times\[1\] is missing"),
        ((np.ma.masked_equal([1, 2, 3, 4], 3),), "masked"),
        (([1, "x", 3],), "cannot read the time 'x'"),
        (([[1, 2], [3, 4]],), "one-dimensional"),
        (([],), "no times"),
        (([0, 0, 0],), "every failure is at time 0"),
        (([1, 2, 3, 4], [1, 1, 0, 0]), "too few failures"),
        (([1, 2, 3, 4], [1, 1, 1]), "events has 3 values"),
        (([1, 2, 3, 4], [1, 2, 2, 2]), "cannot be told safely"),
        (([1, 2, 3, 4], [1, 1, np.nan, 1]), r"events\[2\] is missing"),
        ((pd.Series([1, 2, 3]), pd.Series([1, 1, 1], index=[2, 1, 0])), "different indexes"),
        ((stats.CensoredData([1, 2, 3], left=[1]),), "only right-censored"),
        ((np.ones(10**6 + 1),), "more than 1,000,000"),
    ],
)
def test_bad_data(data, cause, no_simulation):
    with pytest.raises(gpustat.GpustatError, match=cause):
        exponentiality_test(*data)


def test_an_overflow_on_the_data_is_an_error():
    with pytest.raises(gpustat.GpustatError, match="rnbu-mgf overflows"):
        exponentiality_test([1e4, 2e4, 3e4], form="published")
