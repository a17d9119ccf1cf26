"""NumPy's functions on traced arrays, and the Device that a traced test runs on."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpustat.arrays import Device
from gpustat.tracing.array import NUMPY_FUNCTIONS, ROWS, Traced, common_kind, elementwise, lift, refuse

Function = Callable[..., Any]


def implements(*functions: Any) -> Callable[[Function], Function]:
    def register(implementation: Function) -> Function:
        NUMPY_FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def _reduction(name: str) -> Function:
    return lambda x, axis=None, dtype=None, keepdims=False: x.reduce(name, axis, dtype, keepdims)


def _scan(name: str, initial: float) -> Function:
    def scan(x: Traced, axis: Any = None, dtype: Any = None, include_initial: bool = False) -> Traced:
        found = x.scan(name, axis, dtype)
        return _concatenate([np.full((1, 1), initial), found], axis) if include_initial else found

    return scan


def _along(x: Traced, axis: Any, item: Any) -> Traced:
    return x[(*[slice(None)] * (x.axis(axis) + 1), item)]


implements(np.sum)(_reduction("add"))
implements(np.prod)(_reduction("multiply"))
implements(np.max, np.amax)(_reduction("maximum"))
implements(np.min, np.amin)(_reduction("minimum"))
implements(np.cumsum, np.cumulative_sum)(_scan("add", 0.0))
implements(np.cumprod, np.cumulative_prod)(_scan("multiply", 1.0))
implements(np.any)(
    lambda x, axis=None, keepdims=False: x.astype(bool).reduce("maximum", axis, None, keepdims)
)
implements(np.all)(
    lambda x, axis=None, keepdims=False: x.astype(bool).reduce("minimum", axis, None, keepdims)
)
implements(np.count_nonzero)(
    lambda x, axis=None, keepdims=False: x.astype(bool).reduce("add", axis, None, keepdims)
)
implements(np.ptp)(lambda x, axis=None: np.max(x, axis) - np.min(x, axis))
implements(np.shape)(lambda x: x.shape)
implements(np.ndim)(lambda x: x.ndim)
implements(np.astype)(Traced.astype)
implements(np.copy)(Traced.copy)
implements(np.zeros_like)(lambda x, dtype=None: _full_like(x, 0, dtype))
implements(np.ones_like)(lambda x, dtype=None: _full_like(x, 1, dtype))
implements(np.take)(lambda x, indices, axis=None: _along(x, axis, indices))
implements(np.flip)(lambda x, axis=None: _along(x, axis, slice(None, None, -1)))
implements(np.squeeze)(lambda x, axis=None: _along(x, axis, 0))
implements(np.roll)(
    lambda x, shift, axis=None: _along(x, axis, np.roll(np.arange(x.sizes[x.axis(axis)]), shift))
)
implements(np.sort)(lambda x, axis=-1, **_: x.along_sample("sort", axis))
implements(np.hstack)(lambda arrays: _concatenate(arrays, 1))
implements(np.append)(lambda x, values, axis=None: _concatenate([x, values], axis))
implements(np.triu)(lambda x, k=0: np.where(np.triu(np.ones(_square(x), dtype=bool), k), x, _full_like(x, 0)))
implements(np.tril)(lambda x, k=0: np.where(np.tril(np.ones(_square(x), dtype=bool), k), x, _full_like(x, 0)))
implements(np.median)(lambda x, axis=None, keepdims=False: _quantile(x, 0.5, axis, keepdims))
implements(np.percentile)(lambda x, q, axis=None, keepdims=False: _quantile(x, q / 100, axis, keepdims))


def _square(x: Traced) -> tuple[int, ...]:
    return x.sizes if x.ndim == 3 else refuse("a triangle across replications")


@implements(np.full_like)
def _full_like(x: Traced, fill_value: Any, dtype: Any = None) -> Traced:
    return lift(np.asarray(fill_value, dtype=dtype or x.dtype), x.ndim).stretched(x.sizes)


@implements(np.broadcast_to)
def _broadcast_to(x: Traced, shape: tuple[int, ...]) -> Traced:
    return x.stretched(shape[1:]) if shape[0] == ROWS else refuse("broadcasting across replications")


@implements(np.expand_dims)
def _expand_dims(x: Traced, axis: int) -> Traced:
    return x[(*[slice(None)] * (axis % (x.ndim + 1)), None)]


@implements(np.swapaxes)
def _swapaxes(x: Traced, first: int, second: int) -> Traced:
    order = list(range(x.ndim - 1))
    order[x.axis(first)], order[x.axis(second)] = x.axis(second), x.axis(first)
    sizes, varies = [x.sizes[k] for k in order], [x.varies[k] for k in order]
    return Traced("view", [x], sizes, varies, x.kind, [(k,) for k in order])


@implements(np.reshape)
def _reshape(x: Traced, shape: Any) -> Traced:
    """Only adds or drops axes of length 1."""
    wanted = np.empty(x.shape, dtype=[]).reshape(shape).shape
    if wanted[0] != ROWS or [size for size in wanted if size != 1] != [size for size in x.shape if size != 1]:
        refuse("a reshape that moves values between axes")
    bare = x[tuple(0 if size == 1 else slice(None) for size in x.shape)]
    return bare[tuple(None if size == 1 else slice(None) for size in wanted)]


setattr(Traced, "reshape", lambda x, *shape: _reshape(x, shape[0] if len(shape) == 1 else shape))  # noqa: B010


@implements(np.mean)
def _mean(x: Traced, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    return x.reduce("add", axis, dtype, keepdims) / _count(x, axis)


def _count(x: Traced, axis: Any) -> int:
    return math.prod(x.sizes[x.axis(each)] for each in (axis if isinstance(axis, tuple) else [axis]))


@implements(np.average)
def _average(x: Traced, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(x, axis)
    return np.sum(x * weights, axis) / np.sum(_full_like(x, 1.0, float) * weights, axis)


@implements(np.var)
def _variance(
    x: Traced, axis: Any = None, ddof: float = 0, correction: float = 0, keepdims: bool = False
) -> Any:
    squares = (x - _mean(x, axis, keepdims=True)) ** 2
    return squares.reduce("add", axis, None, keepdims) / (_count(x, axis) - ddof - correction)


implements(np.std)(lambda *arguments, **keywords: np.sqrt(_variance(*arguments, **keywords)))


@implements(np.quantile)
def _quantile(x: Traced, q: float, axis: Any = None, keepdims: bool = False) -> Any:
    ordered, place = x.along_sample("sort", axis), float(q) * (x.sizes[0] - 1)
    low, high = ordered[:, math.floor(place)], ordered[:, math.ceil(place)]
    found = low + (high - low) * (place % 1)
    return found[:, None] if keepdims else found


@implements(np.where)
def _where(condition: Any, chosen: Any, other: Any) -> Traced:
    found = elementwise("where", condition, chosen, other)
    found.kind = common_kind(found.operands[1:])
    return found


@implements(np.clip)
def _clip(x: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        x = x if bound is None else limit(x, bound)
    return x


@implements(np.concatenate)
def _concatenate(arrays: Any, axis: Any = 0) -> Traced:
    first, *others = (lift(array, 2) for array in arrays)
    return first.along_sample("concatenate", axis, others=others)


@implements(np.diff)
def _diff(x: Traced, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if prepend is not None or append is not None:
        x = _concatenate([part for part in (prepend, x, append) if part is not None], axis)
    for _ in range(n):
        x = _along(x, axis, slice(1, None)) - _along(x, axis, slice(None, -1))
    return x


@implements(np.dot)
def _dot(x: Any, weights: Any) -> Any:
    if not isinstance(x, Traced) or isinstance(weights, Traced) or np.ndim(weights) not in (1, 2):
        refuse("a matrix product across replications")
    return np.sum(x * weights if np.ndim(weights) == 1 else x[..., None, :] * np.transpose(weights), axis=-1)


class _Namespace:
    """NumPy, whose functions hand traced arrays back to us; but asarray would not."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    @staticmethod
    def asarray(x: Any, dtype: Any = None, **options: Any) -> Any:
        if isinstance(x, Traced):
            return x if dtype is None else x.astype(dtype)
        return np.asarray(x, dtype, **options)


TRACING = Device(_Namespace(), np.asarray, block=0, traces=True)


def traced_input(name: str, n: int) -> Traced:
    return Traced("input", [], [n], [True], detail=name)
