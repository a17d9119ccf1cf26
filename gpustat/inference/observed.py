"""What a data set gives before any simulation: its statistics, and its weak points."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gpustat.arrays import HOST
from gpustat.distributions.sampling import DATA
from gpustat.errors import GpustatError, NotApplicable
from gpustat.lifetimes.lattice import clumping, has_heavy_ties
from gpustat.lifetimes.rounding import Rounding
from gpustat.lifetimes.spreading import Recording
from gpustat.lifetimes.units import Units
from gpustat.notices import warn
from gpustat.parsing import MAX_N
from gpustat.planning.vetting import vet
from gpustat.stats.declare import LifetimeTest, SortedTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.generators import generator_keys
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import MIN_FAILURES, Statistic, Variant

FEW_FAILURES = 10
MOST_CLUMPING = 2.5  # beyond this, the times tie far more than their step would make them


def check_failures(units: Units) -> None:
    if units.failures < MIN_FAILURES:
        raise GpustatError(
            f"too few failures: {units.failures} among {units.n} times, and a test needs at least "
            f"{MIN_FAILURES}." + (" Check which status marks a failure." if units.n > units.failures else "")
        )
    if units.failure_times[-1] == 0:
        raise GpustatError("every failure is at time 0, so there is nothing to test.")
    if units.time_on_test[-1] == 0:
        raise GpustatError("no unit was under observation before the last failure: check the entries.")


def choose_statistic(test: LifetimeTest, units: Units, variant: Variant) -> Statistic:
    chosen = Statistic.choose(test, variant, censored=not units.is_complete, for_data=True)
    if chosen.method == "km" and (units.is_delayed or units.n > MAX_N):
        cause = "delayed entry" if units.is_delayed else f"more than {MAX_N:,} units"
        raise GpustatError(f"method km does not cover {cause}: use --method ttt, in the invariant form.")
    return chosen


def vet_on(chosen: Statistic, units: Units) -> None:
    """Tries a statistic at the size that this data gives it. Under ttt, that is the number of failures."""
    if chosen.method == "ttt":
        vet(chosen, units.failures, "failures")
    else:
        vet(chosen, units.n)


def observe(chosen: Statistic, rounding: Rounding, seed: int) -> dict[Recording | None, float]:
    """The statistic under each recording that must be allowed for; under None if the times stay as given.

    The seed is for a test that takes `rng`.
    """
    test, units = chosen.test, rounding.units
    takes_logs, ties = (test.takes_logs, test.ties) if isinstance(test, SortedTest) else (False, "")
    tied = units.failures - len(np.unique(units.failure_times))
    if tied and ties == "infinite":
        raise NotApplicable(
            test.label,
            f"is infinite when failure times tie, as {tied + 1:,} or more do here",
            "choose another test",
        )
    distorted = bool(ties and rounding.lattice and tied >= max(10, units.failures / 20))
    if distorted or rounding.matters(sensitive=takes_logs or bool(ties)):
        spread = {each: rounding.spread(each, bool(ties)) for each in rounding.recordings}
        return {each: _value(chosen, own, seed) for each, own in spread.items()}
    if takes_logs and (units.failure_times[0] == 0 or units.time_on_test[0] == 0):
        raise NotApplicable(
            test.label,
            "is infinite with a failure at time 0, so it cannot use this data",
            "choose another test",
        )
    return {None: _value(chosen, units, seed)}


def _value(chosen: Statistic, units: Units, seed: int) -> float:
    if chosen.method == "ttt":
        chosen, samples = chosen.on_complete_data, Samples(units.ttt_sample()[None])
    else:
        times, events = units.expanded()
        if chosen.preparation.normalise:
            times = np.ldexp(times, -math.frexp(times[-1])[1])  # exact, and no sum can overflow
        samples = Samples(times[None], None if chosen.method == "complete" else events[None].astype(float))
    value = float(evaluate_statistics(HOST, [chosen], samples, keys=generator_keys(seed, DATA, 0, 1))[0][0])
    if math.isfinite(value) or (math.isinf(value) and chosen.test.may_fail):
        return value
    if chosen.test.may_fail:
        raise NotApplicable(
            chosen.test.label, "gives NaN on this data, as its fit failed", "choose another test"
        )
    if chosen.preparation.normalise:
        raise NotApplicable(
            chosen.test.label, "overflows or is undefined on this data", "check for zeros and ties"
        )
    raise GpustatError(
        f"{chosen.test.label} overflows or is undefined on this data: use --form invariant, or a larger unit "
        "of time."
    )


def batch_size(rounding: Rounding) -> float:
    """How many share a typical failure's time, if they tie far more than their step explains. Otherwise 1."""
    times, lattice = rounding.units.failure_times, rounding.lattice
    if not (lattice and has_heavy_ties(rounding.units) and clumping(times, lattice.step) > MOST_CLUMPING):
        return 1.0
    _, ties = np.unique(times, return_counts=True)
    return float(ties @ ties / len(times))


def weaknesses(rounding: Rounding, spread: bool, one_sided: bool) -> Iterator[str]:
    units, declared = rounding.units, rounding.declared
    if spread and rounding.entries_are_too_coarse(one_sided):
        yield (
            "the verdict and the intervals are unreliable if the entries were rounded: with this many units, "
            "it matters where the entries lay within their steps. Give finer entries, or if they are exact, "
            f"say so with --rounding {declared.convention or 'HOW'}:entry=exact."
        )
    lattice = rounding.lattice
    if lattice and lattice.is_mixed:
        yield (
            f"mixed precision: about {lattice.share:.0%} of the failure times were recorded to steps of "
            f"{lattice.step:g}, and the others more finely. All are taken as rounded to that step. If they "
            "are exact, add --rounding none."
        )
    elif has_heavy_ties(units) and not declared.step and units.failures >= FEW_FAILURES:
        distinct = len(np.unique(units.failure_times))
        ties = f"heavy ties: {units.failures:,} failures share {distinct:,} distinct times"
        fix = f"give the step, as in --rounding {declared.convention or 'up'}:step=H"
        if declared.convention == "none":
            fix = "say how they were rounded, as in --rounding up"
        if lattice is None:
            yield f"{ties}, which were taken as exact. Coarse rounding can pass for ageing: {fix}."
        elif batch_size(rounding) > 1:
            yield f"{ties}, which steps of {lattice.step:g} do not explain. If that is rounding, {fix}."


def warn_of_method(statistic: Statistic) -> None:
    if not statistic.preparation.normalise:
        warn(
            "the published form depends on the unit of time: the same data in hours and in days gets "
            "different answers. Use it to reproduce a paper, and the default form to decide."
        )
    if statistic.method == "km":
        warn("km p-values come from a bootstrap whose level is only approximate; prefer ttt.")
