"""Verdicts on the data that people have: dispersed, rounded, censored in any way, or entering late."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import gpustat
from gpustat import exponentiality_test
from support import long_cases

DISPERSED = [1, 2, 4, 7, 15, 40, 110, 300, 700, 1100]
ROUND = {"up": np.ceil, "nearest": np.rint, "down": np.floor}


def share_rejected(draw, runs, **options):
    rng = np.random.default_rng(1)
    quick = {"test": "nrbu", "reps": 99, "alpha": 0.1, "threads": 1, **options}
    return np.mean([exponentiality_test(**draw(rng), rng=rng, **quick).reject for _ in range(runs)])


def margin(runs):
    return 3.5 * math.sqrt(0.09 / runs)


def test_dispersed_data_is_not_called_ageing(cli):
    done = cli("test", "-", "--seed", 1, stdin=" ".join(map(str, DISPERSED)))
    assert "warning" not in done.stderr
    assert "  evidence of ageing" not in done.stdout
    assert "\nMean life: 227.9 (95% interval 133.4 to 475.2)" in done.stdout
    assert "\nWeibull shape: 0.464 (95% interval 0.269 to 0.72)" in done.stdout
    assert done.stdout.startswith("The units have early failures.")


def test_a_test_that_rejects_against_the_lean_of_the_data_names_no_direction():
    result = exponentiality_test(DISPERSED, test="rnbu-mgf", seed=1)
    assert (result.reject, result.verdict) == (True, "evidence against exponentiality")
    regular = np.random.default_rng(1).weibull(6, 10)
    improving = exponentiality_test(
        regular, test=gpustat.sorted_test(lambda x: x[:, -1] / x[:, 0]), alternative="improving", seed=1
    )
    assert (improving.reject, improving.verdict) == (True, "evidence against exponentiality")


def test_the_estimates_against_scipy():
    data = gpustat.load_dataset("melanoma")
    result, r, total = exponentiality_test(data, reps=99), data.events.sum(), data.times.sum()
    assert result.mean_life == pytest.approx(total / r)
    assert result.mean_life_interval == pytest.approx(2 * total / stats.chi2.ppf([0.975, 0.025], 2 * r))
    censored = stats.CensoredData.right_censored(data.times, ~data.events)
    assert result.weibull_shape == pytest.approx(stats.weibull_min.fit(censored, floc=0)[0], rel=1e-4)

    def profile(k):
        return r * np.log(k / np.sum(data.times**k)) + k * np.log(data.times[data.events]).sum()

    for limit in result.weibull_shape_interval:
        assert 2 * (profile(result.weibull_shape) - profile(limit)) == pytest.approx(stats.chi2.ppf(0.95, 1))


def test_spreading_against_its_definition():
    times, step = np.array([1.0, 1, 1, 2, 2, 3, 5, 8]), 1.0

    def excess(rate):
        return len(times) / np.sum(times - step + 1 / rate - step / np.expm1(rate * step)) - rate

    rate, shares = (
        optimize.brentq(excess, 0.01, 10),
        np.array([1 / 6, 1 / 2, 5 / 6, 1 / 4, 3 / 4, 0.5, 0.5, 0.5]),
    )
    spread = times - step - np.log1p(shares * np.expm1(-rate * step)) / rate
    assert gpustat.statistic("gini", times, rounding="up") == pytest.approx(gpustat.statistic("gini", spread))
    assert gpustat.statistic("gini", times - 1, rounding="down") == pytest.approx(
        gpustat.statistic("gini", spread)
    )


@pytest.mark.long
@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("convention", ["up", "nearest", "down"])
def test_rounded_exponential_times_are_not_called_ageing(convention, censored, declared):
    def draw(rng):
        x, limit = rng.exponential(4, 300), rng.exponential(10 if censored else 1e9, 300)
        return {"times": ROUND[convention](np.minimum(x, limit)), "events": x <= limit}

    assert share_rejected(draw, 100, rounding=convention if declared else None) < 0.1 + margin(100)


def test_taken_as_exact_the_same_times_would_be():
    def draw(rng):
        return {"times": np.ceil(rng.exponential(4, 300))}

    assert share_rejected(draw, 20, rounding="none") > 0.9


def test_undeclared_rounding_takes_the_largest_p_value_and_says_what_declaring_would_change(backend):
    times = np.maximum(1, np.rint(np.random.default_rng(2).weibull(1.15, 100) * 8))
    options = {"seed": 1, "reps": 2000, "backend": backend}
    result = exponentiality_test(times, **options)
    each = {name: exponentiality_test(times, rounding=name, **options).pvalue for name in ROUND}
    assert result.meta["rounding"][0]["pvalues"] == each
    assert result.pvalue == max(each.values()) > 0.05 > min(each.values())
    assert "rounded to steps of 1." in str(result)
    assert f"could change the verdict: the combined p-value would be {each['up']:.2g} for up" in str(result)


def test_when_times_stay_as_given():
    coarse, fine = np.ceil(np.random.default_rng(1).exponential([[5], [5000]], (2, 40)))
    assert exponentiality_test(fine, test="odl", reps=99).statistic == gpustat.statistic("odl", fine)
    assert exponentiality_test(coarse, test="odl", reps=99).statistic != gpustat.statistic("odl", coarse)
    for options in ({"rounding": "none"}, {"form": "published"}):
        found = exponentiality_test(coarse, test="odl", reps=99, **options).statistic
        assert found == gpustat.statistic("odl", coarse, form=options.get("form", "invariant"))


@pytest.mark.parametrize("unit", [1 / 3, *long_cases(0.1, 7, 1e-4)])
def test_the_step_is_found_in_any_unit(unit):
    times = np.ceil(np.random.default_rng(1).exponential(6, 80))
    found, plain = (exponentiality_test(times * u, seed=1, reps=999) for u in (unit, 1))
    assert (found.rows[0]["step"], found.pvalue) == pytest.approx((unit, plain.pvalue))


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("0,4 0,6 0,7 0,8", "--rounding up:step=2", "row 4: the time 7 is not a multiple of the step 2"),
        (
            "0,4 0,0 0,7 0,8",
            "--rounding up",
            "row 3: a time of 0 cannot have been rounded up. Correct it, or use",
        ),
        ("1,4 9,6 2,7 3,8", "--entry from", "row 3: the entry"),
        ("1,4 5,6 2,7 3,8", "--entry from --method km", "km does not cover delayed entry: use --method ttt"),
        ("0,4 0,6 0,7 0,8", "--rounding sideways", "unknown rounding"),
    ],
)
def test_errors_name_the_row_and_the_fix(cli, rows, options, cause, no_simulation):
    table = "\n".join(["from,age", *rows.split()])
    entry = [] if "--entry" in options else ["--entry", "none", "--event", "none"]
    assert cause in cli.refusal("test", "-", "--time", "age", *entry, *options.split(), stdin=table)


@pytest.mark.long
def test_the_bootstrap_holds_its_level():
    def draw(rng):
        x, limit = rng.exponential(size=25), rng.choice([0.4, 0.9, 1.5], 25)
        return {"times": np.minimum(x, limit), "events": x <= limit}

    assert abs(share_rejected(draw, 600) - 0.1) < margin(600)


def late_entrants(rng, shape=1.0):
    entry = rng.uniform(0, 2, 60)
    life = (entry**shape + rng.exponential(size=60)) ** (1 / shape)
    return {"times": np.minimum(life, entry + 1.5), "events": life <= entry + 1.5, "entry": entry}


@pytest.mark.long
def test_delayed_entry_holds_its_level_and_has_power():
    assert abs(share_rejected(late_entrants, 600) - 0.1) < margin(600)
    assert share_rejected(lambda rng: late_entrants(rng, 2.5), 20) > 0.9
    assert share_rejected(lambda rng: {**late_entrants(rng), "entry": None}, 20) > 0.9


def test_delayed_entry_against_its_definition(backend):
    data = late_entrants(np.random.default_rng(3))
    failures = np.sort(data["times"][data["events"]])
    total = [np.sum(np.maximum(0, np.minimum(t, data["times"]) - data["entry"])) for t in failures]
    transformed = np.cumsum(np.diff(total, prepend=0) / np.arange(len(total), 0, -1))
    found, expected = (
        exponentiality_test(**data, test=["odl", "gini"], seed=1, reps=500, backend=name)
        for name in (backend, "numpy")
    )
    assert found.statistic == pytest.approx([gpustat.statistic(t, transformed) for t in ("odl", "gini")])
    assert found.pvalue.tolist() == expected.pvalue.tolist()
    assert found.mean_life == pytest.approx(np.sum(data["times"] - data["entry"]) / len(failures))


def test_counts_stand_for_repeated_rows():
    times, events, counts = [3.1, 4.7, 9.2, 12.9, 20.3], [1, 1, 0, 1, 0], [2, 1, 30, 3, 50]
    repeated = exponentiality_test(np.repeat(times, counts), np.repeat(events, counts), seed=1, reps=999)
    assert exponentiality_test(times, events, count=counts, seed=1, reps=999).rows == repeated.rows


def test_a_fleet_costs_its_rows_and_not_its_units(backend):
    rng = np.random.default_rng(1)
    times = np.append(rng.uniform(0, 30, 14), np.arange(1.0, 41))
    events, counts = np.arange(54) < 14, np.append(np.ones(14, int), np.full(40, 10**8))
    with warnings.catch_warnings(action="error"):
        result = exponentiality_test(times, events, count=counts, seed=1, reps=2000, backend=backend)
    assert (result.rows[0]["n"], result.rows[0]["events"]) == (4 * 10**9 + 14, 14)
    assert result.mean_life == pytest.approx(times @ counts / 14)
    assert np.mean(result["odl"].null_distribution > result["odl"].statistic) == pytest.approx(
        result["odl"].pvalue, abs=0.002
    )
