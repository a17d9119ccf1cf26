"""Spread rounded times over the steps that they stand for. docs/methods.md has the method and an example.

Under a constant failure rate, a time that is known to lie in a step has a truncated exponential
distribution there. The times that share a step go to evenly spaced quantiles of it, so no seed is needed.
"""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gpustat.arrays import Counts, Flags, Floats
from gpustat.errors import GpustatError
from gpustat.lifetimes.lattice import Lattice
from gpustat.lifetimes.units import Units

# How far below a recorded time its step begins, in steps.
REACH = {"up": 1.0, "inspection": 1.0, "nearest": 0.5, "down": 0.0}

# Multiples of these, less their whole part, fill the unit interval evenly and in unrelated orders.
_EXIT_STRIDE, _ENTRY_STRIDE = 0.6180339887498949, 0.4142135623730951

# So many places stand in for a row's survivors, however many they are.
_PLACES_FOR_SURVIVORS, _MORE_FOR_EACH_FAILURE = 32, 4


class Recording(NamedTuple):
    """One way in which a data set may have been recorded."""

    convention: str
    # Whether the entries were rounded as the exits were. An entry of 0 may still mark a unit that was new.
    entries: Literal["exact", "rounded", "rounded but 0"] = "exact"


def spread_times(cells: Cells, scattered: bool = False) -> Units:
    """Evenly; or with the failures `scattered` by chance, for a test that would notice even spacings."""
    units = cells.units
    rate = _fit_rate(cells)
    row, count = _places(cells)
    failed = units.failed[row]

    # Units that enter and leave within one step lie later in it than the others, so they go apart.
    alike = _labels(cells.step_number, units.failed, cells.moved, cells.within_one_step)
    share = _even_shares(alike[row], count, _EXIT_STRIDE if units.is_delayed else 0.0)
    generator = np.random.default_rng(zlib.crc32(units.count.tobytes())) if scattered else None
    if generator:
        share = np.where(failed, generator.random(len(row)), share)

    low, width = cells.low[row], (cells.high - cells.low)[row]
    times = low + _truncated_quantile(share, width, rate)
    brief = cells.within_one_step[row]
    times[brief] = low[brief] + _brief_stay_quantile(share[brief], width[brief], rate)

    if (last := cells.in_last_step[row]).any():
        # These failures are spaced as the fitted rate would have them, so that they favour neither side.
        failing, at_risk = last & failed, count[last].sum()
        gaps = generator.exponential(size=failing.sum()) if generator else 1.0
        times[failing] = low[last].min() + np.cumsum(gaps / (at_risk - np.arange(failing.sum()))) / rate
        times[last & ~failing] = times[failing].max()

    return Units.merged(_entries(cells, row, count, times, rate), times, failed, count)


@dataclass
class Cells:
    """The interval, or cell, in which each rounded time truly lies.

    A row's exit lies between `low` and `high`, and its entry likewise. The two ends are equal for a time that
    is exact.
    """

    units: Units
    step_number: Counts
    moved: Flags  # the rows whose exit is taken as rounded
    low: Floats
    high: Floats
    entry_low: Floats
    entry_high: Floats
    in_last_step: Flags  # the step during which the experiment stopped, if it is not known when

    @property
    def has_rounded_entry(self) -> Flags:
        return self.entry_high > self.entry_low

    @property
    def within_one_step(self) -> Flags:
        """Rows whose entry and exit are both rounded, to the same step."""
        return self.has_rounded_entry & (self.high > self.low) & (self.low <= self.entry_low)


def _step_start(times: Floats, lattice: Lattice, convention: str) -> Floats:
    """The beginning of the step that each recorded time stands for."""
    step = lattice.step
    if lattice.centred:
        return times - step / 2
    recorded = np.round(times / step)
    if lattice.is_mixed and convention != "nearest":  # the finer times are rounded as the coarse ones were
        rounded = np.floor(times / step) if convention == "down" else np.ceil(times / step)
        recorded = np.where(lattice.fits(times), recorded, rounded)
        recorded = np.maximum(recorded, REACH[convention])  # a fine time of 0 is in the first step
    return np.asarray(recorded * step - step * REACH[convention])


def cells_of(units: Units, lattice: Lattice, recording: Recording) -> Cells:
    convention, times = recording.convention, units.exit
    start = _step_start(times, lattice, convention)
    step_number = np.round((start - start[0]) / lattice.step).astype(np.int64)
    last_failure = np.flatnonzero(units.failed)[-1]

    survivors = times[~units.failed]
    fit = lattice.fits(survivors)
    survivors_rounded = convention != "inspection" and bool(fit.any() if lattice.is_mixed else fit.all())
    # A stop that was rounded down is recorded as the start of its step, which the last failure may share.
    reached = start[last_failure] - (1e-6 * lattice.step if convention == "down" else 0)
    stopped_together = len(survivors) > 0 and survivors[0] == survivors[-1] > reached
    in_last_step = np.full(len(times), False)
    if stopped_together and survivors_rounded and step_number[last_failure] == step_number[-1]:
        in_last_step = step_number == step_number[-1]

    moved = units.failed | in_last_step | (survivors_rounded and not stopped_together)
    if lattice.is_mixed and convention == "nearest":  # a finer time on the border of two steps is in neither
        moved &= in_last_step | ~lattice.fits(times + lattice.step / 2)
    low = np.where(moved, np.maximum(start, 0), times)
    high = np.where(moved, start + lattice.step, times)
    if stopped_together and not in_last_step.any():
        high = np.minimum(high, survivors[0])

    entry_low, entry_high = _entry_bounds(units.entry, lattice, recording)
    high = np.maximum(high, entry_low)
    low = np.clip(low, entry_low, high)  # no unit left before it entered
    entry_high = np.minimum(entry_high, high)
    return Cells(units, step_number, moved, low, high, entry_low, entry_high, in_last_step)


