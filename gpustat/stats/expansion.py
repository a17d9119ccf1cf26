"""A smooth kernel as a short sum of products, so that its sum over pairs needs no pairs.

If h(x, y) is the sum of A[j, k] T_j(x) T_k(y), then its sum over all pairs is m'Am, where m_k is the sum of
T_k over the sample. That costs O(n). Here the T_k are Chebyshev polynomials in y / (y + c), which crowds
them near 0, where most of a sample lies and where kernels change fastest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpustat.arrays import Array, Floats
from gpustat.errors import GpustatError

Kernel = Callable[[Array, Array], Array]

# In mean lives. One exponential lifetime in 160,000 lies beyond it, and that one's pairs are visited.
REACH = 12.0
MOST_TERMS = 64
HALFWAY_POINTS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # the values of c to try
# The largest error allowed at any pair, as a share of the kernel's root mean square.
TOLERANCE = 4e-12

# Any other function may bring a kink or a jump, in a place too small for a grid to find.
SMOOTH_FUNCTIONS = frozenset(
    "add subtract multiply divide negative positive power float_power square sqrt cbrt reciprocal hypot "
    "exp exp2 expm1 log log2 log10 log1p logaddexp sin cos arctan sinh cosh tanh arcsinh "
    "erf erfc expit ndtr gammaln".split()
)


class Expansion(NamedTuple):
    """A smooth kernel as a sum of products of polynomials.

    It expands the symmetric kernel (h(x, y) + h(y, x)) / 2, which has the same sum over pairs as h.
    """

    halfway: float  # c
    coefficients: Floats  # A

    @property
    def terms(self) -> int:
        return len(self.coefficients)

    @property
    def stretch(self) -> float:
        return 2 * (REACH + self.halfway) / REACH

    def position(self, y: Array) -> Array:
        """Maps lifetimes onto the polynomials' range: to -1 at y = 0, and to 1 at y = REACH."""
        return y / (y + self.halfway) * self.stretch - 1

    def lifetime_at(self, position: Floats) -> Floats:
        share = (position + 1) / self.stretch
        return np.asarray(self.halfway * share / (1 - share))

    def on_grid(self, x: Floats, y: Floats) -> Floats:
        left, right = (_chebyshev(self.position(axis), self.terms) for axis in (x, y))
        return np.asarray(left @ self.coefficients @ right.T)


def find_expansion(kernel: Kernel) -> Expansion | None:
    """The shortest that matches the kernel to rounding. None for a kink, a jump, a pole or a narrow peak."""
    try:
        with np.errstate(all="ignore"):
            if not isinstance(kernel(Smooth(), Smooth()), Smooth):
                return None
            typical = -np.log((np.arange(32) + 0.5) / 32)  # quantiles of the unit exponential
            allowed = TOLERANCE * float(np.sqrt(np.mean(_on_grid(kernel, typical, typical) ** 2)))
            shortest = None
            for halfway in HALFWAY_POINTS:
                most = shortest.terms - 2 if shortest else MOST_TERMS
                shortest = _fit(kernel, halfway, allowed / 2, most) or shortest
            return shortest if shortest and _matches(shortest, kernel, allowed) else None
    except (GpustatError, TypeError):  # the pairs will run it, or say what is wrong with it
        return None


class Smooth(NDArrayOperatorsMixin):
    """Takes the place of an array, and raises TypeError at anything but a smooth function."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        is_smooth = method == "__call__" and ufunc.__name__ in SMOOTH_FUNCTIONS and "where" not in keywords
        return self if is_smooth else NotImplemented

    def __array_function__(self, *_: Any) -> Any:
        return NotImplemented

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError

    def __bool__(self) -> bool:
        raise TypeError

    def astype(self, dtype: Any) -> Smooth:
        if dtype is not float:
            raise TypeError
        return self


def _chebyshev(positions: Floats, terms: int) -> Floats:
    """T_k at each position, in column k."""
    angles = np.arccos(np.clip(positions, -1, 1))
    values: Floats = np.cos(angles[:, None] * np.arange(terms))
    return values


def _on_grid(kernel: Kernel, x: Floats, y: Floats) -> Floats:
    one_way = kernel(*np.meshgrid(x, y, indexing="ij"))
    other_way = kernel(*np.meshgrid(x, y, indexing="ij")[::-1])
    return np.asarray((one_way + other_way) / 2, dtype=float)


def _fit(kernel: Kernel, halfway: float, allowed: float, most: int) -> Expansion | None:
    """The shortest expansion within the error allowed, if there is one.

    It interpolates at more points than it may keep terms, so that dropping terms shows their error.
    """
    count = MOST_TERMS + 8
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    lifetimes = Expansion(halfway, np.empty((0, 0))).lifetime_at(nodes)
    values, basis = _on_grid(kernel, lifetimes, lifetimes), _chebyshev(nodes, count)
    projection = basis.T * (2 / count)
    projection[0] /= 2
    coefficients = projection @ values @ projection.T
    sizes = np.abs(coefficients).max(axis=0)
    for terms in range(8, most + 1, 2):
        if sizes[terms:].max() > 4 * allowed:  # hopeless, and far quicker to see
            continue
        kept = coefficients[:terms, :terms]
        if np.max(np.abs(basis[:, :terms] @ kept @ basis[:, :terms].T - values)) < allowed:
            return Expansion(halfway, (kept + kept.T) / 2)
    return None


def _matches(expansion: Expansion, kernel: Kernel, allowed: float) -> bool:
    """Compares them at 200,000 pairs that the fit has not seen, in a square grid and a long, narrow one."""

    def spread(count: int) -> Floats:
        """Lifetimes to test at. They are both ends, and points that the golden ratio spreads irregularly."""
        shares = np.append(np.arange(count - 1) * 0.6180339887498949 % 1, 1.0)
        return expansion.lifetime_at(np.cos(np.pi * shares))

    for x, y in (spread(400), spread(400)), (spread(4000), spread(10)):
        if not np.all(np.abs(expansion.on_grid(x, y) - _on_grid(kernel, x, y)) < allowed):
            return False
    return True
