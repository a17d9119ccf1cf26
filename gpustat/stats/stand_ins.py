"""Lets a function that was written for single numbers run on arrays, or on objects that act like them."""

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpustat import usercode


def for_arrays(function: Callable[..., Any], kind: Any, numpy: Any = np) -> Callable[..., Any] | None:
    """A copy of a user's function in which `math`, `float`, `sum`, `min` and `max` take objects of this kind.

    It is None if the function catches errors, since NumPy gives NaN where Python would raise one.
    """
    function = usercode.without_numba(function)
    if usercode.catches_errors(function):
        return None
    copy: Callable[..., Any] = usercode.with_numpy_replaced(function, numpy, _stand_ins(kind))
    return copy


def _extreme(ufunc: np.ufunc, *values: Any) -> Any:
    return reduce(ufunc, values) if len(values) > 1 else ufunc.reduce(values[0])


def _log(x: Any, base: Any = None) -> Any:
    """A stand-in for math.log. NumPy's own would take the base for the array to write to."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _stand_ins(kind: Any) -> dict[int, Any]:
    """The replacements, by the ids of what they replace."""

    def either(original: Callable[..., Any], on_arrays: Callable[..., Any]) -> Callable[..., Any]:
        def call(*values: Any, **keywords: Any) -> Any:
            has_array = any(isinstance(value, kind) for value in values)
            return (on_arrays if has_array else original)(*values, **keywords)

        return call

    class Float(float):
        """A stand-in for `float` that leaves a traced value as it is."""

        dtype = np.dtype(float)  # for `dtype=float`

        def __new__(cls, value: Any = 0.0) -> Any:
            return value.astype(float) if isinstance(value, kind) else float(value)

    own = vars(builtins) | {
        "float": Float,
        "sum": either(sum, lambda x: np.sum(x, axis=0)),
        "min": either(min, partial(_extreme, np.minimum)),
        "max": either(max, partial(_extreme, np.maximum)),
    }
    names = "exp", "expm1", "log1p", "sqrt", "fabs", "sin", "cos", "tanh"
    functions = {name: either(getattr(math, name), getattr(np, name)) for name in names}
    functions["log"] = either(math.log, _log)
    return {
        id(builtins): own,
        id(vars(builtins)): own,
        id(math): SimpleNamespace(**vars(math) | functions),
        **{id(getattr(math, name)): function for name, function in functions.items()},
    }
