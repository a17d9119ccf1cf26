"""Snapshots of the commands that make tables.

Each row is also checked against the plain reference or a closed form, so that a wrong one cannot be recorded.
"""

import math
import shutil
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from support import ROOT, long_cases, reference
from support.option_values import ALTS, CENSORINGS, NULLS, TESTS
from support.seen import page_and_figures, text_and_json, without_version

REPS = 2000
RUN = f"--reps {REPS} --seed 1 --backend numpy"
PROGRESSIVE = "progressive:removals=2/0/0/1/0/0/0/1"
SIMULATED = [
    "critical-values --test odl --n 5,10,20",
    "critical-values --test odl,gini,ks --n 10 --alpha 0.1 --alternative two-sided",
    "critical-values --test odl --n 10 --levels 0.9 --form published --estimator u",
    "critical-values --test odl --test mine.py:lesser --n 10 --levels 0.9 --estimator v-n1 --stream 2",
    "critical-values --test odl --n 8,15 --levels 0.9 --censoring exponential:rate=0.25 --form published",
    "critical-values --test odl,gini --n 10 --levels 0.9 --censoring uniform:fraction=0.3",
    "critical-values --test gini --n 8 --levels 0.9 --censoring type1:fraction=0.5 --alternative improving",
    f"critical-values --test gini --levels 0.9,0.95 --censoring {PROGRESSIVE}",
    "critical-values --test gini --n 10 --levels 0.9 --null weibull:1.3 --null exponential",
    "critical-values --test mine.py:early --n 10 --levels 0.9 --null mine.py:exponential_design",
    "critical-values --test mine.py:spread --test mine.py:middle --n 10 --levels 0.9",
    "critical-values --test mine.py:dispersion --n 10 --levels 0.1",
    "critical-values --test gini --n 5,20 --exact",
    "critical-values --test gini --n 12 --exact --censoring type2:failures=7 --alternative two-sided",
    "critical-values --test gini --n 50,200 --approx normal",
    "power --test odl,gini,ks --alt weibull:1.7 --alt exponential --n 10,20",
    "power --test odl,gini,ks --alt weibull:1.7 --alt exponential --n 10,20 --layout paper",
    "power --test odl --alt weibull:1.7 --n 10 --alpha 0.05,0.1 --alternative two-sided",
    "power --test odl --test mine.py:dispersion --alt weibull:0.7,scale=0.8 --n 20",
    "power --test gini --alt weibull:0.7,scale=0.8 --n 20 --alternative improving",
    "power --test odl --alt mine.py:gamma_density --n 15 --form published",
    "power --test mine.py:lesser --alt mine.py:fisk --alt mine.py:lognormal_sampler --n 10 --estimator u",
    "power --test odl,gini --alt weibull:1.7 --n 12 --censoring exponential:fraction=0.25",
    "power --test odl --alt weibull:1.7 --n 8 --censoring type1:fraction=0.5 --method ttt",
    "power --test gini --alt weibull:1.7 --n 12 --censoring type1:time=1.6 --null weibull:1.3",
    "power --test ks --alt weibull:1.7 --n 12 --censoring weibull:2,fraction=0.3 --method km",
    f"power --test gini --alt weibull:1.7 --censoring {PROGRESSIVE}",
    "power --test odl --alt mine.py:weibull_design --n 12",
    "power --test odl --alt mine.py:weibull_design --n 12 --null mine.py:exponential_design",
    "power --test odl,gini --alt weibull:1.7 --alt exponential --n 12 --null weibull:1.3 --layout paper",
    "power --test gini --alt weibull:1.7 --n 10,20 --approx normal",
    "power --test odl,gini --alt weibull:1.7 --target-power 0.6",
    "power --test gini --alt weibull:1.7 --target-power 0.9 --max-n 12 --censoring type2:fraction=0.3",
    "power --test gini --alt weibull:1.7 --target-power 0.3 --null weibull:1.3 --null exponential",
    "power --test ks --alt weibull:1.7 --n 12 --censoring uniform:fraction=0.3 --method km --null bootstrap",
    "power --test mine.py:fallible --test mine.py:resampled --alt weibull:1.7 --n 12",
]
EFFICIENCIES = [
    "--test odl,gini",
    "--test odl,gini --alt lfr --alt lomax --layout paper",
    "--test mine.py:dispersion --test odl --alt weibull --reference odl",
    "--test mine.py:dispersion --form published --alt gamma --alt lfr",
    *long_cases("--test mine.py:lesser --alt makeham --alt families.py:change_point"),
    *long_cases("--test families.py:variation --alt lfr --alt families.py:mixture"),
    "--test mine.py:dispersion --alt families.py:mixture --alt scipy:weibull_min:c=1",
    "--test mine.py:dispersion --test odl --alt lfr --alt lomax --kind bahadur",
    "--test families.py:neyman --test odl --alt lfr --alt weibull --kind bahadur --layout paper",
]
FAMILIES = """
import numpy as np

import gpustat


@gpustat.sorted_test(rejects="lower")
def variation(x):
    return x.var(axis=1) / x.mean(axis=1) ** 2


@gpustat.moment_test(rejects="omnibus")
def neyman(m):
    return (2 * m.mean**2 - m(2)) ** 2


def change_point(x, theta=0.0):
    return np.exp(-x - theta * np.maximum(x - 1, 0))


def mixture(x, theta=0.0):
    return (1 - theta) * np.exp(-x) + theta * 3 * np.exp(-3 * x)
"""
STUDY = """
title = "Two nulls"

[[critical_values]]
test = "odl"
n = [8, 12]
levels = 0.9

[[power]]
test = ["odl", "gini", "ks"]
alt = ["weibull:1.7", "exponential"]
null = ["exponential", "weibull:1.3"]
n = [8, 12]

[[efficiency]]
test = ["odl", "mine.py:dispersion"]
alt = ["weibull", "lfr"]
"""
SCORES = {
    "weibull": lambda x: 1 + (1 - x) * math.log(x),
    "gamma": lambda x: math.log(x) + np.euler_gamma,
    "lfr": lambda x: x - x * x / 2,
    "lomax": lambda x: x * x / 2 - x,
    "makeham": lambda x: 2 - x - 2 * math.exp(-x),
    "families.py:change_point": lambda x: (x > 1) * (2 - x),
    "families.py:mixture": lambda x: 3 * math.exp(-2 * x) - 1,
}
SCORES["scipy:weibull_min:c=1"] = SCORES["weibull"]
S = 0.99
# Up to a constant, and with the sign that points to ageing. Each is at the unit exponential.
INFLUENCE = {
    "odl": lambda x: (S + 1) / S**3 * math.exp(-S * x) + (1 / (1 + S) / S**2 + 2 / S) * x - x * x / (2 * S),
    "mine.py:dispersion": lambda x: 4 * x - x * x,
    "mine.py:lesser": lambda x: -2 * math.exp(-x) - x / 2,
}
INFLUENCE["gini"] = INFLUENCE["mine.py:lesser"]
INFLUENCE["families.py:variation"] = INFLUENCE["families.py:neyman"] = INFLUENCE["mine.py:dispersion"]


