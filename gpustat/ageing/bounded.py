"""Numbers that carry a bound on their own error, so that rounding can never refute an inequality."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpustat.arrays import Floats

ROUNDING = 1e-15  # of one operation, with room to spare


class Inequality(NamedTuple):
    """The claim that `smaller` is at most `larger`, at each point of a grid."""

    smaller: Bounded
    larger: Bounded

    def __bool__(self) -> bool:
        raise TypeError("an inequality is neither true nor false until it is checked: return just one")


class Bounded(NDArrayOperatorsMixin):
    """An array of values, with the most by which each may be wrong. Comparing two gives an Inequality."""

    def __init__(self, value: Any, error: Any) -> None:
        self.value: Floats = np.asarray(value, dtype=float)
        self.error: Floats = np.asarray(error, dtype=float)

    @classmethod
    def of(cls, value: Any) -> Bounded:
        """A value with its error bound. A plain number is taken to have been rounded a few times."""
        return value if isinstance(value, Bounded) else cls(value, 10 * ROUNDING * np.abs(value))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords.keys() - {"out"}:
            return NotImplemented
        if ufunc in (np.less, np.less_equal):
            return Inequality(*map(Bounded.of, inputs))
        if ufunc in (np.greater, np.greater_equal):
            return Inequality(*map(Bounded.of, inputs[::-1]))
        operands = [Bounded.of(each) for each in inputs]
        values = [operand.value for operand in operands]
        result = ufunc(*values)
        error = ROUNDING * np.abs(result) + 1e-300
        for place, operand in enumerate(operands):  # how far each operand's error can move the result
            moved = (
                ufunc(*values[:place], operand.value + sign * operand.error, *values[place + 1 :])
                for sign in (-1, 1)
            )
            error = error + np.maximum(*(np.abs(each - result) for each in moved))
        if ufunc is np.divide:  # by what may be 0
            error = np.where(operands[1].error < np.abs(operands[1].value), error, np.inf)
        return Bounded(result, error)
