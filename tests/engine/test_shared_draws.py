"""Alternatives of one n are drawn together, and no row may notice."""

import pytest

import gpustat
from gpustat.backends.fused_simulator import FusedSimulator
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from gpustat.engine import runner
from gpustat.engine.runner import Task
from gpustat.study.chunks import Backlog, Chunk
from support import PRESENT, long_cases
from support.fake_cupy import FakeCupy

ALTS = ["weibull:1.5", "gamma:2", "exponential", "lfr:2", "makeham:1,scale=3", "weibull:0.8"]


@gpustat.pairwise_test
def smooth(x, y, xp):
    return xp.exp(-x * y) - 1 / (1 + x)


@pytest.fixture(params=["native", *long_cases("cuda")])
def fused(request, monkeypatch):
    if request.param == "cuda" and "cuda" not in PRESENT:
        FakeCupy().install(monkeypatch)
    elif request.param not in PRESENT:
        pytest.skip(f"{request.param} does not run here")
    return request.param


@pytest.fixture
def group_sizes(monkeypatch):
    sizes, together = set(), FusedSimulator.together

    def counted(self, simulators, *span):
        sizes.add(len(simulators))
        return together(self, simulators, *span)

    monkeypatch.setattr(FusedSimulator, "together", counted)
    return sizes


@pytest.mark.parametrize(
    "job",
    [
        {"test": "odl,nbrul"},
        {"test": "odl,nbrul", "stream": 2, "form": "published"},
        {"test": ["odl", "gini", smooth], "n": 31},
        {"test": "gini", "stream": 2},
        {"test": "odl", "censoring": "exponential:fraction=0.3", "method": "ttt"},
        {"test": "odl", "censoring": "gamma:2,fraction=0.3", "method": "km"},
        {"test": "odl", "censoring": "type1:fraction=0.5", "method": "ttt", "stream": 2},
    ],
)
def test_rows_are_those_of_each_alternative_alone_in_float64(job, fused, group_sizes, monkeypatch):
    job = {"alt": ALTS, "n": [9, 12], "reps": 5000, "seed": 1, "backend": fused, "threads": 1, **job}
    together = gpustat.power(**job)
    assert max(group_sizes) >= 3
    assert together.meta["notes"] == []

    group_sizes.clear()
    monkeypatch.setattr(runner, "MOST_TOGETHER", 1)
    monkeypatch.setattr(runner, "LEAST_SCREENED", 10**12)
    assert gpustat.power(**job).rows == together.rows
    assert group_sizes == {1}


@pytest.mark.skipif("native" not in PRESENT, reason="native does not run here")
def test_a_study_draws_together_too(tmp_path, group_sizes):
    grid = {"test": "odl", "alt": "weibull:1.1:3:0.1", "n": [8, 9]}
    report = gpustat.run_study({"seed": 1, "reps": 5000, "power": [grid]}, tmp_path, backend="native")
    assert {4, 16} <= group_sizes  # twenty alternatives, and at most sixteen at once
    alone = gpustat.power("odl", "weibull:3", 9, reps=5000, seed=1)
    assert report.select(alt="weibull:3", n=9).power == alone.power


def test_long_simulations_are_halved_side_by_side():
    alts = map(resolve_distribution, ALTS[:2])
    tasks = [Task(Sampling.alternative(distribution, 10), {}, 2**22) for distribution in alts]
    backlog = Backlog([Chunk(task, task) for task in tasks])
    bundle = backlog.take(tasks[0].work / 2)
    assert [(whole, part.first, part.count) for whole, part in bundle] == [(task, 0, 2**20) for task in tasks]
    assert sum(part.count for _, part in backlog.take(1e99)) == 2 * 3 * 2**20
