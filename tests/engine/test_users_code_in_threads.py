"""Users' Python gives the one-thread result, and is not called once its job has ended."""

import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest

import gpustat
from gpustat.engine.progress import Progress
from gpustat.threads import is_in_users_code
from support import PRESENT

RUN = {"n": 6, "reps": 400, "seed": 1, "batch": 50}
SHARED = {}  # by all the functions below, as a user's module might


def through_a_work_array(values):
    work = SHARED.setdefault(values.shape, np.empty(values.shape))
    work[...] = values
    time.sleep(0.0005)  # so that another thread would overwrite it
    return work


def sampler(rng, size):
    return through_a_work_array(rng.weibull(2, size))


@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("odl", {"alt": sampler}),
        ("odl", {"censoring": sampler}),
        (gpustat.sorted_test(lambda x: through_a_work_array(x)[:, 0]), {"alt": sampler}),
        (gpustat.pairwise_test(lambda x, y: through_a_work_array(x * x * y)), {}),
    ],
)
@pytest.mark.parametrize("backend", [name for name in PRESENT if name in ("native", "numpy")])
def test_a_work_array_gives_the_same_values_in_threads(test, options, backend):
    alone, shared = (gpustat.simulate(test, **options, **RUN, threads=k, backend=backend) for k in (1, 4))
    assert np.array_equal(alone, shared)


def test_a_kernel_may_return_its_work_array():
    reusing = gpustat.pairwise_test(lambda x, y: through_a_work_array(x * x * y))
    assert gpustat.statistic(reusing, [1, 2, 3]) == pytest.approx(14 / 12)


def test_our_own_array_code_takes_no_turns(monkeypatch):
    def density(x):
        return 0.5 * ((x < 1) | ((x > 2) & (x < 3)))  # its gap keeps it out of the kernel

    seen, sample = [], gpustat.distributions.curves.InverseHazard.log_lifetime
    monkeypatch.setattr(
        "gpustat.distributions.curves.InverseHazard.log_lifetime",
        lambda *arguments: seen.append(is_in_users_code()) or sample(*arguments),
    )
    gpustat.simulate("gini", density, **RUN, backend="numpy", threads=2)
    assert set(seen) == {False}


def test_a_test_may_run_a_job_of_its_own():
    least = gpustat.sorted_test(lambda x: np.asarray(x)[:, 0])

    @gpustat.sorted_test(vectorized=False)
    def nested(x):
        return x[0] + gpustat.simulate(least, n=4, reps=2, batch=1, seed=1, backend="numpy", threads=2)[0]

    assert len(gpustat.simulate(nested, n=4, reps=3, seed=1, backend="numpy", threads=2)) == 3


@pytest.mark.parametrize("job", [gpustat.critical_values, gpustat.simulate])
@pytest.mark.parametrize("kind", ["one sample", "one pair", "arrays", "sampler"])
def test_nothing_is_called_after_ctrl_c(job, kind, monkeypatch):
    calls = []

    def slowly(value):
        if threading.current_thread() is not threading.main_thread():
            time.sleep(0.001)
            calls.append(value)
        return value

    def interrupt(*_):
        raise KeyboardInterrupt

    options = {
        "one sample": {"test": gpustat.sorted_test(vectorized=False)(lambda x: slowly(x[0]))},
        "one pair": {"test": gpustat.pairwise_test(vectorized=False)(lambda x, y: slowly(x * y))},
        "arrays": {"test": gpustat.sorted_test(lambda x: slowly(x[:, 0]))},
        "sampler": {"test": "gini", "null": lambda rng, size: slowly(rng.random(size))},
    }[kind]
    # It strikes outside the generator that feeds the threads, which the traceback then keeps alive.
    monkeypatch.setattr(Progress, "stage", lambda *_: nullcontext(interrupt))
    with pytest.raises(KeyboardInterrupt) as _traceback:
        job(**options, n=3, reps=10_000, batch=20, seed=1, threads=2, backend="numpy")
    before = len(calls)
    time.sleep(0.05)
    assert len(calls) == before > 0
