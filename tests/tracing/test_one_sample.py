"""Tests that are written for one sample, or one pair: vectorized=False."""

import math
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import gpustat
from gpustat.stats.statistic import Statistic
from gpustat.tracing.routines import obstacle
from support import PRESENT

needs_native = pytest.mark.skipif("native" not in PRESENT, reason="no C++ compiler")


def dmrl(x):
    n = len(x)
    i = np.arange(1, n + 1)
    return float(np.sum((4 / 3 * i**3 - 4 * n * i**2 + 3 * n**2 * i) * x) / n**4 / np.mean(x))


def ttt_area(x):
    n = x.size
    spacings = np.diff(np.concatenate(([0], np.sort(x)))) * np.arange(n, 0, -1)
    scaled = np.insert(np.cumsum(spacings) / spacings.sum(), 0, 0)
    return np.trapezoid(scaled, np.linspace(0, 1, n + 1))


def in_place(x):
    x = np.asarray(x, dtype=float)
    total = x[0]
    total += x[-1]
    x /= total
    return x[0] + x.std(ddof=1)


def quartiles(x):
    low, high = np.percentile(x, [25, 75])
    return (high - low) / np.median(x) + np.linalg.norm(x - x.mean())


TRACEABLE = {
    "dmrl": dmrl,
    "ttt area": ttt_area,
    "in place": in_place,
    "quartiles": quartiles,
    "pairs": lambda x: np.abs(np.subtract.outer(x, x)).mean() + np.exp(-np.outer(x, x)).sum(axis=0).max(),
    "grid": lambda x: np.max(np.mean(np.exp(-np.linspace(0.1, 2, 7)[:, None] * x), axis=1) - 0.5),
    "products": lambda x: x @ np.log(x) + np.dot(np.arange(len(x)), x) + (np.eye(len(x))[:2] @ x)[1],
    "matrix": lambda x: (x @ np.tri(len(x)))[2],
    "Python's own": lambda x: max(x) / sum(x) + math.log(min(x[0], 0.1)),
    "padded": lambda x: (
        np.diff(np.pad(x, (1, 2), constant_values=(0.5, 9)))[::2].sum() + np.pad(x, 1, "edge")[0]
    ),
    "a base": lambda x: math.log(x[-1], 2) + math.log(3, 1 + x[0]),
    "turned": lambda x: np.sum((x.reshape(-1, 1) - 2 * np.tile(x, (len(x), 1))).T * np.maximum.accumulate(x)),
}
PAIR = gpustat.pairwise_test(name="pair", vectorized=False)(lambda x, y: min(x, y) * math.exp(-y) - x / 8)


def declared(function, **options):
    return gpustat.sorted_test(vectorized=False, **options)(function)


@pytest.mark.parametrize("name", TRACEABLE)
def test_plain_numpy_is_traced(name):
    assert obstacle(Statistic(declared(TRACEABLE[name])), 12) is None


@pytest.mark.long
@needs_native
def test_the_kernel_gives_what_the_loop_gives(heard):
    tests = [declared(function, name=name) for name, function in TRACEABLE.items()]
    fast = gpustat.simulate([*tests, PAIR], n=12, reps=300, seed=1, backend="native")
    assert not heard.notes
    assert fast == approx(gpustat.simulate([*tests, PAIR], n=12, reps=300, seed=1, backend="numpy"), rel=1e-9)


def guarded_root(value):
    try:
        return math.sqrt(value)
    except ValueError:
        return 0.0


def suppressed_root(x):
    with suppress(ValueError):
        return math.sqrt(0.8 - x[-1] / x.sum())
    return 0.0


@pytest.mark.parametrize("function", [lambda x: guarded_root(0.8 - x[-1] / x.sum()), suppressed_root])
def test_an_error_that_is_caught_is_not_traced_into_nan(function):
    assert obstacle(Statistic(declared(function)), 9) == "`try`"


def test_another_with_is_traced():
    def quietly(x):
        with np.errstate(divide="ignore"):
            return np.log(x).sum()

    assert obstacle(Statistic(declared(quietly)), 9) is None


