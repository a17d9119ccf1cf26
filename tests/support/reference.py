"""A plain, slow critical value and power, as docs/methods.md defines them.

Nothing here comes from the package, and its random numbers are NumPy's own. Samples are arrays with one
replication in each row.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

REPS = 5_000
LEAST_FAILURES = 3  # under ttt


class Test(NamedTuple):
    """A test by its definition. It has either a kernel of two, or a function of sorted samples."""

    __test__ = False  # for pytest

    rejects: str
    kernel: Callable | None = None
    mean_power: int = 0  # the kernel's mean is divided by this power of the sample's mean
    printed_km: Callable | None = None  # a paper's own censored statistic, from times and events
    of_sample: Callable | None = None  # from times and events
    scale_free: bool = False  # then the form changes nothing


class Censoring(NamedTuple):
    kind: str
    value: object = None  # a scale of the censoring times, a number of failures, or the removals
    fraction: float | None = None  # in place of the value


class Resampler(NamedTuple):
    """A null that is drawn from the alternative's samples."""

    function: Callable  # from (rng, times, events) to the same, or to lifetimes alone


class Job(NamedTuple):
    """`null` and `alt` are SciPy distributions, or designs: functions (rng, size) -> (times, events)."""

    test: Test
    n: int
    alpha: float
    alt: object
    null: object = None
    form: str = "invariant"
    estimator: str = "v"
    censoring: Censoring | None = None
    method: str = "complete"
    direction: str = "ageing"


EXPONENTIAL = stats.expon()


# Samples


def censoring_times(kind, uniforms):
    """The censoring times that these uniform numbers give, at a scale of 1."""
    if kind == "type1":
        return np.ones_like(uniforms)
    if kind == "uniform":
        return uniforms
    return (-np.log(uniforms)) ** {"exponential": 1, "weibull:2": 0.5}[kind]


def censored_share(lifetimes, kind, scale):
    limits = censoring_times(kind, (np.arange(1000) + 0.5) / 1000)
    return np.mean(lifetimes.sf(scale * limits))


@cache
def censoring_scale(lifetimes, censoring):
    if censoring.fraction is None:
        return censoring.value
    return optimize.brentq(
        lambda scale: censored_share(lifetimes, censoring.kind, scale) - censoring.fraction, 0.01, 100
    )


def withdraw_progressively(lives, removals):
    """At each failure, so many of the units that still run are withdrawn, chosen by their place in line."""
    running, times, events = lives.copy(), [], []
    for removed in removals:
        failure = running.min(axis=1)
        running[running == failure[:, None]] = np.inf
        is_running = np.isfinite(running)
        running[is_running & (np.cumsum(is_running, axis=1) <= removed)] = np.inf
        times += [failure] * (1 + removed)
        events += [True] + [False] * removed
    return np.transpose(times), np.tile(events, (len(lives), 1))


def run_experiments(lifetimes, censoring, n, rng):
    if not hasattr(lifetimes, "rvs"):
        return lifetimes(rng, (REPS, n))
    return censor(lifetimes.rvs((REPS, n), random_state=rng), lifetimes, censoring, rng)


def censor(lives, lifetimes, censoring, rng):
    """A censored share is that of the distribution `lifetimes`."""
    if censoring is None:
        return lives, np.full(lives.shape, True)
    if censoring.kind == "progressive":
        return withdraw_progressively(lives, censoring.value)
    if censoring.kind == "type2":
        failures = censoring.value or round(lives.shape[1] * (1 - censoring.fraction))
        limits = np.sort(lives)[:, [failures - 1]]
    else:
        limits = censoring_scale(lifetimes, censoring) * censoring_times(
            censoring.kind, rng.random(lives.shape)
        )
    return np.minimum(lives, limits), lives <= limits


def in_order(times, events):
    """Sorted, with failures first at a tie."""
    order = np.lexsort((~events, times))
    return np.take_along_axis(times, order, axis=1), np.take_along_axis(events, order, axis=1)


def draw(lifetimes, censoring, n, rng):
    return in_order(*run_experiments(lifetimes, censoring, n, rng))


# Statistics


def kaplan_meier(events):
    """The estimated survival just before each time, and just after it."""
    after = np.cumprod(1 - events / np.arange(events.shape[1], 0, -1), axis=1)
    return np.hstack([np.ones_like(after[:, :1]), after[:, :-1]]), after


def ttt_samples(times, events):
    """The complete samples of size r, for rows that all have r failures."""
    failures = times[events].reshape(len(times), -1)
    time_on_test = np.minimum(times[:, None, :], failures[:, :, None]).sum(axis=2)
    gaps = np.diff(time_on_test, prepend=0)
    return np.cumsum(gaps / np.arange(gaps.shape[1], 0, -1), axis=1)


def divides_by_the_mean(job):
    return job.form == "invariant" or job.test.scale_free


def of_complete(job, x):
    test, n = job.test, x.shape[1]
    if divides_by_the_mean(job):
        x = x / x.mean(axis=1, keepdims=True)
    if test.of_sample:
        return test.of_sample(x, np.full(x.shape, True))
    total = test.kernel(x[:, :, None], x[:, None, :]).sum(axis=(1, 2))
    if job.estimator == "u":
        total -= test.kernel(x, x).sum(axis=1)
    pairs = n * n if job.estimator == "v" else n * (n - 1)
    return total / pairs / x.mean(axis=1) ** test.mean_power


