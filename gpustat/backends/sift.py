"""Sifting: sorting replications into those above an interval, those below it, and the few that touch it.

This is how a device summarises its values without sending them all to the host. kernels/sift.h does it for
`native` and `cuda`, and explains the layouts. The array code here does it for `numpy` and `cupy`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Array, Counts, Device, Floats

BINS = 512  # of a histogram, between two edges
RECORD = np.dtype(
    [("value", "f8"), ("error", "f4"), ("interval", "u4"), ("failures", "u4"), ("redone", "u4")]
)
TOTALS = 4  # counts ahead of the intervals': of records, chosen replications, settled records and violations

Redo: TypeAlias = Callable[[Array], Array]  # gives the float64 table of some replications


class BoundViolated(Exception):
    """The error for a screened value that was further from the float64 one than its bound allows."""


class Interval(NamedTuple):
    """A range of the values side * (one row of a table), which the host wants to look at closely."""

    row: int
    side: int
    # The low end, any edges within, and the high end. Under ttt there is a row of them for each number of
    # failures from `fewest` on.
    edges: Floats
    errors_row: int = -1  # of a float32 table: the bounds on the row's errors
    failures_row: int = -1
    fewest: int = 0
    least: int = 0  # with fewer failures, the value is minus infinity


class Sifted(NamedTuple):
    """The result of sifting a table: counts of the replications that were clear, and records of the rest."""

    # The counts of the replications that have no record, for each interval and each of its rows of edges:
    # first how many are above the interval, and then how many of the others pass each edge within it.
    counts: list[Counts]
    records: NDArray[np.void]  # exact, and interval by interval. A value that is not finite always has one
    redone: int = 0  # replications


def sift_arrays(device: Device, table: Array, intervals: Sequence[Interval]) -> Sifted:
    """Sifts a table in array code.

    Unlike the kernel, it makes a record of every value that touches an interval.
    """
    counts, records = zip(
        *(_sift_one(device, table, interval, k) for k, interval in enumerate(intervals)), strict=True
    )
    return Sifted(list(counts), np.concatenate(records))


def _sift_one(
    device: Device, table: Array, interval: Interval, which: int
) -> tuple[Counts, NDArray[np.void]]:
    xp = device.xp
    values = table[interval.row, :] if interval.side > 0 else -table[interval.row, :]
    finite, low, high = xp.isfinite(values), float(interval.edges[0, 0]), float(interval.edges[0, -1])
    if interval.failures_row >= 0:
        failures = xp.astype(table[interval.failures_row, :], xp.int64)
        low, high = (
            xp.take(device.upload(interval.edges[:, end].copy()), failures - interval.fewest)
            for end in (0, -1)
        )
        undefined = failures < interval.least
        values, finite = xp.where(undefined, -math.inf, values), finite | undefined
    over = (values > high) & finite
    places = xp.nonzero(~(over | ((values < low) & finite)))[0]

    counts = np.zeros_like(interval.edges[:, 1:], dtype=np.int64)
    records = np.zeros(places.shape[0], RECORD)
    records["interval"] = which
    records["value"] = device.download(xp.take(values, places))
    if interval.failures_row < 0:
        counts[0, 0] = device.count(over)
    else:
        counts[:, 0] = device.histogram(device.chosen(failures, over) - interval.fewest, len(interval.edges))
        records["failures"] = device.download(xp.take(failures, places))
    return counts, records


class Sifting(NamedTuple):
    """The arrays that the kernels of kernels/sift.h take. The first two are on the host."""

    intervals: NDArray[np.int32]
    edges: NDArray[np.floating]
    table: Array
    counts: Array
    records: Array
    chosen: Array
    settled: Array

    def arguments(self, pointer: Callable[[Array], Any], number: Callable[[int], Any]) -> tuple[Any, ...]:
        intervals, edges, table, counts, *lists = map(pointer, self)
        interval_count, count, room = map(
            number, (len(self.intervals), self.table.shape[1], len(self.records))
        )
        return intervals, interval_count, edges, table, count, counts, room, *lists


def pack_intervals(intervals: Sequence[Interval], counts_at: Counts) -> tuple[NDArray[np.int32], Floats]:
    """The kernel's `intervals` and `edges`. `counts_at` says where each interval's counts start."""
    heads = []
    edges: list[Any] = []
    edges_at = 0
    for interval, at in zip(intervals, counts_at, strict=False):
        rows = interval.row, interval.errors_row, interval.failures_row
        heads.append(
            (*rows, interval.side, interval.fewest, interval.least, interval.edges.shape[1], edges_at, at)
        )
        edges += [interval.edges[:, 0].min()], interval.edges.ravel()
        edges_at += 1 + interval.edges.size
    return np.array(heads, dtype=np.int32), np.concatenate(edges)
