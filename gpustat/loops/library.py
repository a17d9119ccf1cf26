"""What Numba lacks of Python, NumPy and SciPy's special functions, written so that it can compile them.

Any of these may raise an error at the least doubt, as Python then computes that sample instead.
"""

# mypy: disallow-untyped-decorators=False

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from gpustat.arrays import Floats

# The default model of errors is Python's, so a division by zero raises one too.
compiled = numba.njit(nogil=True, boundscheck=True)


def call_value(function: Any, *arguments: Any) -> Any:
    """Calls a function that was passed as a value: see lifting.py. Only compiled code may use it."""
    raise NotImplementedError


@overload(call_value)
def _call_value(function, *arguments):  # type: ignore[no-untyped-def]
    if isinstance(function, numba.types.BaseTuple):
        return lambda function, *arguments: function[0](*(function[1] + arguments))
    return lambda function, *arguments: function(*arguments)


def as_tuple(value: Any) -> Any:
    """A solver's extra arguments as a tuple.

    SciPy takes a lone extra argument for a tuple of one. Only compiled code may use this.
    """
    raise NotImplementedError


@overload(as_tuple)
def _as_tuple(value):  # type: ignore[no-untyped-def]
    return (lambda value: value) if isinstance(value, numba.types.BaseTuple) else (lambda value: (value,))


# Python's math


@cache
def checked(function: Callable[[float], float]) -> Any:
    """A function of `math` that raises an error where Python's does. Numba's gives NaN or infinity there."""

    def call(x: float) -> float:
        value = function(float(x))
        if not math.isfinite(value):
            raise ValueError
        return value

    return numba.njit(inline="always")(call)  # a call would cost as much as the function


@compiled
def perm(n: int, k: int) -> int:
    if n < 0 or k < 0 or k * math.log2(n + 1) > 62:
        raise ValueError
    product = 1
    for factor in range(n - k + 1, n + 1):
        product *= factor
    return product


@compiled
def comb(n: int, k: int) -> Any:
    return perm(n, k) // perm(k, k)


# NumPy


@compiled
def variance(x: Floats, ddof: float) -> Any:
    return x.var() * x.size / (x.size - ddof)


REDUCTIONS = {
    "mean": compiled(lambda x, ddof: x.mean()),
    "var": variance,
    "std": compiled(lambda x, ddof: np.sqrt(variance(x, ddof))),
    "max": compiled(lambda x, ddof: x.max()),
    "min": compiled(lambda x, ddof: x.min()),
    "prod": compiled(lambda x, ddof: x.prod()),
    "median": compiled(lambda x, ddof: np.median(x)),
}


@compiled
def along_axis(reduction: Any, x: Floats, axis: int, ddof: float) -> Any:
    """Applies one of the REDUCTIONS along an axis of a vector or a matrix."""
    if not -x.ndim <= axis < x.ndim:
        raise ValueError
    if x.ndim == 1:
        return reduction(x, ddof)
    if axis % 2 == 1:
        return np.array([reduction(x[row, :], ddof) for row in range(x.shape[0])])
    return np.array([reduction(x[:, column], ddof) for column in range(x.shape[1])])


@compiled
def accumulate(ufunc: Any, x: Floats) -> Floats:
    running = x.copy()
    for place in range(1, len(x)):
        running[place] = ufunc(running[place - 1], x[place])
    return running


@compiled
def choice(rng: Any, items: Any, size: Any) -> Any:
    """Generator.choice with replacement, which takes the same random numbers as NumPy's."""
    if isinstance(items, int):
        return rng.integers(0, items, size)
    places = rng.integers(0, len(items), size)
    return items[places.ravel()].reshape(places.shape)


# SciPy


@cache
def special_function(ufunc: np.ufunc) -> Any:
    """A function of scipy.special on real numbers, by way of its C interface. None if it has none."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * ufunc.nin}int __pyx_skip_dispatch)"
    names = [
        name
        for name, capsule in cython_special.__pyx_capi__.items()
        # A function with versions for several types has a numbered name for each.
        if name.removeprefix("__pyx_fuse").lstrip("_0123456789") == ufunc.__name__
        if signature in repr(capsule)
    ]
    if not names or ufunc.nin > 3:
        return None
    address = numba.extending.get_cython_function_address(cython_special.__name__, names[0])
    call = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * ufunc.nin, ctypes.c_int)(address)
    by_arguments = {
        1: lambda x: call(x, 0),
        2: lambda x, y: call(x, y, 0),
        3: lambda x, y, z: call(x, y, z, 0),
    }
    return numba.vectorize([numba.float64(*[numba.float64] * ufunc.nin)])(by_arguments[ufunc.nin])
