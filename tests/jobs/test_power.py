import math

import numpy as np
import pytest
from scipy import stats

import gpustat
from support import FIVE


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"censoring": "type1:fraction=0.8", "test": FIVE},  # the null has an atom at the critical value
        {"censoring": "exponential:fraction=0.3", "test": FIVE, "form": "published"},
    ],
    ids=str,
)
def test_power_at_the_exponential_is_the_level(options):
    for row in gpustat.power(**{"test": "all", **options}, alt="exponential", n=12, reps=40_000, seed=1).rows:
        assert abs(row["power"] - 0.05) < 4 * row["se"], row
        assert row["power_nonrandomised"] <= row["power"]


def test_against_a_known_power(backend):
    mean = gpustat.moment_test(lambda m: m(1) - 1)
    [row] = gpustat.power(mean, "gamma:1.5", 10, form="published", seed=1, backend=backend).rows
    assert abs(row["power"] - stats.gamma.sf(stats.gamma.isf(0.05, 10), 15)) < 4 * row["se"]


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"censoring": "exponential:fraction=0.3", "method": "ttt"}])
def test_the_standard_error_matches_the_spread_over_seeds(options):
    runs = 200
    rows = [
        gpustat.power("odl", "weibull:1.5", 15, reps=3000, seed=seed, **options).rows[0]
        for seed in range(runs)
    ]
    spread, stated = np.std([row["power"] for row in rows], ddof=1), np.mean([row["se"] for row in rows])
    assert abs(stated / spread - 1) < 3.5 / math.sqrt(2 * runs)


def test_tests_share_their_samples():
    gini, nbue = gpustat.power(["gini", "hp-nbue"], "weibull:1.3", 20, reps=5000, seed=1).rows
    assert gini["power"] == nbue["power"]


def test_every_test_points_to_ageing():
    rows = gpustat.power("all", "weibull:3", 150, reps=400, seed=1).rows
    assert [row["test"] for row in rows if row["power"] < 0.9] == []


def test_samples_with_too_few_failures_are_counted_and_reported():
    with pytest.warns(gpustat.GpustatWarning, match="fewer than 3 failures"):
        [row] = gpustat.power(
            "odl", "exponential", 5, censoring="exponential:fraction=0.5", method="ttt", seed=1
        ).rows
    assert abs(row["too_few_failures"] - 0.5) < 4 * math.sqrt(0.25 / 1e5)
    assert abs(row["power"] - 0.025) < 4 * row["se"]


@pytest.mark.parametrize("censoring", [None, "type2:fraction=0.3"])
def test_sample_size_is_where_power_crosses_the_target(censoring):
    options = {"reps": 20_000, "seed": 1, "censoring": censoring}
    for row in gpustat.sample_size(["odl", "gini"], ["weibull:1.5", "gamma:3"], 0.8, **options).rows:
        before, at = gpustat.power(row["test"], row["alt"], [row["n"] - 1, row["n"]], **options).rows
        assert before["power"] < 0.8 <= at["power"] == row["power"]


def test_a_target_out_of_reach():
    with pytest.warns(gpustat.GpustatWarning, match="does not reach power 0.8 .* by n = 300"):
        [row] = gpustat.sample_size("odl", "weibull:0.8", 0.8, max_n=300, seed=1).rows
    assert (row["n"], row["reached"]) == (None, False)


@pytest.mark.long
def test_ttt_power_is_what_testing_the_data_gets():
    [planned] = gpustat.power("odl", "weibull:1.5", 40, censoring="type1:time=0.8", method="ttt", seed=1).rows
    samples = np.random.default_rng(1).weibull(1.5, (1000, 40))
    rejected = [
        gpustat.exponentiality_test(np.minimum(x, 0.8), x < 0.8, test="odl", reps=399, seed=k).reject
        for k, x in enumerate(samples)
    ]
    assert abs(np.mean(rejected) - planned["power"]) < 3.5 * np.sqrt(0.25 / len(samples))
