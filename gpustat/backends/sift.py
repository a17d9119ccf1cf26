"""Sort replications into those above a zone of values, those below it, and the few that touch it.

This is how a device summarises. kernels/sift.h does it for `native` and `cuda`, and explains the layouts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Array, Counts, Device, Floats

BINS = 512  # of a histogram, between two marks
RECORD = np.dtype([("value", "f8"), ("error", "f4"), ("zone", "u4"), ("failures", "u4"), ("redone", "u4")])
TOTALS = 4  # counts ahead of the zones': of records, chosen replications, settled records and violations

Redo: TypeAlias = Callable[[Array], Array]  # gives the float64 table of some replications


class BoundViolated(Exception):
    """A screened value was further from the float64 one than its bound allows."""


class Zone(NamedTuple):
    """About side * (a row of a table)."""

    row: int
    side: int
    # A row for each number of failures from `fewest`, or just one: the low end, any within, and the high end.
    marks: Floats
    errors_row: int = -1  # of a float32 table: the bounds on the row's errors
    failures_row: int = -1
    fewest: int = 0
    least: int = 0  # with fewer failures, the value is minus infinity


class Sifted(NamedTuple):
    # For each zone, and each of its rows of marks. Of the replications without a record: how many are above
    # the zone, and then how many of the others pass each mark within it.
    counts: list[Counts]
    records: NDArray[np.void]  # exact, and zone by zone. A value that is not finite always has one
    redone: int = 0  # replications


def sift_arrays(device: Device, table: Array, zones: Sequence[Zone]) -> Sifted:
    """In array code, which records all that touches a zone."""
    counts, records = zip(*(_sift_one(device, table, zone, k) for k, zone in enumerate(zones)), strict=True)
    return Sifted(list(counts), np.concatenate(records))


def _sift_one(device: Device, table: Array, zone: Zone, which: int) -> tuple[Counts, NDArray[np.void]]:
    xp = device.xp
    values = table[zone.row, :] if zone.side > 0 else -table[zone.row, :]
    finite, low, high = xp.isfinite(values), float(zone.marks[0, 0]), float(zone.marks[0, -1])
    if zone.failures_row >= 0:
        failures = xp.astype(table[zone.failures_row, :], xp.int64)
        low, high = (
            xp.take(device.upload(zone.marks[:, end].copy()), failures - zone.fewest) for end in (0, -1)
        )
        undefined = failures < zone.least
        values, finite = xp.where(undefined, -math.inf, values), finite | undefined
    over = (values > high) & finite
    places = xp.nonzero(~(over | ((values < low) & finite)))[0]

    counts = np.zeros_like(zone.marks[:, 1:], dtype=np.int64)
    records = np.zeros(places.shape[0], RECORD)
    records["zone"] = which
    records["value"] = device.download(xp.take(values, places))
    if zone.failures_row < 0:
        counts[0, 0] = device.count(over)
    else:
        counts[:, 0] = device.histogram(device.chosen(failures, over) - zone.fewest, len(zone.marks))
        records["failures"] = device.download(xp.take(failures, places))
    return counts, records


class Sifting(NamedTuple):
    """The arrays of the struct in kernels/sift.h. The first two are on the host."""

    zones: NDArray[np.int32]
    marks: NDArray[np.floating]
    table: Array
    counts: Array
    records: Array
    chosen: Array
    settled: Array

    def arguments(self, pointer: Callable[[Array], Any], number: Callable[[int], Any]) -> tuple[Any, ...]:
        zones, marks, table, counts, *lists = map(pointer, self)
        zone_count, count, room = map(number, (len(self.zones), self.table.shape[1], len(self.records)))
        return zones, zone_count, marks, table, count, counts, room, *lists


def pack_zones(zones: Sequence[Zone], counts_at: Counts) -> tuple[NDArray[np.int32], Floats]:
    """The kernel's `zones` and `marks`. `counts_at` says where each zone's counts start."""
    heads = []
    marks: list[Any] = []
    marks_at = 0
    for zone, at in zip(zones, counts_at, strict=False):
        rows = zone.row, zone.errors_row, zone.failures_row
        heads.append((*rows, zone.side, zone.fewest, zone.least, zone.marks.shape[1], marks_at, at))
        marks += [zone.marks[:, 0].min()], zone.marks.ravel()
        marks_at += 1 + zone.marks.size
    return np.array(heads, dtype=np.int32), np.concatenate(marks)
