"""Try a test on a few samples before a long run: refuse what is broken, and warn of what is odd."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np

from gpustat.arrays import HOST, Floats
from gpustat.errors import GpustatError
from gpustat.stats.asymptotics import Asymptotics
from gpustat.stats.declare import LifetimeTest, MomentTest, PairwiseTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic


def trial_samples(n: int, rows: int = 8) -> Floats:
    """Sorted, roughly exponential rows that are the same everywhere."""
    index = np.arange(1.0, rows * n + 1).reshape(rows, n)
    return np.sort(-np.log(index * index * (math.sqrt(5) - 1) / 2 % 1 + 1e-9).clip(None, -1e-6), axis=-1)


def _values(test: LifetimeTest, x: Floats, form: str = "published") -> Floats:
    return np.asarray(evaluate_statistics(HOST, [Statistic(test, form)], Samples(x))[0])


def vet(statistic: Statistic, n: int) -> list[str]:
    """Raise if the statistic cannot be computed at this size; return any warnings."""
    statistic.check_size(n)
    test = statistic.test
    if not test.built_in and not isinstance(test, MomentTest):
        _check_rows(test, statistic.form, min(n, 200))
    return _cautions(test, statistic.form)


@lru_cache(maxsize=1024)
def _check_rows(test: LifetimeTest, form: str, n: int) -> None:
    x = trial_samples(n, rows=9 if n == 8 else 8)  # never square, which would hide a wrong axis
    together = _values(test, x, form)
    if not np.all(np.isfinite(together)):
        raise GpustatError(f"test {test.label} returned NaN or infinity on ordinary samples of size {n}.")
    apart = np.concatenate([_values(test, x[:1], form), _values(test, x[1:], form)])
    if not np.allclose(apart, together, rtol=1e-9, atol=1e-12 * np.abs(together).max()):
        raise GpustatError(
            f"test {test.label} gives a sample a value that depends on the other rows, or on chance: "
            "each row is a sample, so reduce with axis=-1."
        )


@lru_cache(maxsize=1024)
def _cautions(test: LifetimeTest, form: str) -> list[str]:
    if isinstance(test, MomentTest):
        _check_precision(test, form)
    found = list(_oddities(test, form)) if not test.built_in else []
    if test.caution and form == "invariant" and (caution := test.caution(**test.parameters)):
        found.append(caution)
    return [f"{test.label}: {message}." for message in found]


def _check_precision(test: MomentTest, form: str) -> None:
    limit = Asymptotics(test, form)
    values = _values(test, trial_samples(20, rows=32), form)
    if not (math.isfinite(limit.centre) and np.all(np.isfinite(values))):
        raise GpustatError(f"{test.label} is not finite for exponential lifetimes: check its parameters.")
    if not np.std(values) > 1e5 * limit.rounding:
        raise GpustatError(
            f"{test.label} is constant, or so nearly constant that rounding error would decide the test: "
            "choose parameters further from the edge of their range."
        )


def _oddities(test: LifetimeTest, form: str) -> Iterator[str]:
    centre, allowance = 0.0, 0.0
    if isinstance(test, MomentTest):
        limit = Asymptotics(test, form)
        centre, allowance = limit.centre, 1e3 * limit.rounding
    elif isinstance(test, PairwiseTest):
        # Two different midpoint grids, so that no pair is tied.
        x, y = np.meshgrid(*(-np.log((np.arange(size) + 0.5) / size) for size in (512, 729)))
        with np.errstate(all="ignore"):
            kernel = np.asarray(test.apply(HOST, x, y), dtype=float)
        centre, allowance = float(kernel.mean()), 0.02 * float(kernel.std())
    if abs(centre) > allowance:
        yield (
            f"it is not zero under the null (about {centre:.3g} for the unit exponential); "
            "simulated tables stay valid, but check the formula"
        )
    if form == "invariant" and isinstance(test, MomentTest | PairwiseTest):
        return  # these are expected to rely on the division by the mean
    with suppress(GpustatError):  # the function may not be defined at this size
        x = trial_samples(30)
        if not np.allclose(_values(test, x), _values(test, 3 * x), rtol=1e-7, atol=1e-12):
            yield "it is not scale free, so " + (
                "its samples are divided by their mean first"
                if form == "invariant"
                else "its published form depends on the unit of time; prefer --form invariant"
            )
