"""The compiled loops that call a user's compiled function for each sample, pair or triple of a batch.

Each takes the samples, a second array, the test's parameters, whether observations must be distinct, the
array for the values, and `rows`: the next row to do, and the row to stop at. The first is kept up to date, so
after an error it says which row raised it. The second array holds events for a sorted test, and masses for a
kernel. If there are none, it is empty.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from gpustat.arrays import Counts, Floats
from gpustat.loops.library import compiled


def with_fixed_arguments(
    function: Any, degree: int, keywords: Sequence[str], parameters: Sequence[str]
) -> Any:
    """A compiled call of the function that has one signature, whatever names the function uses.

    A sorted test is called with (x, events, rng, parameters), and a kernel with its observations and then
    the parameters. `keywords` are those of `events` and `rng` that it takes.
    """
    observations = ["x", "y", "z"][:degree]
    taken = [*observations, *(["events", "rng"] if degree == 1 else []), "parameters"]
    passed = [*observations, *(f"{name}={name}" for name in keywords)]
    passed += [f"{name}=parameters[{place}]" for place, name in enumerate(parameters)]
    names = {"__name__": __name__, "function": function}
    exec(f"def call({', '.join(taken)}): return float(function({', '.join(passed)}))", names)
    return compiled(names["call"])


def over_samples(call: Any) -> Any:
    """The compiled loop that finds a sorted test's value on each sample."""

    def run(x: Floats, events: Floats, parameters: Any, distinct: bool, values: Floats, rows: Counts) -> None:
        # The function gets copies, as it may overwrite them.
        sample, own_events = np.empty(x.shape[1]), np.empty(x.shape[1])
        for row in range(rows[0], rows[1]):
            for i in range(x.shape[1]):
                sample[i] = x[row, i]
            for i in range(events.shape[1]):
                own_events[i] = events[row, i]
            values[row] = call(sample, own_events, None, parameters)
            rows[0] += 1

    return _unchecked(run)


def over_pairs(call: Any) -> Any:
    """The compiled loop that sums a kernel over the pairs of each sample."""

    def run(x: Floats, mass: Floats, parameters: Any, distinct: bool, values: Floats, rows: Counts) -> None:
        n, is_weighted = x.shape[1], mass.size > 0
        for row in range(rows[0], rows[1]):
            total = 0.0
            for i in range(n):
                # A term with no mass must not count, even if it is infinite.
                if is_weighted and not mass[row, i] > 0:
                    continue
                with_i = 0.0
                for j in range(n):
                    if is_weighted:
                        if mass[row, j] > 0:
                            with_i += call(x[row, i], x[row, j], parameters) * mass[row, j]
                    elif i != j or not distinct:
                        with_i += call(x[row, i], x[row, j], parameters)
                total += with_i * mass[row, i] if is_weighted else with_i
            values[row] = total
            rows[0] += 1

    return _unchecked(run)


def over_triples(call: Any) -> Any:
    """The compiled loop that sums a kernel over the triples of each sample."""

    def run(x: Floats, mass: Floats, parameters: Any, distinct: bool, values: Floats, rows: Counts) -> None:
        n, is_weighted = x.shape[1], mass.size > 0
        for row in range(rows[0], rows[1]):
            total = 0.0
            for i, j, k in np.ndindex(n, n, n):
                weight = mass[row, i] * mass[row, j] * mass[row, k] if is_weighted else 1.0
                if weight > 0 and not (distinct and (i in (j, k) or j == k)):
                    total += call(x[row, i], x[row, j], x[row, k], parameters) * weight
            values[row] = total
            rows[0] += 1

    return _unchecked(run)


def _unchecked(driver: Any) -> Any:
    """The driver, compiled without bounds checks: its indices are ours, and stay in range."""
    return numba.njit(nogil=True, boundscheck=False)(driver)


DRIVERS = {1: over_samples, 2: over_pairs, 3: over_triples}  # by the test's degree
