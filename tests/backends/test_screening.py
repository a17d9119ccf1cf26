"""Screening in float32 must never change a digit."""

import numpy as np
import pytest
from scipy import special

import gpustat
from gpustat.backends.fused_simulator import FusedSimulator
from gpustat.backends.screening import float32_table
from gpustat.backends.select import select_backend
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.distribution import exponential
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from gpustat.engine import runner
from gpustat.jobs.parity import within_bounds
from gpustat.stats.registry import resolve_tests
from gpustat.stats.statistic import Statistic
from support import PRESENT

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


@pytest.mark.parametrize("stream", [1, 2])
@pytest.mark.parametrize("distribution", ["exponential:scale=300", "weibull:0.3", "weibull:60", "gamma:2"])
@pytest.mark.parametrize(
    "censoring",
    [f"{kind}fraction=0.4" for kind in ("exponential:", "uniform:", "type1:", "type2:", "lognormal:0.5,")],
)
def test_the_bound_holds_under_censoring(censoring, distribution, stream, fused):
    backend = select_backend(fused)
    statistics = [Statistic(test, method=method) for test in TESTS for method in ("km", "ttt")]
    statistics += [Statistic(test, "published", method="km") for test in TESTS[-len(FORMULAS) :]]
    for n, count in ((5, 10_000), (30, 3_000), (300, 200)):
        sampling = Sampling.alternative(
            resolve_distribution(distribution), n, parse_censoring(censoring), stream
        )
        simulator = backend.simulator(sampling, statistics, 1)
        assert simulator.can_screen
        screened = backend.device.download(simulator.screen(0, count).table)
        assert within_bounds(screened, backend.device.download(simulator(0, count).table), statistics)
        assert n != 30 or np.isfinite(screened[len(statistics) :][:10]).mean() > 0.97


def test_a_failure_that_nearly_ties_with_its_limit_is_counted_in_float64(fused):
    backend, statistics = select_backend(fused), [Statistic(TESTS[3], method="ttt")]
    lifetimes = select_backend("numpy").sampler(Sampling.alternative(exponential(), 9), 1)(0, 1).times[0]
    for nudge in (1 - 1e-12, 1 + 1e-12):
        stop = float(np.median(lifetimes) * nudge)
        sampling = Sampling.alternative(exponential(), 9, parse_censoring(f"type1:time={stop!r}"))
        table = backend.device.download(backend.simulator(sampling, statistics, 1).screen(0, 1).table)
        assert (np.isfinite(table[1, 0]), table[2, 0]) == (False, 4 if nudge < 1 else 5)


def test_a_cubic_table_is_within_its_stated_error():
    transform = resolve_distribution("gamma:0.7").transform
    (error, slope, _, _), *rows = np.frombuffer(float32_table(transform), np.float32).reshape(-1, 4)
    t = np.linspace(-19.99, 2.49, 5001)
    row = np.round((t + 20) * 16)
    offset, cubics = (t + 20) * 16 - row, np.array(rows, dtype=float)[row.astype(int)]
    found = np.log(2) * np.sum(cubics * offset[:, None] ** [3, 2, 1, 0], axis=1)
    hazard = np.exp(t)
    true = np.log(
        np.where(
            t < 0, special.gammaincinv(0.7, -np.expm1(-hazard)), special.gammainccinv(0.7, np.exp(-hazard))
        )
    )
    assert np.all(np.abs(found - true) <= error + 2.0**-24 * np.abs(true))
    assert error < 1e-6
    assert 1 / 0.7 <= slope < 1.05 / 0.7  # near 0 the cumulative hazard is a constant times x^0.7


def figures(backend):
    common = {"seed": 1, "reps": 30_000, "backend": backend}
    results = [
        gpustat.critical_values(TESTS, [3, 20], **common),
        gpustat.power(TESTS, ["weibull:0.3", "gamma:2"], 8, **common),
    ]
    for method in ("km", "ttt"):
        censored = {
            "censoring": "uniform:fraction=0.4",
            "method": method,
            "alternative": "two-sided",
            **common,
        }
        results.append(gpustat.critical_values(TESTS[:5], 14, levels=0.9, **censored))
        results.append(gpustat.power(TESTS[:5], "gamma:2", 8, **censored))
    return results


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
