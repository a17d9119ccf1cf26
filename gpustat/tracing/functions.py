"""NumPy's functions on traced arrays. Each follows NumPy's own steps, so that ties fall the same way."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpustat.tracing.array import FUNCTIONS, ROWS, Pick, Traced, elementwise, lift, stand_in
from gpustat.tracing.graph import kind_of, refuse
from gpustat.tracing.ufuncs import accumulate, along_sample, reduce, sum_of_products, where

Function = Callable[..., Any]
Implementation = TypeVar("Implementation", bound=Function)


def implements(*functions: Any) -> Callable[[Implementation], Implementation]:
    def register(implementation: Implementation) -> Implementation:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


# Shapes, types and constants

implements(np.shape)(lambda a: a.shape)
implements(np.ndim)(lambda a: a.ndim)
implements(np.astype)(Traced.astype)
implements(np.copy)(Traced.copy)


@implements(np.full_like)
def _full_like(a: Traced, fill_value: Any, dtype: Any = None) -> Traced:
    values = np.asarray(fill_value, dtype=a.dtype if dtype is None else dtype)
    kind_of(values.dtype)
    return lift(values, a.ndim).stretched(a.sizes)


implements(np.zeros_like)(lambda a, dtype=None: _full_like(a, 0, dtype))
implements(np.ones_like)(lambda a, dtype=None: _full_like(a, 1, dtype))


@implements(np.broadcast_to)
def _broadcast_to(array: Traced, shape: tuple[int, ...]) -> Traced:
    if shape[0] != ROWS:
        refuse("broadcasting across replications")
    return array.stretched(shape[1:])


@implements(np.expand_dims)
def _expand_dims(a: Traced, axis: int) -> Traced:
    return a[(*[slice(None)] * (axis % (a.ndim + 1)), None)]


@implements(np.transpose)
def _transpose(a: Traced, axes: Sequence[int] | None = None) -> Traced:
    if not axes or axes[0] % a.ndim != 0:
        refuse("an operation across replications")
    order = [a.axis(axis) for axis in axes[1:]]
    picks = [Pick(order.index(own)) for own in range(len(a.sizes))]
    return a.view_by(picks, [a.sizes[own] for own in order], [a.node.varies[own] for own in order])


@implements(np.swapaxes)
def _swapaxes(a: Traced, axis1: int, axis2: int) -> Traced:
    axes = list(range(a.ndim))
    axes[axis1], axes[axis2] = axes[axis2], axes[axis1]
    return _transpose(a, axes)


@implements(np.reshape)
def _reshape(a: Traced, shape: Any) -> Traced:
    """The traced np.reshape, which can only add or drop axes of length 1."""
    wanted = np.empty(a.shape, dtype=[]).reshape(shape).shape
    if wanted[0] != ROWS or [size for size in wanted if size != 1] != [size for size in a.shape if size != 1]:
        refuse("a reshape that moves values between axes")
    bare = a[tuple(0 if size == 1 else slice(None) for size in a.shape)]
    return bare[tuple(None if size == 1 else slice(None) for size in wanted)]


# Picking values


def _along(x: Traced, axis: Any, item: Any) -> Traced:
    """Indexes an array by this item, at this axis."""
    return x[(*[slice(None)] * (x.axis(axis) + 1), item)]


def _places(x: Traced, axis: Any) -> Any:
    return np.arange(x.sizes[x.axis(axis)])


implements(np.where)(where)
implements(np.flip)(lambda m, axis=None: _along(m, axis, slice(None, None, -1)))
implements(np.take)(lambda a, indices, axis=None: _along(a, axis, np.take(_places(a, axis), indices)).copy())
implements(np.roll)(lambda a, shift, axis=None: _along(a, axis, np.roll(_places(a, axis), shift)))
implements(np.repeat)(lambda a, repeats, axis=None: _along(a, axis, np.repeat(_places(a, axis), repeats)))
implements(np.triu)(lambda m, k=0: _triangle(np.triu, m, k))
implements(np.tril)(lambda m, k=0: _triangle(np.tril, m, k))


@implements(np.tile)
def _tile(a: Traced, reps: Any) -> Traced:
    times = (*[1] * a.ndim, *np.atleast_1d(reps))
    if any(count != 1 for count in times[: 1 - a.ndim]) or np.size(reps) > a.ndim:
        refuse("tiling across replications")
    for axis in range(1 - a.ndim, 0):
        a = _along(a, axis, np.tile(_places(a, axis), times[axis]))
    return a


@implements(np.squeeze)
def _squeeze(a: Traced, axis: Any = None) -> Traced:
    if a.sizes[a.axis(axis)] != 1:
        refuse("squeezing an axis whose length is not 1")
    return _along(a, axis, 0)


def _triangle(triangle: Function, x: Traced, k: int) -> Traced:
    if x.ndim != 3:
        refuse("a triangle across replications")
    return where(triangle(np.ones(x.sizes, dtype=bool), k), x, _full_like(x, 0))


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    clipped = a.copy() if isinstance(a, Traced) else a
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        if bound is not None:
            clipped = limit(clipped, bound)
    return clipped


@implements(np.round, np.around)
def _round(a: Traced, decimals: int = 0) -> Any:
    if a.kind == "i" and decimals >= 0:
        return a.stretched(a.sizes)  # a view, since some versions of NumPy return the array itself
    if a.kind != "f" or abs(decimals) > 22:  # larger powers of ten are not exact
        refuse(f"rounding {a.dtype} values to {decimals} decimals")
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


# Joining


@implements(np.concatenate)
def _concatenate(arrays: Sequence[Any], axis: Any = 0) -> Traced:
    kind = kind_of(np.result_type(*(stand_in(_as_array(array)) for array in arrays)))
    return along_sample("concatenate", [lift(array, 2) for array in arrays], axis, kind)


implements(np.hstack)(lambda tup: _concatenate(tup, axis=1))
implements(np.append)(lambda arr, values, axis=None: _concatenate([arr, values], axis))


def _as_array(value: Any) -> Any:
    return value if isinstance(value, Traced) else np.asarray(value)


@implements(np.column_stack)
def _column_stack(tup: Sequence[Any]) -> Traced:
    return _concatenate([part[:, None] if np.ndim(part) == 1 else part for part in tup], axis=1)


@implements(np.stack)
def _stack(arrays: Sequence[Any], axis: int = 0) -> Traced | StackedFirst:
    ndim = np.ndim(arrays[0]) + 1
    if axis % ndim == 0:
        return StackedFirst(np.stack(arrays, axis=1))
    layers = [np.expand_dims(array, axis) for array in arrays]
    if ndim == 2:
        return _concatenate(layers, axis=1)
    shape = [1] * ndim
    shape[axis] = len(layers)
    layer_numbers = np.arange(len(layers)).reshape(shape)
    stacked = lift(layers[0], ndim)
    for number, layer in enumerate(layers):
        stacked = where(layer_numbers == number, layer, stacked)
    return stacked


class StackedFirst:
    """The result of np.stack([a, b]), whose new axis comes before the replications.

    A total or an index must take that axis away again.
    """

    TOTALS = ("sum", "prod", "mean", "max", "min", "amax", "amin", "any", "all", "var", "std", "median")

    def __init__(self, stacked_second: Any) -> None:
        self.stacked_second = stacked_second

    def __getitem__(self, layer: int) -> Any:
        """One of the stacked arrays. This serves unpacking too."""
        return self.stacked_second[:, operator.index(layer)]

    def total(self, name: str, axis: Any = None) -> Any:
        if name not in self.TOTALS or axis != 0:
            refuse("a stack whose first axis is not the replications")
        return getattr(np, name)(self.stacked_second, axis=1)

    def __getattr__(self, name: str) -> Any:
        if name not in self.TOTALS:
            self.total(name)
        return partial(self.total, name)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return self.total(function.__name__, *arguments[1:], **keywords)


@implements(np.pad)
def _pad(array: Traced, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Traced:
    widths = np.broadcast_to(pad_width, (array.ndim, 2))
    if array.ndim != 2 or widths[0].any():
        refuse("padding along any axis but the sample's")
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return array[:, np.pad(_places(array, 1), widths[1], mode)]  # type: ignore[call-overload]
    if mode != "constant":
        refuse(f"padding in the mode {mode}")
    fills = np.broadcast_to(constant_values, (2, 2))[1]
    before, after = (
        np.full((1, width), fill, array.dtype) for width, fill in zip(widths[1], fills, strict=True)
    )
    return _concatenate([before, array, after], axis=1)


@implements(np.diff)
def _diff(a: Traced, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if n == 0:
        return a
    if prepend is not None or append is not None:
        a = _concatenate([part for part in (prepend, a, append) if part is not None], axis)
    difference: Function = np.not_equal if a.kind == "b" else np.subtract
    for _ in range(n):
        a = difference(_along(a, axis, slice(1, None)), _along(a, axis, slice(None, -1)))
    return a


# Totals

implements(np.sum)(
    lambda a, axis=None, dtype=None, *, keepdims=False: reduce("add", a, axis, dtype, keepdims)
)
implements(np.prod)(
    lambda a, axis=None, dtype=None, *, keepdims=False: reduce("multiply", a, axis, dtype, keepdims)
)
implements(np.max, np.amax)(
    lambda a, axis=None, *, keepdims=False: reduce("maximum", a, axis, None, keepdims)
)
implements(np.min, np.amin)(
    lambda a, axis=None, *, keepdims=False: reduce("minimum", a, axis, None, keepdims)
)
implements(np.ptp)(lambda a, axis=None: np.max(a, axis) - np.min(a, axis))


@implements(np.count_nonzero)
def _count_nonzero(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Traced:
    return reduce("add", a.astype(bool), axis, keepdims=keepdims)


@implements(np.any)
def _any(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _count_nonzero(a, axis, keepdims=keepdims) > 0


@implements(np.all)
def _all(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _count_nonzero(a, axis, keepdims=keepdims) == _count(a, axis)


def _running_total(
    name: str, x: Traced, axis: Any = None, dtype: Any = None, *, include_initial: bool = False
) -> Traced:
    totals = accumulate(name, x, axis, dtype)
    if not include_initial:
        return totals
    initial = np.full((1, 1), getattr(np, name).identity, totals.dtype)
    return _concatenate([initial, totals], axis)


implements(np.cumsum, np.cumulative_sum)(partial(_running_total, "add"))
implements(np.cumprod, np.cumulative_prod)(partial(_running_total, "multiply"))


def _count(x: Traced, axis: Any) -> int:
    return math.prod(x.sizes[x.axis(each)] for each in (axis if isinstance(axis, tuple) else [axis]))


@implements(np.mean)
def _mean(a: Traced, axis: Any = None, dtype: Any = float, *, keepdims: bool = False) -> Any:
    if np.dtype(dtype) != np.float64:
        refuse(f"a mean of type {np.dtype(dtype)}")
    return reduce("add", a, axis, float, keepdims) / _count(a, axis)


@implements(np.average)
def _average(a: Traced, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    weights = _as_array(weights).astype(float)
    if weights.ndim == 1:  # they run along the axis, which need not be the last
        weights = weights.reshape(-1, *[1] * (len(a.sizes) - 1 - a.axis(axis)))
        total_weight = weights.sum()
    else:
        total_weight = weights.sum(axis=axis)
    return reduce("add", a * weights, axis) / total_weight


@implements(np.var)
def _variance(
    a: Traced, axis: Any = None, *, ddof: float = 0, correction: float = 0, keepdims: bool = False
) -> Any:
    squares = (a - _mean(a, axis, keepdims=True)) ** 2
    return reduce("add", squares, axis, None, keepdims) / max(_count(a, axis) - ddof - correction, 0)


implements(np.std)(lambda a, axis=None, **keywords: np.sqrt(_variance(a, axis, **keywords)))


@implements(np.linalg.norm)
def _norm(x: Traced, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if not isinstance(axis, int) or ord not in (None, 1, 2, math.inf):
        refuse("a norm of a matrix, or of an order other than 1, 2 and infinity")
    sizes = abs(x.astype(float))
    if ord in (None, 2):
        return np.sqrt(reduce("add", sizes * sizes, axis, None, keepdims))
    return reduce("add" if ord == 1 else "maximum", sizes, axis, None, keepdims)


@implements(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    if axis not in (-1, max(np.ndim(y), np.ndim(x)) - 1):
        refuse("an integral along any axis but the last")
    y, widths = _as_array(y), dx if x is None else np.diff(x)
    return reduce("add", widths * (y[..., 1:] + y[..., :-1]) / 2.0, -1)


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    if not isinstance(a, Traced) or isinstance(b, Traced) or np.ndim(b) not in (1, 2) or a.ndim < 2:
        refuse("a matrix product across replications")
    if np.ndim(b) == 1:
        return sum_of_products(a, np.asarray(b))
    return sum_of_products(a[..., None, :], np.transpose(b))


# Order statistics


@implements(np.sort)
def _sort(a: Traced, axis: int = -1, kind: Any = None, *, stable: Any = None) -> Traced:
    """The traced np.sort. Equal values cannot be told apart, so every kind of sort gives the same."""
    return along_sample("sort", [a], axis, a.kind)


def _unless_any_nan(value: Any, ordered: Traced, keepdims: bool) -> Any:
    """A sort puts NaN last, and then NumPy's median and quantiles are NaN."""
    last = ordered[:, -1]
    value = where(np.isnan(last), last, value)
    return value[:, None] if keepdims else value


@implements(np.median)
def _median(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    ordered = _sort(a, axis).astype(float, copy=False)
    n = ordered.sizes[0]
    return _unless_any_nan((ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2, ordered, keepdims)


@implements(np.quantile)
def _quantile(a: Traced, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if np.ndim(q) == 1:
        return _stack([_quantile(a, each, axis, keepdims=keepdims) for each in np.asarray(q)])
    if a.kind == "b" or not (isinstance(q, float) and 0 <= q <= 1):
        refuse("a quantile of booleans, or at anything but floats")
    ordered = _sort(a, axis)
    last = ordered.sizes[0] - 1
    place = last * q
    below = math.floor(place)
    above = min(below + 1, last)
    # NumPy steps from the nearer of the two neighbours.
    share = place - below
    start, step = (below, share) if share < 0.5 else (above, -(1 - share))
    value = ordered[:, start] + elementwise("subtract", ordered[:, above], ordered[:, below]) * step
    return _unless_any_nan(value, ordered, keepdims)


@implements(np.percentile)
def _percentile(a: Traced, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _quantile(a, np.divide(q, 100), axis, keepdims=keepdims)
