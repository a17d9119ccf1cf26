"""The Weibull likelihood of times that are known only to lie in cells."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.exposure import Exposure
from gpustat.lifetimes.spreading import Cells

# Gauss's nodes and weights, for a mean over a cell.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _LOG_WEIGHTS = (_NODES[:, None] + 1) / 2, np.log(_WEIGHTS[:, None] / 2)
# A cell that is so small a share of its age, and of the failures' spread, is as good as its middle.
NARROW = 0.01
NUDGE = 1e-4  # for derivatives in the log rate


class CellLikelihood:
    """A failure in (a, b] has S(a) - S(b), and a survivor the mean of S there. Each is over S at its entry.

    The cumulative hazard is rate * time^shape, with times over the largest. A unit's life has up to three
    stretches: within the cell of its entry, between its two cells, and within the cell of its exit.
    """

    EDGE_POINTS = 33  # fewer than for exact times, as each costs a search

    def __init__(self, cells: Cells) -> None:
        units, largest = cells.units, cells.high.max()
        # When the experiment stopped within its last step is not known, so that step says nothing.
        failed, count = units.failed & ~cells.in_last_step, units.count
        exit_high = np.where(cells.in_last_step, cells.low, cells.high)
        spread = np.std(units.failure_times / largest)
        low, high = _unless_narrow(cells.low / largest, exit_high / largest, spread)
        entry_low, entry_high = _unless_narrow(cells.entry_low / largest, cells.entry_high / largest, spread)
        entry_high = np.minimum(entry_high, low)
        self.failures, self.log_largest = int(count[failed].sum()), math.log(largest)
        self.between = Exposure(entry_high, low, count)
        self.to_middles = Exposure(entry_low, (low + high) / 2, count)

        exact = failed & (high == low)
        self.exact_failures, self.sum_of_logs = count[exact].sum(), count[exact] @ np.log(low[exact])

        # A row has the bounds of a stretch's start, those of its end, and the age by which it then failed.
        # Of a stay within one step, a survivor spends the middle third there on average.
        step = (high - low) * cells.within_one_step
        failing = np.stack([low, low + step, low, low + step, high])
        surviving = np.stack([low, low + 2 * step / 3, low + step / 3, high, 0 * low])
        entering = np.stack([entry_low, entry_high, entry_high, entry_high, 0 * low])
        rows = np.hstack([np.where(failed, failing, surviving), entering])
        kept = np.append(high > low, entry_high > entry_low)
        rows, which = np.unique(rows[:, kept], axis=1, return_inverse=True)
        self.count = np.bincount(which.ravel(), np.tile(count, 2)[kept], rows.shape[1])
        self.start, self.end = (rows[at] + (rows[at + 1] - rows[at]) * _NODES for at in (0, 2))
        self.failed_by = rows[4]
        self._peak = cache(self._find_peak)

    def _of_log_rate(self, log_shape: float) -> Callable[[float], tuple[float, float, float]]:
        """The log likelihood at this shape, with its slope and curvature, as a function of the log rate."""
        shape = math.exp(log_shape)
        log_exposure = self.between.log(log_shape)
        log_lasted = _log_rise(self.start, self.end, shape)
        log_fatal = np.where(self.failed_by > 0, _log_rise(self.end, self.failed_by, shape), np.inf)
        densities = self.exact_failures * log_shape + (shape - 1) * self.sum_of_logs

        def at(log_rate: float) -> tuple[float, float, float]:
            rates = log_rate + NUDGE * np.array([-1, 0, 1])
            fatal = rates[:, None, None] + log_fatal
            log_failing = np.log(-np.expm1(-_exp(np.maximum(fatal, -30)))) + np.minimum(fatal + 30, 0)
            at_nodes = _LOG_WEIGHTS + log_failing - _exp(rates[:, None, None] + log_lasted)
            in_cells = np.logaddexp.reduce(at_nodes, axis=1) @ self.count
            below, here, above = (
                in_cells + densities + self.exact_failures * rates - _exp(rates + log_exposure)
            )
            return here, (above - below) / (2 * NUDGE), (above - 2 * here + below) / NUDGE**2

        return at

    def _find_peak(self, log_shape: float) -> tuple[float, float, float]:
        """The best log rate, and the value and curvature there. Newton's method takes over from halving."""
        at, shape = self._of_log_rate(log_shape), math.exp(log_shape)
        log_rate = math.log(self.failures) - self.to_middles.log(log_shape)
        low, high = log_rate - 20 - shape, log_rate + 20 + shape
        for _ in range(60):
            value, slope, curvature = at(log_rate)
            if value < -1e100:  # the rate is so far too high that `_exp` has levelled off
                slope, curvature = -1.0, 0.0
            step = -slope / curvature if curvature < 0 else math.inf
            if abs(step) < NUDGE:
                return log_rate + step, value + slope * step / 2, curvature
            low, high = (log_rate, high) if slope > 0 else (low, log_rate)
            log_rate = (
                log_rate + step if abs(step) < 0.7 and low < log_rate + step < high else (low + high) / 2
            )
        return log_rate, value, -1.0  # it is flat

    def profile(self, log_shape: float) -> float:
        return self._peak(log_shape)[1]

    def best_log_scale(self, log_shape: float) -> float:
        return -self._peak(log_shape)[0] / math.exp(log_shape)

    def log_scales_at(self, floor: float, log_shapes: Floats) -> Floats:
        """The two log scales at which the log likelihood is `floor`, for each of these log shapes."""
        log_rates: Floats = np.transpose([self._log_rates_at(floor, log_shape) for log_shape in log_shapes])
        return -log_rates / np.exp(log_shapes)

    def _log_rates_at(self, floor: float, log_shape: float) -> list[float]:
        at, (best, peak, curvature) = self._of_log_rate(log_shape), self._peak(log_shape)
        reach = min(math.sqrt(2 * max(peak - floor, 0) / -curvature), 3)
        found = []
        for log_rate in (best - reach, best + reach):
            for _ in range(20 if reach > 10 * NUDGE else 0):  # Newton's method
                value, slope, _ = at(log_rate)
                step = np.clip((floor - value) / (slope or 1e-300), -10, 10)
                log_rate += step
                if abs(step) < 0.003 * reach:
                    break
            found.append(log_rate)
        return found


def _unless_narrow(low: Floats, high: Floats, spread: float) -> tuple[Floats, Floats]:
    narrow, middle = high - low < NARROW * np.minimum(low, spread), (low + high) / 2
    return np.where(narrow, middle, low), np.where(narrow, middle, high)


def _log_rise(start: Floats, end: Floats, shape: float) -> Floats:
    """The value of ln(end^shape - start^shape), which is minus infinity for a stretch of no length."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = shape * np.log(end) + np.log(-np.expm1(shape * np.log(start / end)))
    return np.where(end > start, rise, -np.inf)


def _exp(x: Floats) -> Floats:
    return np.exp(np.minimum(x, 300))
