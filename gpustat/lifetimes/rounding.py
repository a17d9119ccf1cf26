"""Spread rounded times over the steps that they stand for. docs/methods.md has the method."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from gpustat import parsing
from gpustat.arrays import Floats
from gpustat.errors import GpustatError
from gpustat.lifetimes.lattice import Lattice, common_step, declared_lattice, find_lattice
from gpustat.lifetimes.sample import Lifetimes
from gpustat.lifetimes.units import Counts, Flags, Units
from gpustat.options import Convention

# How far below a recorded time its step begins, in steps.
REACH = {"up": 1.0, "inspection": 1.0, "nearest": 0.5, "down": 0.0}
# Rounding is negligible while step * sqrt(failures) / (mean time observed) is below this.
NEGLIGIBLE = 0.08


class Declaration(NamedTuple):
    convention: str | None = None  # None: not known
    step: float | None = None


def parse_rounding(value: object) -> Declaration:
    if value is None:
        return Declaration()
    name, _, text = value.partition(":") if isinstance(value, str) else (value, "", "")
    convention = parsing.choice(name, "rounding", get_args(Convention))
    step = parsing.parameters(text, f"rounding {convention}", [] if convention == "none" else ["step"]).get(
        "step"
    )
    if step is not None and step <= 0:
        raise GpustatError(f"the step of the rounding must be greater than 0, not {step:g}.")
    return Declaration(convention, step)


class Rounding:
    """A data set's step, and the conventions under which it may have been recorded."""

    def __init__(self, data: Lifetimes, declared: Declaration) -> None:
        self.units, self.declared = data.units, declared
        self.spread = cache(self._spread)
        self.lattice, self.conventions = None, list[str]()
        if declared.convention == "none":
            return
        present = np.full(len(data.times), True) if data.counts is None else data.counts > 0
        failed = data.events & present
        if declared.step:
            self.lattice = declared_lattice(declared.step, data.times[failed])
            if np.any(misfit := failed & ~self.lattice.fits(data.times)):
                row, found = int(misfit.argmax()), common_step(data.times[failed])
                fix = f"the failure times fit step={found:g}" if found else "the failure times fit no step"
                raise GpustatError(
                    f"{data.where(row)}: the time {data.times[row]:g} is not a multiple of the step "
                    f"{declared.step:g}. Correct the row or the step, or leave the step out: {fix}."
                )
        else:
            self.lattice = find_lattice(self.units)
        # Nothing is rounded up to 0, but a survivor may be inspected there.
        zero = {"up": present & (data.times == 0), "inspection": failed & (data.times == 0)}
        if declared.convention in zero and zero[declared.convention].any():
            raise GpustatError(
                f"{data.where(int(zero[declared.convention].argmax()))}: a time of 0 cannot have been "
                "rounded up. Correct it, or use --rounding nearest or --rounding down."
            )
        if declared.convention:
            self.conventions = [declared.convention]
        elif self.lattice and self.lattice.centred:
            self.conventions = ["nearest"]
        else:
            possible = [name for name in REACH if name not in zero or not zero[name].any()]
            self.conventions = [
                name for name in possible if name != "inspection" or not self.units.is_complete
            ]

    def matters(self, sensitive: bool) -> bool:
        """A `sensitive` test takes logarithms, or looks at single spacings."""
        units = self.units
        if self.lattice is None:
            return False
        if sensitive and units.failure_times[0] == 0:
            return True
        size = self.lattice.step * math.sqrt(units.failures) * units.n
        return size >= NEGLIGIBLE / (2 if sensitive else 1) * units.mean_life * units.failures

    def _spread(self, convention: str, scattered: bool = False) -> Units:
        """Evenly; or `scattered` by chance, for a test that would notice even spacings."""
        assert self.lattice is not None
        return _Cells.of(self.units, self.lattice, convention).spread(scattered)