def by_kaplan_meier(job, times, events):
    test = job.test
    if test.of_sample:
        mean_life = times.sum(axis=1) / np.maximum(events.sum(axis=1), 1)
        return test.of_sample(times / mean_life[:, None] if divides_by_the_mean(job) else times, events)
    if job.form == "published" and test.printed_km:
        return test.printed_km(times, events)
    before, after = kaplan_meier(events)
    masses = before - after
    masses[:, -1] = before[:, -1]
    if divides_by_the_mean(job):
        times = times / np.sum(masses * times, axis=1, keepdims=True)
    kernel = test.kernel(times[:, :, None], times[:, None, :])
    total = np.einsum("ri,rij,rj->r", masses, kernel, masses)
    return total / np.sum(masses * times, axis=1) ** test.mean_power


class Simulated(NamedTuple):
    values: np.ndarray  # NaN where a sample cannot be tested, or its fit failed
    failures: np.ndarray


def statistics_of(job, times, events):
    failures = events.sum(axis=1)
    if job.method == "complete":
        return Simulated(of_complete(job, times), failures)
    if job.method == "km":
        return Simulated(by_kaplan_meier(job, times, events), failures)
    values = np.full(len(times), np.nan)
    for r in np.unique(failures[failures >= LEAST_FAILURES]):
        rows = failures == r
        values[rows] = of_complete(job, ttt_samples(times[rows], events[rows]))
    return Simulated(values, failures)


@lru_cache(maxsize=8)
def under_null(job):
    if isinstance(job.null, Resampler):
        rng = np.random.default_rng(1)
        again = job.null.function(rng, *draw(job.alt, job.censoring, job.n, rng))
        if not isinstance(again, tuple):
            again = censor(again, job.alt, job.censoring, rng)
        return statistics_of(job, *in_order(*again))
    return statistics_of(job, *draw(job.null or EXPONENTIAL, job.censoring, job.n, np.random.default_rng(1)))


@lru_cache(maxsize=8)
def under_alternative(job):
    return statistics_of(job, *draw(job.alt, job.censoring, job.n, np.random.default_rng(2)))


# Decisions


def tails(job):
    """The tails in which the test rejects, each as the sign that makes its extreme values large."""
    if job.test.rejects == "omnibus":
        return [1]
    if job.test.rejects == "two-sided" or job.direction == "two-sided":
        return [-1, 1]
    ageing = 1 if job.test.rejects == "upper" else -1
    return [ageing if job.direction == "ageing" else -ageing]


def oriented(values, sign):
    """A sample that cannot be tested never rejects. Values that differ only by rounding tie."""
    return np.where(np.isnan(values), -np.inf, np.round(sign * values, 9))


def critical_value(null_values, sign, size):
    rank = math.ceil(round((1 - size) * (len(null_values) + 1), 9))
    return sign * np.sort(oriented(null_values, sign))[rank - 1]


def chances_of_rejection(values, null_values, sign, size):
    """Ties at the critical value are rejected just often enough to make the size exact."""
    values, null_values = oriented(values, sign), oriented(null_values, sign)
    critical = critical_value(null_values, 1, size)
    share_of_ties = (size - np.mean(null_values > critical)) / np.mean(null_values == critical)
    return (values > critical) + share_of_ties * (values == critical)


@cache
def complete_table(test, form, r):
    samples = np.sort(np.random.default_rng(r).exponential(size=(REPS, r)))
    return of_complete(Job(test, r, 0, None, form=form), samples)


def pivots(job, simulated):
    """Each value's rank in the complete-data table for its own number of failures."""
    ranks = np.full(len(simulated.values), np.nan)
    for r in np.unique(simulated.failures[simulated.failures >= LEAST_FAILURES]):
        rows = simulated.failures == r
        table = complete_table(job.test, job.form, r)
        table = np.sort(table[np.isfinite(table)])
        ranks[rows] = np.searchsorted(table, simulated.values[rows]) / len(table)
    return np.where(np.isfinite(simulated.values), ranks, simulated.values)


def from_complete_tables(job, failures):
    """Null values for samples that can be tested, with these numbers of failures, where ttt is exact."""
    failures = np.resize(failures[failures >= LEAST_FAILURES], REPS)
    values = np.empty(REPS)
    for r in np.unique(failures):
        values[failures == r] = complete_table(job.test, job.form, r)[failures == r]
    return Simulated(values, failures)


def values_to_compare(job):
    """The alternative's values, and those of the null that judges them."""
    alternative = under_alternative(job)
    if job.method != "ttt" or job.null is not None:
        return alternative.values, under_null(job).values
    if job.censoring is None or job.censoring.kind in ("exponential", "type2", "progressive"):
        return pivots(job, alternative), pivots(job, from_complete_tables(job, alternative.failures))
    scale = censoring_scale(job.alt, job.censoring)
    matched = Censoring(job.censoring.kind, fraction=censored_share(job.alt, job.censoring.kind, scale))
    return pivots(job, alternative), pivots(job, under_null(job._replace(censoring=matched)))


def power(job):
    """The power and its standard error, which includes that of the critical value."""
    values, null_values = values_to_compare(job)
    signs = tails(job)
    size = job.alpha / len(signs)
    size_error = math.sqrt(size * (1 - size) / REPS)
    rate, variance = 0.0, 0.0
    for sign in signs:
        low, middle, high = (
            chances_of_rejection(values, null_values, sign, size + steps * size_error).mean()
            for steps in (-2, 0, 2)
        )
        rate += middle
        variance += ((high - low) / 4) ** 2
    return rate, math.sqrt(variance + (rate * (1 - rate) + 1 / REPS) / REPS)
