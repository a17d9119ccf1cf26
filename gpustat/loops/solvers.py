"""Brent's root finder and his minimiser on an interval, to stand for SciPy's in compiled code.

They take their steps by the same rules as SciPy's, so the answers agree far within the tolerance. Where
SciPy's would raise an error or give up, these raise one, and Python computes that sample instead.
"""

# mypy: disallow-untyped-decorators=False

import math
from typing import Any, NamedTuple

from gpustat.loops.library import as_tuple, call_value, compiled

GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
ROOT_EPSILON = math.sqrt(2.2e-16)


class Minimum(NamedTuple):
    """The fields of SciPy's OptimizeResult."""

    x: float
    fun: float
    nit: int
    nfev: int
    success: bool
    status: int


@compiled
def _value(function: Any, x: float, args: Any) -> float:
    value = float(call_value(function, x, *as_tuple(args)))
    if math.isnan(value):
        raise ValueError
    return value


@compiled
def brentq(function: Any, a: float, b: float, args: Any, xtol: float, rtol: float, maxiter: int) -> float:
    """A root between a and b, by secants, inverse parabolas and halving."""
    last, best = float(a), float(b)
    at_last, at_best = _value(function, last, args), _value(function, best, args)
    if at_last == 0:
        return last
    if at_best != 0 and (at_last < 0) == (at_best < 0):
        raise ValueError
    far, at_far, step, step_before = last, at_last, 0.0, 0.0  # the root lies between `best` and `far`
    for _ in range(maxiter):
        if at_best != 0 and (at_last < 0) != (at_best < 0):
            far, at_far = last, at_last
            step = step_before = best - last
        if abs(at_far) < abs(at_best):
            last, best, far = best, far, best
            at_last, at_best, at_far = at_best, at_far, at_best
        tolerance, halfway = (xtol + rtol * abs(best)) / 2, (far - best) / 2
        if at_best == 0 or abs(halfway) < tolerance:
            return best

        guess = math.inf
        if abs(step_before) > tolerance and abs(at_best) < abs(at_last):
            guess = _interpolated_step(best, at_best, last, at_last, far, at_far)
        if 2 * abs(guess) < min(abs(step_before), 3 * abs(halfway) - tolerance):
            step_before, step = step, guess
        else:
            step_before = step = halfway
        last, at_last = best, at_best
        best += step if abs(step) > tolerance else math.copysign(tolerance, halfway)
        at_best = _value(function, best, args)
    raise RuntimeError


@compiled
def _interpolated_step(
    best: float, at_best: float, last: float, at_last: float, far: float, at_far: float
) -> float:
    """The step from `best` to the root of a secant; or of an inverse parabola, if the three points differ."""
    if last == far:
        return -at_best * (best - last) / (at_best - at_last)
    to_last, to_far = (at_last - at_best) / (last - best), (at_far - at_best) / (far - best)
    divisor = to_far * to_last * (at_far - at_last)
    return -at_best * (at_far * to_far - at_last * to_last) / divisor if divisor else math.inf


@compiled
def _parabolic_step(
    best: float, at_best: float, second: float, at_second: float, third: float, at_third: float
) -> float:
    """The step from `best` to the vertex of the parabola through three points.

    It is infinite if they lie on a line.
    """
    one, other = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
    divisor = 2 * (other - one)
    return ((best - second) * one - (best - third) * other) / divisor if divisor else math.inf


@compiled
def minimize_bounded(function: Any, bounds: Any, args: Any, xatol: float, maxiter: int) -> Minimum:
    """A local minimum within the bounds, by golden sections and parabolas."""
    low, high = float(bounds[0]), float(bounds[1])
    if not -math.inf < low <= high < math.inf:
        raise ValueError
    best = second = third = low + GOLDEN_SECTION * (high - low)
    at_best = at_second = at_third = _value(function, best, args)
    step = step_before = 0.0
    for calls in range(1, maxiter):
        middle, tolerance = (low + high) / 2, ROOT_EPSILON * abs(best) + xatol / 3
        if abs(best - middle) <= 2 * tolerance - (high - low) / 2:
            return Minimum(best, at_best, calls, calls, True, 0)

        guess = math.inf
        if abs(step_before) > tolerance:
            guess = _parabolic_step(best, at_best, second, at_second, third, at_third)
        if abs(guess) < abs(step_before) / 2 and low - best < guess < high - best:
            step_before, step = step, guess
            if min(best + step - low, high - (best + step)) < 2 * tolerance:
                step = tolerance if middle >= best else -tolerance
        else:
            step_before = (low if best >= middle else high) - best
            step = GOLDEN_SECTION * step_before
        x = best + (1 if step >= 0 else -1) * max(abs(step), tolerance)
        at_x = _value(function, x, args)

        if at_x <= at_best:
            low, high = (best, high) if x >= best else (low, best)
            best, second, third = x, best, second
            at_best, at_second, at_third = at_x, at_best, at_second
            continue
        low, high = (x, high) if x < best else (low, x)
        if at_x <= at_second or second == best:
            second, at_second, third, at_third = x, at_x, second, at_second
        elif at_x <= at_third or third in (best, second):
            third, at_third = x, at_x
    raise RuntimeError
