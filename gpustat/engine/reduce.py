"""From one piece of a simulation to its summaries.

Each probe cares about a zone of values. The device counts the replications that are clear of it, and
sends the rest to the host. Under screening, only those are then computed again in float64.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Counts, Floats
from gpustat.backends.base import Simulator, Values
from gpustat.backends.sift import Sifted, Zone
from gpustat.engine.pivot import Pivot, find_pivots
from gpustat.engine.quantiles import Quantile, Window, tie_range
from gpustat.engine.summaries import Exceedances, FailureCounts, Leading, Overflow, Probes, Summaries
from gpustat.stats.statistic import Statistic

# A quantile's zone narrows in stages, each looking at so many times more replications than the last.
FIRST_STAGE, GROWTH = 2048, 12


class BoundViolated(Exception):
    """A screened value was further from the float64 one than its bound allows."""


class Watch:
    """One probe of one statistic. `low` and `high` bound its side times the statistic, or its pivot."""

    def __init__(
        self,
        statistic: Statistic,
        probe: Quantile | Exceedances,
        values: Values,
        span: range,
        pivot: Pivot | None,
    ) -> None:
        self.statistic, self.probe, self.pivot = statistic, probe, pivot
        self.row = values.rows[statistic]
        self.errors_row = self.row + len(values.rows) if values.screened else -1
        self.failures_row = values.failures_row if statistic.method == "ttt" else -1
        self.least = statistic.least_n if statistic.method == "ttt" else 0
        self.span = span if statistic.method == "ttt" else range(1)  # the numbers of failures that occur
        self.low: float | Floats = -math.inf
        self.high: float | Floats = math.inf
        if isinstance(probe, Exceedances):
            self.low, self.high = probe.reach(self.span)

    def zone(self, count: int) -> Zone:
        side, bounds = self.probe.side, np.empty((len(self.span), 2))
        bounds[:, 0], bounds[:, 1] = self.low, self.high
        if self.pivot:  # a little wider, so that only the pivot's own rounding decides
            bounds = side * self.pivot.inverse(side * (bounds[0] + (-1e-6, 1e-6)))
        return Zone(
            self.row, count, side, bounds, self.failures_row, self.span.start, self.least, self.errors_row
        )

    def _on_its_scale(self, values: Floats, failures: Counts) -> Floats:
        """From side times the statistic to what the probe compares: the same, or side times its pivot."""
        side = self.probe.side
        return side * self.pivot.of(side * values, failures) if self.pivot else values

    def take(self, sifted: Sifted, seen: int) -> None:
        self.sifted = sifted
        self.values = self._on_its_scale(sifted.values, sifted.failures)
        self.lows = self._on_its_scale(sifted.values - sifted.errors, sifted.failures)
        self.highs = self._on_its_scale(sifted.values + sifted.errors, sifted.failures)
        self.defined = sifted.failures >= self.least
        self.broken = ~np.isfinite(self.values + sifted.errors) & self.defined
        self.lows[self.broken], self.highs[self.broken] = -math.inf, math.inf
        self.below = seen - int(sifted.above.sum()) - len(self.values)
        if isinstance(self.probe, Quantile):
            first, last = (rank - self.below - 1 for rank in self.probe.bracket(seen))
            if 0 <= first < len(self.values):
                self.low = max(self.low, tie_range(float(np.partition(self.lows, first)[first]))[0])
            if 0 <= last < len(self.values):
                self.high = min(self.high, tie_range(float(np.partition(self.highs, last)[last]))[1])

    @cached_property
    def in_doubt(self) -> NDArray[np.intp]:
        """Among the values of the last look."""
        if isinstance(self.probe, Exceedances):  # its zone never narrows, so they all touch it
            return np.flatnonzero(self.defined)
        return np.flatnonzero((self.highs >= self.low) & (self.lows <= self.high) & self.defined)

    def settle(self, exact: Floats) -> None:
        """Replace the screened values that were in doubt."""
        doubted, exact = self.in_doubt, self.probe.side * exact
        held = np.abs(exact - self.sifted.values[doubted]) <= self.sifted.errors[doubted]
        if not np.all(held | self.broken[doubted]):
            raise BoundViolated
        self.values[doubted] = self._on_its_scale(exact, self.sifted.failures[doubted])
        self.broken[doubted] = ~np.isfinite(exact)

    def summary(self, seen: int) -> object:
        if self.broken.any():
            return Overflow(int(self.broken.sum()))
        if isinstance(self.probe, Exceedances):
            return self.probe.count(self.values, self.sifted.failures, self.sifted.above, self.span)
        inside = np.unique(
            self.values[(self.values >= self.low) & (self.values <= self.high)], return_counts=True
        )
        below = self.below + int(np.count_nonzero(self.values < self.low))
        return Window(seen, float(self.low), float(self.high), below, *inside)


def summarise(simulator: Simulator, values: Values, probes: Probes, first: int) -> tuple[Summaries, int]:
    """Of the values that start at replication `first`. Also the number of them that were computed twice."""
    backend, count = simulator.backend, values.table.shape[1]
    summaries: Summaries = {}
    span, pivots = range(1), {}
    if values.failures_row >= 0:
        counts = backend.count_failures(values, simulator.sampling.n)
        fewest, most = np.flatnonzero(counts)[[0, -1]].tolist()
        span = range(fewest, most + 1)
        pivots = find_pivots(backend, [s for s in values.rows if s.pivoted], fewest, most)
    watches = []
    with np.errstate(all="ignore"):
        for statistic, asked in probes.items():
            for probe in asked:
                if statistic is None or isinstance(probe, FailureCounts):
                    summaries[None, probe] = counts
                elif isinstance(probe, Leading):
                    wanted = min(count, max(0, probe.limit - first))
                    summaries[statistic, probe] = _leading(
                        simulator, values, statistic, wanted, pivots.get(statistic)
                    )
                else:
                    watches.append(Watch(statistic, probe, values, span, pivots.get(statistic)))
        size, narrowing = FIRST_STAGE, [watch for watch in watches if isinstance(watch.probe, Quantile)]
        while 2 * size < count:
            _look(simulator, values, narrowing, size)
            size *= GROWTH
        _look(simulator, values, watches, count)
        redone = _settle(simulator, first, count, watches) if values.screened else 0
        summaries.update({(watch.statistic, watch.probe): watch.summary(count) for watch in watches})
    return summaries, redone


def _look(simulator: Simulator, values: Values, watches: list[Watch], count: int) -> None:
    for start in range(0, len(watches), 256):  # a few at a time, to bound the records
        some = watches[start : start + 256]
        for watch, sifted in zip(
            some, simulator.backend.sift(values.table, [w.zone(count) for w in some]), strict=True
        ):
            watch.take(sifted, count)


def _settle(simulator: Simulator, first: int, count: int, watches: list[Watch]) -> int:
    doubted = [watch.sifted.places[watch.in_doubt] for watch in watches]
    wanted = np.zeros(count, dtype=bool)
    for places in doubted:
        wanted[places] = True
    offsets = np.flatnonzero(wanted)
    if len(offsets):
        exact = simulator.backend.device.download(simulator.redo(first, offsets).table)
        for watch, places in zip(watches, doubted, strict=True):
            watch.settle(exact[watch.row, np.searchsorted(offsets, places)])
    return len(offsets)


def _leading(
    simulator: Simulator, values: Values, statistic: Statistic, count: int, pivot: Pivot | None
) -> Floats:
    """A pivot with too few failures is NaN."""
    if count == 0:
        return np.empty(0)
    download = simulator.backend.device.download
    found: Floats = download(values.table[values.rows[statistic], :count]).copy()
    if pivot is None:
        return found
    failures = download(values.table[values.failures_row, :count]).astype(np.int64)
    return np.where(failures >= statistic.least_n, pivot.of(found, failures), np.nan)