def test_worked_values():
    assert gpustat.statistic(declared(lambda x: x[-1] - x[0]), [1, 2, 6]) == approx(5 / 3)
    lesser = gpustat.pairwise_test(vectorized=False)(lambda x, y: (x if x < y else y) - x / 2)
    assert gpustat.statistic(lesser, [1, 2, 3]) == approx(5 / 18)
    failed_share = declared(lambda x, events: sum(events) / len(x))
    assert gpustat.statistic(failed_share, [1, 2, 3, 4], [1, 0, 1, 1]) == 0.75


@pytest.mark.parametrize("backend", PRESENT)
def test_an_optimiser_runs_in_a_loop_with_a_note(backend):
    least_loss = declared(lambda x: optimize.minimize_scalar(lambda c: np.mean((x - c) ** 2)).fun)
    variance = gpustat.sorted_test(name="variance")(lambda x: x.var(axis=-1))
    result = gpustat.critical_values([least_loss, variance], 8, alpha=0.1, reps=200, seed=1, backend=backend)
    assert result.value[0] == approx(result.value[1])
    assert any("in a Python loop" in note and "Numba" in note for note in result.meta["notes"])


@pytest.mark.long
@pytest.mark.needs_dev
@pytest.mark.parametrize("backend", PRESENT)
def test_numba_may_compile_it(backend):
    @pytest.importorskip("numba").njit
    def largest_gap(x, power=1.0):
        largest = 0.0
        for i in range(1, len(x)):
            if x[i] - x[i - 1] > largest:
                largest = x[i] - x[i - 1]
        return largest**power

    tests = [declared(largest_gap), gpustat.sorted_test(lambda x: np.diff(x).max(axis=-1))]
    values = gpustat.simulate(tests, n=9, reps=100, seed=1, backend=backend)
    assert values[:, 0] == approx(values[:, 1])


@pytest.mark.parametrize(
    "test",
    [
        *map(gpustat.sorted_test, (dmrl, ttt_area, quartiles, lambda x: x[-1] / x[0], lambda x: max(x))),
        gpustat.pairwise_test(lambda x, y: min(x, y) - x / 2),
        dmrl,
    ],
)
@pytest.mark.parametrize("n", [8, 12])
def test_a_function_of_one_sample_is_told_of_the_option(test, n, no_simulation):
    with pytest.raises(gpustat.GpustatError, match="vectorized=False") as refusal:
        gpustat.critical_values(test, n)
    assert "ttt" not in str(refusal.value).replace("ttt_area", "")


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x / 2, r"one number, not shape \(10,\)"),
        (lambda x: None, "one number, not NoneType"),
        (lambda x: (x[0], 0.5), "one number, not tuple"),
        (
            lambda x: np.random.default_rng().random(),
            "different values.*add an argument `rng`",
        ),
    ],
)
def test_refusals(function, cause, no_simulation):
    with pytest.raises(gpustat.GpustatError, match=cause):
        gpustat.critical_values(declared(function), 10)


def test_a_smooth_kernel_of_one_pair_keeps_its_expansion():
    of_a_pair = gpustat.pairwise_test(vectorized=False)(lambda x, y: float(math.exp(-x * y)) + np.log1p(x))
    of_arrays = gpustat.pairwise_test(name="arrays")(lambda x, y: np.exp(-x * y) + np.log1p(x))
    assert np.array_equal(of_a_pair.expansion.coefficients, of_arrays.expansion.coefficients)
    values = gpustat.simulate([of_a_pair, of_arrays], n=5001, reps=1, seed=1, backend="numpy")
    assert values[:, 0] == approx(values[:, 1])


def with_two_names(x, y):
    total = x
    total += y
    return math.exp(-total) * x


@pytest.mark.parametrize(
    "kernel",
    [with_two_names, lambda x, y: x * y if x else y, lambda x, y: min(x, y), lambda x, y: guarded_root(x)],
)
def test_no_other_kernel_of_one_pair_gets_one(kernel):
    assert gpustat.pairwise_test(vectorized=False)(kernel).expansion is None
