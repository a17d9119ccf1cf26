"""Checked lifetimes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import TIE_TOLERANCE, Floats
from gpustat.errors import GpustatError
from gpustat.parsing import MAX_N

MAX_GROUPS = 1_000
Flags = NDArray[np.bool_]


def check_size(observations: float) -> None:
    if observations > MAX_N:
        raise GpustatError(
            f"the data has more than {MAX_N:,} observations, which is the limit: test a random sample."
        )


def check_times(times: Floats, where: Callable[[int], str]) -> None:
    for wrong, problem in (
        (np.isnan(times), "missing"),
        (np.isinf(times), "infinite"),
        (times < 0, "negative"),
    ):
        if wrong.any():
            first = int(wrong.argmax())
            value = "" if problem == "missing" else f" ({times[first]:g})"
            raise GpustatError(f"{where(first)}: the time is {problem}{value}. Correct or remove it.")


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Times, with `events` true at a failure and false where right-censored."""

    times: Floats
    events: Flags
    groups: NDArray[np.str_] | None = None
    notes: list[str] = field(default_factory=list)  # how they were read

    def __post_init__(self) -> None:
        times, events = np.asarray(self.times), np.asarray(self.events)
        if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isin(events, (0, 1)).all():
            raise GpustatError("Lifetimes takes a flat list of numbers, and events that are 0 or 1.")
        object.__setattr__(self, "times", times.astype(float, copy=False))
        object.__setattr__(self, "events", events.astype(bool, copy=False))
        if self.times.size == 0:
            raise GpustatError("there are no times.")
        for name, values in (("events", self.events), ("by", self.groups)):
            if values is not None and values.shape != self.times.shape:
                raise GpustatError(f"there are {self.times.size} times, but {name} has {values.size} values.")
        check_size(self.times.size)
        check_times(self.times, lambda index: f"times[{index}]")

    @property
    def n(self) -> int:
        return self.times.size

    @property
    def events_count(self) -> int:
        return int(np.count_nonzero(self.events))

    @property
    def description(self) -> list[str]:
        return [
            *self.notes,
            f"n = {self.n}: {self.events_count} failures, {self.n - self.events_count} censored",
        ]

    @cached_property
    def ordered(self) -> tuple[Floats, Flags]:
        """Sorted times and their events. Float noise is rounded into ties, where failures come first."""
        order = np.argsort(self.times)
        times, events = self.times[order], self.events[order]
        starts = np.append(True, np.diff(times) > TIE_TOLERANCE * times[1:])
        tie = np.cumsum(starts) - 1
        return times[starts][tie], events[np.lexsort((~events, tie))]

    def split(self) -> dict[str | None, Lifetimes]:
        """The groups in order of appearance, or the whole under None."""
        if self.groups is None:
            return {None: self}
        names = list(dict.fromkeys(self.groups.tolist()))
        if len(names) > MAX_GROUPS:
            raise GpustatError(
                f"there are {len(names):,} groups, and the limit is {MAX_GROUPS:,}: check --by."
            )
        members = ((name, self.groups == name) for name in names)
        return {name: Lifetimes(self.times[member], self.events[member]) for name, member in members}
