"""The step to which times were recorded."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.units import Flags, Units

MAX_STEPS = 10**7  # in the largest time; a finer step never matters


class Lattice(NamedTuple):
    step: float
    slack: float = 0.0  # how far a time may be from a multiple, as when weeks are shown as decimal months
    centred: bool = False  # the times are the midpoints of their steps

    def fits(self, times: Floats) -> Flags:
        steps = times / self.step + 0.5 * self.centred
        return np.abs(steps - np.round(steps)) <= 1e-6 + self.slack / self.step


def common_step(times: Floats) -> float | None:
    """The largest number of which all the times are multiples."""
    largest, steps = float(times.max(initial=0)), 1
    ratios = times / (largest or 1)
    while largest and steps <= MAX_STEPS:
        misfit = np.abs(ratios * steps - np.round(ratios * steps)) > 1e-12 * steps
        if not misfit.any():
            return float(f"{largest / steps:.12g}")
        finer = math.lcm(steps, Fraction(ratios[misfit.argmax()]).limit_denominator(MAX_STEPS).denominator)
        if finer == steps:
            break
        steps = finer
    return None


def has_heavy_ties(units: Units) -> bool:
    return len(np.unique(units.failure_times)) < 0.75 * units.failures


def find_lattice(units: Units) -> Lattice | None:
    """That of the failures: survivors may have been seen at any time."""
    distinct = np.unique(units.failure_times)
    step, finest = common_step(distinct), common_step(np.unique(units.exit))
    # A few failures may share a factor by chance.
    if step and finest and (finest / step) ** len(distinct) > 1e-3:
        step = finest
    if has_heavy_ties(units) and len(distinct) >= 4:
        if step and np.all(np.round(distinct / step) % 2 == 1) and len(distinct) >= 6:
            return Lattice(2 * step, centred=True)
        if coarser := _coarser_lattice(distinct, step or 1e-6 * distinct[-1]):
            return coarser
    return Lattice(step) if step else None


def _coarser_lattice(distinct: Floats, resolution: float) -> Lattice | None:
    """One that the times fit to within their last digit, and whose step is the smallest gap between them."""
    gap, slack = float(np.diff(distinct).min()), 0.501 * resolution
    if gap < 2.5 * resolution:
        return None
    low, high = gap - 2 * slack, gap + 2 * slack
    for time in distinct[distinct > 0].tolist():
        steps = max(1, round(2 * time / (low + high)))
        low, high = max(low, (time - slack) / steps), min(high, (time + slack) / steps)
        if low > high:
            return None
    return Lattice((low + high) / 2, slack + 1e-6 * resolution)


def declared_lattice(step: float, times: Floats) -> Lattice:
    """A step much longer than the times' last digit need fit them only to that digit."""
    resolution = common_step(np.unique(times)) or 1e-6 * float(times.max())
    inexact = resolution < step / 4 and not Lattice(resolution).fits(np.array([step]))[0]
    return Lattice(step, 0.501 * resolution + 1e-4 * step if inexact else 0.0)
