"""The sine and the cosine of an array, in a form that the compiler can apply to several elements at a time.

NumPy and Numba both take them one by one, and they are most of the work in a statistic such as Neyman's.
"""

# mypy: disallow-untyped-decorators=False, disallow-untyped-defs=False, disallow-untyped-calls=False

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from gpustat.arrays import Floats
from gpustat.loops.elementwise import suits_a_loop

# Pi in three parts, whose sum has 100 bits. The first two are so short that their multiples are exact.
PI_HIGH = float(np.float32(math.pi))
PI_MIDDLE = math.pi - PI_HIGH
PI_LOW = math.sin(math.pi)
LARGEST_ANGLE = 1e6
SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))  # Taylor's, from the last


@numba.njit(fastmath={"contract"})
def _shifted_sine(x: Floats, half_turns: float) -> Floats:
    """The value of sin(x + pi * half_turns), from the series at the nearest zero."""
    angles, values = x.ravel(), np.empty(x.size)
    for i in range(x.size):
        nearest = np.rint(angles[i] * (1 / math.pi) + half_turns)
        turns = nearest - half_turns
        rest = angles[i] - turns * PI_HIGH - turns * PI_MIDDLE - turns * PI_LOW
        total = 0.0
        for coefficient in SERIES:
            total = (total + coefficient) * (rest * rest)
        sine = rest + rest * total
        values[i] = sine if nearest / 2 == np.floor(nearest / 2) else -sine
    return values.reshape(x.shape)


@cache
def by_series(ufunc: np.ufunc) -> Any:
    """A stand-in for np.sin or np.cos, which only compiled code may call."""
    half_turns = 0.5 if ufunc is np.cos else 0.0

    def stand_in(x):
        raise NotImplementedError

    def on_array(x):
        for angle in x.flat:
            if not abs(angle) < LARGEST_ANGLE:
                return ufunc(x)
        return _shifted_sine(x, half_turns)

    overload(stand_in)(lambda x: on_array if suits_a_loop(x) else lambda x: ufunc(x))
    return stand_in
