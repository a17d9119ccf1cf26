import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gpustat
from gpustat.arrays import HOST
from gpustat.stats.moments import kaplan_meier
from gpustat.stats.registry import TESTS
from support import FIVE, oracle, read_csv

PEERS = read_csv("tests/data/classical.csv") + read_csv("tests/data/rivals.csv")


@pytest.mark.parametrize(
    "row", read_csv("tests/data/reference_values.csv"), ids=lambda r: "-".join(list(r.values())[:4])
)
def test_reference_values(row):
    variant = {"method" if row["variant"] in ("km", "ttt") else "estimator": row["variant"]}
    value = gpustat.statistic(row["test"], row["data"], form=row["form"], **variant)
    assert value == pytest.approx(float(row["value"]), rel=1e-8)


@pytest.mark.parametrize("row", PEERS, ids=lambda row: row["test"])
def test_classical_values_and_tails(row):
    if row["value_on_air_conditioning"] == "inf":
        with pytest.raises(gpustat.GpustatError, match="infinite when failure times tie"):
            gpustat.statistic(row["test"], "air_conditioning")
    else:
        value = gpustat.statistic(row["test"], "air_conditioning")
        assert value == pytest.approx(float(row["value_on_air_conditioning"]), rel=2e-9)
    found = gpustat.critical_values(row["test"], 10, levels=0.9, reps=100, seed=1, backend="numpy").rows[-1]
    assert found["tail"] in row["rejects"]
    assert found["sidedness"] == "omnibus" or "omnibus" not in row["rejects"]


def test_epstein_against_its_definition():
    x = np.sort(np.random.default_rng(1).weibull(2, 12))
    d = np.arange(12, 0, -1) * np.diff(x, prepend=0)
    assert gpustat.statistic("epstein", x) == pytest.approx(-2 * np.log(d / d.mean()).sum() / (1 + 13 / 72))


def test_every_test_has_its_size_on_samples_drawn_elsewhere():
    result = gpustat.power("all", lambda rng, size: rng.exponential(7, size), 15, reps=20_000, seed=1)
    assert len(result.rows) == 45
    assert all(abs(row["power"] - 0.05) < 4 * row["se"] for row in result.rows)


def test_groups_keep_their_members_and_skip_those_that_cannot_apply(cli):
    assert [
        len(gpustat.critical_values(group, 9, levels=0.9, reps=100).rows) for group in ("classical", "rivals")
    ] == [19, 22]
    small = gpustat.critical_values("all", 3, levels=0.9, reps=100)
    assert small.meta["notes"] == ["skipped: harris needs n of at least 4 here, not 3."]
    assert (
        "skipped: epstein is infinite"
        in cli("test", "air_conditioning", "--test", "all", "--reps", 99).stderr
    )


@pytest.mark.parametrize("seed", range(3))
def test_kaplan_meier_distances_against_a_fine_grid(seed):
    rng = np.random.default_rng(seed)
    times, events = rng.exponential(size=25), rng.random(25) < 0.7
    events[times.argmax()] = False
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~events)).sf
    grid = np.linspace(0, times.max(), 400_001)
    fitted = np.exp(-grid * events.sum() / times.sum())
    gap = curve.evaluate(grid) - fitted
    assert gpustat.statistic("ks", times, events, method="km") == pytest.approx(np.abs(gap).max(), abs=1e-4)
    assert gpustat.statistic("cvm", times, events, method="km") == pytest.approx(
        -25 * np.trapezoid(gap**2, fitted), rel=1e-3
    )


@pytest.mark.parametrize("test", FIVE)
@pytest.mark.parametrize("form", ["invariant", "published"])
@pytest.mark.parametrize("estimator", ["v", "u", "v-n1"])
def test_against_double_sums(test, form, estimator):
    x = np.random.default_rng(1).weibull(1.3, 17) * 2
    for parameters in [{}] if test == "nrbu" else [{}, {"s": 0.3}, {"s": 4}]:
        value = gpustat.statistic(TESTS[test](**parameters), x, form=form, estimator=estimator)
        assert value == pytest.approx(oracle.complete(test, x, form, estimator, **parameters), rel=1e-9)


