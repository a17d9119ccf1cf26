"""When Numba is asked to compile, and what is said when it is not."""

import subprocess
import sys
from collections import defaultdict

import pytest

import gpustat
from gpustat.backends import audit, loops
from gpustat.backends.costs import Simulation
from gpustat.backends.estimates import TimeEstimates
from gpustat.distributions.sampling import Sampling
from gpustat.stats.statistic import Statistic

BRANCHING = gpustat.sorted_test(vectorized=False, name="f")(lambda x: x[0] / x[1] if x[0] > 0 else 0.0)


@pytest.fixture
def without_numba(monkeypatch):
    """Each sample is taken to cost a millisecond."""
    monkeypatch.setitem(sys.modules, "gpustat.loops.compiled_test", None)
    monkeypatch.setattr(loops, "_seconds_in_python", defaultdict(float))
    monkeypatch.setattr(loops.Loop, "python_seconds", 1e-3)


def test_a_short_job_does_not_import_numba():
    script = (
        "import sys, gpustat\n"
        "test = gpustat.sorted_test(vectorized=False)(lambda x: x[0] / x[1] if x[0] > 0 else 0.0)\n"
        "print(gpustat.critical_values(test, 9, reps=999).meta['notes'], 'numba' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed.endswith("too short to repay compiling it with Numba'] False\n")


def test_without_numba_only_a_long_job_says_how_to_get_it(without_numba):
    """A sample of half the size counts as half."""
    assert gpustat.critical_values(BRANCHING, [5, 10], reps=2600).meta["warnings"] == []
    meta = gpustat.critical_values(BRANCHING, [5, 10], reps=2700).meta
    assert meta["warnings"] == [loops.NO_NUMBA]
    assert meta["notes"] == ["f runs in a Python loop: Numba is not installed"]


def test_short_jobs_add_up(without_numba, monkeypatch):
    clock = iter(range(0, 1000, 3))
    monkeypatch.setattr("time.thread_time", lambda: next(clock))
    warned = [gpustat.critical_values(BRANCHING, 5, reps=500, threads=1).meta["warnings"] for _ in range(2)]
    assert warned == [[], [loops.NO_NUMBA]]


def test_auto_keeps_it_off_a_gpu():
    traced = gpustat.sorted_test(vectorized=False)(lambda x: x[0] / x[1])
    reasons = [
        TimeEstimates(
            [Simulation(Sampling.null(30), [Statistic(test)], 10**10)], 2
        )._test_that_needs_the_cpu()
        for test in (BRANCHING, traced)
    ]
    assert reasons == ["f", None]


def test_the_audit_takes_a_small_share_of_the_time():
    pieces = [audit.loop_replications_to_repeat(k * 1000, 1000, gain=300) for k in range(1000)]
    assert (pieces[0], sum(pieces[1:])) == (8, pytest.approx(100, abs=1))
