"""Traces a function of one sample, or of one pair, by hiding the leading axes of traced arrays from it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator
from functools import partial, wraps
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpustat.tracing.array import FUNCTIONS, METHODS, Traced
from gpustat.tracing.functions import StackedFirst
from gpustat.tracing.graph import refuse

MOST_UNPACKED = 8  # as in `low, high = np.quantile(x, [0.1, 0.9])`; more is a loop over the sample
_NAME_THEIR_AXES = (np.broadcast_to, np.column_stack, np.swapaxes)  # otherwise than by `axis`


class Single(NDArrayOperatorsMixin):
    """A traced array as a test of one sample sees it, with the axes of the other samples hidden.

    Each operation is passed on to the whole array, with its axes moved past the hidden ones.
    """

    def __init__(self, whole: Traced, hidden: int) -> None:
        self.whole, self.hidden = whole, hidden
        self.shape, self.dtype = whole.shape[hidden:], whole.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Single:
        part = self.whole[(*[slice(None)] * self.hidden, *(key if isinstance(key, tuple) else [key]))]
        return Single(part.copy() if part.ndim == self.hidden else part, self.hidden)  # a number is no view

    def __iter__(self) -> Iterator[Single]:
        if len(self) > MOST_UNPACKED:
            refuse("a Python loop over the sample")
        return (self[place] for place in range(len(self)))

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        self.whole.__array__()

    def __bool__(self) -> NoReturn:
        self.whole.__bool__()

    def __setitem__(self, *_: Any) -> NoReturn:
        self.whole.__setitem__()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in (*METHODS, "astype", "copy", "T"):
            refuse(f".{name}")
        return np.transpose(self) if name == "T" else partial(getattr(np, name), self)

    def reshape(self, *shape: Any) -> Single:
        wanted = np.empty(self.shape, dtype=[]).reshape(*shape).shape
        return Single(self.whole.reshape(*self.whole.shape[: self.hidden], *wanted), self.hidden)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function in _COMPOSED:
            return _COMPOSED[function](*arguments, **keywords)
        if function not in FUNCTIONS or function in _NAME_THEIR_AXES:
            refuse(f"numpy.{function.__name__}")
        call = inspect.signature(FUNCTIONS[function]).bind(*arguments, **keywords)
        call.apply_defaults()
        rank = _rank(call.args)
        if "axis" in call.arguments:
            call.arguments["axis"] = self._moved(call.arguments["axis"], rank)
        return self._passed_on(FUNCTIONS[function], call.args, call.kwargs, rank)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if ufunc in (np.matmul, np.vecdot) and not keywords:
            return _dot(*inputs) if ufunc is np.matmul else np.sum(np.multiply(*inputs), axis=-1)
        if method == "outer":
            first, second = map(_as_array, inputs)
            return ufunc(first[(..., *[None] * second.ndim)], second, **keywords)
        if method != "__call__":
            keywords["axis"] = self._moved(keywords.get("axis", 0), self.ndim)
        elif "out" in keywords and np.ndim(keywords["out"][0]) == 0:  # `total += x` makes a new number
            del keywords["out"]
        return self._passed_on(getattr(ufunc, method), inputs, keywords, _rank(inputs))

    def _moved(self, axis: Any, rank: int) -> Any:
        """The axis of the whole array that a visible axis stands for.

        None stands for all the visible ones.
        """
        if axis is None:
            axis = 0 if rank == 1 else tuple(range(rank))
        if isinstance(axis, tuple):
            return tuple(self._moved(each, rank) for each in axis)
        return axis + self.hidden if axis >= 0 else axis

    def _passed_on(self, function: Callable[..., Any], arguments: Any, keywords: Any, rank: int) -> Single:
        def whole(value: Any) -> Any:
            """An operand's whole array, with as many axes as the others.

            Broadcasting must not reach the hidden ones.
            """
            if isinstance(value, list | tuple):
                return type(value)(map(whole, value))
            if not isinstance(value, Single):
                return value
            return (value if value.ndim == rank else value[(None,) * (rank - value.ndim)]).whole

        result = function(*whole(tuple(arguments)), **{name: whole(each) for name, each in keywords.items()})
        if isinstance(result, StackedFirst) and self.hidden == 1:  # several quantiles
            result = result.stacked_second
        return Single(result, self.hidden)


def _rank(values: Any) -> int:
    if isinstance(values, list | tuple):
        return max(map(_rank, values), default=0)
    return values.ndim if isinstance(values, Single | np.ndarray) else 0


def _as_array(value: Any) -> Any:
    return value if isinstance(value, Single) else np.asarray(value)


def _dot(first: Any, second: Any) -> Any:
    first, second = _as_array(first), _as_array(second)
    if first.ndim == 0 or second.ndim == 0:
        return first * second
    return np.sum(first * second, axis=-1) if second.ndim == 1 else np.sum(first[..., None] * second, axis=-2)


def _transposed(a: Single) -> Single:
    return a if a.ndim < 2 else Single(a.whole.swapaxes(a.hidden, -1), a.hidden)


def _inserted(arr: Any, obj: int, values: Any) -> Any:
    return np.concatenate([arr[:obj], values, arr[obj:]])


def _padded(array: Single, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Single:
    if array.ndim != 1:
        refuse("padding along any axis but the sample's")
    widths, fills = ([(0, 0), np.broadcast_to(pair, (1, 2))[0]] for pair in (pad_width, constant_values))
    return Single(FUNCTIONS[np.pad](array.whole, widths, mode, fills), array.hidden)


# Functions that mean something else for an array with one more axis.
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a: a.size,
    np.reshape: lambda a, shape: a.reshape(shape),
    np.transpose: _transposed,
    np.dot: _dot,
    np.outer: np.multiply.outer,
    np.insert: _inserted,
    np.pad: _padded,
    np.tile: lambda a, reps: a._passed_on(np.tile, (a, reps), {}, max(a.ndim, np.size(reps))),
}


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turns a test of one sample or one pair into a function of whole traced arrays.

    A sample has one axis to see, and a pair none.
    """

    @wraps(function)
    def of_arrays(*arrays: Traced, **more: Any) -> Any:
        hidden = 1 if len(arrays) == 1 else arrays[0].ndim
        if "events" in more:
            more["events"] = Single(more["events"], hidden)
        return function(*(Single(array, hidden) for array in arrays), **more).whole

    return of_arrays
