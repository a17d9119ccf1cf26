import math

import numpy as np
import pytest
from scipy import stats

import gpustat
from support import long_cases


def test_nrbu_to_six_digits():
    rows = gpustat.efficiency("nrbu", ["weibull", "lfr", "makeham", "gamma"]).rows
    assert [round(row["pae"], 6) for row in rows] == [1.215876, 0.764287, 0.283069, 0.706351]
    assert round(rows[0]["sigma0"], 6) == 0.245327
    published = gpustat.efficiency("nrbu", form="published").rows
    assert [round(row["pae"], 4) for row in published] == [0.1560, -0.5611, -0.3242, 1.2089]


def test_the_form_changes_only_nrbu():
    tests = ["rnbu-mgf", "rnbul", "odl", "nbrul"]
    invariant, published = (
        [row["pae"] for row in gpustat.efficiency(tests, form=form).rows]
        for form in ("invariant", "published")
    )
    assert invariant == pytest.approx(published, rel=1e-9)


def test_a_users_test_against_its_closed_form():
    """The coefficient of variation: sigma0 = 2, and it is the score test against LFR."""
    variation = gpustat.moment_test(rejects="lower")(lambda m: m(2) / m(1) ** 2 - 2)
    lfr, pareto, weibull = gpustat.efficiency(variation, ["lfr", "pareto", "weibull"], reference="rnbul").rows
    assert (lfr["sigma0"], lfr["pae"], pareto["pae"], weibull["pae"]) == pytest.approx((2, 1, 1, 1))
    assert lfr["pae_ratio"] == pytest.approx(math.sqrt(1.2))
    assert lfr["relative_efficiency"] == pytest.approx(1.2)


def test_a_tail_that_is_almost_too_heavy():
    mgf = gpustat.moment_test(lambda m: m(0, -0.499) - 1 / 0.501)
    [row] = gpustat.efficiency(mgf, "lfr", form="published").rows
    assert row["sigma0"] == pytest.approx(math.sqrt(1 / 0.002 - 1 / 0.501**2), rel=1e-9)


