"""How a data set's times may have been rounded: what the user declares, and what the data leaves open."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple, get_args

import numpy as np

from gpustat import parsing
from gpustat.arrays import Flags
from gpustat.errors import GpustatError
from gpustat.lifetimes.lattice import Lattice, common_step, declared_lattice, find_lattice, heaped_lattice
from gpustat.lifetimes.sample import Lifetimes, refuse_first
from gpustat.lifetimes.spreading import REACH, Cells, Recording, cells_of, spread_times
from gpustat.lifetimes.units import Units
from gpustat.options import Convention

# Rounding is negligible while step * sqrt(failures) / (mean time observed) is below this.
NEGLIGIBLE = 0.08
# In standard errors. Such a bias could raise a 5% level to about 6%.
TOLERATED_BIAS = 0.1


class Declaration(NamedTuple):
    """The user's account of how the times were rounded, from --rounding.

    None is for what it leaves unsaid.
    """

    convention: str | None = None
    step: float | None = None
    entry: str | None = None  # exact or rounded


def parse_rounding(value: object) -> Declaration:
    """Reads the user's `rounding`, as in "up", "up:step=7" or "down:step=7,entry=exact"."""
    if value is None:
        return Declaration()
    name, _, text = str(value).partition(":")
    convention = parsing.choice(name, "rounding", get_args(Convention))
    entry, numbers = None, []
    for item in text.split(","):
        key, _, word = item.partition("=")
        if key.strip() == "entry" and convention != "none":
            entry = parsing.choice(word, "rounding of the entries", ("exact", "rounded"))
        else:
            numbers.append(item)
    names = [] if convention == "none" else ["step", "entry"]
    step = parsing.parameters(",".join(numbers), f"rounding {convention}", names).get("step")
    if step is not None and step <= 0:
        raise GpustatError(f"the step of the rounding must be greater than 0, not {step:g}.")
    return Declaration(convention, step, entry)


