"""The normal rule and Bahadur efficiency, against values that are known otherwise."""

import math
import time

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import gpustat
from gpustat.asymptotics.kernels import DegenerateKernel, KernelLimit, kernel_of
from gpustat.asymptotics.normal import find_limit
from gpustat.asymptotics.sorted_limit import SortedLimit, visits_pairs
from gpustat.stats.registry import resolve_test
from gpustat.stats.statistic import Statistic
from support import long_cases

Z = stats.norm.ppf(0.95)
FAMILIES = ["weibull", "gamma", "lfr"]


@pytest.mark.parametrize(
    ("test", "value"),
    [
        ("gini", 0.5 - Z / math.sqrt(1200)),
        ("greenwood", 2 / 100 - Z * 2 / 1000),
        ("cox-oakes", Z * math.pi * 10 / math.sqrt(6)),
        *long_cases(("hp-nbu", 0.25 - Z * math.sqrt(5 / 432) / 10)),
        ("proschan-pyke", 100 * 99 / 4 + Z * 1000 / 6),
        ("patwardhan", 200 + Z * 20),
    ],
)
def test_the_rules_that_papers_give(test, value, no_simulation):
    with pytest.warns(gpustat.GpustatWarning, match="rough"):
        assert gpustat.critical_values(test, 100, levels=0.95, approx="normal").value == approx(
            value, rel=2e-4
        )


@pytest.mark.filterwarnings("ignore::gpustat.GpustatWarning")
def test_a_statistic_with_an_offset_keeps_it():
    shifted = gpustat.sorted_test(lambda x: 10 + np.sqrt(x.shape[1]) * (np.mean(np.exp(-x), axis=1) - 0.5))
    found = gpustat.critical_values(shifted, 2500, levels=0.95, approx="normal").value
    assert found == approx(10 + Z / math.sqrt(48), abs=0.005)


@pytest.mark.parametrize("name", ["epstein", "patwardhan", "entropy"])
def test_declared_limits_against_simulation(name):
    """At this n the bias, of order ln(n) / sqrt(n) standard deviations, is under a half."""
    n, reps, limit = 8000, 150, find_limit(resolve_test(name), "invariant")
    samples = np.random.default_rng(1).exponential(size=(reps, n))
    values = np.array([gpustat.statistic(name, sample) for sample in samples])
    scores = (values - limit.centre_at(n)) / (limit.sigma0 * n**limit.rate)
    assert abs(scores.mean()) < 0.5 + 4 / math.sqrt(reps)
    assert scores.std() == approx(1, abs=4 / math.sqrt(2 * reps))


@pytest.mark.long
def test_the_true_size_and_power_of_the_rule(cli):
    """Under the null, 9 times Gini's index of 10 times is a sum of 9 uniforms."""
    size = stats.irwinhall(9).cdf(9 * (0.5 - Z / math.sqrt(120)))
    job = (
        "power",
        "--test",
        "gini",
        "--alt",
        "exponential,weibull:2",
        "--n",
        10,
        "--approx",
        "normal",
        "--seed",
        1,
    )
    null, ageing = cli.json(*job)["rows"]
    assert null["power"] == approx(size, abs=4 * null["se"])
    assert null["power"] == null["size"] == ageing["size"]
    assert ageing["power"] > gpustat.power("gini", "weibull:2", 10, seed=1).power + 0.02
    assert "True size" in cli(*job).stdout
    stopped = gpustat.power("gini", "exponential", 25, censoring="type2:failures=10", approx="normal", seed=1)
    assert stopped.power == approx(size, abs=4 * stopped["se"])