@pytest.mark.parametrize(
    ("test", "family", "cause"),
    [
        ("cvm", "weibull", "omnibus test, which looks in no one direction"),
        ("rnbu-mgf:lam=0.6", "weibull", "infinite null variance"),
        ("odl", "lognormal", "no parameter that leads away"),
        ("odl", "weibull:2", "write weibull"),
        (gpustat.moment_test(lambda m: (m(2) - 2) ** 2), "lfr", "null variance 0"),
    ],
)
def test_refusals(test, family, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.efficiency(test, family)


@gpustat.pairwise_test(rejects="lower")
def distance(x, y, xp):
    return xp.abs(x - y) - 1


@gpustat.sorted_test(rejects="lower")
def laplace(x, xp):
    return xp.mean(xp.exp(-x / xp.mean(x, axis=-1, keepdims=True)), axis=-1)


@pytest.mark.parametrize("test", ["gini", "epps-pulley", laplace, *long_cases("hp-nbue", distance)])
def test_tests_that_share_ginis_efficiency(test):
    found = gpustat.efficiency(test, ["weibull", "lfr", "makeham"]).pae
    assert found == pytest.approx([3**0.5 * math.log(2), 3**0.5 / 2, 3**0.5 / 6], abs=5e-5)


@pytest.mark.parametrize(
    ("test", "family"), [("cox-oakes", "weibull"), ("moran", "gamma"), ("greenwood", "lfr")]
)
def test_a_score_test_is_the_best_possible(test, family):
    [row] = gpustat.efficiency(test, family).rows
    best = {"weibull": math.pi / 6**0.5, "gamma": math.sqrt(math.pi**2 / 6 - 1), "lfr": 1}[family]
    assert (row["pae"], row["best_pae"], row["share_of_best"]) == pytest.approx((best, best, 1), abs=5e-5)


@pytest.mark.parametrize(
    ("test", "variance"),
    [
        ("hp-dmrl", 1 / 210),
        *long_cases(
            ("hp-nbu", 5 / 432),
            ("rossberg", 52 / 1125),
            ("kochar", 1),
            ("pietra", 2 / math.e - 5 / math.e**2),
        ),
    ],
)
def test_null_variances_known_in_closed_form(test, variance):
    assert gpustat.efficiency(test, "lfr")["sigma0"] == pytest.approx(math.sqrt(variance), rel=2e-4)


@pytest.mark.long
def test_every_limit_against_simulation():
    """At n = 200 a limit holds only to within terms of order n^-1/2, which a tenth allows for."""
    n, rows = 200, gpustat.efficiency("classical,rivals", "weibull").rows
    table = gpustat.critical_values(
        [row["test"] for row in rows if row["sidedness"] == "one-sided"],
        n,
        levels=[0.25, 0.75],
        reps=4000,
        seed=1,
    )
    for row in (row for row in rows if row["sidedness"] == "one-sided"):
        spread = np.ptp(table[row["test"]].value) / (2 * stats.norm.ppf(0.75))
        assert spread == pytest.approx(row["sigma0"] * n ** row["rate"], rel=0.1), row["test"]


def test_the_users_own_families():
    def density(x, theta=0.0):
        return (1 + theta * x) * np.exp(-x - theta * x * x / 2)

    found = gpustat.efficiency("nrbu", [density, "scipy:weibull_min:c=1", lambda x: x - x * x / 2]).pae
    assert found == pytest.approx(gpustat.efficiency("nrbu", ["lfr", "weibull"]).pae[[0, 1, 0]], abs=1e-5)


def test_a_study_takes_efficiency_tables(tmp_path):
    table = {"test": ["odl", "gini"], "alt": ["weibull", "lfr"]}
    gpustat.run_study({"efficiency": [table]}, tmp_path)
    assert gpustat.study_report(tmp_path).rows == [
        {"kind": "efficiency", **row} for row in gpustat.efficiency(**table).rows
    ]


@pytest.mark.long
def test_a_statistic_with_jumps_is_approximate_and_says_so():
    above_mean = gpustat.sorted_test(lambda x: np.mean(x > x.mean(axis=1, keepdims=True), axis=1))
    with pytest.warns(gpustat.GpustatWarning, match="good to only about"):
        [row] = gpustat.efficiency(above_mean, "lfr").rows
    assert row["sigma0"] == pytest.approx(math.sqrt(1 / math.e - 2 / math.e**2), rel=0.02)


FAMILIES = """
import numpy as np
from scipy.special import gamma

def survival(x, k=1.0):
    return np.exp(-((x * gamma(1 + 1 / k)) ** k))

def unnamed(x, k=1.0):
    return np.exp(-(x**k))

def density(x, a=1.0, k=1.0):
    return a * k * x ** (k - 1) * np.exp(-(x**k)) * (-np.expm1(-(x**k))) ** (a - 1)
"""


@pytest.mark.parametrize("name", ["survival", "unnamed", "density:k=1"])
def test_the_weibull_has_one_efficiency_however_it_is_written(name, tmp_path):
    (tmp_path / "mine.py").write_text(FAMILIES)
    rows = gpustat.efficiency("odl", [f"{tmp_path / 'mine.py'}:{name}", "weibull"]).rows
    assert [row["pae"] for row in rows] == pytest.approx([0.85465] * 2, abs=1e-5)


def test_with_two_parameters_and_none_named_it_says_which_it_varies(tmp_path):
    (tmp_path / "mine.py").write_text(FAMILIES)
    with pytest.warns(gpustat.GpustatWarning, match="has the parameters a, k, and the first"):
        (row,) = gpustat.efficiency("odl", f"{tmp_path / 'mine.py'}:density").rows
    assert row["pae"] == pytest.approx(0.3469, abs=1e-4)
