import math

import pytest

import gpustat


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
