"""The failure rate in bands of age: whether it turns, and whether a Weibull distribution follows it."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.units import Units

MOST_BANDS, FAILURES_A_BAND = 8, 5
# A turn needs this many standard errors on each side, and rates that differ by enough to matter.
TURN_EVIDENCE, TURN_RATIO = 2.5, 1.1
# Chance gives a turn to about 3% of exponential samples, and one this clear to about 0.1%.
FIRM_TURN_EVIDENCE = 3.5
MISFIT_PVALUE, MISFIT_RATIO = 0.005, 1.25


class Bands(NamedTuple):
    """Consecutive stretches of age, with the failures and the time on test in each."""

    edges: Floats  # one more than there are bands
    failures: Floats
    exposure: Floats  # the time on test within each, in units of the largest time
    after_last_failure: float  # the part of the last band's that follows it

    @classmethod
    def of(cls, units: Units, least: int = 1) -> "Bands":
        """Cuts the ages into bands with equal numbers of failures, but never through a tie.

        The last band runs to the largest time.
        """
        times, r = units.failure_times, units.failures
        count = max(least, min(MOST_BANDS, r // FAILURES_A_BAND))
        cuts = np.unique(times[np.arange(1, count) * r // count - 1])
        cuts = cuts[(cuts > units.entry.min()) & (cuts < times[-1])]
        edges = np.concatenate([[units.entry.min()], cuts, [units.exit[-1]]])
        failures = np.diff(np.searchsorted(times, cuts, "right"), prepend=0, append=r)
        [after] = exposure_between(units, np.array([times[-1], edges[-1]]), 1.0)
        return cls(edges, failures.astype(float), exposure_between(units, edges, 1.0), after)

    def three_parts(self) -> Iterator[tuple[Floats, Floats]]:
        """The failures and the exposure of each split into early, middle and late."""
        count = len(self.failures)
        for starts in combinations(range(1, count), 2):
            yield np.add.reduceat(self.failures, [0, *starts]), np.add.reduceat(self.exposure, [0, *starts])
        # Where some units are cured, a long time passes with no failure at all. It counts as half of one.
        for middle in range(1, count if self.after_last_failure > 0 else 0):
            failures, exposure = (np.add.reduceat(x, [0, middle]) for x in (self.failures, self.exposure))
            exposure[1] -= self.after_last_failure
            yield np.append(failures, 0.5), np.append(exposure, self.after_last_failure)

    def rates(self, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Failures per unit of time, with their limits."""
        from scipy.special import gammainccinv, gammaincinv

        counts = (
            self.failures,
            gammaincinv(self.failures, alpha / 2),
            gammainccinv(self.failures + 1, alpha / 2),
        )
        with np.errstate(divide="ignore", over="ignore"):
            rate, low, high = (count / self.exposure / self.edges[-1] for count in counts)
        return rate, low, high


def exposure_between(units: Units, edges: Floats, shape: float) -> Floats:
    """The cumulative Weibull hazard that the units met in each band. Its scale is the largest time."""
    entries, exits, limits = ((ages / units.exit[-1]) ** shape for ages in (units.entry, units.exit, edges))
    totals = [units.count @ (np.minimum(exits, limit) - np.minimum(entries, limit)) for limit in limits]
    return np.diff(totals)


def _deviance(observed: Floats, exposure: Floats) -> float:
    """Twice the log likelihood ratio, of a rate for each part against one rate for all."""
    expected = exposure * (observed.sum() / exposure.sum())
    return max(0.0, 2 * float(observed @ np.log(observed / expected)))


class Turn(NamedTuple):
    """A change in the direction of the failure rate."""

    shape: str  # "hump" if it rises and then falls, and "bathtub" if the reverse
    evidence: float  # in standard errors, of the less clear of its two slopes

    @property
    def is_firm(self) -> bool:
        return self.evidence > FIRM_TURN_EVIDENCE


def find_turn(bands: Bands) -> Turn | None:
    """The clearest turn of the failure rate, if there is one."""
    strongest, found = TURN_EVIDENCE, None
    for failures, exposure in bands.three_parts():
        if not np.all(exposure > 0):
            continue
        changes = np.diff(np.log(failures / exposure))
        evidence = min(_deviance(failures[k : k + 2], exposure[k : k + 2]) for k in (0, 1)) ** 0.5
        if (
            changes[0] * changes[1] < 0
            and np.abs(changes).min() > np.log(TURN_RATIO)
            and evidence > strongest
        ):
            strongest, found = evidence, Turn("hump" if changes[0] > 0 else "bathtub", evidence)
    return found


def weibull_misfits(units: Units, bands: Bands, shape: float) -> bool:
    """Whether the failures in some band are clearly, and materially, not those that the fit expects."""
    from scipy.special import chdtrc

    exposure = exposure_between(units, bands.edges, shape)
    if len(exposure) < 3 or not np.all(exposure > 0):
        return False
    ratios = bands.failures / (exposure * units.failures / exposure.sum())
    # The shape was fitted to the times and not to the bands, so only the total costs a whole degree of
    # freedom.
    pvalue = chdtrc(len(exposure) - 1, _deviance(bands.failures, exposure))
    return bool(pvalue < MISFIT_PVALUE and np.abs(np.log(ratios)).max() > np.log(MISFIT_RATIO))
