"""Screening in float32 must never change a digit."""

import numpy as np
import pytest
from conftest import PRESENT

import gpustat
from gpustat.backends.fused import FusedSimulator
from gpustat.backends.select import select_backend
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from gpustat.engine import runner
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Statistic

FORMULAS = [
    lambda m: (m(0, 1e-3) - 1 + 1e-3 * m(1)) * 1e6 - 1,
    lambda m: m(0, 1) - m(0, 1.00001),
    lambda m: 1 / (m(2) - 1.9),
    lambda m: np.log(m(0.5)) + np.sqrt(m(3, 0.5)) / m(4) - np.exp(-m(0, 2)),
    lambda m: m(20) / m(19) - m(0, 90) * 1e5,
    lambda m: np.exp(m(2)) * m(1, -0.45),
]
TESTS = [*resolve_tests("papers"), *resolve_tests(["nbrul:s=0.9999", "odl:s=0.01", "rnbu-mgf:s=50,lam=0.45"])]
TESTS += [gpustat.moment_test(name=f"own{k}")(formula) for k, formula in enumerate(FORMULAS)]
DISTRIBUTIONS = [
    "exponential",
    "exponential:scale=1e-6",
    "exponential:scale=300",
    "weibull:0.1",
    "weibull:60",
    "lfr:1e5",
]
DISTRIBUTIONS += ["gamma:0.05", "lomax:5", "lognormal:6", "pareto:4"]


@pytest.fixture(params=[name for name in ("native", "cuda") if name in PRESENT])
def fused(request):
    return request.param


@pytest.mark.parametrize("stream", [1, 2])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_bound_holds_for_every_replication(distribution, stream, fused):
    backend = select_backend(fused)
    statistics = [Statistic(test, form) for test in TESTS for form in ("invariant", "published")]
    for n, count in ((2, 20_000), (30, 3_000), (1000, 64)):
        simulator = backend.simulator(
            Sampling.alternative(resolve_distribution(distribution), n, None, stream), statistics, 1
        )
        assert simulator.can_screen
        values, bounds = np.split(backend.device.download(simulator.screen(0, count).table).astype(float), 2)
        with np.errstate(all="ignore"):
            claimed = np.isfinite(values + bounds)
            assert np.all(
                (np.abs(values - backend.device.download(simulator(0, count).table)) <= bounds)[claimed]
            )
        assert distribution != "exponential" or claimed[:10].mean() > 0.99


def figures(backend):
    common = {"seed": 1, "reps": 30_000, "backend": backend}
    return gpustat.critical_values(TESTS, [3, 20], **common), gpustat.power(
        TESTS, ["weibull:0.3", "gamma:2"], 8, **common
    )


def test_results_are_those_of_float64(fused, monkeypatch):
    redone, redo = [], FusedSimulator.redo
    monkeypatch.setattr(
        FusedSimulator, "redo", lambda self, *span: redone.append(len(span[1])) or redo(self, *span)
    )
    screened = figures(fused)
    assert redone
    assert not any(result.meta["notes"] for result in screened)
    redone.clear()
    gpustat.critical_values("odl", 20, reps=200_000, seed=1, backend=fused)
    assert 0 < sum(redone) < 10_000
    monkeypatch.setattr(runner, "LEAST_SCREENED", 10**12)
    assert [result.rows for result in figures(fused)] == [result.rows for result in screened]


def test_a_violated_bound_is_noticed_and_float64_takes_over(fused, monkeypatch):
    job, screen = {"test": "odl", "n": 20, "reps": 50_000, "seed": 1, "backend": fused}, FusedSimulator.screen
    expected = gpustat.critical_values(**job)

    def faulty(self, first, count):
        values = screen(self, first, count)
        values.table[0] *= 1.01
        return values

    monkeypatch.setattr(FusedSimulator, "screen", faulty)
    result = gpustat.critical_values(**job)
    assert result.rows == expected.rows
    assert "bound did not hold" in result.meta["notes"][0]