def _entry_bounds(entry: Floats, lattice: Lattice, recording: Recording) -> tuple[Floats, Floats]:
    if recording.entries == "exact":
        return entry, entry
    rounded = (entry > 0) | (recording.entries == "rounded")
    start = _step_start(entry, lattice, recording.convention)
    return np.where(rounded, np.maximum(start, 0), 0), np.where(rounded, start + lattice.step, 0)


def _fit_rate(cells: Cells) -> float:
    """The rate of leaving observation, by the EM algorithm."""
    count = cells.units.count
    width = np.where(cells.in_last_step, 0, cells.high - cells.low)
    leaving = count[(width > 0) | (cells.units.failed & ~cells.in_last_step)].sum()
    # The rate only tilts the times within their steps, so an entry's middle is near enough. A stay
    # within one step lasts about a third of it: half, less the sixth that is taken off here.
    entry = cells.entry_low + (cells.entry_high - cells.entry_low) / np.where(cells.within_one_step, 6, 2)
    known = np.sum(count * (cells.low - entry))

    # Rows of one width share a term.
    decimals = 12 - math.floor(math.log10(cells.high.max()))
    widths, which = np.unique(width.round(decimals), return_inverse=True)
    sharing, widths = np.bincount(which, count)[widths > 0], widths[widths > 0]
    if not (leaving and known + sharing @ widths / 2 > 0):
        raise GpustatError(
            "the failures all lie within one step of the rounding, so their ages cannot be compared. "
            "If the times are exact, add --rounding none."
        )

    rate = leaving / (known + sharing @ widths / 2)
    least_exposure = leaving * widths.max(initial=0) / 50  # or the rate could grow without end
    for _ in range(200):
        scaled = np.minimum(rate * widths, 50)
        mean_share = np.where(scaled < 1e-4, 0.5 - scaled / 12, 1 / scaled - 1 / np.expm1(scaled))
        previous, rate = rate, leaving / max(known + sharing @ (widths * mean_share), least_exposure)
        if abs(rate - previous) < 1e-13 * rate:
            break
    return float(rate)


def _places(cells: Cells) -> tuple[Counts, Counts]:
    """The row of each place that units are moved to, and how many go there. Each failure has its own."""
    units = cells.units
    step = np.unique(cells.step_number, return_inverse=True)[1]
    failures_in_step = np.bincount(step, units.count * units.failed).astype(np.int64)[step]
    enough = np.minimum(units.count, _PLACES_FOR_SURVIVORS + _MORE_FOR_EACH_FAILURE * failures_in_step)
    stay_together = ((cells.high == cells.low) | cells.in_last_step) & ~cells.has_rounded_entry
    places = np.where(units.failed, units.count, np.where(stay_together, 1, enough))

    row = np.repeat(np.arange(len(places)), places)
    rank = np.arange(len(row)) - (np.cumsum(places) - places)[row]
    units_a_place = (units.count / places)[row]
    count = np.floor((rank + 1) * units_a_place + 0.5) - np.floor(rank * units_a_place + 0.5)
    return row, count.astype(np.int64)


def _labels(number: Counts, *flags: Flags) -> Counts:
    """A label for each combination of a number and some flags."""
    for flag in flags:
        number = 2 * number + flag
    return number


def _even_shares(labels: Counts, count: Counts, stride: float) -> Floats:
    """Evenly spread shares for the units with each label: (j - 1/2) / m for m of them.

    A `stride` interleaves their rows.
    """
    group = np.unique(labels, return_inverse=True)[1]
    order = np.lexsort((np.arange(len(group)) * stride % 1, group))
    totals = np.bincount(group, count)
    middles = np.empty(len(group))
    middles[order] = np.cumsum(count[order]) - count[order] / 2
    return np.asarray((middles - (np.cumsum(totals) - totals)[group]) / totals[group])


def _truncated_quantile(share: Floats, width: Floats, rate: float) -> Floats:
    """A quantile of an exponential time that is known to be below `width`."""
    return np.asarray(-np.log1p(share * np.expm1(-rate * width)) / rate)


def _brief_stay_quantile(share: Floats, width: Floats, rate: float) -> Floats:
    """A quantile of the exit, for a unit that entered anywhere in a step and left within it.

    In units of the mean stay, the exit s has the density 1 - e^-s, whose integral is s + e^-s - 1.
    """
    whole = rate * width
    wanted = share * (whole + np.expm1(-whole))
    exit = whole * np.sqrt(share)  # right for a short step
    for _ in range(6):  # Newton's method
        exit += (exit + np.expm1(-exit) - wanted) / np.expm1(-exit)
    return np.asarray(np.clip(exit, 0, whole) / rate)


def _entries(cells: Cells, row: Counts, count: Counts, times: Floats, rate: float) -> Floats:
    """The spread entry of each unit.

    A rounded entry is anywhere in its step, but later ones are likelier to have lasted to their exit.
    """
    earliest = cells.entry_low[row]
    if not cells.has_rounded_entry.any():
        # In the last step a unit may have been placed before its entry.
        return np.where(earliest > times, (np.minimum(cells.low[row], times) + times) / 2, earliest)
    latest = np.minimum(cells.entry_high[row], times)
    alike = _labels(np.unique(cells.entry_high, return_inverse=True)[1], cells.within_one_step)
    share = _even_shares(alike[row], count, _ENTRY_STRIDE)
    return latest - _truncated_quantile(share, np.maximum(latest - earliest, 0), rate)
