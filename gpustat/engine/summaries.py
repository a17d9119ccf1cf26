"""What can be asked of a simulation, and how one piece of it answers."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import TIE_TOLERANCE, Array, Device, Floats
from gpustat.backends.base import Values
from gpustat.engine.quantiles import Quantile, take_windows
from gpustat.stats.statistic import LOWER, MIN_FAILURES, UPPER, Statistic

Counts: TypeAlias = NDArray[np.int64]


class Overflow(NamedTuple):
    """Takes the place of a summary when a statistic was not finite."""

    replications: int


class Tally:
    def merge(self, parts: Sequence[Counts]) -> Counts:
        return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class FailureCounts(Tally):
    """Asks how many replications have 0, 1 .. n failures."""

    n: int
    key = "failures"


@dataclass(frozen=True, eq=False)
class Exceedances(Tally):
    """Asks how often side * statistic is above each threshold, and how often above or tied.

    `thresholds` has a row for each rule, ascending. Under ttt it has a column for each number of
    failures from `fewest` up; otherwise one column. The answer has shape (2, rules, columns).
    """

    side: int
    thresholds: Floats
    fewest: int | None = None

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(self.thresholds.astype("<f8").tobytes()).hexdigest()[:16]
        return f"exceedances side={self.side} fewest={self.fewest} {digest}"

    def count(self, device: Device, values: Array, failures: Array | None) -> Counts:
        xp = device.xp
        rules, columns = self.thresholds.shape
        slack = TIE_TOLERANCE * np.abs(np.where(np.isfinite(self.thresholds), self.thresholds, 0))
        above, reached = self.thresholds + slack, np.nextafter(self.thresholds - slack, -math.inf)
        bounds = np.concatenate([above, reached])
        if self.fewest is None:
            # Most values are clear of every threshold; only the rest are compared with each.
            clear = values > float(above[-1, 0])
            near = device.chosen(values, (values > float(reached[0, 0])) ^ clear)
            counts = xp.count_nonzero(near > device.upload(bounds), axis=1) + xp.count_nonzero(clear)
            return device.download(counts).astype(np.int64).reshape(2, rules, 1)
        assert failures is not None
        column, table = failures - self.fewest, device.upload(bounds)
        clear = values > xp.take(table[rules - 1, :], column)
        between = (values > xp.take(table[rules, :], column)) ^ clear
        near, near_column = device.chosen(values, between), device.chosen(column, between)
        counts = [
            device.histogram(device.chosen(near_column, near > xp.take(table[row, :], near_column)), columns)
            for row in range(2 * rules)
        ]
        return np.reshape(counts, (2, rules, columns)) + device.histogram(
            device.chosen(column, clear), columns
        )


@dataclass(frozen=True)
class Leading:
    """Asks for the values themselves, of the first `limit` replications."""

    limit: int
    key = "leading"

    def merge(self, parts: Sequence[Floats]) -> Floats:
        return np.concatenate(parts)


Probe: TypeAlias = Quantile | Exceedances | FailureCounts | Leading
Probes: TypeAlias = Mapping[Statistic | None, Sequence[Probe]]  # FailureCounts goes under None
Summaries: TypeAlias = dict[tuple[Statistic | None, Probe], Any]


def summarise(device: Device, probes: Probes, simulated: Values, first: int) -> Summaries:
    xp, failures = device.xp, simulated.failures
    summaries: Summaries = {}
    for statistic, asked in probes.items():
        if statistic is None:
            for probe in asked:
                assert isinstance(probe, FailureCounts)
                summaries[None, probe] = device.histogram(failures, probe.n + 1)
            continue
        values = simulated.statistics[statistic]
        undefined = failures < MIN_FAILURES if statistic.method == "ttt" and failures is not None else None
        sound = xp.isfinite(values) if undefined is None else xp.isfinite(values) | undefined
        if broken := values.shape[0] - int(xp.count_nonzero(sound)):
            summaries.update({(statistic, probe): Overflow(broken) for probe in asked})
            continue
        for probe in asked:
            if isinstance(probe, Leading):
                wanted = min(values.shape[0], max(0, probe.limit - first))
                summaries[statistic, probe] = device.download(values[:wanted]).copy()
        for side in (UPPER, LOWER):
            sided = [p for p in asked if isinstance(p, Quantile | Exceedances) and p.side == side]
            if not sided:
                continue
            oriented = values if side == UPPER else -values
            if undefined is not None:  # too few failures: the replication counts, and never rejects
                oriented = xp.where(undefined, -math.inf, oriented)
            if quantiles := [probe for probe in sided if isinstance(probe, Quantile)]:
                windows = take_windows(device, oriented, quantiles)
                summaries.update({(statistic, q): w for q, w in zip(quantiles, windows, strict=True)})
            for probe in sided:
                if isinstance(probe, Exceedances):
                    summaries[statistic, probe] = probe.count(device, oriented, failures)
    return summaries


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

    def add(self, summaries: Summaries) -> None:
        self.parts.append(summaries)
        if len(self.parts) > 32:
            self.parts = [self.total()]

    def total(self) -> Summaries:
        return merge(self.parts)
