"""Tests that are not formulas in moments, as generated routines for the kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gpustat import usercode
from gpustat.arrays import Device, Floats
from gpustat.stats.evaluate import apply_test, apply_to_censored, expansion_for
from gpustat.stats.stand_ins import for_arrays
from gpustat.stats.statistic import Statistic
from gpustat.tracing import functions  # noqa: F401 (importing it fills array.FUNCTIONS)
from gpustat.tracing.array import Traced, lift, traced_input
from gpustat.tracing.codegen import Routine, generate
from gpustat.tracing.exactness import nodes_to_round_as_numpy
from gpustat.tracing.graph import LONG_LOOP, Untraceable, refuse
from gpustat.tracing.one_sample import Single, vectorised

# For each sample size, each routine with its row of the output.
Schedule = Mapping[int, list[tuple[Routine, int]]]


def _convert(original: Callable[..., Any], x: Any, dtype: Any = None, **options: Any) -> Any:
    if not isinstance(x, Traced | Single) or options.keys() - {"copy", "device"}:
        return original(x, dtype, **options)
    copies = options.get("copy", original is np.array)
    return x.astype(x.dtype if dtype is None else dtype, copy=bool(copies))


class _Namespace:
    """The NumPy that a test sees while it is traced, as its `xp` argument and in place of its own `np`.

    Nearly all of NumPy's functions hand a traced array back to us. `asarray` and its kin do not.
    """

    asarray = staticmethod(partial(_convert, np.asarray))
    asanyarray = staticmethod(partial(_convert, np.asanyarray))
    array = staticmethod(partial(_convert, np.array))

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


NUMPY = _Namespace()
TRACING = Device(NUMPY, np.asarray, block=0, traces=True)


def routine_for(statistic: Statistic, n: int) -> Routine:
    """The routine of a statistic at this n, which under ttt counts the failures. Raises Untraceable."""
    return _trace(statistic if statistic.method == "km" else statistic.on_complete_data, n)


@lru_cache(maxsize=2048)
def _trace(statistic: Statistic, n: int) -> Routine:
    try:
        with np.errstate(all="ignore"):
            result = lift(_run_on_traced_arrays(statistic, n), 1).node
            # Our own tests allow a margin at every comparison, so no last bit can matter to them.
            exact = set() if statistic.test.built_in else nodes_to_round_as_numpy(result)
            return generate(result, exact)
    except Exception as error:  # array code will run it, or say what is wrong with it
        cause = error.__cause__ or error
        if isinstance(cause, RecursionError):
            raise Untraceable(LONG_LOOP) from None
        first_line = str(cause).strip().partition("\n")[0]
        raise Untraceable(f"an option or a step that the tracer lacks ({first_line})") from None


def _run_on_traced_arrays(statistic: Statistic, n: int) -> Any:
    """Calls the test on traced arrays, and returns its result. kernels/replication.h says what the two inputs
    are.
    """
    first, second = traced_input("first", n), traced_input("second", n)
    test, expansion = statistic.test, expansion_for(TRACING, statistic, n)
    if test.takes_rng:
        refuse("`rng`")
    if not test.vectorized:
        function = for_arrays(test.function, Single, NUMPY) or refuse("`try`")
        test = replace(test, function=vectorised(function), vectorized=True)
    elif not test.built_in:
        test = replace(test, function=usercode.with_numpy_replaced(test.function, NUMPY))
    if statistic.method != "km":
        return apply_test(
            TRACING,
            test,
            second if statistic.preparation.normalise else first,
            statistic.estimator,
            expansion,
        )
    # This changes no value, but shows exactness.py that the events are whole numbers.
    events = second if test.built_in else second.astype(bool).astype(float)
    return apply_to_censored(TRACING, replace(statistic, test=test), first, events, expansion)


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
        length += 2 + 3 * len(items)
        items = sorted(items, key=lambda item: not item[0].takes_any_order)
        listed: list[float] = [sum(routine.takes_any_order for routine, _ in items), len(items)]
        for routine, row in items:
            listed += identities[routine.name], row, length
            length += len(routine.constants)
        parts += np.array(listed, dtype=float), *(routine.constants for routine, _ in items)
    return np.concatenate([[fewest], places, *parts])
