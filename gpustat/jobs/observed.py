"""What a data set gives before any simulation: its statistic, its null law and its weak points."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpustat.arrays import HOST, Floats
from gpustat.errors import GpustatError
from gpustat.laws.censoring import Censoring
from gpustat.laws.law import Law, exponential
from gpustat.laws.sampling import Sampling
from gpustat.laws.transform import tabulate
from gpustat.lifetimes.convert import as_lifetimes
from gpustat.lifetimes.sample import Lifetimes
from gpustat.stats.declare import LifetimeTest, SortedTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.moments import Samples, kaplan_meier
from gpustat.stats.registry import TestSpec, resolve_test
from gpustat.stats.statistic import MIN_FAILURES, Statistic
from gpustat.stats.vetting import vet

FEW_FAILURES = 10


def statistic(
    test: TestSpec,
    times: Any,
    events: Any = None,
    *,
    form: str = "invariant",
    estimator: str = "v",
    method: str | None = None,
) -> float:
    """A test's statistic on a data set, with no simulation.

    >>> round(statistic("odl", "air_conditioning", form="published"), 6)
    0.128554
    """
    data = as_lifetimes(times, events)
    chosen = choose_statistic(resolve_test(test), data, form, estimator, method)
    vet_on(chosen, data)
    return observe(chosen, data)


def vet_on(chosen: Statistic, data: Lifetimes) -> list[str]:
    """Under ttt the statistic sees only the failures."""
    return vet(chosen, data.events_count if chosen.method == "ttt" else data.n)


def choose_statistic(
    test: LifetimeTest, data: Lifetimes, form: str, estimator: str, method: str | None
) -> Statistic:
    if data.events_count < MIN_FAILURES:
        raise GpustatError(
            f"too few failures: {data.events_count} among {data.n} times, and a test needs at least "
            f"{MIN_FAILURES}."
            + (" Check which status marks a failure." if data.n > data.events_count else "")
        )
    censored = data.events_count < data.n
    return Statistic.choose(
        test, form=form, estimator=estimator, method=method, censored=censored, default_method="ttt"
    )


def observe(chosen: Statistic, data: Lifetimes) -> float:
    times, events = data.ordered
    test, failures = chosen.test, times[events]
    if failures[-1] == 0:
        raise GpustatError("every failure is at time 0, so there is nothing to test.")
    if failures[0] == 0 and isinstance(test, SortedTest) and test.takes_logs:
        raise GpustatError(
            f"{test.label} takes logarithms, so it cannot use a failure at time 0: choose another test."
        )
    if chosen.view.normalise:
        times = np.ldexp(times, -math.frexp(times[-1])[1])  # exact, and no sum can overflow
    samples = Samples(times[None], None if chosen.method == "complete" else events[None].astype(float))
    value = float(evaluate_statistics(HOST, [chosen], samples)[0][0])
    if not math.isfinite(value):
        fix = (
            "check it for zero times"
            if chosen.view.normalise
            else "use --form invariant, or a larger unit of time"
        )
        raise GpustatError(f"{test.label} overflows or is undefined on this data: {fix}.")
    return value


def null_sampling(method: str, data: Lifetimes) -> Sampling:
    """The samples that a data set's statistic is set against."""
    if method == "km":
        return bootstrap_sampling(data)
    if stopped_at_fixed_time(data):
        return Sampling(type1_null_law(data.n, data.events_count), data.events_count)
    return Sampling.null(data.events_count)


def stopped_at_fixed_time(data: Lifetimes) -> bool:
    """Type I censoring: every survivor has one time, later than the last failure."""
    times, events = data.ordered
    survivors = times[~events]
    return bool(survivors.size and times[events][-1] < survivors[0] == survivors[-1])


def type1_null_law(n: int, failures: int) -> Law:
    """The law of the ttt sample when the experiment stopped at a fixed time.

    The exponential is exact only if the stop could wait for the next failure. A fixed time comes
    half a failure sooner on average, which shortens the late gaps as if there were n / 2r more
    units at risk. docs/methods.md has the argument.
    """
    extra = n / (2 * failures)
    left = n - failures + extra

    def log_lifetime(hazard: Floats) -> Floats:
        return np.log(hazard - extra / left * np.log1p(left / (n + extra) * np.expm1(hazard)))

    key = f"type1-null:n={n},failures={failures}"
    return Law(key, "the type I null", "type1-null", transform=tabulate(log_lifetime))


def bootstrap_sampling(data: Lifetimes) -> Sampling:
    """Fitted exponential lifetimes, censored by the reverse Kaplan-Meier estimate."""
    times, events = data.ordered
    before, drop = kaplan_meier(HOST, (~events).astype(float))
    cumulative = (1 - (before - drop))[~events]
    limits = times[~events]
    last_of_tie = np.append(limits[1:] > limits[:-1], True)
    mean = float(np.sum(times / data.events_count))
    if not 1e-100 <= mean <= 1e100:
        raise GpustatError(f"the mean life, {mean:g}, is too extreme to simulate: change the unit of time.")
    # Just above 0, or a replication censored wholly at 0 would have no mean to divide by.
    limits = np.maximum(limits[last_of_tie], 1e-12 * mean)
    return Sampling(exponential(mean), data.n, Censoring.empirical(limits, cumulative[last_of_tie]))


def weaknesses(data: Lifetimes) -> Iterator[str]:
    times, events = data.ordered
    failures, distinct = data.events_count, 1 + np.count_nonzero(np.diff(times[events]))
    if failures < FEW_FAILURES:
        yield f"few failures (only {failures}): power is low, so failing to reject says little."
    if distinct < 0.75 * failures:
        yield (
            f"heavy ties: {failures:,} failures share {distinct:,} distinct times. The null assumes "
            "continuous times, so coarse rounding can pass for ageing and the p-values may be wrong."
        )


def method_cautions(statistics: Sequence[Statistic], data: Lifetimes, simulated: bool) -> Iterator[str]:
    if simulated and any(chosen.method == "ttt" for chosen in statistics) and stopped_at_fixed_time(data):
        yield (
            "the experiment stopped at a fixed time (type I censoring). The ttt null is adjusted for that, "
            "but a 5% test may still reject about 6% of exponential samples."
        )
    if any(not chosen.view.normalise for chosen in statistics):
        yield (
            "the published form depends on the unit of time: the same data in hours and in days gets "
            "different answers. Use it to reproduce a paper, and the default form to decide."
        )
    if any(chosen.method == "km" for chosen in statistics):
        yield "km p-values come from a bootstrap whose level is only approximate; prefer ttt."
