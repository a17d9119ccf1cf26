"""Sort replications into those above a zone of values, those below it, and the few that touch it.

This is all that a device does to summarise. kernels/sift.h is the fused twin, and has the layouts.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Array, Device, Floats

ZONE, RECORD_WORDS = struct.Struct("=qqqqdqqqq"), 5


class Zone(NamedTuple):
    """About side * (a row of a table), in its first `count` replications."""

    row: int
    count: int  # type: ignore[assignment]
    side: int
    bounds: Floats  # rows of (low, high): one for each number of failures from `fewest`, or just one
    failures_row: int = -1
    fewest: int = 0
    least: int = 0  # with fewer failures, the value is minus infinity
    errors_row: int = -1  # of a float32 table: the bounds on the row's errors


class Sifted(NamedTuple):
    above: NDArray[np.int64]  # for each row of the zone's bounds
    # Of those that touch the zone, or are not finite:
    places: NDArray[np.int64]
    values: Floats
    errors: Floats
    failures: NDArray[np.int64]


def sift_array(device: Device, table: Array, zone: Zone) -> Sifted:
    xp = device.xp
    values = table[zone.row, : zone.count]
    values = values if zone.side > 0 else -values
    finite, low, high = xp.isfinite(values), float(zone.bounds[0, 0]), float(zone.bounds[0, 1])
    if zone.failures_row >= 0:
        failures = xp.astype(table[zone.failures_row, : zone.count], xp.int64)
        low, high = (xp.take(device.upload(ends.copy()), failures - zone.fewest) for ends in zone.bounds.T)
        undefined = failures < zone.least
        values, finite = xp.where(undefined, -math.inf, values), finite | undefined
    over = (values > high) & finite
    places = xp.nonzero(~(over | ((values < low) & finite)))[0]
    kept = device.download(xp.take(values, places))
    if zone.failures_row < 0:
        above, own = np.array([device.count(over)]), np.zeros(len(kept), dtype=np.int64)
    else:
        above = device.histogram(device.chosen(failures, over) - zone.fewest, len(zone.bounds))
        own = device.download(xp.take(failures, places))
    return Sifted(above, device.download(places), kept, np.zeros(len(kept)), own)


def pack_zones(zones: Sequence[Zone]) -> tuple[Floats, list[int]]:
    """The kernel's buffer, and where each zone's counts start in its output. The last entry is their end."""
    starts = np.cumsum([1, *(len(zone.bounds) for zone in zones)]).tolist()
    first_bounds = len(zones) * ZONE.size // 8
    heads = (
        ZONE.pack(
            z.row,
            z.errors_row,
            z.failures_row,
            z.count,
            z.side,
            z.fewest,
            z.least,
            first_bounds + 2 * (at - 1),
            at,
        )
        for z, at in zip(zones, starts, strict=False)
    )
    return np.concatenate([np.frombuffer(b"".join(heads)), *(zone.bounds.ravel() for zone in zones)]), starts


def unpack_records(counts: NDArray[np.int64], starts: list[int], records: Floats) -> list[Sifted]:
    if np.any(records[1:, 0] < records[:-1, 0]):  # a GPU's threads write in any order
        records = records[np.argsort(records[:, 0])]
    zone, places, values, errors, failures = records.T
    places, failures = places.astype(np.int64), failures.astype(np.int64)
    edges = np.searchsorted(zone, np.arange(len(starts))).tolist()
    return [
        Sifted(
            counts[starts[k] : starts[k + 1]],
            *(x[edges[k] : edges[k + 1]] for x in (places, values, errors, failures)),
        )
        for k in range(len(starts) - 1)
    ]
