"""Checked lifetimes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpustat.arrays import Counts, Flags, Floats
from gpustat.errors import GpustatError
from gpustat.lifetimes.units import Units
from gpustat.parsing import MAX_N

Where = Callable[[int], str]  # how a message names the row at some place

MAX_GROUPS = 1_000
MAX_UNITS = 10**12


def check_size(rows: float) -> None:
    if rows > MAX_N:
        raise GpustatError(
            f"the data has more than {MAX_N:,} rows, which is the limit. Test a random sample of the rows. "
            f"If no more than {MAX_N:,} units failed and many times tie, you can instead give each "
            "distinct time and status once, with a column of counts."
        )


def refuse_first(wrong: Flags, where: Where, problem: Callable[[int], str]) -> None:
    """Raises an error that names the first wrong row, if there is one.

    `problem` gives the words for that row.
    """
    if wrong.any():
        row = int(wrong.argmax())
        raise GpustatError(f"{where(row)}: {problem(row)}")


def check_times(times: Floats, where: Where, what: str = "time") -> None:
    def problem(row: int) -> str:
        if np.isnan(times[row]):
            return f"the {what} is missing. Correct or remove it."
        kind = "infinite" if np.isinf(times[row]) else "negative"
        return f"the {what} is {kind} ({times[row]:g}). Correct or remove it."

    refuse_first(~np.isfinite(times) | (times < 0), where, problem)


def numbers_the_rows(times: Floats) -> bool:
    return len(times) > 5 and bool(np.all(np.diff(times) == 1))


def check_counts(counts: Floats, where: Where) -> Counts:
    refuse_first(
        ~(counts >= 0) | (counts != np.floor(counts)),
        where,
        lambda row: (
            f"the count {counts[row]:g} is not a whole number of 0 or more. Fractional weights are not "
            "covered."
        ),
    )
    if np.minimum(counts, 1e18).sum() > MAX_UNITS:
        raise GpustatError(
            f"the counts add up to more than {MAX_UNITS:,} units, which is the limit: check them."
        )
    return counts.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Factor:
    """A column that was not used: groups that were pooled, the modes of failure, or a load."""

    name: str
    levels: list[str]
    codes: NDArray[Any]  # each row's place among the levels, or -1. A load has no levels, and here its values
    grouping: str = ""  # the option that tests its groups apart
    mode_options: Sequence[str] = ()  # for modes: the options that test each alone

    def of_rows(self, rows: Counts | Flags) -> Factor:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True, eq=False, repr=False)
class Lifetimes:
    """A data set, as `read_lifetimes` and `load_dataset` return it.

    Parameters
    ----------
    times : array of float
        The age of each unit at its failure, or when last seen working.
    events : array of bool
        True at a failure, and false where right-censored.
    groups : array of str, optional
        Labels of groups to test apart.
    notes : list of str
        How the data was read.
    entry : array of float, optional
        The age at which each unit came under observation.
    counts : array of int, optional
        How many units share each row. The reader repeats the rows instead, up to 10^6 units.
    unused_columns : list of str
        The columns of the table that were left out.

    Attributes
    ----------
    n : int
        The number of units.
    events_count : int
        The number of failures.
    description : list of str
        How the data was read, and its counts.
    ordered : tuple of numpy.ndarray
        The sorted times and their events, with one of each for every unit.

    Raises
    ------
    GpustatError
        If a time is negative or not finite, or if an entry is after its exit.

    Examples
    --------
    >>> fleet = Lifetimes([3, 8, 9, 12], [1, 1, 1, 0], counts=[1, 2, 1, 5000])
    >>> fleet.n, fleet.events_count
    (5004, 4)
    """

    times: Floats
    events: Flags
    groups: NDArray[np.str_] | None = None
    notes: list[str] = field(default_factory=list)
    entry: Floats | None = None
    counts: Counts | None = None
    unused_columns: list[str] = field(default_factory=list)
    row_numbers: Counts | None = None  # in the file, for messages
    source: Path | None = None
    warnings: list[str] = field(default_factory=list)  # that reading it gave
    # For titles and axes: what the data and its columns are called, and the unit of time.
    name: str | None = None
    time_name: str | None = None
    group_name: str | None = None
    time_unit: str | None = None
    factors: list[Factor] = field(default_factory=list)
    span: str | None = None  # from what to what each life runs, if two columns give that
    # What the table showed beside the times: a sign that they are readings of one clock, and the name of a
    # column that adds them up.
    has_sign_of_a_clock: bool = False
    running_sum_name: str | None = None

    if TYPE_CHECKING:  # any sequence may be given, though the attributes are arrays

        def __init__(
            self,
            times: ArrayLike,
            events: ArrayLike,
            groups: ArrayLike | None = None,
            notes: list[str] = ...,
            entry: ArrayLike | None = None,
            counts: ArrayLike | None = None,
            *more: Any,
            **details: Any,
        ) -> None: ...

    def __post_init__(self) -> None:
        times, events = np.asarray(self.times), np.asarray(self.events)
        if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isin(events, (0, 1)).all():
            raise GpustatError("Lifetimes takes a flat list of numbers, and events that are 0 or 1.")
        checked = vars(self)  # which a frozen class lets us write
        checked.update(times=times.astype(float, copy=False), events=events.astype(bool, copy=False))
        if times.size == 0:
            raise GpustatError("there are no times.")
        for name in ("events", "groups", "entry", "counts"):
            if checked[name] is None:
                continue
            values = checked[name] = np.asarray(checked[name])
            if values.shape != times.shape:
                shown = "by" if name == "groups" else name
                raise GpustatError(f"there are {times.size} times, but {shown} has {values.size} values.")
            if name in ("entry", "counts") and values.dtype.kind not in "iuf":
                raise GpustatError(f"{name} must be numbers, not {values.dtype}.")
        check_size(times.size)
        check_times(self.times, self.where)
        if self.counts is not None:
            counts = checked["counts"] = check_counts(self.counts.astype(float), self.where)
            if counts[self.events].sum() > MAX_N:
                raise GpustatError(
                    f"the data has more than {MAX_N:,} failures, which is the limit. Test a random sample of "
                    "the units, failed or not, that has fewer."
                )
        if self.entry is not None:
            entry = checked["entry"] = self.entry.astype(float)
            check_times(entry, self.where, "entry")
            refuse_first(
                entry > self.times * (1 + 1e-12),
                self.where,
                lambda row: (
                    f"the entry ({entry[row]:g}) is after the exit ({self.times[row]:g}). Both are ages: "
                    "if the time counts from the entry, add the entry to it; otherwise correct the row."
                ),
            )

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restores a pickled data set. An earlier release's pickle lacks the fields that were added since."""
        vars(self).update({"warnings": [], "factors": [], **state})

    def __repr__(self) -> str:
        return f"<Lifetimes: {'; '.join(self.description)}>"

    def where(self, index: int) -> str:
        return f"times[{index}]" if self.row_numbers is None else f"row {self.row_numbers[index]}"

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self.rows.count.sum())

    @property
    def events_count(self) -> int:
        """The number of failures."""
        return int(self.rows.count[self.events].sum())

    @property
    def description(self) -> list[str]:
        """How the data was read, and its counts."""
        return [
            *self.notes,
            f"n = {self.n}: {self.events_count} failures, {self.n - self.events_count} censored",
        ]

    @cached_property
    def rows(self) -> Units:
        """The data's rows, in the order given and not merged."""
        entry = np.zeros_like(self.times) if self.entry is None else self.entry
        counts = np.ones(self.times.size, dtype=np.int64) if self.counts is None else self.counts
        return Units(entry, self.times, self.events, counts)

    @cached_property
    def units(self) -> Units:
        return Units.merged(self.rows.entry, self.times, self.events, self.rows.count)

    @property
    def ordered(self) -> tuple[Floats, Flags]:
        """The sorted times and their events, with one of each for every unit."""
        return self.units.expanded()

    def split(self) -> dict[str | None, Lifetimes]:
        """The groups in order of appearance, or the whole under None."""
        if self.groups is None:
            return {None: self}
        names = list(dict.fromkeys(self.groups.tolist()))
        if len(names) > MAX_GROUPS:
            raise GpustatError(
                f"there are {len(names):,} groups, and the limit is {MAX_GROUPS:,}: check --by."
            )
        return {name: self.subset(self.groups == name) for name in names}

    def subset(self, kept: Flags) -> Lifetimes:
        by_row = {
            name: values[kept]
            for name in ("times", "events", "entry", "counts", "row_numbers")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, groups=None, factors=[factor.of_rows(kept) for factor in self.factors], **by_row)
