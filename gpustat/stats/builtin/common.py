"""What the built-in sorted tests share. Each receives rows y that are sorted and have mean 1.

A counting statistic counts a > b only if a exceeds b by more than TIE_TOLERANCE, so ties count
for nothing, in any unit of time.
"""

from collections.abc import Callable
from typing import Any

from gpustat.arrays import Array, Device
from gpustat.stats.declare import Function, SortedTest, declarer

SORTED_TESTS: dict[str, SortedTest] = {}

# Rounding can tie two simulated lifetimes. With this for their spacing, its logarithm stays finite.
SMALLEST_SPACING = 1e-300


def built_in(name: str, origin: str, **options: Any) -> Callable[[Function], SortedTest]:
    """Declare a sorted test, and add it to those that --test knows. `origin` is whom to cite."""

    def register(function: Function) -> SortedTest:
        SORTED_TESTS[name] = declarer(SortedTest, name, origin=origin, built_in=True, **options)(function)
        return SORTED_TESTS[name]

    return register


def positive_a(a: float) -> str | None:
    return None if 1e-3 <= a <= 100 else "a must lie between 0.001 and 100"


def ranks(device: Device, y: Array) -> tuple[Array, float]:
    """The ranks 1 .. n of a sorted sample, and n itself."""
    return device.arange(1, y.shape[-1] + 1, real=True), float(y.shape[-1])


def spacings(device: Device, y: Array) -> Array:
    """The normalised spacings D_i = (n - i + 1)(y_i - y_(i-1))."""
    i, n = ranks(device, y)
    return (n - i + 1) * (y - device.shifted(y, 0.0))


def floored(device: Device, x: Array) -> Array:
    return device.xp.where(x > SMALLEST_SPACING, x, SMALLEST_SPACING)
