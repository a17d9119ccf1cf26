import math

import numpy as np
import pytest
from scipy import stats

import gpustat
from support import read_csv


@pytest.mark.long  # test_reproduce.py has them from fewer replications
def test_all_311_published_cells():
    """Within 3.5 standard errors of the papers' own replications, and half a printed digit."""
    cells = [row for row in read_csv("gpustat/data/published/critical_values.csv") if row["censored"] == "0"]
    assert len(cells) == 311
    for test in dict.fromkeys(cell["test"] for cell in cells):
        own = [cell for cell in cells if cell["test"] == test]
        estimator = "v-n1" if test.startswith(("odl", "nbrul")) else "v"
        sizes, levels = ([cell[key] for cell in own] for key in ("n", "level"))
        table = gpustat.critical_values(
            test, sizes, levels=levels, form="published", estimator=estimator, reps=1e6, seed=1
        )
        rows = {(row["n"], row["level"]): row for row in table.rows}
        for cell in own:
            row = rows[int(cell["n"]), float(cell["level"])]
            rounding = 0.5 * 10.0 ** -len(cell["value"].partition(".")[2])
            error = row["se"] * math.sqrt(1 + 1e6 / int(cell["reps"]))
            assert abs(row["value"] - float(cell["value"])) <= 3.5 * error + rounding, cell


MEAN = gpustat.moment_test(lambda m: m(1) - 1)


def test_against_a_known_distribution(backend):
    for row in gpustat.critical_values(
        MEAN, [2, 25], form="published", reps=2e5, seed=1, backend=backend
    ).rows:
        distribution = stats.gamma(row["n"], loc=-1, scale=1 / row["n"])
        exact = distribution.ppf(row["level"])
        assert abs(row["value"] - exact) < 4 * row["se"]
        assert row["se"] == pytest.approx(
            math.sqrt(row["level"] * (1 - row["level"]) / 2e5) / distribution.pdf(exact), rel=0.3
        )


@pytest.mark.long
def test_intervals_cover_95_percent():
    exact, runs = stats.gamma(5, loc=-1, scale=0.2).ppf(0.9), 600
    rows = [
        gpustat.critical_values(MEAN, 5, levels=0.9, form="published", reps=4000, seed=seed).rows[0]
        for seed in range(runs)
    ]
    covered = np.mean([row["ci_low"] <= exact <= row["ci_high"] for row in rows])
    assert abs(covered - 0.95) < 3.5 * math.sqrt(0.95 * 0.05 / runs)


def test_lower_tails_and_two_sides():
    [gini], [nbue] = (
        gpustat.critical_values(test, 20, levels=0.95, reps=1e4, seed=1).rows for test in ("gini", "hp-nbue")
    )
    assert (gini["tail"], nbue["tail"]) == ("lower", "upper")
    assert nbue["value"] == pytest.approx(19 / 20 * (0.5 - gini["value"]))
    assert gini["ci_low"] < gini["value"] < gini["ci_high"]
    lower, _ = gpustat.critical_values("gini", 20, levels=0.9, alternative="two-sided", reps=1e4, seed=1).rows
    assert lower["value"] == gini["value"]


def test_ttt_under_type_two_censoring_is_the_complete_table():
    censored = gpustat.critical_values(
        "odl", 30, censoring="type2:failures=12", method="ttt", reps=1e5, seed=1
    )
    complete = gpustat.critical_values("odl", 12, reps=1e5, seed=1)
    for a, b in zip(censored.rows, complete.rows, strict=True):
        assert abs(a["value"] - b["value"]) < 4 * math.hypot(a["se"], b["se"])


def test_km_keeps_samples_with_no_failure(backend):
    """All their mass is on one time, where the invariant nrbu is e^-1 - e^-2."""
    [row] = gpustat.critical_values(
        "nrbu", 3, levels=0.9, censoring="type1:fraction=0.8", reps=2000, seed=1, backend=backend
    ).rows
    assert row["value"] == pytest.approx(math.exp(-1) - math.exp(-2))


def test_overflow_is_reported(backend):
    with pytest.raises(gpustat.GpustatError, match=r"overflowed .* in [\d,]+ of 1,000 replications"):
        gpustat.power(
            "rnbu-mgf", "exponential:scale=2000", 10, form="published", reps=1000, seed=1, backend=backend
        )


def test_a_drawn_seed_reproduces_the_table():
    first = gpustat.critical_values("odl", 10, reps=1000)
    assert gpustat.critical_values("odl", 10, reps=1000, seed=first.meta["seed"]).rows == first.rows


def test_normal_approximation_meets_the_simulation_at_large_n():
    [normal] = gpustat.critical_values("nrbu", 4000, levels=0.95, approx="normal").rows
    [simulated] = gpustat.critical_values("nrbu", 4000, levels=0.95, reps=20_000, seed=1).rows
    assert normal["value"] == pytest.approx(1.644854 * 0.245327 / math.sqrt(4000), rel=1e-5)
    assert abs(normal["value"] - simulated["value"]) < 4 * simulated["se"] + 1 / 4000  # the bias is O(1/n)


def test_alpha_is_one_less_the_level(cli, tmp_path):
    job = ("critical-values", "--test", "odl,gini", "--n", 9, "--reps", 999, "--seed", 1)
    rows = cli.json(*job, "--levels", "0.95,0.93")["rows"]
    assert cli.json(*job, "--alpha", "0.05,0.07")["rows"] == rows
    table = {"test": "odl,gini", "n": 9, "alpha": [0.05, 0.07], "reps": 999}
    assert gpustat.critical_values(**table, seed=1).rows == rows
    study = gpustat.run_study({"seed": 1, "critical_values": [table]}, tmp_path)
    assert study.rows == [{"kind": "critical_values", **row} for row in rows]
    assert "give only one" in cli.refusal(*job, "--alpha", 0.05, "--levels", 0.95)


@pytest.mark.parametrize(
    ("command", "fix"),
    [
        ("critical-values --n 9 --levels 0.05", "use --alpha 0.05 or --levels 0.95"),
        ("critical-values --n 9 --levels 0.05 --approx normal", "use --alpha 0.05 or --levels 0.95"),
        ("critical-values --n 9 --alpha 0.95", "use --alpha 0.05 or --levels 0.95"),
        ("power --alt gamma:2 --n 9 --alpha 0.95", "use --alpha 0.05."),
        ("test air_conditioning --alpha 0.95", "use --alpha 0.05."),
    ],
)
def test_a_test_that_rejects_most_samples_brings_a_warning(cli, command, fix):
    done = cli(*command.split(), "--test", "odl", "--reps", 999)
    assert (
        f"gives a test of size 95%, which rejects most exponential samples. For a 5% test, {fix}"
        in done.stderr
    )
    assert (
        "size"
        not in cli(*command.replace("0.05", "0.5").replace("0.95", "0.5").split(), "--reps", 999).stderr
    )


@pytest.mark.parametrize(
    ("alternative", "tails", "sidedness"), [("ageing", 1, "one-sided"), ("two-sided", 2, "two-sided")]
)
def test_a_row_says_how_many_tails_its_level_is_for(alternative, tails, sidedness):
    rows = gpustat.critical_values("odl", 5, levels=0.9, alternative=alternative, reps=999, seed=1).rows
    assert [(row["tails"], row["sidedness"]) for row in rows] == [(tails, sidedness)] * tails
