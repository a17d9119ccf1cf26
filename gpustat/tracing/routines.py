"""Tests that are not formulas in moments, as generated routines for the kernel."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from gpustat.arrays import Floats
from gpustat.stats.evaluate import apply_test, apply_to_censored
from gpustat.stats.statistic import Statistic
from gpustat.tracing.array import Untraceable, lift
from gpustat.tracing.codegen import Routine, generate
from gpustat.tracing.functions import TRACING, traced_input

# For each sample size, each routine with its row of the output.
Schedule = Mapping[int, list[tuple[Routine, int]]]


def routine_for(statistic: Statistic, n: int) -> Routine:
    """Raises Untraceable. Under ttt, n counts the failures."""
    return _trace(statistic if statistic.method == "km" else statistic.on_complete_data, n)


@lru_cache(maxsize=2048)
def _trace(statistic: Statistic, n: int) -> Routine:
    first, second = traced_input("first", n), traced_input("second", n)  # see kernels/replication.h
    try:
        with np.errstate(all="ignore"):
            if statistic.method == "km":
                result = apply_to_censored(TRACING, statistic, first, second)
            else:
                sample = second if statistic.view.normalise else first
                result = apply_test(TRACING, statistic.test, sample, statistic.estimator)
            return generate(lift(result, 1))
    except Exception as error:  # array code will run it, or say what is wrong with it
        cause = error.__cause__ or error
        raise Untraceable(str(cause) if isinstance(cause, Untraceable) else f"({cause})") from None


@lru_cache(maxsize=1024)
def obstacle(statistic: Statistic, n: int) -> str | None:
    """What keeps a statistic out of the kernel, if anything."""
    try:
        routine = routine_for(statistic, n)
        # Such code would be compiled again for every n.
        if (
            not statistic.test.built_in
            and len({routine_for(statistic, m).name for m in _larger(n)} - {routine.name}) > 1
        ):
            return "a Python loop over the sample"
    except Untraceable as error:
        return str(error)
    return None


def _larger(n: int) -> Iterable[int]:
    return max(n, 8) + 1, max(n, 8) + 5


def pack_schedule(schedule: Schedule, identities: Mapping[str, int]) -> Floats:
    """The table that run_routines reads."""
    fewest = min(schedule)
    places = np.zeros(max(schedule) - fewest + 1)
    parts: list[Floats] = []
    length = 1 + len(places)
    for m, items in schedule.items():
        places[m - fewest] = length
        length += 1 + 3 * len(items)
        listed: list[float] = [len(items)]
        for routine, row in items:
            listed += identities[routine.name], row, length
            length += len(routine.constants)
        parts += np.array(listed, dtype=float), *(routine.constants for routine, _ in items)
    return np.concatenate([[fewest], places, *parts])
