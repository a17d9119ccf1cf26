"""What a verdict takes the data to be, and signs in the sample itself that it is something else."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Counts, Floats
from gpustat.lifetimes.sample import Lifetimes, numbers_the_rows
from gpustat.reading.names import Named

LEAST_ROWS = 8  # fewer may rise, or lie apart, by chance
LEAST_TIED = 3
# A row stands apart if the cumulative hazard at the next differs by these factors, at the low and high end.
LOW_GAP, HIGH_GAP = 100.0, 8.0
# Without it, the shape must then grow by this factor, and by so many standard errors.
LEAST_CHANGE, LEAST_ERRORS = 1.3, 3.0


def are_times_to_repair(data: Lifetimes) -> bool:
    return Named(data.time_name or "").names_repair_time


def state_premise(data: Lifetimes) -> str:
    """Sentences that say what was taken as a life, and how many units failed at what ages."""
    units = data.units
    column = f" in column {data.time_name!r}" if data.time_name else ""
    unit = f" {data.time_unit}" if data.time_unit else ""
    if are_times_to_repair(data):
        return (
            f"Each time{column} is taken as the length of one repair. Of {units.n:,} repairs, "
            f"{units.failures:,} ended, after {_range(units.failure_times)}{unit}."
        )
    sentences = [f"Each time{column} is taken as one unit's life, from new until it failed or was last seen."]
    if data.span:
        sentences = [f"Each life runs {data.span}."]
    if data.running_sum_name:
        sentences.append(
            f"Column {data.running_sum_name!r} adds the times up, so they look like the gaps between one "
            "system's failures."
        )
    if units.is_delayed:
        sentences.append(f"The units came under observation at ages of {_range(units.entry)}.")

    running = "none was still running"
    if not units.failed.all():
        running = f"{units.n - units.failures:,} still ran, at {_range(units.exit[~units.failed])}"
    sentences.append(
        f"Of {units.n:,} units, {units.failures:,} failed, at {_range(units.failure_times)}{unit}; {running}."
    )

    if numbers_the_rows(data.times):
        sentences.append("The times only number the rows, so check that they are lifetimes.")
    elif data.has_sign_of_a_clock and len(units.exit) >= LEAST_ROWS and np.all(np.diff(data.times) >= 0):
        sentences.append("The times only rise: if they are one machine's clock, test their gaps instead.")
    return " ".join(sentences)


def _range(ages: Floats) -> str:
    return " to ".join(dict.fromkeys(_shown(age) for age in (ages.min(), ages.max())))


def _shown(age: float) -> str:
    return f"{age:,.0f}" if 1e4 <= age < 1e12 else f"{age:,.5g}"


def may_be_gaps(data: Lifetimes) -> bool:
    """Whether the rows may be one system's successive failures, and not a list of specimens."""
    name = (data.time_name or "").casefold()
    if data.running_sum_name or re.search("between|gap|interval|arriv|tbf|since", name):
        return True
    return not (data.unused_columns or data.span or re.search("life|cycles|to.?fail|ttf", name))


def survivors_taken_as_failures(data: Lifetimes) -> str | None:
    """A warning if many failures and no survivor share the largest time, as when a test is stopped."""
    units = data.units
    ages, ties = np.unique(units.failure_times, return_counts=True)
    if len(ages) < 2 or not units.failed[units.exit >= ages[-1]].all():
        return None
    # Rounding ties failures too, so this tie must stand out from those before it.
    if ties[-1] < max(LEAST_TIED, 2 * ties[-4:-1].max() + 1):
        return None
    fix = (
        "check which status marks a failure"
        if units.failures < units.n
        else "give a status, or mark them with +"
    )
    return (
        f"{ties[-1]:,} failures share the largest time, {_shown(ages[-1])}, as run-outs or other survivors "
        f"would. If they had not failed, {fix}."
    )


class _Without(NamedTuple):
    """The Weibull shape that is left when some rows are taken out."""

    shape: float
    rows: Counts


def deciding_rows(
    data: Lifetimes, shape: float, fit_shape: Callable[[Lifetimes], float | None]
) -> str | None:
    """A warning of one or two rows that lie far from the others, if the `shape` is quite another without
    them.
    """
    trials = []
    for rows in _rows_apart(data):
        kept = np.isin(np.arange(len(data.times)), rows, invert=True)
        trials.append(_Without(fit_shape(data.subset(kept)) or 0.0, np.sort(rows)))
    error = 0.78 / math.sqrt(data.events_count)  # of the shape's logarithm
    best = max(trials, key=lambda trial: trial.shape, default=None)
    if best is None or best.shape < shape * max(LEAST_CHANGE, math.exp(LEAST_ERRORS * error)):
        return None
    named = " and ".join(f"{data.where(row)} ({_shown(data.times[row])})" for row in best.rows.tolist())
    verb, them = ("decides", "it") if len(best.rows) == 1 else ("decide", "them")
    return (
        f"{named} {verb} the answer: without {them} the Weibull shape is {best.shape:.3g}, not {shape:.3g}. "
        f"Check {them} for a slip, a placeholder or a unit that was dead on arrival."
    )


def _rows_apart(data: Lifetimes) -> Iterator[Counts]:
    """Yields each choice of up to two units that lie beyond a wide gap, among the first failures and the last
    times.
    """
    lower, upper = np.quantile(data.units.failure_times, [0.25, 0.75])
    if data.events_count < LEAST_ROWS or not 0 < lower < upper:
        return
    width = math.log(upper / lower) / 1.57  # one over the shape, from quartiles that no few rows can move
    order = np.argsort(data.times, kind="stable")
    order = order[data.rows.count[order] > 0]
    first, last = order[data.events[order]][:3], order[::-1][:3]
    with np.errstate(divide="ignore"):
        early, late = np.log(data.times[first]), np.log(data.times[last])
    lows = [k for k in range(1, len(first)) if early[k - 1] + width * math.log(LOW_GAP) < early[k]]
    highs = [k for k in range(1, len(last)) if late[k - 1] > late[k] + width * math.log(HIGH_GAP)]
    for low in (0, *lows):
        for high in (0, *highs):
            rows = np.append(first[:low], last[:high])
            if 0 < data.rows.count[rows].sum() <= 2:
                yield rows
