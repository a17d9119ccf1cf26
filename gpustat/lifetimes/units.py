"""A data set as its distinct rows, so that the cost of using it follows the rows and not the units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Array, Counts, Flags, Floats


@dataclass(frozen=True, eq=False)
class Units:
    """A data set as its distinct rows, each with a count of units.

    They are sorted by exit, with failures first at a tie.
    """

    entry: Floats
    exit: Floats
    failed: Flags
    count: Counts

    @classmethod
    def merged(cls, entry: Floats, exit: Floats, failed: Flags, count: Counts) -> Units:
        """Sorts these rows and merges the equal ones.

        Times that differ only by rounding error become ties.
        """
        order = np.flatnonzero(count)[np.argsort(exit[count > 0])]
        entry, exit, failed, count = entry[order], exit[order], failed[order], count[order]
        starts = np.diff(exit, prepend=-np.inf) > TIE_TOLERANCE * exit
        exit = exit[starts][np.cumsum(starts) - 1]
        order = np.lexsort((entry, ~failed, exit))
        entry, failed, count = np.minimum(entry[order], exit), failed[order], count[order]
        first = np.flatnonzero(starts | (failed != np.roll(failed, 1)) | (entry != np.roll(entry, 1)))
        return cls(entry[first], exit[first], failed[first], np.add.reduceat(count, first))

    @cached_property
    def n(self) -> int:
        return int(self.count.sum())

    @cached_property
    def failure_times(self) -> Floats:
        return np.repeat(self.exit[self.failed], self.count[self.failed])

    @property
    def failures(self) -> int:
        return len(self.failure_times)

    @property
    def is_delayed(self) -> bool:
        return bool(self.entry.any())

    @property
    def is_complete(self) -> bool:
        return self.failures == self.n and not self.is_delayed

    @property
    def mean_life(self) -> float:
        """The total time on test over the number of failures."""
        return float(np.sum((self.exit - self.entry) * (self.count / self.failures)))

    def expanded(self) -> tuple[Floats, Flags]:
        return np.repeat(self.exit, self.count), np.repeat(self.failed, self.count)

    def at_risk(self, ages: Floats) -> Counts:
        """How many units are under observation just before each age."""
        order = np.argsort(self.entry)
        entered = np.append(0, np.cumsum(self.count[order]))[np.searchsorted(self.entry[order], ages)]
        gone = np.append(0, np.cumsum(self.count))[np.searchsorted(self.exit, ages)]
        return np.asarray(entered - gone)

    @cached_property
    def time_on_test(self) -> Floats:
        """The total time on test up to each failure, in units of the largest time."""
        ages = np.unique(np.concatenate([[0], self.entry, self.exit]))
        totals = np.cumsum(self.at_risk(ages) * (np.diff(ages, prepend=0) / ages[-1]))
        return totals[np.searchsorted(ages, self.failure_times)]

    def ttt_sample(self) -> Floats:
        """The complete sample that has the same gaps in total time on test."""
        return np.cumsum(np.diff(self.time_on_test, prepend=0) / np.arange(self.failures, 0, -1))

    def hazards(self, of_failure: bool = True) -> tuple[Floats, Floats]:
        """The ages at which units fail, or else are censored, and the share of those at risk that do."""
        ages, place = np.unique(self.exit, return_inverse=True)

        def at_each_age(rows: Flags) -> Array:
            return np.bincount(place, self.count * rows)

        own = self.failed == of_failure
        brief = self.entry == self.exit  # a unit that enters and leaves at one age was at risk there
        at_risk = self.at_risk(ages) + at_each_age(own & brief)
        if not of_failure:  # those that fail at a tie have gone first
            at_risk -= at_each_age(self.failed & ~brief)
        elif ages[0] == 0:
            at_risk[0] = self.count[self.entry == 0].sum()
        leaving = at_each_age(own)
        kept = leaving > 0
        return ages[kept], leaving[kept] / at_risk[kept]
