"""Checks a class's inequality on a grid of ages and rates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpustat import usercode
from gpustat.ageing.bounded import Inequality
from gpustat.ageing.life import Life, NeedsMean
from gpustat.arrays import Floats
from gpustat.distributions.hazards import CumulativeHazard
from gpustat.errors import GpustatError

AGES, RATE = ("x", "t", "y"), "s"  # the arguments that a definition may take
SAFETY = 10  # an inequality fails only by more than this many times its error bound


class Counterexample(NamedTuple):
    """A point at which a class's inequality fails, with its two sides there."""

    point: dict[str, float]
    smaller: float  # the side that should have been the smaller
    larger: float


class Finding(NamedTuple):
    """Whether a distribution is in one class, with a counterexample or the reason that it cannot be told."""

    holds: str | None  # yes, dual, both or no; None if the class does not apply
    counterexample: Counterexample | None = None
    reason: str | None = None  # why it does not apply


def _rounded(values: Floats, digits: int) -> Floats:
    """The distinct values, to so many digits. A counterexample is then at the very point that is printed."""
    return np.unique([float(f"{value:.{digits}g}") for value in values])


class Checker:
    """The grids of one distribution."""

    def __init__(self, hazard: CumulativeHazard) -> None:
        self.hazard, self.life = hazard, Life(hazard)
        # The sum of two ages must still be within reach, and an integral from there must not lean on the end.
        last = hazard.reach / 2
        hazards = np.concatenate(
            [np.geomspace(1e-7, 0.02, 20), np.geomspace(0.02, 8, 90), np.geomspace(8, 300, 30)]
        )
        ages = hazard.ages_at(np.append(hazards[hazards < last], last))
        # Ages are added to one another, so some must be small even if no unit fails early.
        ages = np.append(ages, np.median(ages) * np.geomspace(1e-4, 0.5, 12))
        self.ages = _rounded(ages, 4 if len(_rounded(ages, 4)) > 0.9 * len(ages) else 10)
        self.last_survival = math.exp(-hazard(self.ages[-1:])[0])
        typical = hazard.ages_at(np.array([min(1.0, last)]))[0]
        self.rates = _rounded(np.geomspace(1e-3, 1e3, 25) / typical, 3)

    def check(self, name: str, definition: Callable[..., Any]) -> Finding:
        grids = self._grids(name, definition)
        try:
            with usercode.running(f"the class {name}"), np.errstate(all="ignore"):
                claim = definition(self.life, **grids)
        except GpustatError as error:
            if isinstance(error.__cause__, NeedsMean):
                return Finding(None, reason="the mean is infinite")
            raise
        if not isinstance(claim, Inequality):
            raise GpustatError(
                f"the class {name} must return an inequality between figures of the distribution, as in "
                "`return life.renewal(t) <= life.survival(t)`."
            )
        with np.errstate(all="ignore"):
            return _finding(claim, grids, self.hazard)

    def _grids(self, name: str, definition: Callable[..., Any]) -> dict[str, Floats]:
        """The values to try for each argument of a definition, each along an axis of its own."""
        arguments = usercode.required_arguments(definition)[1:]
        if not set(arguments) <= {*AGES, RATE} or len(arguments) > 3:
            raise GpustatError(
                f"the class {name} takes {', '.join(arguments)}. After `life`, it may take up to three of "
                "the ages x, t and y, and the rate s."
            )
        values = [self.rates if argument == RATE else self.ages for argument in arguments]
        return dict(zip(arguments, np.meshgrid(*values, indexing="ij", sparse=True), strict=True))


def _finding(claim: Inequality, grids: dict[str, Floats], hazard: CumulativeHazard) -> Finding:
    smaller, larger, error, *points = np.broadcast_arrays(
        claim.smaller.value, claim.larger.value, claim.smaller.error + claim.larger.error, *grids.values()
    )
    excess = smaller - larger
    size = np.abs(smaller) + np.abs(larger)
    has_underflowed = size + error < 1e-250
    is_known = np.isfinite(excess) & (SAFETY * error <= size + 1e-9) & ~has_underflowed
    if not is_known.any():
        return Finding(None, reason="a figure in its definition is infinite, or out of range")
    fails, dual_fails = (is_known & (sign * excess > SAFETY * error) for sign in (1, -1))
    if not fails.any():
        return Finding("yes" if dual_fails.any() else "both")
    # The plainest failure is a large one, at ages that many units reach.
    lateness = sum(hazard(values) for name, values in grids.items() if name in AGES)
    worst = np.argmax(np.where(fails, np.log(excess) - lateness, -np.inf))
    point = {name: float(values.flat[worst]) for name, values in zip(grids, points, strict=True)}
    example = Counterexample(point, float(smaller.flat[worst]), float(larger.flat[worst]))
    return Finding("no" if dual_fails.any() else "dual", example)
