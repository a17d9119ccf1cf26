"""A smooth kernel is summed without its pairs, and any other keeps them."""

import numpy as np
import pytest
from pytest import approx
from scipy import special

import gpustat
from gpustat.backends.fused_simulator import FusedSimulator
from gpustat.backends.select import select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from gpustat.engine import runner
from gpustat.jobs.parity import within_bounds
from gpustat.stats import smooth_pairs
from gpustat.stats.registry import resolve_test
from gpustat.stats.statistic import Statistic
from gpustat.tracing.routines import routine_for
from support import PRESENT

SMOOTH = {
    "product": lambda x, y: x * y * y - x,
    "damped": lambda x, y: np.exp(-x * y) - 1 / (1 + x),
    "special": lambda x, y: np.log1p(x + 2 * y) - special.expit(y),
}
ROUGH = {
    "a kink": lambda x, y: np.exp(-np.abs(x - y)),
    "a kink made of smooth functions": lambda x, y: np.sqrt((x - y) ** 2),
    "a jump where no grid would look": lambda x, y: x * y + (x + y < 1e-9),
    "a pole": lambda x, y: 1 / (x + y),
    "a pole beyond most samples": lambda x, y: 1 / (x - 11.3),
    "a narrow ridge": lambda x, y: x * y + np.exp(-(((x - 1.2345) / 1e-3) ** 2)),
    "a narrow peak": lambda x, y: x * y + np.exp(-((x - 1.3) ** 2 + (y - 0.7) ** 2) / 1e-4),
}
OWN = [gpustat.pairwise_test(name=name)(kernel) for name, kernel in SMOOTH.items()]
BUILT_IN = [resolve_test(name) for name in ("baringhaus-henze", "henze", "henze-meintanis-2")]


@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_kernel_keeps_its_pairs_and_its_limit(name):
    test = gpustat.pairwise_test(ROUGH[name])
    assert test.expansion is None
    with pytest.raises(gpustat.GpustatError, match="limited to 5,000"):
        gpustat.critical_values(test, 5001)


@pytest.mark.parametrize("fused", [name for name in ("native", "cuda") if name in PRESENT])
@pytest.mark.parametrize("censoring", [None, "uniform:fraction=0.3"])
@pytest.mark.parametrize("alt", ["exponential", "lognormal:2"])  # the second has values beyond the reach
def test_the_kernel_gives_the_true_sum(alt, censoring, fused, heard):
    sampling = Sampling.alternative(resolve_distribution(alt), 131, parse_censoring(censoring))
    if censoring:
        statistics = [Statistic(OWN[1], method="km"), Statistic(BUILT_IN[0], method="ttt")]
    else:
        statistics = [*map(Statistic, BUILT_IN + OWN), Statistic(OWN[1], estimator="u")]
    assert all("expanded_sum" in routine_for(statistic, 131).source for statistic in statistics)
    backend = select_backend(fused)
    found = backend.device.download(backend.simulator(sampling, statistics, 1)(0, 40).table)
    true = select_backend("numpy").simulator(sampling, statistics, 1)(0, 40).table
    assert not heard.notes
    assert np.max(np.abs(found - true) / true.std(axis=1, keepdims=True)) < 1e-9


@pytest.mark.parametrize("fused", [name for name in ("native", "cuda") if name in PRESENT])
@pytest.mark.parametrize("censoring", [None, "uniform:fraction=0.3"])
@pytest.mark.parametrize("alt", ["exponential", "weibull:60", "lognormal:2", "gamma:0.3"])
def test_the_float32_bound_holds_for_every_replication(alt, censoring, fused):
    backend = select_backend(fused)
    if censoring:
        statistics = [Statistic(OWN[1], method="km")]
    else:
        statistics = [*map(Statistic, BUILT_IN[::2] + OWN), Statistic(OWN[1], estimator="v-n1")]
    for n, count in (64, 4000), (300 if censoring else 1024, 200):
        sampling = Sampling.alternative(resolve_distribution(alt), n, parse_censoring(censoring))
        simulator = backend.simulator(sampling, statistics, 1)
        assert simulator.can_screen
        screened, exact = (backend.device.download(f(0, count).table) for f in (simulator.screen, simulator))
        assert within_bounds(screened, exact, statistics)
        if (alt, n) == ("exponential", 64):  # a bound that settles nothing would hold too
            assert np.all(np.median(screened[len(statistics) :], axis=1) < 0.1 * exact.std(axis=1))


@pytest.mark.parametrize("fused", [name for name in ("native", "cuda") if name in PRESENT])
def test_screening_a_kernel_changes_no_digit(fused, monkeypatch):
    def rows():
        tests, common = [OWN[1], "odl"], {"n": 40, "reps": 20_000, "seed": 1, "backend": fused}
        return [
            gpustat.power([*tests, BUILT_IN[0]], ["weibull:1.2", "gamma:1.5"], **common).rows,
            gpustat.critical_values(tests, censoring="uniform:fraction=0.3", method="km", **common).rows,
        ]

    redone, redo = [], FusedSimulator.redo
    monkeypatch.setattr(FusedSimulator, "redo", lambda self, *span: redone.append(self) or redo(self, *span))
    screened = rows()
    assert len({simulator.sampling for simulator in redone}) == 4
    monkeypatch.setattr(runner, "LEAST_SCREENED", 10**12)
    assert rows() == screened


@pytest.mark.parametrize("method", [None, "km"])
def test_array_code_gives_the_true_sum(method, monkeypatch):
    rng = np.random.default_rng(1)
    times, events = rng.lognormal(sigma=2, size=1100), rng.random(1100) < 0.8 if method else None
    assert np.sum(times > 12 * times.mean()) > 5
    expanded = gpustat.statistic(OWN[1], times, events, method=method)
    monkeypatch.setattr(smooth_pairs, "MOST_FOR_TRUE_SUM", 2000)
    true = gpustat.statistic(OWN[1], times, events, method=method)
    assert 0 < abs(expanded - true) < 1e-12


def test_a_worked_example_beyond_the_old_limit():
    """The mean of x y^2 - x over all pairs is the mean square less 1, for a sample of mean 1."""
    times = np.append(np.tile([0.5, 1.5], 10_000), 100.0)
    y = times / times.mean()
    assert gpustat.statistic(OWN[0], times) == approx(np.mean(y**2) - 1, rel=1e-11)


def test_a_large_sample_has_its_normal_limit(backend):
    """The mean square of n exponentials over their mean tends to 2, with variance 4 / n."""
    table = gpustat.critical_values(OWN[0], 20_000, levels=0.5, reps=200, seed=1, backend=backend)
    assert table.value == approx(1, abs=4 * 1.25 * np.sqrt(4 / 20_000 / 200))
