"""Lets compiled code call NumPy's own loops for exponentials, logarithms and powers of an array.

Numba calls the C library once for each element. On many processors NumPy's loops take eight at a time, and
they give the very digits that the user's function gets in Python.
"""

# mypy: disallow-untyped-decorators=False, disallow-untyped-defs=False, disallow-untyped-calls=False

import ctypes
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

ONE_ARGUMENT = np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10, np.tanh, np.arctan


class _UfuncObject(ctypes.Structure):
    """The start of PyUFuncObject, which is part of NumPy's C interface."""

    _fields_ = (
        ("object_head", ctypes.c_byte * object.__basicsize__),
        *((name, ctypes.c_int) for name in ("nin", "nout", "nargs", "identity")),
        ("functions", ctypes.POINTER(ctypes.c_size_t)),
        ("data", ctypes.POINTER(ctypes.c_size_t)),
        ("ntypes", ctypes.c_int),
    )


def _loop_of(ufunc: np.ufunc) -> tuple[int, int]:
    """The addresses of the ufunc's loop for float64, and of that loop's data. They are 0 if it has none."""
    struct, signature = _UfuncObject.from_address(id(ufunc)), f"{'d' * ufunc.nin}->d"
    is_as_expected = (struct.nin, struct.nargs, struct.ntypes) == (ufunc.nin, ufunc.nargs, ufunc.ntypes)
    if not (is_as_expected and signature in ufunc.types and struct.functions):
        return 0, 0
    place = ufunc.types.index(signature)
    return struct.functions[place], struct.data[place] if struct.data else 0


@intrinsic
def _run_loop(_typing, loop, data, operands):
    """Calls loop(pointers, count, steps, data). An operand is an array or a float, and the last is filled."""

    def generate(context, builder, signature, arguments):
        word = context.get_value_type(types.intp)
        pointers, steps = [], []
        for kind, value in zip(signature.args[2], cgutils.unpack_tuple(builder, arguments[2]), strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                pointer, step, count = array.data, 8, array.nitems
            else:
                pointer, step = cgutils.alloca_once_value(builder, value), 0
            pointers.append(builder.ptrtoint(pointer, word))
            steps.append(word(step))
        passed = [
            builder.ptrtoint(cgutils.alloca_once_value(builder, cgutils.pack_array(builder, words)), word)
            for words in (pointers, [count], steps)
        ]
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [word] * 4).as_pointer())
        builder.call(function, [*passed, arguments[1]])
        return context.get_dummy_value()

    return types.void(types.intp, types.intp, operands), generate


def suits_a_loop(kind: Any) -> bool:
    return (
        isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C" and kind.ndim > 0
    )


@cache
def by_numpys_loop(ufunc: np.ufunc) -> Any:
    """A stand-in for one of ONE_ARGUMENT, which only compiled code may call."""
    loop, data = _loop_of(ufunc)

    def stand_in(x):
        raise NotImplementedError

    def on_array(x):
        values = np.empty(x.shape)
        _run_loop(loop, data, (x, values))
        return values

    overload(stand_in, inline="always")(
        lambda x: on_array if loop and suits_a_loop(x) else lambda x: ufunc(x)
    )
    return stand_in


def power(base, exponent):
    """A stand-in for `**`, which only compiled code may call."""
    raise NotImplementedError


@overload(power, inline="always")
def _power(base, exponent):
    loop, data = _loop_of(np.power)

    def on_array(base, exponent):
        values = np.empty(base.shape)
        _run_loop(loop, data, (base, float(exponent), values))
        return values

    def of_integers(base, exponent):
        if exponent < 0:  # Numba would give 0
            raise ValueError
        return base**exponent

    if loop and suits_a_loop(base) and isinstance(exponent, types.Float):
        return on_array
    if isinstance(base, types.Integer) and isinstance(exponent, types.Integer):
        return of_integers
    return lambda base, exponent: base**exponent
