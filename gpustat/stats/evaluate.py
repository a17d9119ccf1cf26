"""Statistics of a batch of samples, in array code."""

from collections.abc import Sequence

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.errors import GpustatError
from gpustat.stats.declare import LifetimeTest, MomentTest, PairwiseTest
from gpustat.stats.expression import evaluate
from gpustat.stats.moments import SampleMoments, Samples, ttt_transform
from gpustat.stats.pairs import sum_over_pairs
from gpustat.stats.statistic import MIN_FAILURES, Statistic, View


def evaluate_statistics(device: Device, statistics: Sequence[Statistic], samples: Samples) -> list[Array]:
    """One array a statistic. Overflow is left in the values for the caller to report."""
    moments: dict[View, SampleMoments] = {}
    values: dict[Statistic, Array] = {}
    with np.errstate(all="ignore"):
        for statistic in statistics:
            if isinstance(statistic.test, MomentTest):
                if statistic.view not in moments:
                    moments[statistic.view] = SampleMoments(device, samples, statistic.view)
                formula = statistic.formula(samples.times.shape[-1])
                values[statistic] = evaluate(formula, moments[statistic.view], device.xp)
        if others := [statistic for statistic in statistics if statistic not in values]:
            if samples.events is None:
                found = _on_sorted(device, others, device.xp.sort(samples.times, axis=-1))
            else:
                found = _on_ttt(device, others, samples.times, samples.events)
            values.update(zip(others, found, strict=True))
    return [values[statistic] for statistic in statistics]


def _on_sorted(device: Device, statistics: Sequence[Statistic], x: Array) -> list[Array]:
    y = x / (device.row_sums(x) / x.shape[-1])[:, None]
    return [apply_test(device, s.test, y if s.view.normalise else x, s.estimator) for s in statistics]


def _on_ttt(device: Device, statistics: Sequence[Statistic], times: Array, events: Array) -> list[Array]:
    """Rows with the same number of failures make one complete batch. Too few failures leave 0."""
    xp = device.xp
    transformed = ttt_transform(device, times, events)
    failures = xp.astype(device.row_sums(events), xp.int64)
    order = xp.argsort(failures)
    kept = device.chosen(
        xp.reshape(xp.take(transformed, order, axis=0), (-1,)),
        xp.reshape(xp.take(events, order, axis=0), (-1,)) > 0,
    )
    sizes = device.histogram(failures, times.shape[-1] + 1)
    parts, start = [], 0
    for r in np.flatnonzero(sizes).tolist():
        rows = int(sizes[r])
        if r < MIN_FAILURES:
            parts.append([xp.zeros_like(times[:rows, 0])] * len(statistics))
        else:
            parts.append(
                _on_sorted(device, statistics, xp.reshape(kept[start : start + rows * r], (rows, r)))
            )
        start += rows * r
    restore = xp.argsort(order)
    return [xp.take(xp.concat(column), restore) for column in zip(*parts, strict=True)]


def apply_test(device: Device, test: LifetimeTest, y: Array, estimator: str = "v") -> Array:
    """A sorted-sample or pairwise test on sorted rows."""
    if not isinstance(test, PairwiseTest):
        return _checked(device, test, y.shape[:1], y)

    def kernel_sums(left: Array, right: Array) -> Array:
        return device.row_sums(_checked(device, test, left.shape, left, right))

    n = y.shape[-1]
    total = sum_over_pairs(device, y, lambda _, a, b: kernel_sums(a, b) + kernel_sums(b, a))
    if estimator != "u":
        total = total + kernel_sums(y, y)
    return total / (n * n if estimator == "v" else n * (n - 1))


def _checked(device: Device, test: LifetimeTest, shape: tuple[int, ...], *arrays: Array) -> Array:
    if test.built_in:
        return test.apply(device, *arrays)
    xp = device.xp
    # Copies, because other tests read the same samples.
    value = test.apply(device, *(xp.asarray(array, copy=True) for array in arrays))
    if getattr(value, "shape", None) != shape:
        found = f"shape {value.shape}" if hasattr(value, "shape") else f"a {type(value).__name__}"
        hint = "work elementwise" if len(arrays) == 2 else "each row is a sample, so reduce with axis=-1"
        raise GpustatError(
            f"test {test.label} returned {found} for input of shape {arrays[0].shape}, "
            f"not shape {shape}: {hint}."
        )
    with test.blamed():
        value = xp.asarray(value)
        if not xp.isdtype(value.dtype, ("bool", "integral", "real floating")):
            raise GpustatError(f"test {test.label} returned {value.dtype} values, not real numbers.")
        return xp.astype(value, xp.float64)
