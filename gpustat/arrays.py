"""Where array code runs, and the few batched operations that the array API lacks."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any  # an array of any array-API library
Floats: TypeAlias = NDArray[np.float64]
Counts: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# Values this close, relative to their size, are equal: rounding must not decide a comparison.
TIE_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Device:
    """The place where arrays live: an array library, and the way to bring its arrays to the host."""

    xp: Any
    download: Callable[[Array], NDArray[Any]]
    block: int  # elements in a working array: the cache's worth on a CPU, far more on a GPU
    handle: Any = None
    traces: bool = False  # its arrays only record what is done to them
    numpy_stand_in: Any = None  # on a GPU, the module to try where a user's test says `np`

    def upload(self, values: Any) -> Array:
        return self.xp.asarray(values, device=self.handle)

    def arange(self, start: int, stop: int, step: int = 1, *, real: bool = False) -> Array:
        dtype = self.xp.float64 if real else self.xp.int64
        return self.xp.arange(start, stop, step, dtype=dtype, device=self.handle)

    def row_sums(self, *factors: Array) -> Array:
        """The sum along each row of the factors' product."""
        # On short rows einsum is several times faster than NumPy's sum, and as reproducible.
        if self.xp is np and factors[0].shape[-1] <= 1024 and all(x.flags.c_contiguous for x in factors):
            return np.einsum(",".join(["...i"] * len(factors)) + "->...", *factors)
        return self.xp.sum(reduce(operator.mul, factors), axis=-1)

    def shifted(self, x: Array, fill: float) -> Array:
        """The array with each row moved one place to the right, and `fill` in the first place."""
        return self.xp.concat([self.xp.full_like(x[..., :1], fill), x[..., :-1]], axis=-1)

    def count_below(self, ordered: Array, queries: Array) -> Array:
        """How many values of its own sorted row are smaller than each query."""
        xp = self.xp
        rows, width = ordered.shape
        if xp is np and queries.shape[-1] > 1000:
            return np.stack(list(map(np.searchsorted, ordered, queries)))
        flat = xp.reshape(ordered, (-1,))
        starts = self.arange(0, rows * width, width)[:, None]
        position = xp.reshape(starts + xp.zeros_like(queries, dtype=xp.int64), (-1,))
        wanted = xp.reshape(queries, (-1,))
        while width > 1:
            half = width // 2
            position += xp.astype(xp.take(flat[half - 1 :], position) < wanted, xp.int64) * half
            width -= half
        position += xp.astype(xp.take(flat, position) < wanted, xp.int64)
        return xp.reshape(position, queries.shape) - starts

    def histogram(self, values: Array, size: int) -> NDArray[np.int64]:
        """How often each of 0 .. size - 1 occurs, on the host."""
        if self.xp is np:
            return np.bincount(values, minlength=size)
        if values.shape[0] == 0:
            return np.zeros(size, dtype=np.int64)
        return np.diff(self.download(self.xp.searchsorted(self.xp.sort(values), self.arange(0, size + 1))))

    def count(self, mask: Array) -> int:
        # CuPy compiles for seconds to count, but has a sum of integers ready.
        return int(
            np.count_nonzero(mask) if self.xp is np else self.xp.sum(self.xp.astype(mask, self.xp.int64))
        )

    def chosen(self, values: Array, mask: Array) -> Array:
        # Unlike values[mask], NumPy does this without a branch for each element.
        return self.xp.take(values, self.xp.nonzero(mask)[0])


HOST = Device(np, np.asarray, block=2**17)


def bisect(is_below: Callable[[float], bool], low: float, high: float, steps: int) -> float:
    """The point at which `is_below` turns false.

    SciPy's solvers take longer to import than this takes to run.
    """
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return middle
