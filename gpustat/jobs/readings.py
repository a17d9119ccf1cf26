"""How the papers' other figures seem to have arisen. docs/reproduction.md weighs the evidence.

These readings are inferred from the printed numbers. They estimate nothing, so only `reproduce` uses them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from gpustat.arrays import HOST, Array, Device
from gpustat.distributions.censoring import parse_censoring
from gpustat.distributions.resolve import resolve_distribution
from gpustat.distributions.sampling import Sampling
from gpustat.jobs.statistic import statistic
from gpustat.planning.cells import Cell, PowerCell
from gpustat.planning.grids import Grid
from gpustat.reading.datasets import load_dataset
from gpustat.stats.declare import MomentTest, SortedTest, declarer
from gpustat.stats.expression import Expression, Moment, Moments, evaluate
from gpustat.stats.moments import kaplan_meier
from gpustat.stats.registry import resolve_test
from gpustat.stats.statistic import Variant

Figure: TypeAlias = Mapping[str, str]  # a row of gpustat/data/published

UNIT_CENSORING = "exponential:rate=1"
POWERED_GAPS = "each gap is raised to a power"
WRONG_TAIL = "the null's lower 5% point is used, which is a test of size 95%"
# By test and data set: values of the shipped data, and what the paper seems to have had for one of each.
OTHER_VALUES = {
    ("rnbu-mgf", "leukemia_saudi"): {0.699: 0.616, 3.718: 3.767, 4.323: 4.381},
    ("rnbu-mgf", "customer_arrivals"): {4.37: 4.73},
    ("odl", "leukemia_saudi"): {},
}


class Reading(NamedTuple):
    """Our account of how a printed figure arose, and the simulation or the value that follows from it."""

    explanation: str
    source: Cell | float  # a simulation, or the value itself


def find_reading(kind: str, figure: Figure, as_printed: Cell | None, most_reps: int) -> Reading | None:
    """Our reading of a printed figure, if we have one.

    `as_printed` is its simulation as the paper describes it.
    """
    test = resolve_test(figure["test"])
    assert isinstance(test, MomentTest)
    if kind == "example":
        return _example(test, figure)
    if as_printed is None:
        return None
    reps, stream = min(as_printed.reps, most_reps), as_printed.sampling.stream
    if figure["censored"] == "1":
        return None if test.name == "nrbu" else _censored_table(test, figure, reps, stream)
    return (
        _complete_power(test, figure, replace(as_printed, reps=reps))
        if isinstance(as_printed, PowerCell)
        else None
    )


def _complete_power(test: MomentTest, figure: Figure, cell: PowerCell) -> Reading | None:
    def drawn_from(alt: str) -> Sampling:
        return replace(cell.sampling, distribution=resolve_distribution(alt))

    family, theta = figure["family"], figure["theta"]
    if (test.name, family) == ("nbrul", "weibull"):
        sampling = drawn_from(f"weibull:{theta},scale=2")
        return Reading("the Weibull distribution has scale 2", replace(cell, sampling=sampling))
    if test.name in ("odl", "nbrul"):
        return None
    cell = replace(cell, alpha=0.95)
    if family == "pareto":
        sampling = drawn_from(f"lomax:{theta}")
        return Reading(
            f"{WRONG_TAIL}; its Pareto is the Lomax distribution", replace(cell, sampling=sampling)
        )
    return Reading(WRONG_TAIL, cell)


def _censored_table(test: MomentTest, figure: Figure, reps: int, stream: int) -> Reading:
    n = int(figure["n"])
    grid = Grid.of(
        [_with_powered_gaps(test)], parse_censoring(UNIT_CENSORING), reps, Variant("published"), stream
    )
    if "level" in figure:
        [critical] = grid.critical_cells([n], [float(figure["level"])])
        return Reading(f"{POWERED_GAPS}; censoring times are unit exponential", critical)

    alt = f"{figure['family']}:{figure['theta']}"
    lifetimes = resolve_distribution(alt)
    [cell] = grid.power_cells([lifetimes], [n], [0.95])
    sampling = Sampling.alternative(lifetimes, n, parse_censoring(alt), stream)
    explanation = f"{POWERED_GAPS}; {WRONG_TAIL}; censoring times come from the alternative too"
    return Reading(explanation, replace(cell, sampling=sampling))


def _example(test: MomentTest, figure: Figure) -> Reading | None:
    data = load_dataset(figure["data"])
    times = data.times / float(figure["divide_times_by"])
    if data.events_count < data.n:
        return None if test.name == "nrbu" else _censored_example(test, times, np.asarray(data.events, float))
    if (replaced := OTHER_VALUES.get((test.name, figure["data"]))) is None:
        return None

    changes = []
    if figure["divide_times_by"] != "1":
        times = np.round(times, 3)
        changes.append("the years are rounded to three decimals")
    for ours, theirs in replaced.items():
        times[np.flatnonzero(np.isclose(times, ours))[0]] = theirs
        changes.append(f"the data has {theirs} for {ours}")
    return Reading("; ".join(changes), statistic(test, times, form="published"))


def _censored_example(test: MomentTest, times: Array, events: Array) -> Reading:
    order = np.lexsort((events, times))
    formula, explanation = _printed_formula(test), f"{POWERED_GAPS}; censored times come first at a tie"
    value = float(_powered_gaps(formula, times[order][None], events[order][None], HOST)[0])
    if test.name == "nbrul":
        return Reading(f"{explanation}; the divisor is the squared mean", value / float(times.mean()))
    return Reading(explanation, value)


def _printed_formula(test: MomentTest) -> Expression:
    assert test.printed_km is not None
    formula: Expression = test.printed_km(test.delta, Moments(), **test.parameters)
    return formula


@cache
def _with_powered_gaps(test: MomentTest) -> SortedTest:
    formula = _printed_formula(test)

    def powered_gaps(times: Array, events: Array, device: Device) -> Array:
        return _powered_gaps(formula, times, events, device)

    return declarer(SortedTest, test.label)(powered_gaps)


def _powered_gaps(formula: Expression, times: Array, events: Array, device: Device) -> Array:
    """The printed censored statistic, with each gap inside the Kaplan-Meier product that it multiplies.

    The k-th product has k - 1 factors, so the gap comes to the power k - 1.
    """
    xp = device.xp
    before, drop = kaplan_meier(device, events)
    gaps, powers = times - device.shifted(times, 0.0), device.arange(0, times.shape[-1], real=True)

    def moment(wanted: Moment) -> Array:
        if wanted.plain:
            return xp.mean(times, axis=-1)
        if wanted == Moment(1.0, 0.0):
            return device.row_sums(before * gaps**powers)
        if wanted == Moment(2.0, 0.0):
            return 2 * device.row_sums(before * (times * gaps) ** powers)
        return device.row_sums(device.shifted(drop, 0.0) * xp.exp(-wanted.rate * times))

    return evaluate(formula, cache(moment), xp)
