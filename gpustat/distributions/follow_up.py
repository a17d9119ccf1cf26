"""Units that are each watched between two known ages: the design that a data set's bootstrap keeps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpustat.arrays import Counts, Floats


def search_table(*rows: Floats) -> Floats:
    """The rows in turn, each padded with infinity to a power of two, as the kernel's search needs."""
    table = np.full((len(rows), 1 << len(rows[0]).bit_length()), np.inf)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table.ravel()


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Ages are in units of the mean life. A replication has one slot for each unit that may fail.

    Of many units with one entry and limit, only the first few failures are drawn. The others are
    all but sure to survive, so they count only towards the hidden exposure.
    """

    ages: Floats  # rows: each slot's entry, and its limit
    gaps: Floats  # see Sampling.gaps
    # The time on test up to t, less the sum of min(t, exit) over the slots, is piecewise linear.
    # A search table of its knots, and of each piece's level and slope; None if it is 0.
    hidden_exposure: Floats | None

    @classmethod
    def of(cls, entry: Floats, limit: Floats, counts: Counts) -> FollowUp:
        expected = counts * -np.expm1(entry - limit)
        # By Bernstein's inequality, a row has more failures than this less than once in 10^9.
        enough = np.ceil(expected + 7 + np.sqrt(49 + 42 * expected))
        for k in range(12, 0, -1):  # this bound is tighter where failures are rare
            enough[expected ** (k + 1) < 1e-9 * math.factorial(k + 1)] = k
        slots = np.minimum(counts, enough).astype(np.int64)
        # Small gaps come first, so that a running sum over all the slots keeps their digits.
        order = np.argsort(np.where(slots < counts, -counts, 0), kind="stable")
        entry, limit, counts, slots = entry[order], limit[order], counts[order], slots[order]
        row = np.repeat(np.arange(len(slots)), slots)
        place = np.arange(len(row)) - (np.cumsum(slots) - slots)[row]
        thinned = (slots < counts)[row]
        gaps = np.stack([np.where(thinned, 1 / (counts[row] - place), 1.0), thinned & (place > 0)])
        return cls(np.stack([entry[row], limit[row]]), gaps, _hidden_exposure(entry, limit, counts, slots))

    @property
    def size(self) -> int:
        return int(self.ages.shape[1])


def _hidden_exposure(entry: Floats, limit: Floats, counts: Counts, slots: Counts) -> Floats | None:
    ages, weights = np.concatenate([limit, entry]), np.concatenate([counts - slots, -counts])
    counted = (ages > 0) & (weights != 0)
    if not counted.any():
        return None
    knots, knot = np.unique(ages[counted], return_inverse=True)
    weight = np.bincount(knot, weights[counted])  # of min(t, knot)
    return search_table(
        knots, np.append(0, np.cumsum(weight * knots)), weight.sum() - np.append(0, np.cumsum(weight))
    )
