"""NumPy's and SciPy's elementwise functions on traced arrays, and their reductions and running totals."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gpustat.tracing.array import FUNCTIONS, UFUNC_METHODS, Traced, elementwise, stand_in
from gpustat.tracing.graph import DTYPES, Node, kind_of, refuse
from gpustat.tracing.operations import CODE

MAX_WHOLE_POWER = 1024

# What these mean when every operand is true or false.
_ON_BOOLEANS = {
    "add": "logical_or",
    "bitwise_or": "logical_or",
    "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_TOTALS = ("add", "multiply", "maximum", "minimum")


def _name(ufunc: Any) -> str:
    """The name of a ufunc that can be traced.

    Another library's ufunc may have the name of one of these, and another meaning.
    """
    name = str(ufunc.__name__)
    libraries = np, sys.modules.get("scipy.special")
    if not any(getattr(library, name, None) is ufunc for library in libraries):
        refuse(name)
    return name


def call(ufunc: Any, *inputs: Any, out: Any = None, **keywords: Any) -> Any:
    name = _name(ufunc)
    if keywords and (name, keywords) != ("vecdot", {"axis": -1}):
        refuse(f"{name} with {', '.join(keywords)}=")
    if name == "matmul":
        result = FUNCTIONS[np.dot](*inputs)
    elif name == "vecdot":
        result = sum_of_products(*inputs)
    else:
        kind = kind_of(ufunc(*map(stand_in, inputs)).dtype)
        result = _apply(name, inputs, kind)
    return result if out is None else _write(result, out[0], inputs[0])


def _apply(name: str, inputs: tuple[Any, ...], kind: str) -> Traced:
    if kind == "b":
        name = _ON_BOOLEANS.get(name, name)
    if name in ("power", "float_power"):
        return _power(inputs[0], inputs[1], kind)
    if name == "reciprocal" and kind != "f":
        refuse("the reciprocal of whole numbers")
    if name in _COMPOSED:
        # NumPy turns whole numbers into floats before it computes a float from them.
        operands = [x.astype(DTYPES[kind], copy=False) if isinstance(x, Traced) else x for x in inputs]
        return _COMPOSED[name](*operands)
    if name not in CODE:
        refuse(name)
    if kind == "i" and name in ("floor_divide", "remainder"):
        # For whole numbers NumPy gives 0 where it divides by 0.
        return where(np.equal(inputs[1], 0), 0, elementwise(name, *inputs, kind=kind))
    return elementwise(name, *inputs, kind=kind)


def _write(result: Traced, target: Any, first_input: Any) -> Traced:
    """Puts a ufunc's result into its `out` array, as `x += y` asks, and returns that array."""
    if not isinstance(target, Traced) and target is not first_input:
        refuse("out=")
    if target.shape != result.shape or not np.can_cast(result.dtype, target.dtype, "same_kind"):
        refuse("a result that does not fit the array that it is written to")
    result = result.astype(target.dtype)
    if not isinstance(target, Traced):  # a total that began as np.zeros(len(x))
        return result
    target.overwrite(result)
    return target


def where(condition: Any, chosen: Any, other: Any) -> Traced:
    kind = kind_of(np.result_type(stand_in(chosen), stand_in(other)))
    if isinstance(condition, Traced):
        condition = condition.astype(bool, copy=False)
    return elementwise("where", condition, chosen, other, kind=kind)


def _power(base: Any, exponent: Any, kind: str) -> Traced:
    if isinstance(base, Traced) and base.kind == "b":
        refuse("a power of true or false")  # its type depends on the exponent's value
    if np.ndim(exponent) == 0 and math.isfinite(exponent):
        return _fixed_power(base.astype(DTYPES[kind], copy=False), float(exponent))
    if kind != "f":
        refuse("a whole number to a varying power")
    if np.ndim(base) == 0 and 0 < base < math.inf and base != 1:
        return elementwise("power_of_positive", math.log(base), exponent)
    return elementwise("power", base, exponent)


