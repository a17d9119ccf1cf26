"""Which ageing classes a distribution is in."""

import math
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from gpustat import GpustatError, classes
from support import long_cases

CLASSICAL = ["IFR", "IFRA", "NBU", "DMRL", "NBUE", "HNBUE", "L"]
TEN = [*CLASSICAL, "RNBUL", "NBRUL", "ODL"]
CHAINS = ["IFR", "IFRA", "NBU", "NBUE", "HNBUE", "L"], ["IFR", "DMRL", "NBUE"]


def verdicts(alt, names=None):
    return {row["class"]: row["holds"] for row in classes(alt, names).rows}


def mixture(t):
    return (np.exp(-t) + np.exp(-3 * t)) / 2


def parallel(t):
    return 1 - (1 - np.exp(-t)) * (1 - np.exp(-3 * t))


@pytest.mark.parametrize(
    ("alt", "wanted"),
    [
        ("weibull:2", dict.fromkeys(TEN, "yes") | {"NRBU": "no"}),
        (parallel, dict.fromkeys(TEN, "yes") | dict.fromkeys(["IFR", "DMRL", "RNBUL"], "no")),
        ("lognormal:0.8", dict.fromkeys(TEN, "no") | {"L": "yes", "RNBU-MGF": None}),
        (mixture, dict.fromkeys([*TEN, "RNBU-MGF"], "dual")),
        ("lognormal:0.5", {"NBUE": "no"}),  # only far in the tail
        *long_cases(("gamma:2", dict.fromkeys([*TEN, "RNBU-MGF"], "yes") | {"NRBU": "no"})),
    ],
)
def test_known_members(alt, wanted):
    assert verdicts(alt, list(wanted)) == wanted


def exponential_density(x):
    return 7 * np.exp(-7 * x)


@pytest.mark.parametrize(
    "alt",
    [
        lambda t: 1 - (1 - np.exp(-t / 3)),
        *long_cases(
            "exponential:scale=1e-30",
            "scipy:gamma:a=1",
            exponential_density,
            lambda t: 0.3 * (1 - stats.expon.cdf(t, scale=5)) + 0.7 * np.exp(-t / 10) ** 2,
        ),
    ],
)
def test_rounding_never_refutes_the_exponential(alt):
    assert set(verdicts(alt).values()) == {"both"}


@pytest.mark.parametrize(
    "alt",
    [
        "uniform",
        *long_cases(
            "weibull:40", "gompertz:2", "makeham:1", "pareto:0.3", "power:0.5", "halfnormal", "lfr:1e-3"
        ),
        *long_cases(lambda t: np.exp(-t - np.maximum(t - 1, 0))),
    ],
)
def test_rounding_never_refutes_a_rising_failure_rate(alt):
    assert set(verdicts(alt, [*TEN, "RNBU-MGF"]).values()) == {"yes"}


@pytest.mark.long
@pytest.mark.parametrize(
    "alt", ["chen:0.5", "dhillon:1", "invgamma:4", "power:2", "weibull:0.3", "lomax:0.4"]
)
def test_the_chains_of_classes(alt):
    found = verdicts(alt, CLASSICAL)
    for smaller, larger in (pair for chain in CHAINS for pair in pairwise(chain)):
        assert found[smaller] == "no" or found[larger] == found[smaller]


def test_a_counterexample_is_one():
    nbu, nbue = classes("lognormal:0.8", ["NBU", "NBUE"]).rows
    survival = stats.lognorm(0.8).sf
    x, t = (float(part.partition("=")[2]) for part in nbu["fails_at"].split(","))
    assert (nbu["smaller_side"], nbu["larger_side"]) == approx((survival(x + t), survival(x) * survival(t)))
    t = float(nbue["fails_at"].removeprefix("t="))
    renewal = stats.norm.sf(math.log(t) / 0.8 - 0.8) - t * survival(t) / math.exp(0.32)
    assert nbue["excess"] == approx(renewal - survival(t))
    assert min(nbu["excess"], nbue["excess"]) > 1e-3
    assert nbu["last_survival"] == approx(survival(nbu["last_age"]), rel=1e-6, abs=0)
    assert nbu["last_survival"] < 1e-100


@pytest.mark.parametrize("alt", [lambda t: 1 / (1 + t), lambda t: 0.2 + 0.8 * np.exp(-t)])
def test_a_class_that_needs_a_mean_does_not_apply_without_one(alt):
    result = classes(alt)
    assert result["holds"].tolist() == ["dual"] * 3 + [None] * 9
    assert {row["reason"] for row in result.rows[3:]} == {"the mean is infinite"}
    assert "do not apply to <lambda>, as the mean is infinite." in str(result)


def test_a_class_that_needs_a_variance():
    assert verdicts("lomax:0.6", ["NBUE", "ODL"]) == {"NBUE": "dual", "ODL": None}


def test_a_class_of_ones_own(cli, tmp_path):
    source = "import numpy as np\ndef shorter(life, t, m=1.0): return life.survival(t) <= np.exp(-t / m)\n"
    (tmp_path / "mine.py").write_text(source)
    own = [f"--class={tmp_path / 'mine.py'}:shorter:m={mean}" for mean in (2, 0.5)]
    rows = cli.json("classes", "--alt", "exponential", *own, "--class", "nbu")["rows"]
    assert [row["holds"] for row in rows] == ["yes", "dual", "both"]


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ("nbuu", "Did you mean"),
        (lambda life, t: life.survival(t), "must return an inequality"),
        (lambda life, u: life.survival(u) <= 1, "ages x, t and y"),
        (lambda life, t: 0 <= life.survival(t) <= 1, "return just one"),
    ],
)
def test_refusals(own, cause):
    with pytest.raises(GpustatError, match=cause):
        classes("weibull:2", own)