def test_a_study_takes_the_rule_and_the_kind(tmp_path):
    power = {"test": "odl", "alt": "gamma:2", "n": 10, "approx": ["none", "normal"]}
    efficiency = {"test": "odl", "alt": "lfr", "kind": ["pitman", "bahadur"]}
    report = gpustat.run_study(
        {"seed": 1, "reps": 2000, "power": [power], "efficiency": [efficiency]}, tmp_path
    )
    simulated, by_rule, pitman, bahadur = report.rows
    assert by_rule["power"] == gpustat.power("odl", "gamma:2", 10, approx="normal", reps=2000, seed=1).power
    assert by_rule["power"] != simulated["power"]
    assert bahadur["bahadur"] == approx(pitman["share_of_best"] ** 2)
    assert "Bahadur" in str(gpustat.study_report(tmp_path))


def test_the_deviation_of_the_logarithms():
    """ln X has variance pi^2/6 and excess kurtosis 12/5."""
    spread = gpustat.sorted_test(rejects="lower")(lambda x: np.std(np.log(x), axis=1))
    assert gpustat.efficiency(spread, "weibull")["sigma0"] == approx(
        math.sqrt(1.1 * math.pi**2 / 6), rel=1e-4
    )


def cramer_von_mises(x, y):
    u, v = -np.expm1(-x), -np.expm1(-y)
    return 1 / 3 - np.maximum(u, v) + (u * u + v * v) / 2


@pytest.mark.long
def test_a_kernel_and_a_sorted_test_agree(cli):
    """The largest eigenvalue is Stephens's (1976), for the exponential with its mean estimated."""
    own = gpustat.pairwise_test(rejects="omnibus")(cramer_von_mises)
    assert DegenerateKernel(own, kernel_of(own), "invariant", (1,)).fine.peak((1,)) == approx(
        0.04202, abs=1e-5
    )
    result = gpustat.efficiency([own, "cvm"], FAMILIES, kind="bahadur")
    assert result.bahadur == approx([0.807, 0.700, 0.588] * 2, abs=0.002)
    assert "cvm               omnibus     0.81   0.70  0.59" in str(result)


@pytest.mark.long
def test_a_supremum_against_its_influence_functions():
    x = (np.arange(30_000) + 0.5) / 1000
    weights = np.exp(-x) / 1000
    steps = 1.0 * (x < np.arange(0.2, 3, 0.02)[:, None])
    steps -= (steps @ weights)[:, None] + (steps @ (weights * (x - 1)))[:, None] * (x - 1)
    along_lfr = np.max((steps @ (weights * (x - x * x / 2))) ** 2) / np.max(steps**2 @ weights)
    assert gpustat.efficiency("ks", "lfr", kind="bahadur").bahadur == approx(along_lfr, abs=0.002)


def test_a_normal_test_and_its_other_tail():
    with pytest.warns(gpustat.GpustatWarning, match="drifts away from rejection along lomax"):
        assert gpustat.efficiency("gini", ["lfr", "lomax"], kind="bahadur").bahadur == approx(0.75, abs=1e-4)


