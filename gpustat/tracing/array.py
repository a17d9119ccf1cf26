"""Arrays that record what is done to them, so that array code can be turned into a kernel's loops.

A Traced has NumPy's interface. Its first axis is the replication, which every operation must leave
alone; the others become loops. Whatever cannot be recorded raises Untraceable.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partialmethod
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

ROWS = 5  # what the first axis claims to be
MAX_TABLE = 2**22
_DTYPES = {"b": np.dtype(bool), "i": np.dtype(np.int64), "f": np.dtype(np.float64)}

# Elementwise operations by the kind of their result. tracing/codegen.py has the code for each.
COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
COMPARISONS |= {"logical_and", "logical_or", "logical_xor", "logical_not"}
ARITHMETIC = {"add", "subtract", "multiply", "negative", "absolute", "maximum", "minimum", "sign"}
FUNCTIONS = {
    "divide",
    "sqrt",
    "exp",
    "expm1",
    "log",
    "log1p",
    "sin",
    "cos",
    "tan",
    "arcsin",
    "arccos",
    "arctan",
}
FUNCTIONS |= {
    "sinh",
    "cosh",
    "tanh",
    "arcsinh",
    "arctanh",
    "cbrt",
    "floor",
    "ceil",
    "trunc",
    "rint",
    "erf",
    "erfc",
}
FUNCTIONS |= {"arctan2", "hypot", "gammaln"}
_ON_TRUTH = {"add": "logical_or", "bitwise_or": "logical_or", "bitwise_and": "logical_and"}
_ON_TRUTH |= {"bitwise_xor": "logical_xor", "invert": "logical_not"}
_REWRITES: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "log2": lambda x: np.log(x) * (1 / np.log(2)),
    "log10": lambda x: np.log(x) * (1 / np.log(10)),
    "exp2": lambda x: np.exp(x * np.log(2)),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, (x > 0) * 1.0),
    "vecdot": lambda a, b: (a * b).sum(axis=-1),
}
# Filled by functions.py: what each of NumPy's functions does with traced arrays.
NUMPY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}


class Untraceable(Exception):
    """Says what was used."""


def refuse(what: str) -> NoReturn:
    raise Untraceable(what)


class Traced(NDArrayOperatorsMixin):
    device = "cpu"

    def __init__(
        self,
        operation: str,
        operands: Sequence[Traced],
        sizes: Sequence[int],
        varies: Sequence[bool],
        kind: str = "f",
        detail: Any = None,
    ) -> None:
        self.operation, self.operands, self.detail, self.kind = operation, tuple(operands), detail, kind
        self.sizes, self.varies = tuple(sizes), tuple(varies)  # of the axes after the first
        self.uses = 0
        for operand in operands:
            operand.uses += 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (ROWS, *self.sizes)

    @property
    def ndim(self) -> int:
        return len(self.sizes) + 1

    @property
    def dtype(self) -> np.dtype[Any]:
        return _DTYPES[self.kind]

    def axis(self, axis: Any) -> int:
        """Its place in `sizes`."""
        if axis is None or not -self.ndim <= axis < self.ndim or axis % self.ndim == 0:
            refuse("an operation across replications")
        return int(axis % self.ndim - 1)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        refuse("a function that needs a real NumPy array")

    def __bool__(self) -> NoReturn:
        refuse("a Python `if` on the data")

    def __len__(self) -> NoReturn:
        refuse("len() or a loop over the rows")

    def __setitem__(self, *_: Any) -> NoReturn:
        refuse("assignment to part of an array")

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function not in NUMPY_FUNCTIONS:
            refuse(f"numpy.{function.__name__}")
        return NUMPY_FUNCTIONS[function](*arguments, **keywords)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        name, out = ufunc.__name__, keywords.pop("out", None)
        if out and out[0] is not inputs[0]:  # x += y passes x as `out`, and binds x to the result
            refuse("out=")
        if method in ("reduce", "accumulate") and name in ("add", "multiply", "maximum", "minimum"):
            return (self.reduce if method == "reduce" else self.scan)(name, **{"axis": 0, **keywords})
        if method != "__call__" or keywords not in ({}, {"axis": -1}):
            refuse(
                f"numpy.{name}.{method}" if method != "__call__" else f"{name} with {', '.join(keywords)}="
            )
        if name in _REWRITES:
            return _REWRITES[name](*inputs)
        if name in ("power", "float_power"):
            return _power(*inputs)
        if name == "matmul":
            return NUMPY_FUNCTIONS[np.dot](*inputs)
        kinds = {x.kind if isinstance(x, Traced) else np.asarray(x).dtype.kind for x in inputs}
        if kinds == {"b"}:
            name = _ON_TRUTH.get(name, name)
        if name == "divide" and np.ndim(inputs[1]) == 0 and inputs[1] != 0 and any(self.varies):
            return inputs[0] * (1.0 / inputs[1])  # in a loop, dividing costs several times as much
        if name not in COMPARISONS | ARITHMETIC | FUNCTIONS:
            refuse(name)
        return elementwise(
            name, *inputs, kind="b" if name in COMPARISONS else "f" if name in FUNCTIONS else None
        )

    def __getitem__(self, key: Any) -> Traced:
        items = list(key) if isinstance(key, tuple) else [key]
        missing = [slice(None)] * (self.ndim - sum(item is not None and item is not ... for item in items))
        place = next((k for k, item in enumerate(items) if item is ...), len(items))
        items[place : place + 1] = missing
        if not (isinstance(items[0], slice) and items[0] == slice(None)):
            refuse("an index on the replications")
        if sum(np.ndim(item) > 0 for item in items) > 1:
            refuse("more than one index array")
        sizes: list[int] = []
        varies: list[bool] = []
        picks: list[tuple[Any, ...]] = []  # for each of this array's axes, how a new axis picks from it
        for item in items[1:]:
            if item is None:
                sizes.append(1)
                varies.append(False)
                continue
            size, own = self.sizes[len(picks)], self.varies[len(picks)]
            if isinstance(item, slice):
                chosen = range(size)[item]
                picks.append(
                    (len(sizes),) if item == slice(None) else (len(sizes), chosen.start, chosen.step)
                )
                sizes.append(len(chosen))
            elif np.ndim(item) == 0:
                picks.append((None, range(size)[operator.index(item)]))
                continue
            else:
                places = np.arange(size)[np.asarray(item)]
                if places.ndim > 1:
                    refuse("an index array of two dimensions")
                picks.append((len(sizes), places))
                sizes.append(len(places))
            varies.append(own)
        return Traced("view", [self], sizes, varies, self.kind, picks)

    def stretched(self, sizes: Sequence[int]) -> Traced:
        """Broadcast to these sizes."""
        if tuple(sizes) == self.sizes:
            return self
        if np.broadcast_shapes(self.sizes, tuple(sizes)) != tuple(sizes) or len(sizes) != len(self.sizes):
            refuse("broadcasting across replications")
        kept = [own == size for own, size in zip(self.sizes, sizes, strict=True)]
        picks = [(axis,) if same else (None, 0) for axis, same in enumerate(kept)]
        return Traced("view", [self], sizes, list(map(operator.and_, kept, self.varies)), self.kind, picks)

    def reduce(self, name: str, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Traced:
        places = sorted(map(self.axis, axis if isinstance(axis, tuple) else [axis]), reverse=True)
        found = self if dtype is None else self.astype(dtype)
        kind = "i" if found.kind == "b" and name in ("add", "multiply") else found.kind
        for place in places:
            sizes = found.sizes[:place] + found.sizes[place + 1 :]
            varies = found.varies[:place] + found.varies[place + 1 :]
            found = Traced("reduce", [found], sizes, varies, kind, (name, place, False))
        if keepdims:
            return found[
                (slice(None), *(None if k in places else slice(None) for k in range(len(self.sizes))))
            ]
        return found

    def sum_earlier(self) -> Traced:
        """For a square array, the sum of [j, i] over i < j."""
        return Traced("reduce", [self], self.sizes[:1], [True], detail=("add", 1, True))

    def counts_above(self, ordered: Traced, earlier: bool) -> Traced:
        """How many of the sorted values exceed each of these. If `earlier`, only [j, i] with i < j is
        defined.
        """
        return Traced("counts", [self, ordered], self.sizes, [True] * len(self.sizes), detail=earlier)

    def along_sample(
        self, operation: str, axis: Any, detail: Any = None, others: Sequence[Traced] = ()
    ) -> Traced:
        """An operation that must be stored whole, which is done for one axis only."""
        if self.axis(axis) != 0 or any(x.ndim != 2 for x in (self, *others)):
            refuse(f"{operation} on an array of pairs")
        size = sum(x.sizes[0] for x in (self, *others))
        return Traced(operation, [self, *others], [size], [True], common_kind([self, *others]), detail)

    def scan(self, name: str, axis: Any = None, dtype: Any = None) -> Traced:
        counted = self * 1 if self.kind == "b" and name in ("add", "multiply") else self
        return (counted if dtype is None else counted.astype(dtype)).along_sample("scan", axis, name)

    def astype(self, dtype: Any, copy: bool = True) -> Traced:
        wanted = np.dtype(dtype)
        if wanted.kind not in _DTYPES or (wanted.kind == "f" and wanted.itemsize != 8):
            refuse(f"the type {wanted}")
        if wanted.kind == self.kind:
            return self
        if wanted.kind == "b":
            return elementwise("not_equal", self, 0.0, kind="b")
        return elementwise("trunc" if self.kind == "f" else "same", self, kind=wanted.kind)

    def copy(self) -> Traced:
        return self

    def _as_function(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        return NUMPY_FUNCTIONS[function](self, *arguments, **keywords)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        refuse(f".{name}")


for _name in [
    "sum",
    "prod",
    "max",
    "min",
    "mean",
    "var",
    "std",
    "any",
    "all",
    "cumsum",
    "cumprod",
    "clip",
    "dot",
    "take",
    "squeeze",
    "swapaxes",
]:
    setattr(Traced, _name, partialmethod(Traced._as_function, getattr(np, _name)))


def common_kind(arrays: Sequence[Traced]) -> str:
    return max((array.kind for array in arrays), key="bif".index)


def lift(value: Any, ndim: int) -> Traced:
    """A number or a NumPy array, as a traced array of `ndim` dimensions."""
    if isinstance(value, Traced):
        if value.ndim != ndim:
            refuse("broadcasting across replications")
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.ndim > ndim or array.size > MAX_TABLE:
        refuse(f"a constant of type {array.dtype} and shape {array.shape}")
    if array.ndim == ndim:
        if not np.array_equal(array, np.broadcast_to(array[0], array.shape), equal_nan=True):
            refuse("a constant that differs between replications")
        array = array[0]
    sizes = (1,) * (ndim - 1 - array.ndim) + array.shape
    varies = [size != 1 for size in sizes]
    return Traced("table", [], sizes, varies, array.dtype.kind.replace("u", "i"), array.astype(float).ravel())


def elementwise(name: str, *inputs: Any, kind: str | None = None, detail: Any = None) -> Traced:
    ndim = max(x.ndim for x in inputs if isinstance(x, Traced))
    operands = [lift(x, ndim) for x in inputs]
    sizes = operands[0].sizes
    if any(operand.sizes != sizes for operand in operands):
        sizes = np.broadcast_shapes(*(operand.sizes for operand in operands))
        # An axis that does not vary needs no view to stretch it.
        operands = [
            x.stretched(sizes)
            if any(v and a != b for v, a, b in zip(x.varies, x.sizes, sizes, strict=True))
            else x
            for x in operands
        ]
    varies = [any(flags) for flags in zip(*(operand.varies for operand in operands), strict=True)]
    return Traced(name, operands, sizes, varies, kind or common_kind(operands), detail)


def _power(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) > 0:
        if np.ndim(base) == 0 and base > 0:
            return np.exp(exponent * np.log(base))
        return elementwise("power", base, exponent, kind="f")
    if exponent % 1 == 0 and abs(exponent) <= 1024:
        whole = elementwise("whole_power", base, kind="f", detail=abs(int(exponent)))
        return whole if exponent >= 0 else 1.0 / whole
    return np.sqrt(base) if exponent == 0.5 else np.exp(np.log(base) * exponent)