def tied_censored_sample(seed):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 12, 40).astype(float), rng.random(40) < 0.6


@pytest.mark.parametrize("seed", range(5))
def test_kaplan_meier_against_scipy_with_ties(seed):
    times, events = tied_censored_sample(seed)
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~events)).sf
    ordered, flags = gpustat.Lifetimes(times, events).ordered
    before, drop = kaplan_meier(HOST, flags[None].astype(float))
    last_of_tie = np.append(np.diff(ordered) > 0, True)
    np.testing.assert_allclose((before - drop)[0, last_of_tie], curve.probabilities, atol=1e-14)
    masses = -np.diff([1, *curve.probabilities[:-1], 0])
    for test in FIVE:
        value = gpustat.statistic(test, times, events, method="km")
        assert value == pytest.approx(oracle.weighted(test, curve.quantiles, masses), rel=1e-9)


@pytest.mark.parametrize("test", TESTS)
def test_ttt_is_the_complete_statistic_of_the_transform(test):
    times, events = tied_censored_sample(7)
    times = times + np.arange(40) / 100 * (test == "epstein")  # it refuses ties
    expected = gpustat.statistic(test, oracle.ttt_sample(times, events))
    assert gpustat.statistic(test, times, events, method="ttt") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "test", ["hp-nbu", "proschan-pyke", "deshpande", "gini", "baringhaus-henze", "henze-meintanis"]
)
@pytest.mark.parametrize("n", [3, 4, 16, 33])
def test_fast_algorithms_against_naive(test, n, monkeypatch):
    monkeypatch.setattr("gpustat.stats.pairs.PAIRS_PER_TILE", 50)
    x = np.random.default_rng(n).exponential(size=n)
    assert gpustat.statistic(test, x) == pytest.approx(getattr(oracle, test.replace("-", "_"))(x), rel=1e-10)


@pytest.mark.parametrize("test", ["baringhaus-henze", "henze-meintanis"])
def test_pairwise_parameter(test):
    x = np.random.default_rng(1).exponential(size=20)
    assert gpustat.statistic(f"{test}:a=2.5", x) == pytest.approx(
        getattr(oracle, test.replace("-", "_"))(x, 2.5)
    )


@pytest.mark.parametrize("unit", [0.1, 1 / 3, 1 / 365.25, 1e250])
def test_rounding_cannot_flip_a_tie(unit):
    whole = np.array([1, 2, 3, 3, 4, 5, 6, 8, 11, 22, 25, 50])
    assert gpustat.statistic("hp-nbu", whole * unit) == pytest.approx(oracle.hp_nbu(whole))
    assert gpustat.statistic("proschan-pyke", whole * unit) == oracle.proschan_pyke(whole)
    assert gpustat.statistic("deshpande:b=0.5", whole * unit) == pytest.approx(oracle.deshpande(whole, 0.5))


@settings(derandomize=True, deadline=None, max_examples=12, database=None)
@given(st.integers(0, 10**6), st.integers(5, 60), st.floats(-200, 200), st.sampled_from([None, "km", "ttt"]))
def test_scale_and_order_invariance(seed, n, exponent, method):
    rng = np.random.default_rng(seed)
    x, order = rng.gamma(1.5, size=n), rng.permutation(n)
    events = (np.arange(n) < 3) | (rng.random(n) < (0.6 if method else 1))
    for test in FIVE if method == "km" else TESTS:
        moved = gpustat.statistic(test, x[order] * 10**exponent, events[order], method=method)
        assert moved == pytest.approx(gpustat.statistic(test, x, events, method=method), rel=1e-8, abs=1e-12)


def test_u_statistic_of_degree_three():
    cubic = gpustat.moment_test(lambda m: m(1) * m(0, 1) * m(2) - 1)
    x = np.random.default_rng(2).exponential(size=7)
    literal = np.mean([a * np.exp(-b) * c * c for a, b, c in itertools.permutations(x, 3)]) - 1
    assert gpustat.statistic(cubic, x, form="published", estimator="u") == pytest.approx(literal)
