"""What can be screened, and the float32 forms of tabulated distributions and of smooth kernels.

To screen is to compute in float32 first, with a bound on the error. docs/design.md explains it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.distributions.censoring import Scheme
from gpustat.distributions.sampling import Sampling
from gpustat.distributions.transform import TABLE_DENSITY, TABLE_START, TABLE_TERMS, Transform
from gpustat.stats.declare import PairwiseTest, SortedTest
from gpustat.stats.statistic import Statistic

LEAST_SCREENED = 4096  # replications in a piece. With fewer, screening does not pay
# Above this, float32 sums are too loosely bounded to settle most replications.
MAX_SCREENED_N = 1024
# Above this, many censored samples have a failure and a censoring too close together for float32.
MAX_SCREENED_CENSORED_N = 300
SCREENED_CENSORINGS: tuple[Scheme, ...] = ("exponential", "uniform", "type1", "type2", "law")

# As in kernels/screen_draw.h: the span of ln(hazard). About one draw in 200,000 lies outside it.
FLOAT32_TABLE_START, FLOAT32_TABLE_END = -20.0, 2.5
ROUNDOFF = 2.0**-24


def suits_screening(sampling: Sampling) -> bool:
    if sampling.uses_python:
        return False
    if sampling.censoring is None:
        return sampling.n <= MAX_SCREENED_N
    return sampling.n <= MAX_SCREENED_CENSORED_N and sampling.censoring.kind in SCREENED_CENSORINGS


@lru_cache(maxsize=64)
def float32_table(transform: Transform) -> bytes | None:
    """The Float32Table of kernels/screen_draw.h, and then each row's polynomial cut down to a cubic."""
    if transform.table is None:
        return None
    first, middle, last = (
        round((t - TABLE_START) * TABLE_DENSITY) for t in (FLOAT32_TABLE_START, 0, FLOAT32_TABLE_END)
    )
    table = transform.table.reshape(-1, TABLE_TERMS)
    rows = table[first : last + 1]
    # A row is a polynomial in an offset from -1/2 to 1/2, with its highest power first.
    powers = np.arange(TABLE_TERMS)[::-1]
    sizes = np.abs(rows) * 0.5**powers

    dropped = sizes[:, powers > 3].sum(axis=1).max()
    slope = TABLE_DENSITY * (2 * sizes @ powers).max()
    # At the edge of a row, float32 and float64 may take different rows.
    jump = np.abs(rows[:-1] @ 0.5**powers - rows[1:] @ (-0.5) ** powers).max()
    level = abs(table[middle, -1])
    # The kernel adds the rounding that grows with ln(hazard).
    error = dropped + jump + ROUNDOFF * (3 * level + slope)

    bounds = 1.01 * np.array([error, slope, level, 0.0])
    cubics = rows[:, powers <= 3] / math.log(2)  # the kernel has a power of 2, not of e
    with np.errstate(over="ignore"):
        return np.concatenate([bounds, cubics.ravel()]).astype(np.float32).tobytes()


class Float32Expansion(NamedTuple):
    """A smooth kernel's expansion, cut down for float32. kernels/screen_expansion.h explains the fields."""

    coefficients: Floats
    halfway: float
    stretch: float
    error: float
    curvature: float


def _multiple_of_kernel_mean(statistic: Statistic, n: int) -> float | None:
    """The statistic over the mean of its kernel at all n^2 pairs, if that is a constant."""
    test = statistic.test
    if isinstance(test, PairwiseTest) and statistic.method != "ttt":
        return {"v": 1.0, "v-n1": n / (n - 1), "u": None}[statistic.estimator]
    if isinstance(test, SortedTest) and test.is_sum_of_pairs and statistic.method == "complete":
        return n
    return None


@lru_cache(maxsize=256)
def float32_expansion(statistic: Statistic, n: int) -> Float32Expansion | None:
    """The statistic's expansion, without the terms that float32's rounding would drown."""
    multiple = _multiple_of_kernel_mean(statistic, n)
    if multiple is None or not statistic.is_expanded(n):
        return None
    expansion = statistic.test.expansion
    assert expansion is not None
    coefficients = expansion.coefficients * multiple
    sizes = np.abs(coefficients)  # each bounds its term, as no Chebyshev polynomial exceeds 1
    if not 1e-12 < sizes.sum() < 1e12:
        return None
    for terms in range(2, expansion.terms + 1, 2):
        dropped = sizes.sum() - sizes[:terms, :terms].sum()
        rounding = (2 * terms + 4) * ROUNDOFF * sizes.sum()
        if dropped < 4 * rounding:
            break
    slopes = np.arange(terms) ** 2 + 1
    curvature = float(slopes @ sizes[:terms, :terms] @ slopes)
    return Float32Expansion(
        coefficients[:terms, :terms], expansion.halfway, expansion.stretch, dropped + rounding, curvature
    )
