"""Try a test on a few samples before a long run: refuse what is broken, and warn of what is odd."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpustat import parsing
from gpustat.arrays import HOST, Floats
from gpustat.asymptotics.limits import MomentLimit
from gpustat.distributions.distribution import Distribution
from gpustat.errors import GpustatError
from gpustat.notices import warn
from gpustat.stats.declare import LifetimeTest, MomentTest, PairwiseTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic


def trial_samples(n: int, rows: int = 8) -> Floats:
    """Sorted, roughly exponential samples on which to try a test. They are the same on every machine."""
    index = np.arange(1.0, rows * n + 1).reshape(rows, n)
    return np.sort(-np.log(index * index * (math.sqrt(5) - 1) / 2 % 1 + 1e-9).clip(None, -1e-6), axis=-1)


def _values(test: LifetimeTest, x: Floats, form: str = "published") -> Floats:
    return np.asarray(evaluate_statistics(HOST, [Statistic(test, form)], Samples(x))[0])


def vet(statistic: Statistic, n: int, counted: str = "n", null: Distribution | None = None) -> None:
    """Raise if the statistic cannot be computed at this size, and warn of what is odd.

    A user's test is tried on samples of the `null`, which by default is exponential.
    """
    statistic.check_size(n, counted)
    test, own_null = statistic.test, None if null is None or null.is_exponential else null
    if test.is_users_array_code:
        size = max(min(n, 200 if test.degree < 3 else 20), statistic.least_n)
        try:
            _check_rows(statistic, size, own_null)
        except MemoryError:
            raise GpustatError(
                f"test {test.label} has no memory for a few samples of size {size}: lower n, or declare a "
                "sum over pairs or triples with @gpustat.pairwise_test."
            ) from None
    warn(*_cautions(test, statistic.form, own_null is None))


def weakness(statistic: Statistic) -> str | None:
    """What is known to be weak about a test at these parameters."""
    test = statistic.test
    return test.caution(**test.parameters) if test.caution and statistic.form == "invariant" else None


def warn_of_weakness(statistic: Statistic) -> None:
    """Warns of a test that has little power, if the user chose it by name and not as one of a group."""
    if not statistic.test.in_group and (weak := weakness(statistic)):
        warn(f"{statistic.test.label}: {weak}.")


def _samples_of(null: Distribution | None, n: int, rows: int) -> Floats:
    """A few sorted samples of the null. A test may be defined only where the null has its lifetimes."""
    exponential = trial_samples(n, rows)
    if null is None:
        return exponential
    if null.sampler:
        x = np.sort(np.abs(null.sample(np.random.default_rng(0), (rows, null.n)))[:, :n])
    else:
        x = null.outlived_by(np.exp(-exponential))
    return x if np.all(np.isfinite(x)) and not null.is_design else exponential


@lru_cache(maxsize=1024)
def _check_rows(statistic: Statistic, n: int, null: Distribution | None) -> None:
    count = 8 if statistic.test.vectorized else 3  # Python may be slow
    x = _samples_of(null, n, count + 1 if n == count else count)  # a square would hide a wrong axis
    label = statistic.test.label
    events = (np.arange(x.size).reshape(x.shape) % 3 != 1) * 1.0

    def values(rows: slice, form: str = statistic.form) -> Floats:
        in_form = replace(statistic, form=form)
        if statistic.method == "km":
            return np.asarray(evaluate_statistics(HOST, [in_form], Samples(x[rows], events[rows]))[0])
        return np.asarray(evaluate_statistics(HOST, [in_form.on_complete_data], Samples(x[rows]))[0])

    together = values(slice(None))
    finite = together[np.isfinite(together)]
    if len(finite) < len(together) and not statistic.test.may_fail:
        advice = " If NaN means that a fit failed, or infinity is a true value, declare may_fail=True."
        with suppress(GpustatError):
            if statistic.method != "ttt" and np.all(np.isfinite(values(slice(None), "published"))):
                advice = " They were divided by their mean. To give it the raw times, use --form published."
        raise GpustatError(f"test {label} returned NaN or infinity on ordinary samples of size {n}.{advice}")
    apart = np.concatenate([values(slice(1)), values(slice(1, None))])
    if not np.allclose(
        apart, together, rtol=1e-9, atol=1e-12 * np.abs(finite).max(initial=0), equal_nan=True
    ):
        if not statistic.test.vectorized:
            raise GpustatError(
                f"test {label} gives one sample different values. If it needs random numbers, add an "
                "argument `rng`, and take them all from that."
            )
        raise GpustatError(
            f"test {label} gives a sample a value that depends on the other rows, or on chance: "
            "each row is a sample, so reduce with axis=-1. If it takes one sample, declare vectorized=False. "
            "If it needs random numbers, add an argument `rng`, and take them all from that."
        )


@lru_cache(maxsize=1024)
def _cautions(test: LifetimeTest, form: str, null_is_exponential: bool) -> list[str]:
    if isinstance(test, MomentTest):
        _check_precision(test, form)
    if test.built_in:
        return []
    found = [*(_centre_oddities(test, form) if null_is_exponential else ()), *_scale_oddities(test, form)]
    return [f"{test.label}: {message}." for message in found]


def _check_precision(test: MomentTest, form: str) -> None:
    limit = MomentLimit(test, form)
    values = _values(test, trial_samples(20, rows=32), form)
    if test.may_fail and not (math.isfinite(limit.centre) and np.all(np.isfinite(values))):
        return
    if not (math.isfinite(limit.centre) and np.all(np.isfinite(values))):
        raise GpustatError(f"{test.label} is not finite for exponential lifetimes: check its parameters.")
    if not np.std(values) > 1e5 * limit.rounding:
        raise GpustatError(
            f"{test.label} is constant, or so nearly constant that rounding error would decide the test: "
            "choose parameters further from the edge of their range."
        )


def _centre_oddities(test: LifetimeTest, form: str) -> Iterator[str]:
    centre, allowance = 0.0, 0.0
    if isinstance(test, MomentTest):
        limit = MomentLimit(test, form)
        centre, allowance = limit.centre, 1e3 * limit.rounding
    elif isinstance(test, PairwiseTest):
        # Different midpoint grids, so that no pair is tied.
        sizes, share = ([512, 729], 0.02) if test.degree == 2 else ([64, 81, 70], 0.06)
        if test.is_looped:  # Python is called at each point
            sizes, share = [size // 3 for size in sizes], 2.5 * share
        grids = np.meshgrid(*(-np.log((np.arange(size) + 0.5) / size) for size in sizes))
        with np.errstate(all="ignore"):
            kernel = np.asarray(
                test.apply(HOST, *(grid.reshape(len(grid), -1) for grid in grids)), dtype=float
            )
            centre, allowance = float(kernel.mean()), share * float(kernel.std())
    if abs(centre) > allowance:
        yield (
            f"it is not zero under the null (about {centre:.3g} for the unit exponential); "
            "simulated tables stay valid, but check the formula"
        )


def _scale_oddities(test: LifetimeTest, form: str) -> Iterator[str]:
    x = trial_samples(max(30, test.min_n), rows=2 if test.is_looped else 8)  # Python may be slow
    try:
        values = _values(test, x)
    except GpustatError:  # the function may not be defined at this size
        return
    if not np.all(np.isfinite(values)):  # it may fail, or is made for another null
        return
    # Moment tests and kernels are expected to rely on the division by the mean. But a parameter far from 1,
    # or a kernel that does nothing to times near 1, suggests that its author had the data's unit in mind.
    expects_division = isinstance(test, MomentTest | PairwiseTest) and form == "invariant"
    far_from_one = any(value and not 0.02 <= abs(value) <= 10 for value in test.parameters.values())
    if expects_division and not far_from_one and np.ptp(values) > 0:
        return
    if _is_scale_free(test, x, values):
        return
    if form != "invariant":
        yield (
            "it is not scale free, so its published form depends on the unit of time; prefer --form invariant"
        )
        return
    numbers = parsing.spelled(test.parameters) or "any time or rate written in it"
    yield (
        f"it is not scale free, so its samples are divided by their mean first. It therefore reads {numbers} "
        "in units of the mean, and not in the data's own unit"
    )


def _is_scale_free(test: LifetimeTest, x: Floats, values: Floats) -> bool:
    """A change point at 91.9 shows only in times of about that size, so many units are tried."""
    sizes = [abs(value) for value in test.parameters.values() if 1e-9 < abs(value) < 1e9]
    scales = [
        3.0,
        *4.0 ** np.arange(-5, 16, 4 if test.is_looped else 1),
        *sizes,
        *(1 / size for size in sizes),
    ]
    for scale in scales:
        with suppress(GpustatError):
            scaled = _values(test, scale * x)
            # A product may overflow in a large unit, and a guard such as 1e-12 may show in a small one.
            tolerance = 1e-7 if scale == 3 else 1e-4
            overflowed = ~np.isfinite(scaled) & (scale > 3)
            same = np.isclose(scaled, values, rtol=tolerance, atol=tolerance * np.std(values) + 1e-12)
            if not np.all(same | overflowed):
                return False
    return True