@dataclass
class _Cells:
    """Each row's time lies between `low` and `high`. They are equal for a time that is exact."""

    units: Units
    entry: Floats
    low: Floats
    high: Floats
    last: Flags  # rows in the step during which the experiment stopped, if it is not known when

    @classmethod
    def of(cls, units: Units, lattice: Lattice, convention: str) -> _Cells:
        step, times, survivors = lattice.step, units.exit, units.exit[~units.failed]
        reach = step * (0.5 if lattice.centred else REACH[convention])

        def begin(recorded: Floats) -> Floats:
            return np.asarray((recorded if lattice.centred else np.round(recorded / step) * step) - reach)

        stopped = len(survivors) > 0 and survivors[0] == survivors[-1] > begin(units.failure_times[-1:])[0]
        rounded = convention != "inspection" and bool(lattice.fits(survivors).all())
        last = (times == times[-1]) & (stopped and rounded and units.failure_times[-1] == survivors[0])
        moved = units.failed | last | (rounded and not stopped)
        low, high = np.where(moved, begin(times), times), np.where(moved, begin(times) + step, times)
        if stopped and not last.any():
            high = np.minimum(high, survivors[0])
        entry, entries = units.entry, np.unique(units.entry)
        if convention != "inspection" and units.is_delayed and _shares_step(entries, lattice):
            entry = np.where(entry > 0, np.maximum(begin(entry), 0) / 2 + (begin(entry) + step) / 2, 0)
            return cls(units, entry, np.maximum(low, 0), high, last)
        low = np.minimum(np.maximum(low, entry), high)
        return cls(
            units, entry, np.maximum(low, np.where(high < entry, entry, 0)), np.maximum(high, entry), last
        )

    def fit_rate(self) -> float:
        """Of leaving observation, by the EM algorithm."""
        count, width = self.units.count, np.where(self.last, 0, self.high - self.low)
        leaving = count[(width > 0) | (self.units.failed & ~self.last)].sum()
        known = np.sum(count * (self.low - self.entry))
        # Rows of one width share a term.
        widths, which = np.unique(
            width.round(12 - math.floor(math.log10(self.high.max()))), return_inverse=True
        )
        sharing, widths = np.bincount(which, count)[widths > 0], widths[widths > 0]
        if not (leaving and known + sharing @ widths / 2 > 0):
            raise GpustatError(
                "the failures all lie within one step of the rounding, so their ages cannot be compared. "
                "If the times are exact, add --rounding none."
            )
        rate = leaving / (known + sharing @ widths / 2)
        for _ in range(200):
            scaled = np.minimum(rate * widths, 50)
            share = np.where(scaled < 1e-4, 0.5 - scaled / 12, 1 / scaled - 1 / np.expm1(scaled))
            rate, before = (
                leaving / max(known + sharing @ (widths * share), leaving * widths.max(initial=0) / 50),
                rate,
            )
            if abs(rate - before) < 1e-13 * rate:
                break
        return float(rate)

    def spread(self, scattered: bool) -> Units:
        units, rate = self.units, self.fit_rate()
        # A few dozen places stand in for a step's survivors, however many they are.
        in_step = np.searchsorted(units.failure_times, units.exit, "right") - np.searchsorted(
            units.failure_times, units.exit
        )
        places = np.where(units.failed, units.count, np.minimum(units.count, 32 + 4 * in_step))
        places = np.where(~units.failed & ((self.high == self.low) | self.last), 1, places)
        row = np.repeat(np.arange(len(places)), places)
        rank = np.arange(len(row)) - (np.cumsum(places) - places)[row]
        before, after = (np.floor((rank + k) * (units.count / places)[row] + 0.5) for k in (0, 1))
        count = (after - before).astype(np.int64)
        share = self._shares(row, count)
        generator = np.random.default_rng(zlib.crc32(units.count.tobytes())) if scattered else None
        if generator:
            share = np.where(units.failed[row], generator.random(len(row)), share)
        low, entry = self.low[row], self.entry[row]
        times = low - np.log1p(share * np.expm1(-rate * (self.high[row] - low))) / rate
        if (last := self.last[row]).any():
            # These failures are spaced as the fitted rate would have them, so that they favour neither side.
            failing, at_risk = last & units.failed[row], count[last].sum()
            gaps = generator.exponential(size=failing.sum()) if generator else 1.0
            times[failing] = low[last].min() + np.cumsum(gaps / (at_risk - np.arange(failing.sum()))) / rate
            times[last & ~failing] = times[failing].max()
        entry = np.where(entry > times, (np.minimum(low, times) + times) / 2, entry)
        return Units.merged(entry, times, units.failed[row], count)

    def _shares(self, row: Counts, count: Counts) -> Floats:
        """Where each place lies among those of its step and status. Different entries are interleaved."""
        units = self.units
        opens = (units.exit != np.roll(units.exit, 1)) | (units.failed != np.roll(units.failed, 1))
        cell = np.cumsum(opens)[row]
        order = np.lexsort((np.arange(len(row)) * 0.6180339887498949 % 1 * units.is_delayed, cell))
        totals = np.bincount(cell, count)
        shares = np.empty(len(row))
        shares[order] = np.cumsum(count[order]) - count[order] / 2
        return np.asarray((shares - (np.cumsum(totals) - totals)[cell]) / totals[cell])


def _shares_step(entries: Floats, lattice: Lattice) -> bool:
    """Whether the entries seem to have been rounded as the exits were, and not to be a few exact ages."""
    steps = np.round(entries / lattice.step).astype(np.int64)
    return bool(lattice.fits(entries).all() and np.any(np.diff(steps[steps > 0]) == 1))
