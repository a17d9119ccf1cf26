"""Statistics of a batch of samples, in array code. Given traced arrays, the same code makes a routine."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpustat.arrays import HOST, Array, Device, Floats
from gpustat.stats.calling import call_test
from gpustat.stats.declare import Batch, LifetimeTest, MomentTest, PairwiseTest
from gpustat.stats.expansion import Expansion
from gpustat.stats.expression import evaluate
from gpustat.stats.generators import Keys
from gpustat.stats.moments import SampleMoments, Samples, km_masses, ttt_transform
from gpustat.stats.pairs import sum_on_diagonal, sum_over_pairs, sum_over_triples
from gpustat.stats.smooth_pairs import choose_expansion, sum_by_expansion
from gpustat.stats.statistic import Preparation, Statistic


def evaluate_statistics(
    device: Device,
    statistics: Sequence[Statistic],
    samples: Samples,
    hidden_exposure: Array | None = None,
    keys: Keys | None = None,
) -> list[Array]:
    """Computes each statistic on a batch of samples, in array code.

    Values that overflow are left for the caller to report. `keys` name the samples' generators, for a test
    that takes `rng`. By default all have the same one.
    """
    moments: dict[Preparation, SampleMoments] = {}
    values: dict[Statistic, Array] = {}
    with np.errstate(all="ignore"):
        ttt = None
        if samples.events is not None and any(statistic.method == "ttt" for statistic in statistics):
            ttt = Samples(
                ttt_transform(device, samples.times, samples.events, hidden_exposure), samples.events
            )
        for statistic in statistics:
            if isinstance(statistic.test, MomentTest):
                if (preparation := statistic.preparation) not in moments:
                    moments[preparation] = SampleMoments(
                        device, ttt if ttt and preparation.weighting == "ttt" else samples, preparation
                    )
                formula = statistic.formula(samples.times.shape[-1])
                values[statistic] = evaluate(formula, moments[preparation], device.xp)
            elif statistic.method == "km":
                expansion = expansion_for(device, statistic, samples.times.shape[-1])
                values[statistic] = apply_to_censored(
                    device, statistic, samples.times, samples.events, expansion, keys
                )
        if others := [statistic for statistic in statistics if statistic not in values]:
            if ttt:
                found = _by_failures(device, others, ttt.times, ttt.events, keys)
            else:
                found = _on_sorted(device, others, device.xp.sort(samples.times, axis=-1), keys)
            values.update(zip(others, found, strict=True))
    return [values[statistic] for statistic in statistics]


def evaluate_from_spacings(
    statistic: Statistic, spacings: Floats, at_once: int, lifetimes: Callable[[Floats], Floats] = np.asarray
) -> Floats:
    """The statistic of the samples that have these rows of spacings, `at_once` of them at a time.

    `lifetimes` turns each exponential sample into one of another distribution.
    """
    values = []
    for start in range(0, len(spacings), at_once):
        samples = Samples(lifetimes(np.cumsum(spacings[start : start + at_once], axis=1)))
        values += evaluate_statistics(HOST, [statistic], samples)
    return np.concatenate(values)


def _on_sorted(device: Device, statistics: Sequence[Statistic], x: Array, keys: Keys | None) -> list[Array]:
    """The statistics of complete, sorted rows. One that needs longer rows is left 0."""
    n = x.shape[-1]
    y = x / (device.row_sums(x) / n)[:, None]
    values = []
    for statistic in statistics:
        if n < statistic.least_n:
            values.append(device.xp.zeros_like(x[:, 0]))
            continue
        times, expansion = y if statistic.preparation.normalise else x, expansion_for(device, statistic, n)
        values.append(apply_test(device, statistic.test, times, statistic.estimator, expansion, keys))
    return values


def _by_failures(
    device: Device, statistics: Sequence[Statistic], transformed: Array, events: Array, keys: Keys | None
) -> list[Array]:
    """Rows with the same number of failures make one complete batch."""
    xp = device.xp
    failures = xp.astype(device.row_sums(events), xp.int64)
    order = xp.argsort(failures)
    kept = device.chosen(
        xp.reshape(xp.take(transformed, order, axis=0), (-1,)),
        xp.reshape(xp.take(events, order, axis=0), (-1,)) > 0,
    )
    sizes = device.histogram(failures, events.shape[-1] + 1)
    if keys is not None:
        keys = keys[device.download(order)]
    parts, start = [], 0
    for r in np.flatnonzero(sizes).tolist():
        rows = int(sizes[r])
        batch = (
            xp.reshape(kept[start : start + rows * r], (rows, r)) if r else xp.ones_like(events[:rows, :1])
        )
        own_keys, keys = (None, None) if keys is None else (keys[:rows], keys[rows:])
        parts.append(_on_sorted(device, statistics, batch, own_keys))
        start += rows * r
    restore = xp.argsort(order)
    return [xp.take(xp.concat(column), restore) for column in zip(*parts, strict=True)]


def expansion_for(device: Device, statistic: Statistic, n: int) -> Expansion | None:
    """What sums a pairwise test here, in place of its pairs. Raw times could lie beyond its reach."""
    if not (isinstance(statistic.test, PairwiseTest) and statistic.preparation.normalise):
        return None
    return choose_expansion(device, n, lambda: statistic.test.expansion)


def apply_test(
    device: Device,
    test: LifetimeTest,
    y: Array,
    estimator: str = "v",
    expansion: Expansion | None = None,
    keys: Keys | None = None,
) -> Array:
    """A sorted-sample or pairwise test on complete, sorted rows."""
    if not isinstance(test, PairwiseTest):
        events = {"events": device.xp.ones_like(y)} if test.has_km and not test.built_in else {}
        return call_test(device, test, y, **events, **_rng(device, test, y, keys))
    n = y.shape[-1]
    tuples = n**test.degree if estimator == "v" else math.perm(n, test.degree)
    return _kernel_sum(device, test, y, None, estimator == "u", expansion) / tuples


def apply_to_censored(
    device: Device,
    statistic: Statistic,
    times: Array,
    events: Array,
    expansion: Expansion | None,
    keys: Keys | None = None,
) -> Array:
    """The Kaplan-Meier version of a sorted-sample or pairwise test."""
    test, normalise = statistic.test, statistic.preparation.normalise
    if isinstance(test, PairwiseTest):
        mass = km_masses(device, events)
        y = times / device.row_sums(times, mass)[:, None] if normalise else times
        return _kernel_sum(device, test, y, mass, False, expansion)
    failures = device.row_sums(events)
    mean_life = device.row_sums(times) / device.xp.where(failures > 0, failures, 1.0)
    y = times / mean_life[:, None] if normalise else times
    return call_test(device, test, y, events=events, **_rng(device, test, y, keys))


def _rng(device: Device, test: LifetimeTest, y: Array, keys: Keys | None) -> dict[str, Array]:
    """The argument `rng`, if the test takes it."""
    if not test.takes_rng:
        return {}
    return {"rng": device.upload(np.zeros((y.shape[0], 3), dtype=np.uint64) if keys is None else keys)}


def _kernel_sum(
    device: Device,
    test: PairwiseTest,
    y: Array,
    mass: Array | None,
    distinct: bool,
    expansion: Expansion | None,
) -> Array:
    if test.compiled and not expansion:
        return _compiled_kernel_sum(device, test, y, mass, distinct)
    kernel = partial(call_test, device, test)
    if test.degree == 3:
        return sum_over_triples(device, y, kernel, mass, distinct)
    if expansion:
        total = sum_by_expansion(device, y, mass, lambda a, b: (kernel(a, b) + kernel(b, a)) / 2, expansion)
        return total - sum_on_diagonal(device, y, kernel, mass) if distinct else total
    total = sum_over_pairs(device, y, lambda a, b: kernel(a, b) + kernel(b, a), mass)
    return total if distinct else total + sum_on_diagonal(device, y, kernel, mass)


def _compiled_kernel_sum(
    device: Device, test: PairwiseTest, y: Array, mass: Array | None, distinct: bool
) -> Array:
    assert test.compiled is not None
    x, masses = device.download(y), None if mass is None else device.download(mass)
    plain = replace(test, compiled=None)

    def in_python(row: int) -> float:
        own = None if masses is None else masses[row : row + 1]
        return float(_kernel_sum(HOST, plain, x[row : row + 1], own, distinct, None)[0])

    return device.upload(test.compiled(Batch(x, masses, distinct=distinct), in_python))