def normalised_spacings(x):
    return np.diff(x, axis=1, prepend=0) * np.arange(x.shape[1], 0, -1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("test", "cause"),
    [
        ("kimber-michael", "extreme times"),
        (lambda x: np.mean(normalised_spacings(x) ** 2, axis=1), "single spacings"),
        (lambda x: np.abs(np.mean(x > 1, axis=1) - math.exp(-1)), "moves in jumps"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not scale free")
def test_what_bahadur_efficiency_refuses(test, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.efficiency(
            gpustat.sorted_test(rejects="omnibus")(test) if callable(test) else test, kind="bahadur"
        )


@pytest.mark.long
def test_a_kernel_reports_its_progress():
    shares = []
    KernelLimit(gpustat.pairwise_test(lambda x, y: x * x), "invariant", shares.append)
    assert len(shares) > 100
    assert sum(shares) == approx(1)


@gpustat.sorted_test(rejects="omnibus")
def neyman(x):
    squares, cubes = (x * x).mean(axis=1), (x * x * x).mean(axis=1)
    return x.shape[1] * ((squares / 2 - 1) ** 2 + (1.5 * squares - cubes / 6 - 2) ** 2)


@gpustat.moment_test(rejects="omnibus")
def neyman_by_moments(m):
    return (1 - 2 * m(1) + m(2) / 2) ** 2 + (1 - 3 * m(1) + 1.5 * m(2) - m(3) / 6) ** 2


@pytest.mark.parametrize("test", [neyman_by_moments, *long_cases(neyman)], ids=repr)
def test_neymans_smooth_test(test):
    """It has the Laguerre polynomials 2 and 3. The Weibull score has 1 and 1/2 of them, in size."""
    found = gpustat.efficiency(test, "weibull,lfr", kind="bahadur").bahadur
    assert found == approx([(1 + 1 / 4) / (math.pi**2 / 6), 1], abs=0.004)


@pytest.mark.long
def test_a_supremum_over_a_grid_is_that_of_its_points():
    points = np.array([0.5, 2.0])

    @gpustat.sorted_test(rejects="omnibus")
    def supremum(x):
        return np.abs(np.exp(-x[:, :, None] * points).mean(axis=1) - 1 / (1 + points)).max(axis=1)

    each = [gpustat.moment_test(lambda m, t=1.0: 1 / (1 + t) - m.laplace(t))(t=t) for t in points]
    rows = [gpustat.efficiency(test, "weibull").rows[0] for test in each]
    drift, spread = max(row["pae"] * row["sigma0"] for row in rows), max(row["sigma0"] for row in rows)
    wanted = (drift / spread / rows[0]["best_pae"]) ** 2
    assert gpustat.efficiency(supremum, "weibull", kind="bahadur").bahadur == approx(wanted, abs=0.004)


def test_a_distance_is_told_from_a_mean_on_the_smallest_sample():
    sizes = set()

    @gpustat.sorted_test(rejects="omnibus")
    def distance(x):
        sizes.add(x.shape[1])
        return np.abs(np.exp(-x / x.mean(axis=1, keepdims=True)).mean(axis=1) - 0.5)

    with pytest.raises(gpustat.GpustatError, match="not close to a mean"):
        SortedLimit(distance, "invariant")
    assert max(sizes) == 2048


@pytest.mark.parametrize(
    ("function", "is_too_slow"),
    [
        (lambda x: np.exp(-x[:, :, None] * np.linspace(0.1, 9, 100)).mean(axis=(1, 2)), False),
        (lambda x: time.sleep(0.02) or x[:, 0], False),
        (lambda x: np.abs(x[:, :, None] - x[:, None, :]).mean(axis=(1, 2)), True),
        (lambda x: sum(np.abs(x - x[:, [k]]).mean(axis=1) for k in range(x.shape[1])), True),
    ],
)
def test_pairs_are_told_by_how_the_work_grows_and_not_by_a_clock(function, is_too_slow):
    assert visits_pairs(Statistic(gpustat.sorted_test(function))) == is_too_slow


def odl_as_a_double_sum(x, y, s=0.02):
    return (x / s**2 + 1 / s**3) * np.exp(-s * y) + x * y / s - x * x / (2 * s) - 1 / s**3


@pytest.mark.long
def test_a_kernel_with_a_small_parameter_is_not_taken_for_degenerate():
    own, ours = gpustat.efficiency([gpustat.pairwise_test(odl_as_a_double_sum), "odl:s=0.02"], "weibull").pae
    assert own == approx(ours, abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("s", [0.02, 0.0005])
def test_nor_is_one_that_is_nearly_a_function_of_the_mean(s):
    """As s falls, it becomes a test of the second moment."""
    product = gpustat.pairwise_test(rejects="two-sided")(lambda x, y: np.exp(-s * x * y))
    [row] = gpustat.efficiency(product, "weibull", kind="bahadur").rows
    assert (row["limit"], row["bahadur"]) == ("normal", approx({0.02: 0.64, 0.0005: 0.61}[s], abs=0.005))