class Rounding:
    """A data set's step, and each way in which it may have been recorded."""

    def __init__(self, data: Lifetimes, declared: Declaration) -> None:
        self.data, self.units, self.declared = data, data.units, declared
        self.spread = cache(self._spread)
        self.lattice: Lattice | None = None
        self.recordings: list[Recording] = []
        if declared.convention == "none":
            return
        self.lattice = self._declared_lattice(declared.step) if declared.step else self._found_lattice()
        self.recordings = [
            recording for convention in self._conventions() for recording in self._recordings(convention)
        ]

    def matters(self, sensitive: bool) -> bool:
        """Whether a test must allow for the rounding.

        A `sensitive` test takes logarithms, or looks at single spacings.
        """
        if self.lattice is None:
            return False
        if sensitive and self.units.failure_times[0] == 0:
            return True
        return self._effect(self.lattice) >= NEGLIGIBLE / (2 if sensitive else 1)

    def matters_to_a_fit(self) -> bool:
        """Whether the Weibull fit must allow for the rounding.

        A Weibull shape hangs on the logarithms of the earliest times, which even a short step blurs.
        """
        if self.lattice is None:
            return False
        failures = self.units.failure_times
        in_first_step = np.sum(failures <= 1.001 * self.lattice.step)
        is_blurred = failures[0] == 0 or in_first_step >= max(3, 0.3 * math.sqrt(len(failures)))
        return bool(self.declared.convention or is_blurred)

    def cells(self, recording: Recording) -> Cells:
        assert self.lattice is not None
        return cells_of(self.units, self.lattice, recording)

    def entries_are_too_coarse(self, one_sided: bool) -> bool:
        """Whether the verdict may hang on where rounded entries lie within their steps.

        They are spread as if they came evenly. Where their number climbs or falls over several steps they did
        not, and each unit of that change may be misplaced by a quarter of a step.
        """
        units, lattice = self.units, self.lattice
        entries = {recording.entries for recording in self.recordings}
        if lattice is None or entries == {"exact"} or units.entry.max() > 10**6 * lattice.step:
            return False
        at_zero, *later = np.bincount(np.round(units.entry / lattice.step).astype(np.int64), units.count)
        changes = np.diff([*later, 0])
        sustained = np.minimum(abs(changes[:-1]), abs(changes[1:])) * (changes[:-1] * changes[1:] > 0)
        misplaced = abs(np.sum(sustained * np.sign(changes[1:])))
        if len(later) <= 2:  # then nothing shows how they came
            misplaced = sum(later)
        elif "rounded" in entries and not one_sided and at_zero > 1.5 * later[0]:
            # Some entries of 0 are new units and some are not. The truth then lies between two recordings,
            # which covers one tail only.
            misplaced += later[0]
        error_of_time_on_test = units.mean_life * math.sqrt(units.failures)
        return bool(misplaced * lattice.step / 4 > TOLERATED_BIAS * error_of_time_on_test)

    def _effect(self, lattice: Lattice) -> float:
        """The rough number of standard errors by which the rounding could move a statistic."""
        units = self.units
        time_observed = units.mean_life * units.failures / units.n
        typical_step = lattice.step * lattice.share
        return typical_step * math.sqrt(units.failures) / time_observed if time_observed else math.inf

    def _spread(self, recording: Recording, scattered: bool = False) -> Units:
        return spread_times(self.cells(recording), scattered)

    def _declared_lattice(self, step: float) -> Lattice:
        data = self.data
        failed = data.events & (data.rows.count > 0)
        lattice = declared_lattice(step, data.times[failed])

        def problem(row: int) -> str:
            found = common_step(data.times[failed])
            fitting = f"step={found:g}" if found else "no step"
            return (
                f"the time {data.times[row]:g} is not a multiple of the step {step:g}. Correct the row or "
                f"the step, or leave the step out: the failure times fit {fitting}."
            )

        refuse_first(failed & ~lattice.fits(data.times), data.where, problem)
        return lattice

    def _found_lattice(self) -> Lattice | None:
        """The step that all the failures fit, unless enough of them were recorded to a longer one."""
        finest = find_lattice(self.units)
        heaped = heaped_lattice(self.units.failure_times, finest)
        return heaped if heaped and self._effect(heaped) >= NEGLIGIBLE else finest

    def _conventions(self) -> list[str]:
        declared = self.declared.convention
        if declared:
            refuse_first(
                self._impossible_zeros(declared),
                self.data.where,
                lambda _: (
                    "a time of 0 cannot have been rounded up. Correct it, or use --rounding nearest or "
                    "--rounding down."
                ),
            )
            return [declared]
        if self.lattice and self.lattice.centred:
            return ["nearest"]
        possible = [name for name in REACH if not self._impossible_zeros(name).any()]
        # With no survivors, inspection is the same as rounding up.
        return [name for name in possible if name != "inspection" or not self.units.is_complete]

    def _impossible_zeros(self, convention: str) -> Flags:
        """The rows whose time of 0 cannot have come from this way of rounding.

        Nothing is rounded up to 0. But a survivor may be inspected there, and a finer time may be 0.
        """
        zero: Flags = (self.data.rows.count > 0) & (self.data.times == 0)
        if convention in ("nearest", "down") or (self.lattice and self.lattice.is_mixed):
            return np.zeros_like(zero)
        return zero & self.data.events if convention == "inspection" else zero

    def _recordings(self, convention: str) -> list[Recording]:
        """The ways in which the entries may have been recorded, under this rounding of the exits.

        Ages on whole steps look the same whether they are exact or rounded, so both are allowed for.
        """
        exact = [Recording(convention)]
        rounded = [Recording(convention, "rounded but 0")]
        if convention in ("nearest", "down") and not self.units.entry.all():
            rounded.append(Recording(convention, "rounded"))
        if self.declared.entry == "rounded":
            self._check_entries_fit()
            return rounded
        # A unit that is followed by inspections enters at one.
        if self.declared.entry == "exact" or convention == "inspection":
            return exact
        if not (self.lattice and _entries_look_rounded(self.units, self.lattice)):
            return exact
        if convention == "up" and _fail_within_their_entry_step(self.units, self.lattice):
            return rounded
        return exact + rounded

    def _check_entries_fit(self) -> None:
        entry, lattice = self.data.entry, self.lattice
        if entry is None:
            raise GpustatError("the rounding says entry=rounded, but there are no entries: give --entry.")
        if lattice and not lattice.is_mixed:
            refuse_first(
                ~lattice.fits(entry) & (entry > 0),
                self.data.where,
                lambda row: (
                    f"the entry {entry[row]:g} is not a multiple of the step {lattice.step:g}, so it was not "
                    "rounded to it. Correct the row, or say entry=exact."
                ),
            )


def _entries_look_rounded(units: Units, lattice: Lattice) -> bool:
    """Whether the entries may have been rounded.

    They were not if they are off the steps, or are a few chosen ages such as 12 and 24.
    """
    late = units.entry[units.entry > 0]
    fit = lattice.fits(late)
    if lattice.is_mixed:
        return bool(fit.any())
    steps = np.round(late / lattice.step + 0.5 * lattice.centred).astype(np.int64)
    return bool(fit.all() and np.gcd.reduce(steps) == 1)


def _fail_within_their_entry_step(units: Units, lattice: Lattice) -> bool:
    """Whether units fail in the step in which they entered, and so show that the entries were rounded.

    A time that is rounded up lies past an exact entry. Rounded entries give about half as many such failures
    as failures one step later. Far fewer may be slips.
    """
    steps_lasted = np.round((units.exit - units.entry) / lattice.step)
    late_failures = units.count * (units.failed & (units.entry > 0))
    at_once, one_step_later = (late_failures[steps_lasted == steps].sum() for steps in (0, 1))
    return bool(not lattice.is_mixed and at_once >= max(2, one_step_later / 5))
