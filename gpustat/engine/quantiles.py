"""Exact order statistics in bounded memory.

The replications seen so far tell where the wanted ranks of the whole run must lie. Only the
values in that window are kept, with a count of those below, so memory grows as sqrt(reps).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import TIE_TOLERANCE, Floats
from gpustat.errors import GpustatError

# A window's half-width in standard deviations. Bernstein's bound on a miss is e^-50.
MARGIN = 10.0


class Window(NamedTuple):
    """The simulated values near a quantile, and a count of those below them.

    Of the `seen` values so far, `below` are less than `low`. Those from `low` to `high` are kept in `values`,
    and `counts` says how often each occurred.
    """

    seen: int
    low: float
    high: float
    below: int
    values: Floats  # distinct and ascending
    counts: NDArray[np.int64]

    def within(self, low: float, high: float) -> Window:
        """The part of this window that lies between these two values."""
        low, high = max(low, self.low), min(high, self.high)
        start, stop = self.values.searchsorted(low), self.values.searchsorted(high, "right")
        below = self.below + int(self.counts[:start].sum())
        return Window(self.seen, low, high, below, self.values[start:stop], self.counts[start:stop])

    def at_rank(self, rank: int, otherwise: float | None = None) -> float:
        """The rank-th smallest of all the values seen."""
        index = np.cumsum(self.counts).searchsorted(rank - self.below)
        if rank > self.below and index < len(self.values):
            return float(self.values[index])
        if otherwise is None:
            raise GpustatError(
                "a quantile left its window, which all but never happens with independent replications. "
                "If a test or sampler of your own keeps state between calls, that is the cause. Otherwise "
                "the fault is ours: `gpustat selftest` may find it."
            )
        return otherwise

    def above_and_tied(self, value: float) -> tuple[int, int]:
        """How many of the values seen are above this one, and how many tie with it."""
        tied = self.within(*tie_range(value))
        count = int(tied.counts.sum())
        return self.seen - tied.below - count, count


def tie_range(value: float) -> tuple[float, float]:
    """The least and the largest number that count as tied with this value."""
    slack = TIE_TOLERANCE * abs(value) if math.isfinite(value) else 0.0
    return value - slack, value + slack


@lru_cache(maxsize=256)
def order_ranks(reps: int, tail: Fraction) -> tuple[int, int, int]:
    """The critical value's rank, between those of its distribution-free 95% interval.

    A statistic exceeds the value of that rank exactly when its p-value is at most `tail`.
    """
    rank = math.ceil((1 - tail) * (reps + 1))
    # The count below the true quantile is binomial. SciPy's would double a short job's run time.
    share = float(1 - tail)
    reach = 9 * math.sqrt(reps * share * float(tail)) + 30
    k = np.arange(max(0, int(reps * share - reach)), min(reps, int(reps * share + reach)) + 1)
    ratios = np.log((reps - k[:-1]) / k[1:]) + math.log(share / float(tail))
    log_mass = np.concatenate([[0.0], np.cumsum(ratios)])
    cumulative = np.cumsum(np.exp(log_mass - log_mass.max()))
    low, high = k[np.searchsorted(cumulative / cumulative[-1], [0.025, 0.975])].tolist()
    return max(1, min(low, rank)), rank, min(reps, max(high + 1, rank))


@dataclass(frozen=True)
class Quantile:
    """A query for the value that side * statistic exceeds with probability `tail`. Its answer is a Window."""

    side: int
    tail: Fraction
    reps: int

    @cached_property
    def key(self) -> str:
        return f"quantile side={self.side} tail={self.tail}"

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def ranks(self) -> tuple[int, int, int]:
        return order_ranks(self.reps, self.tail)

    def bracket(self, seen: int) -> tuple[int, int]:
        """Two ranks among `seen` values, between which the whole run's quantile and its interval will lie.

        They may be below 1 or above `seen`, if so few values cannot yet bound the quantile on that side.
        """
        low, _, high = self.ranks
        if seen == self.reps:
            return low, high
        variance = max(rank / self.reps * (1 - rank / self.reps) for rank in self.ranks)
        margin = MARGIN * math.sqrt(seen * variance * (1 - seen / self.reps)) + MARGIN**2 / 3
        return math.floor(seen * low / self.reps - margin), math.ceil(seen * high / self.reps + margin)

    def merge(self, parts: Sequence[Window]) -> Window:
        """One window from those of several pieces of the run."""
        low, high = max(part.low for part in parts), min(part.high for part in parts)
        parts = [part.within(low, high) for part in parts]
        values = np.concatenate([part.values for part in parts])
        order = np.argsort(values, kind="stable")
        values, counts = values[order], np.concatenate([part.counts for part in parts])[order]
        if np.any(repeated := values[1:] == values[:-1]):
            starts = np.flatnonzero(np.concatenate([[True], ~repeated]))
            values, counts = values[starts], np.add.reduceat(counts, starts)
        seen, below = sum(part.seen for part in parts), sum(part.below for part in parts)
        return self.narrowed(Window(seen, low, high, below, values, counts))

    def narrowed(self, window: Window) -> Window:
        """The window without the values that can no longer be the quantile, or an end of its interval."""
        first, last = self.bracket(window.seen)
        low, high = window.at_rank(first, window.low), window.at_rank(last, window.high)
        return window.within(tie_range(low)[0], tie_range(high)[1])
