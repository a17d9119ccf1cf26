"""Queries, which are what can be asked of a simulation, and how their answers merge across its pieces.

A query's answer for some run of replications is called a summary. Merging summaries is exact, so a result
does not depend on how its replications were cut into pieces.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpustat.arrays import TIE_TOLERANCE, Counts, Floats
from gpustat.engine.quantiles import Quantile
from gpustat.stats.statistic import Statistic


class Overflow(NamedTuple):
    """Stands in for a summary when a statistic was not finite.

    It counts the replications in which that happened.
    """

    replications: int


class Tally:
    """The base of the queries whose answers are counts, and so merge by addition."""

    def merge(self, parts: Sequence[Counts]) -> Counts:
        return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class FailureCounts(Tally):
    """A query for how many replications have 0, 1 .. n failures."""

    n: int
    key = "failures"


@dataclass(frozen=True)
class FailedFits(Tally):
    """A query for how many replications give NaN, in a test that may fail.

    Its answer is an array of one count.
    """

    key = "failed fits"


@dataclass(frozen=True, eq=False)
class Exceedances(Tally):
    """A query for how often side * statistic is above each threshold, and how often it is above or tied.

    Each row of `thresholds` is one rule for rejecting, and the rows ascend. There is one column; or under
    ttt, one for each number of failures from `fewest` up. The answer has the shape (2, rules, columns).
    """

    side: int
    thresholds: Floats
    fewest: int | None = None

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(self.thresholds.astype("<f8").tobytes()).hexdigest()[:16]
        return f"exceedances side={self.side} fewest={self.fewest} {digest}"

    @cached_property
    def _bounds(self) -> Floats:
        """The thresholds twice over, moved apart by the tolerance for ties.

        A value that passes a row of the first half is above that threshold. One that passes a row of the
        second half is above it or tied with it.
        """
        slack = TIE_TOLERANCE * np.abs(np.where(np.isfinite(self.thresholds), self.thresholds, 0))
        return np.concatenate([self.thresholds + slack, np.nextafter(self.thresholds - slack, -math.inf)])

    def _columns(self, failures: Counts) -> Counts:
        return np.zeros_like(failures) if self.fewest is None else failures - self.fewest

    def edges(self, span: range) -> Floats:
        """The edges of the interval to sift by, in a row for each of these numbers of failures.

        A row has the least of the bounds, then all of them, and then the greatest.
        """
        bounds = self._bounds[:, self._columns(np.array(span))]
        return np.column_stack([bounds.min(axis=0), *bounds, bounds.max(axis=0)])

    def count(self, near: Floats, failures: Counts, clear: Counts, span: range) -> Counts:
        """One piece's answer.

        It comes from the exact values `near` the thresholds, and the device's counts of the rest.
        """
        rules, width = self.thresholds.shape
        columns = self._columns(failures)
        counts = np.zeros((width, 2 * rules), dtype=np.int64)
        np.add.at(counts, self._columns(np.array(span)), clear[:, :1] + clear[:, 1:])
        for own, passed in zip(counts.T, near > self._bounds[:, columns], strict=True):
            own += np.bincount(columns[passed], minlength=width)
        return counts.T.reshape(2, rules, width)


@dataclass(frozen=True)
class Leading:
    """A query for the simulated values themselves, of the first `limit` replications."""

    limit: int
    checked: bool = (
        False  # then too few failures give NaN, and any other value that is not finite an Overflow
    )
    key = "leading"

    def merge(self, parts: Sequence[Floats]) -> Floats:
        return np.concatenate(parts)


Query: TypeAlias = Quantile | Exceedances | FailureCounts | FailedFits | Leading
Queries: TypeAlias = Mapping[Statistic | None, Sequence[Query]]  # FailureCounts goes under None
Item: TypeAlias = tuple[Statistic | None, Query]  # what one summary answers
Summaries: TypeAlias = dict[Item, Any]


def merge(parts: Sequence[Summaries]) -> Summaries:
    """The summaries of consecutive runs of replications, as those of one run."""
    if len(parts) == 1:
        return parts[0]
    merged: Summaries = {}
    for key in parts[0]:
        found = [part[key] for part in parts]
        broken = sum(summary.replications for summary in found if isinstance(summary, Overflow))
        merged[key] = Overflow(broken) if broken else key[1].merge(found)
    return merged


class Accumulator:
    """Merges a stream of summaries a batch at a time, which costs less than one by one."""

    def __init__(self) -> None:
        self.parts: list[Summaries] = []
        self.batch = 1  # small at first, when each merge narrows a quantile's window most

    def add(self, summaries: Summaries) -> None:
        self.parts.append(summaries)
        if len(self.parts) > self.batch:
            self.parts = [self.total()]
            self.batch = min(2 * self.batch, 32)

    def total(self) -> Summaries:
        return merge(self.parts)
