"""A distribution's cumulative hazard, -ln S(x), with what is known of its accuracy.

Simulation needs only the inverse, and only as far as a uniform number reaches. Theory needs the far tail,
which decides whether a moment is finite, or a distribution is in a class.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpustat.arrays import Flags, Floats

FARTHEST = 600.0  # the largest cumulative hazard that is used. Not far beyond it, a survival underflows
LEAST_AGE, MOST_AGE = 1e-280, 1e140
MOST_ERROR = 1e-5  # of a cumulative hazard that is still of use
NUDGE = 2e-15  # about the rounding error of an age that was worked out in a few steps


def hazard_from_shares(failed: Floats, surviving: Floats) -> Floats:
    """The cumulative hazard, from whichever of the two shares has its digits."""
    return np.where(failed < 0.5, -np.log1p(-failed), -np.log(surviving))


@dataclass(frozen=True, eq=False)
class CumulativeHazard:
    """A distribution's cumulative hazard as a function of age, and how far its values can be trusted."""

    formula: Callable[[Floats], Floats]
    relative_error: float = 1e-13  # of the survival, for each unit of cumulative hazard
    least_survival: float = 0.0  # a survival is not known more closely than this, whatever the formula says

    def __call__(self, x: Floats) -> Floats:
        """The cumulative hazard at these ages. It is infinite beyond the last lifetime."""
        x = np.asarray(x, dtype=float)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            values = self.formula(np.maximum(x.ravel(), LEAST_AGE))
        return np.where(np.isnan(values), np.inf, np.maximum(values, 0)).reshape(x.shape)

    def _last_ages(self, is_before: Callable[[Floats], Flags], count: int) -> Floats:
        """The last age at which each of `count` conditions on the cumulative hazard holds."""
        low, high = np.full(count, LEAST_AGE), np.full(count, MOST_AGE)
        for _ in range(66):
            middle = np.sqrt(low) * np.sqrt(high)
            before = is_before(self(middle))
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        return low

    def ages_at(self, hazards: Floats) -> Floats:
        """The inverse: the ages at which the cumulative hazard reaches these values."""
        return self._last_ages(lambda found: found < hazards, len(hazards))

    @cached_property
    def survival_error(self) -> float:
        """The absolute error of a survival. A formula such as 1 - F(x) has no digits below 1e-16.

        Such a formula shows itself by the last value that it gives before it reaches 0; or, if only one of
        its terms is like that, by noise in the tail.
        """
        last = self(self._last_ages(lambda found: found < np.inf, 1))[0]
        return max(self.least_survival, min(1e-14, 16 * math.exp(-last)), self._noise(), 1e-300)

    def _noise(self) -> float:
        """The absolute noise of survivals near 1e-10, if it is more than their own rounding."""
        hazards = np.linspace(19, 26, 41)
        nearby = self(self.ages_at(hazards)[:, None] * (1 + 1e-5 * np.arange(5)))
        with np.errstate(invalid="ignore"):  # the median is not misled by a kink, or by the last lifetime
            roughness = np.nan_to_num(np.abs(np.diff(nearby, n=4)[:, 0]), posinf=0)
        if np.median(roughness) < 100 * self.relative_error * hazards[-1]:
            return 0.0
        return min(1e-12, 16 * float(np.median(roughness * np.exp(-hazards))))

    def errors(self, x: Floats, values: Floats) -> Floats:
        """A bound on the error of its `values` at x, which allows for the rounding of x too."""
        with np.errstate(all="ignore"):
            moved = np.nan_to_num(np.abs(self(x * (1 + NUDGE)) - values), nan=np.inf, posinf=np.inf)
            return np.asarray(
                self.relative_error * (1 + values) + self.survival_error * np.exp(values) + moved
            )

    @cached_property
    def reach(self) -> float:
        """The largest cumulative hazard at which it can be trusted."""
        hazards = np.append(np.arange(0.01, 1, 0.01), np.arange(1, FARTHEST + 1))
        ages = self.ages_at(hazards)
        values = self(ages)
        is_sound = (self.errors(ages, values) < MOST_ERROR) & (np.abs(values - hazards) < 0.01)
        return float(hazards[is_sound].max(initial=0.0))

    @property
    def has_cured_share(self) -> bool:
        """Whether some units never fail."""
        near, far = self(np.array([MOST_AGE / 1e20, MOST_AGE]))
        return bool(near == far < 20)
