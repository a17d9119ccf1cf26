"""Statistics with loops, branches and fits: in gpustat, in a Python loop, and under a hand-written njit."""

import argparse
import runpy
import time
import warnings
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from harness import FOLDER, show, show_machine

import gpustat
from gpustat.arrays import Floats

N, CENSORED_SHARE = 30, 0.2
FUNCTIONS = runpy.run_path(str(FOLDER.parent / "tests/data/loops_and_fits.py"))
WITHOUT_SOLVER = "triples kaplan_meier_area newton_shape fitted_anderson_darling data_driven".split()
WITHOUT_SOLVER += "generator_sum", "ordered_ratio"
WITH_SOLVER = ["solved_shape", "lomax_ratio", "empirical_likelihood"]
CENSORED, KERNEL = "kaplan_meier_area", "ordered_ratio"


def samples(name: str, reps: int) -> tuple[Floats, Floats]:
    """Drawn, sorted and scaled all at once, which is the best that a script can do."""
    rng = np.random.default_rng(1)
    times = rng.exponential(size=(reps, N))
    events: Floats = np.ones((reps, N))
    times.sort()
    if name == CENSORED:  # under exponential censoring, the events are independent of the times
        events = np.where(rng.random((reps, N)) > CENSORED_SHARE, 1.0, 0.0)
    times /= (times.sum(axis=1) / events.sum(axis=1))[:, None]
    return times, events


def in_a_python_loop(name: str, reps: int) -> Any:
    function, (times, events) = FUNCTIONS[name], samples(name, reps)
    if name == KERNEL:
        values = [sum(function(a, b) for a in x for b in x) / N**2 for x in times.tolist()]
    else:
        values = list(map(function, times, events) if name == CENSORED else map(function, times))
    return np.quantile(values, 0.9)


def spacings_by_hand(x: Floats) -> float:
    """generator_sum, whose generator Numba does not take."""
    total = 0.0
    for i in range(1, len(x)):
        total += (x[i] - x[i - 1]) ** 2
    return total


def by_hand(name: str) -> Callable[[int], Any]:
    """The same function under njit, with its samples shared out by prange. Indices are not checked."""
    original = spacings_by_hand if name == "generator_sum" else FUNCTIONS[name]
    names = original.__globals__ | {"newton_shape": numba.njit(FUNCTIONS["newton_shape"])}
    function = numba.njit(FunctionType(original.__code__, names))

    def mean_over_pairs(x: Floats, events: Floats) -> Any:
        total = 0.0
        for a in x:
            for b in x:
                total += function(a, b)
        return total / N**2

    calls: dict[str, Any] = {KERNEL: mean_over_pairs, CENSORED: lambda x, events: function(x, events)}
    call = numba.njit(calls.get(name, lambda x, events: function(x)))

    def all_values(times: Floats, events: Floats) -> Floats:
        values = np.empty(len(times))
        for row in numba.prange(len(times)):
            values[row] = call(times[row], events[row])
        return values

    in_parallel = numba.njit(parallel=True)(all_values)
    return lambda reps: np.quantile(in_parallel(*samples(name, reps)), 0.9)


def in_gpustat(name: str) -> Callable[..., Any]:
    declare: Any = gpustat.pairwise_test if name == KERNEL else gpustat.sorted_test
    test = declare(vectorized=False, may_fail=name == "empirical_likelihood")(FUNCTIONS[name])
    censoring = f"exponential:fraction={CENSORED_SHARE}" if name == CENSORED else None
    job = partial(gpustat.critical_values, test, N, levels=0.9, censoring=censoring, seed=1, backend="native")
    return lambda reps, threads: job(reps=reps, threads=threads).value


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def compare(name: str, job_seconds: float) -> list[object]:
    """The sides take turns, and each is given its best of three. Compiling is timed apart."""
    python_each = seconds(partial(in_a_python_loop, name, 200)) / 200
    few, ours = int(job_seconds / 5 / python_each) + 100, in_gpustat(name)
    enough = int(5 / python_each)  # to repay compiling
    compiling = seconds(partial(ours, enough, 1)) - seconds(partial(ours, enough, 1))
    reps = enough
    while (took := seconds(partial(ours, reps, 1))) < job_seconds / 2:
        reps *= 3
    reps = min(int(reps * job_seconds / took), 3 * 10**6)  # the peer holds all its samples at once
    assert abs(ours(enough, 2) / in_a_python_loop(name, few) - 1) < 0.25

    calls = [partial(in_a_python_loop, name, few), partial(ours, reps, 1), partial(ours, reps, 2)]
    if name in WITHOUT_SOLVER:
        (peer := by_hand(name))(10)
        calls.append(partial(peer, reps))
    python, one_core, two_cores, *hand = np.min([[seconds(call) for call in calls] for _ in range(3)], axis=0)
    gains = python / few * reps / one_core, one_core / two_cores
    against_hand = f"{two_cores / hand[0]:.2f}×" if hand else "-"
    return [
        name,
        f"{python / few * 1e6:.0f}",
        f"{gains[0]:.0f}×",
        f"{gains[1]:.1f}×",
        against_hand,
        f"{compiling:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*WITHOUT_SOLVER, *WITH_SOLVER])
    parser.add_argument("--seconds", type=float, default=3, help="of each job on one core")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    show_machine()
    header = ["statistic", "Python, µs", "one core", "second core", "time over njit's", "compiling, s"]
    show(f"n = {N}", header, [compare(name, options.seconds) for name in options.names])