@pytest.fixture(autouse=True)
def in_a_users_folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests/reference/mine.py", tmp_path)
    (tmp_path / "families.py").write_text(FAMILIES)
    (tmp_path / "study.toml").write_text(STUDY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")


def job_of(row, n):
    return reference.Job(
        test=TESTS[row["test"]],
        n=n,
        alpha=row.get("alpha"),
        alt=ALTS.get(row.get("alt")),
        null=NULLS[row.get("null")],
        form=row["form"],
        estimator=row["estimator"],
        censoring=CENSORINGS.get(row["censoring"]),
        method=row["method"],
        direction=row.get("alternative"),
    )


def check_critical_value(row):
    size, sign = (1 - row["level"]) / row["tails"], {"upper": 1, "lower": -1}[row["tail"]]
    if row.get("approx"):
        assert row["value"] == approx(0.5 + stats.norm.ppf(size) / math.sqrt(12 * row["n"]), abs=1e-4)
    elif row.get("exact"):  # Gini's index is a mean of uniforms
        count = (7 if row["censoring"] else row["n"]) - 1
        assert stats.irwinhall(count).cdf(count * row["value"]) == approx(size if sign < 0 else 1 - size)
    else:
        values = reference.oriented(reference.under_null(job_of(row, row["n"])).values, sign)
        error = math.sqrt(size * (1 - size) * (1 / REPS + 1 / reference.REPS))
        assert np.mean(values > sign * row["value"]) == approx(size, abs=4.5 * error)


def check_power(row, meta):
    job = job_of(row, row["n"] or meta["max_n"])
    power, error = reference.power(job)
    if row.get("approx"):
        rule = 0.5 + stats.norm.ppf(row["alpha"]) / math.sqrt(12 * row["n"])
        power = np.mean(reference.under_alternative(job).values < rule)
        assert row["size"] == approx(np.mean(reference.under_null(job).values < rule), abs=6 * row["size_se"])
    assert row["power"] == approx(power, abs=4.5 * error * math.sqrt(1 + reference.REPS / REPS))


@cache
def covariance(first, second):
    def mean(function):
        return sum(
            integrate.quad(lambda x: function(x) * math.exp(-x), *ends)[0] for ends in [(0, 1), (1, 90)]
        )

    return mean(lambda x: first(x) * second(x)) - mean(first) * mean(second)


def without_scale(first, second):
    """The covariance, with the part along x projected out."""
    return covariance(first, second) - covariance(first, float) * covariance(second, float)


def check_efficiency(row):
    influence, score = INFLUENCE[row["test"]], SCORES[row["family"]]
    sigma0, best = (math.sqrt(without_scale(each, each)) for each in (influence, score))
    pae = without_scale(influence, score) / sigma0
    if "bahadur" in row:
        assert row["bahadur"] == approx((pae / best) ** 2, abs=0.004)
    else:
        assert (row["sigma0"], row["pae"], row["best_pae"]) == approx((sigma0, pae, best), abs=2e-4)


def check_rows(document):
    for row in document["rows"]:
        if "value" in row:
            check_critical_value(row)
        elif "power" in row:
            check_power(row, document["meta"])
        else:
            check_efficiency(row)


@pytest.mark.parametrize("command", SIMULATED)
def test_a_simulated_table(command, cli, snapshot):
    seen, document = text_and_json(cli, *command.split(), *RUN.split())
    check_rows(document)
    assert seen == snapshot


@pytest.mark.parametrize("options", EFFICIENCIES)
def test_efficiencies(options, cli, snapshot):
    seen, document = text_and_json(cli, "efficiency", *options.split())
    check_rows(document)
    assert seen == snapshot


def test_a_study(cli, snapshot):
    assert cli("study", "run", "study.toml", "--out", "results", *RUN.split()).exit_code == 0
    seen, document = text_and_json(cli, "study", "report", "results")
    check_rows(document)
    assert seen == snapshot
    assert page_and_figures(cli, "study", "report", "results") == snapshot(name="page")


# The numbers of these are checked above, and tests/output checks that each format shows them.
@pytest.mark.parametrize("format", ["latex", "markdown"])
@pytest.mark.parametrize("command", [SIMULATED[k] for k in (1, 4, 12, 15, 16, 22, 30, 31)])
def test_another_format(command, format, cli, snapshot):
    assert without_version(cli(*command.split(), *RUN.split(), "--format", format).stdout) == snapshot


@pytest.mark.parametrize(
    "command",
    [
        f"critical-values --test odl --n 3,10,100 --levels 0.9 --alternative two-sided {RUN}",
        f"power --test odl,ks --alt weibull:1:2:0.5 --n 10 {RUN}",
        f"power --test odl:s=1:3:1 --alt weibull:2 --n 10,20 {RUN}",
        f"power --test papers --test gini,ks,cvm --alt weibull:2,gamma:2 --n 20 {RUN}",
        "efficiency --test odl:s=1:3:1 --test nrbu --alt weibull",
    ],
)
def test_page_and_figures(command, cli, snapshot):
    assert page_and_figures(cli, *command.split()) == snapshot


def test_the_catalogue(cli, snapshot):
    assert without_version(cli("list").stdout) == snapshot


@pytest.mark.parametrize(
    "command",
    [
        "departure --test odl,nrbu --alt weibull:1:2:0.5 --alt lomax:0.3 --n 50,200",
        "classes --alt weibull:2 --alt lomax:1 --class ifr,nbue,nrbu",
    ],
)
def test_theory(command, cli, snapshot):
    """tests/asymptotics and tests/ageing check these figures against reference values."""
    assert text_and_json(cli, *command.split())[0] == snapshot
    assert without_version(cli(*command.split(), "--format", "latex").stdout) == snapshot(name="latex")
    assert page_and_figures(cli, *command.split()) == snapshot(name="page")
