"""A null of one's own, designs with their own censoring, infinite lifetimes, and the simulated values."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gpustat
from gpustat import GpustatError, GpustatWarning, critical_values, power, simulate
from support import PRESENT

LEAST = gpustat.sorted_test(name="least")(lambda x: x[:, 0] / x[:, 1])
FAILURES = gpustat.sorted_test(name="failures")(lambda x, events: events.sum(axis=-1))


def stopped(shape):
    """The experiment stops at the eighth failure."""

    def design(rng, size):
        lives = rng.weibull(shape, size)
        stop = np.sort(lives, axis=-1)[:, 7:8]
        return np.minimum(lives, stop), lives <= stop

    return design


def cured(rng, size):
    return np.where(rng.random(size) < 0.3, np.inf, rng.weibull(2, size))


def cure_survival(x):
    return 0.3 + 0.7 * np.exp(-(x**2))


@pytest.mark.parametrize("backend", PRESENT)
@pytest.mark.parametrize("null", [None, "weibull:2"])
def test_the_simulated_values_are_those_behind_the_tables(null, backend):
    shared = {"n": 12, "null": null, "reps": 1999, "seed": 5, "backend": backend}
    under_null = simulate(["odl", "nrbu"], **shared)
    cutoff = critical_values("odl", alpha=0.05, **shared).value
    assert under_null.shape == (1999, 2)
    assert np.sort(under_null[:, 0])[1899] == cutoff
    assert np.mean(simulate("odl", "gamma:3", **shared) > cutoff) == power("odl", "gamma:3", **shared).power


def test_the_values_do_not_depend_on_how_they_are_gathered(monkeypatch):
    whole = simulate("odl", n=5, reps=1000, seed=1)
    monkeypatch.setattr("gpustat.jobs.simulate.VALUES_A_TASK", 300)
    assert np.array_equal(simulate("odl", n=5, reps=1000, seed=1, batch=70), whole)


def test_too_few_failures_give_nan_and_a_warning():
    with pytest.warns(GpustatWarning, match="too few failures for ttt"):
        values = simulate("gini", n=6, censoring="type1:fraction=0.5", reps=4000, seed=1)
    assert np.isnan(values).mean() == approx(22 / 64, abs=4 * math.sqrt(0.25 / 4000))


@pytest.mark.parametrize("backend", PRESENT)
def test_a_critical_value_under_a_uniform_null_by_hand(backend):
    """The least of uniform times, over the second, is uniform too."""
    result = critical_values(LEAST, 6, alpha=0.1, null="scipy:uniform", reps=20_000, seed=1, backend=backend)
    assert result.value == approx(0.9, abs=4 * result["se"])
    assert result["null"] == "scipy:uniform"
    assert "null scipy:uniform" in str(result)


def test_the_command_and_a_study_take_several_nulls_and_name_them(cli, tmp_path):
    options = "--test odl --alt weibull:3 --n 10 --reps 999 --seed 1 --null weibull:1.5:2:0.5 --format latex"
    assert "under the null Weibull($1.5$)" in cli("power", *options.split()).stdout
    table = {"test": "odl", "alt": "weibull:3", "n": 10}
    study = {"seed": 1, "reps": 999, "power": [table, table | {"null": ["weibull:1.5", "weibull:2"]}]}
    rows = gpustat.run_study(study, tmp_path / "s").rows
    assert [row.get("null") for row in rows] == [None, "weibull:1.5", "weibull:2"]
    alone = [power(**table, null=row.get("null"), reps=999, seed=1).power for row in rows]
    assert [row["power"] for row in rows] == alone == sorted(set(alone), reverse=True)


def test_a_design_without_a_null_is_judged_by_ttt_with_a_warning():
    with pytest.warns(GpustatWarning, match="judged by the complete-data tables of ttt"):
        rows = power("odl", [stopped(1), "weibull:2"], 12, reps=10_000, seed=1).rows
    assert [row["method"] for row in rows] == ["complete", "ttt"]
    assert rows[1]["power"] == approx(0.05, abs=4 * rows[1]["se"])


@pytest.mark.parametrize("backend", PRESENT)
def test_a_design_is_sorted_with_failures_first_at_a_tie(backend):
    def tied(rng, size):
        return rng.exponential(size=(size[0], 1)) * [2, 1, 2, 3], np.broadcast_to([0, 0, 1, 1], size)

    pattern = gpustat.sorted_test(lambda x, events: sum(events[:, k] * 10 ** (3 - k) for k in range(4)))
    assert set(simulate(pattern, tied, n=4, reps=50, seed=1, backend=backend)) == {101}


@pytest.mark.parametrize("alt", [cured, cure_survival])
def test_a_cured_share_never_fails(alt):
    failures = simulate(FAILURES, alt, n=20, censoring="type1:time=1", reps=2000, seed=1)
    assert failures.mean() / 20 == approx(0.7 * stats.expon.cdf(1), abs=4 * math.sqrt(0.25 / 40_000))
    failures = simulate(FAILURES, alt, n=20, censoring="uniform:fraction=0.5", reps=2000, seed=1)
    assert failures.mean() / 20 == approx(0.5, abs=4 * math.sqrt(0.25 / 40_000))


@pytest.mark.parametrize("censoring", ["type2:failures=9", "progressive:removals=0/0/0/0/0/0/0/0/1"])
def test_a_stop_that_may_never_come_is_refused(censoring):
    with pytest.raises(GpustatError, match="no censoring bounded it"):
        simulate("gini", cured, n=10, censoring=censoring, reps=100, seed=1)


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: simulate("odl", n=10, reps=1e12), "over half of the memory"),
        (lambda: simulate("odl", n=[10, 20]), "takes one n, not 2"),
        (lambda: simulate("odl"), "give the sample size"),
        (lambda: critical_values("gini", 10, null="weibull:2", exact=True), "for the exponential null"),
        (lambda: power("gini", "weibull:3", null="weibull:2", approx="normal"), "for the exponential null"),
        (lambda: power("odl", stopped(2), 12, method="km"), "give --null a design"),
        (lambda: power("gini", stopped(2), 12, null="weibull:2"), "give --null a design"),
        (lambda: power("odl", "weibull:2", 12, null=stopped(1)), "give --alt a design too"),
        (lambda: power("odl", stopped(2), 12, censoring="type1:time=1"), "has its own censoring"),
        (lambda: power("odl", "weibull:2", 12, censoring=stopped(1)), "is a whole design"),
        (lambda: power("odl", lambda rng, size: (rng.random(size), rng.random(size))), "true or 1 at each"),
        (lambda: power("odl", lambda rng, size: (rng.random(size), np.ones(3))), "each of shape"),
        (lambda: power("odl", cured), "no censoring bounded it"),
        (lambda: power("odl", cured, censoring="uniform:fraction=0.2"), "about 3[01]% of the lifetimes"),
    ],
)
def test_refusals(call, cause, no_simulation):
    with pytest.raises(GpustatError, match=cause):
        call()