def _fixed_power(base: Traced, exponent: float) -> Traced:
    """A traced array to a constant power.

    NumPy has exact short cuts for the first three exponents.
    """
    if exponent == 2:
        return elementwise("multiply", base, base, kind=base.kind)
    if exponent == 0.5:
        return elementwise("sqrt", base)
    if exponent == -1:
        return elementwise("divide", 1.0, base)
    if exponent % 1:
        return elementwise("fractional_power", base, exponent)
    if abs(exponent) > MAX_WHOLE_POWER:
        return elementwise("power", base, exponent, kind=base.kind)
    power = elementwise("whole_power", base, kind=base.kind, detail=abs(int(exponent)))
    return power if exponent >= 0 else elementwise("divide", 1.0, power)


def _heaviside(x: Any, at_zero: Any) -> Any:
    return np.where(x == 0, at_zero, np.where(np.isnan(x), np.nan, x > 0))


def _xlogy(x: Any, y: Any) -> Any:
    """The traced scipy.special.xlogy: x ln y, but 0 where x is 0."""
    logarithm = np.log(y) if isinstance(y, Traced) else np.log(y, dtype=float)
    return np.where(np.equal(x, 0) & ~np.isnan(y), 0.0, x * logarithm)


# Functions that are written in terms of others.
_COMPOSED: dict[str, Callable[..., Traced]] = {
    "positive": lambda x: x.copy(),
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "log2": lambda x: np.log(x) * (1 / math.log(2)),
    "log10": lambda x: np.log(x) * (1 / math.log(10)),
    "exp2": lambda x: elementwise("power_of_positive", math.log(2), x),
    "heaviside": _heaviside,
    "ndtr": lambda x: 0.5 * elementwise("erfc", x * -math.sqrt(0.5)),
    "expit": lambda x: 1.0 / (1.0 + np.exp(-x)),
    "xlogy": _xlogy,
}


def sum_of_products(x: Any, y: Any) -> Traced:
    """Along the last axis. For booleans, NumPy's dot product is whether any pair is true."""
    products = x * y
    return reduce("add", products, axis=-1, dtype=products.dtype)


def _as_terms(name: str, x: Traced, dtype: Any) -> tuple[str, Traced]:
    """The operation and the terms of a total. Booleans are counted, unless a boolean is asked for."""
    if name not in _TOTALS:
        refuse(f"a total by numpy.{name}")
    if dtype is None and x.kind == "b" and name in ("add", "multiply"):
        dtype = np.int64
    terms = x if dtype is None else x.astype(dtype)
    return ("maximum" if (name, terms.kind) == ("add", "b") else name), terms


def reduce(name: str, x: Traced, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Traced:
    name, terms = _as_terms(name, x, dtype)
    places = sorted(map(x.axis, axis if isinstance(axis, tuple) else [axis]), reverse=True)
    node = terms.node
    for place in places:
        if node.sizes[place] == 0 and name in ("maximum", "minimum"):
            refuse(f"the {name} of no values")
        sizes = node.sizes[:place] + node.sizes[place + 1 :]
        varies = node.varies[:place] + node.varies[place + 1 :]
        node = Node("reduce", [node], sizes, varies, node.kind, (name, place, False))
    if not keepdims:
        return Traced(node)
    kept = (None if place in places else slice(None) for place in range(len(x.sizes)))
    return Traced(node)[(slice(None), *kept)]


def accumulate(name: str, x: Traced, axis: Any = None, dtype: Any = None) -> Traced:
    name, terms = _as_terms(name, x, dtype)
    return along_sample("scan", [terms], axis, terms.kind, detail=name)


def along_sample(operation: str, parts: list[Traced], axis: Any, kind: str, detail: Any = None) -> Traced:
    """An operation whose result must be stored whole, which the kernel does for one axis only."""
    if parts[0].axis(axis) != 0 or any(part.ndim != 2 for part in parts):
        refuse(f"{operation} on an array of pairs")
    size = sum(part.sizes[0] for part in parts)
    return Traced(Node(operation, [part.node for part in parts], [size], [True], kind, detail))


UFUNC_METHODS["__call__"] = call
UFUNC_METHODS["reduce"] = lambda ufunc, x, axis=0, **options: reduce(_name(ufunc), x, axis, **options)
UFUNC_METHODS["accumulate"] = lambda ufunc, x, axis=0, dtype=None: accumulate(_name(ufunc), x, axis, dtype)
