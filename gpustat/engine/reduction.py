"""One query about one statistic in one piece of a simulation, and the interval of values that it needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Counts, Floats
from gpustat.backends.base import Values
from gpustat.backends.sift import BINS, Interval
from gpustat.engine.pivot import SCORES, Pivot
from gpustat.engine.quantiles import Quantile, Window, tie_range
from gpustat.engine.summaries import Exceedances, Overflow
from gpustat.stats.statistic import Statistic

HISTOGRAM_MARGIN = 3  # standard deviations


class QuantileBounds(NamedTuple):
    """Bounds on a quantile of the whole run, which the first `seen` replications have shown."""

    low: float = -math.inf
    high: float = math.inf
    seen: int = 0


class Reduction:
    """Answers one query about one statistic in one piece of a simulation.

    The query is for a quantile, or for the counts above some thresholds. A reduction finds an interval that
    must hold the answer, so that only the values inside it reach the host.

    It works with side * the statistic, so that large values always reject. If the statistic has a pivot, it
    works with side * the pivot. That is called its own scale below.
    """

    def __init__(
        self,
        statistic: Statistic,
        query: Quantile | Exceedances,
        values: Values,
        span: range,
        pivot: Pivot | None,
    ) -> None:
        self.statistic, self.query, self.pivot = statistic, query, pivot
        self.row, self.count = values.rows[statistic], values.table.shape[1]
        self.errors_row = self.row + len(values.rows) if values.screened else -1
        self.failures_row = values.failures_row if statistic.method == "ttt" else -1
        self.least = statistic.least_n if statistic.method == "ttt" else 0
        self.span = span if statistic.method == "ttt" else range(1)  # the numbers of failures that occur
        self.low, self.high, _ = QuantileBounds()  # of a quantile

    def interval(self, edges: Floats) -> Interval:
        """The interval for the device, from edges on the reduction's own scale.

        There is one row of edges, or one for each number of failures.
        """
        side = self.query.side
        if self.pivot:
            edges = side * self.pivot.inverse(side * np.atleast_2d(edges)[0])
        elif edges.ndim == 1:
            edges = np.tile(edges, (len(self.span), 1))
        return Interval(
            self.row, side, edges, self.errors_row, self.failures_row, self.span.start, self.least
        )

    def interval_to_sift(self) -> Interval:
        """The interval whose values must be looked at one by one."""
        if isinstance(self.query, Exceedances):
            return self.interval(self.query.edges(self.span))
        margin = 1e-6 if self.pivot else 0.0  # so that only the pivot's own rounding decides
        return self.interval(np.array([self.low - margin, self.high + margin]))

    def _on_its_scale(self, values: Floats, failures: Counts) -> Floats:
        """These values of side * the statistic, on the reduction's own scale."""
        side = self.query.side
        scaled = side * self.pivot.of(side * values, failures) if self.pivot else values
        return np.where(failures < self.least, -math.inf, scaled) if self.least else scaled

    def sorted_ends(self, pilot: Floats) -> Floats:
        """The least and the most that each value of the pilot can be, as two sorted rows.

        The two differ only under screening, where each value has an error bound.
        """
        values = self.query.side * pilot[self.row]
        errors = pilot[self.errors_row] if self.errors_row >= 0 else 0.0
        failures = pilot[self.failures_row].astype(np.int64)  # used only under ttt
        ends = np.where(
            np.isfinite(values + errors), [values - errors, values + errors], [[-math.inf], [math.inf]]
        )
        return np.sort([self._on_its_scale(end, failures) for end in ends])

    def bound_by_pilot(self, lows: Floats, highs: Floats) -> None:
        """Sets `low` and `high` from the pilot, so that they are all but sure to hold the quantile."""
        assert isinstance(self.query, Quantile)
        size = len(lows)
        first, last = self.query.bracket(size)
        if first >= 1:
            self.low = tie_range(float(lows[first - 1]))[0]
        if last <= size:
            self.high = tie_range(float(highs[last - 1]))[1]

    def histogram_edges(self, lows: Floats, highs: Floats) -> Floats:
        """The range of the device's histogram: three standard deviations round the pilot's quantile.

        That is closer than the pilot's own bounds. A quantile outside it costs only time, as those bounds
        still hold.
        """
        assert isinstance(self.query, Quantile)
        size = len(lows)
        shares = np.clip(np.array(self.query.bracket(self.count)) / self.count, 0, 1)
        margins = HISTOGRAM_MARGIN * (1 + np.sqrt(size * shares * (1 - shares)))
        ranks = np.clip(shares * size + margins * (-1, 1), 0, size - 1).astype(int)
        least_finite = lows[min(size - 1, int(np.searchsorted(lows, -math.inf, "right")))]
        ends = np.clip([lows[ranks[0]], highs[ranks[1]]], least_finite, lows[-1])
        # Between its knots a pivot is linear, as the bins are.
        knots = np.sort(self.query.side * SCORES) if self.pivot else np.empty(0)
        return np.insert(ends, 1, knots[(ends[0] < knots) & (knots < ends[1])])

    def bound_by_histogram(self, edges: Floats, tally: Counts) -> None:
        """Moves `low` and `high` in to the bins that hold the quantile.

        One more bin each way allows for rounding.
        """
        assert isinstance(self.query, Quantile)
        first, last = self.query.bracket(self.count)
        bins = np.arange(1, BINS * (len(edges) - 1) + 1)
        tops = np.interp(bins / BINS, np.arange(len(edges)), edges)
        lows, highs = np.cumsum(tally[1:].reshape(2, -1), axis=1)
        below = self.count - tally[0] - lows[-1]
        # The bins in which those ranks lie at the earliest, and at the latest. The last has no top.
        earliest = int(np.searchsorted(below + lows, first))
        latest = int(np.searchsorted(below + highs, last))
        if earliest >= 2:
            self.low = max(self.low, tie_range(float(tops[min(earliest, len(tops) - 1) - 2]))[0])
        if latest + 1 < len(tops):
            self.high = min(self.high, tie_range(float(tops[latest + 1]))[1])

    def summary(self, near: Floats, failures: Counts, clear: Counts) -> object:
        """This piece's answer to the query.

        `near` has the exact values that touched the interval, and `failures` their numbers of failures.
        `clear` has the device's counts of all the others.
        """
        if self.statistic.test.may_fail:
            near = np.where(np.isnan(near), -math.inf, near)  # a failed fit never rejects
        elif broken := np.count_nonzero(~np.isfinite(near) & (failures >= self.least)):
            return Overflow(int(broken))
        near = self._on_its_scale(near, failures)
        if isinstance(self.query, Exceedances):
            return self.query.count(near, failures, clear, self.span)
        values, counts = np.unique(near, return_counts=True)
        below = self.count - int(clear.sum()) - len(near)
        window = Window(self.count, -math.inf, math.inf, below, values, counts)
        return self.query.narrowed(window.within(self.low, self.high))
