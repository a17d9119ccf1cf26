"""One reading of a table: the role of each column, as named or inferred, and what its status means."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.lifetimes.units import Flags
from gpustat.reading import names
from gpustat.reading.column import Column
from gpustat.reading.formats.layout import Sheet
from gpustat.reading.roles.columns import find_count, find_status, find_time, named_column, named_statuses
from gpustat.reading.status import (
    failure_values,
    has_other_censoring,
    looks_like_status,
    normalised,
    parts_of,
)

ROLES = ("time", "event", "count", "by", "entry", "start", "end", "censored_times", "censored_counts", "unit")


def flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def is_none(column: object) -> bool:
    return isinstance(column, str) and column.lower() == "none"


class Reading:
    """`given` has the options that the user set. An option set to "none" has no role."""

    def __init__(self, sheet: Sheet, given: Mapping[str, Any], filtered: set[int]) -> None:
        self.sheet, self.given, self.filtered = sheet, given, filtered
        self.columns = [Column(sheet, index) for index in range(sheet.width)]
        self.roles: dict[str, Column] = {}
        for role in (
            role for role in ROLES if role in given and (role == "time" or not is_none(given[role]))
        ):
            column = named_column(self.columns, given[role], flag(role))
            # A date of failure is both the end and, by its blanks, the status.
            if any(
                column is other and {role, taken} != {"end", "event"} for taken, other in self.roles.items()
            ):
                raise GpustatError(f"{column.title} is named for two options: each needs its own.")
            self.roles[role] = column
        # Kept for later, as a doubt may name a deeper cause.
        self.unsettled: GpustatError | None = None
        try:
            self._infer()
        except GpustatError as error:
            self.unsettled = error

    def _infer(self) -> None:
        if "time" not in self.roles and "start" not in self.roles:
            status = self.roles.get("event") or next(iter(named_statuses(self.unused)), None)
            self.roles["time"] = find_time(self.unused, status, alone=not self.roles)
        if "count" not in self.given and (count := find_count(self.unused)):
            self.roles["count"] = count
        if "event" not in self.given and "censored_counts" not in self.roles:
            free = self.unused + [
                c for c in self.columns if c.index in self.filtered and names.is_named(c.name, names.STATUS)
            ]
            if status := find_status(free, marked=self.shows_survivors):
                self.roles["event"] = status

    @property
    def unused(self) -> list[Column]:
        return [c for c in self.columns if c not in self.roles.values() and c.index not in self.filtered]

    @property
    def time(self) -> Column | None:
        return self.roles.get("time")

    @cached_property
    def shows_survivors(self) -> bool:
        """Whether they are told apart without a status: by a + or by a column of their own."""
        marked = self.time and any(cell.endswith("+") or cell.startswith(">") for cell in self.time.distinct)
        return bool(marked) or "censored_times" in self.roles or "censored_counts" in self.roles

    @property
    def lacks_status(self) -> bool:
        """Whether every time would be taken as a failure, though the user has not said so."""
        return not ("event" in self.given or "event" in self.roles or self.shows_survivors or self.unsettled)

    @cached_property
    def blank(self) -> str | None:
        """What an empty status means."""
        if "" in (str(value).strip() for value in parsing.listed(self.given.get("event_value", ()))):
            return "failure"
        return self.given.get("blank")

    @cached_property
    def failure_levels(self) -> set[str] | None:
        """None if they cannot be told safely."""
        column, blank = self.roles["event"], self.blank
        if "event_value" in self.given:
            values = [normalised(str(value)) for value in parsing.listed(self.given["event_value"])]
            wanted = {
                normalised(p) for v in values if v for p in ([v] if v in column.levels else v.split(","))
            }
            if absent := sorted(wanted - {part for level in column.levels for part in parts_of(level)}):
                raise GpustatError(
                    f"--event-value {absent[0]} never occurs in {column.title}: it has {column.shown}."
                )
            return {level for level in column.levels if not wanted.isdisjoint(parts_of(level))}
        if column.name == "CNSR" and {"AVAL", "PARAMCD"} <= set(self.sheet.header or ()) and column.is_whole:
            return {"0"}  # as the CDISC standard for such tables defines
        found = failure_values(column.name, column.levels, chosen="event" in self.given)
        two_coded = len(column.levels) > 1 and looks_like_status(column.levels)
        named = found is not None and names.mentions(column.name, names.FAILURE)
        # One kind of unit is left blank, so whatever is written marks the other.
        if blank in ("censored", "failure") and column.blank.any() and not (two_coded or named):
            return set(column.levels) if blank == "censored" else set()
        return found

    @cached_property
    def failed(self) -> Flags | None:
        """By the status column; None if there is none, or if its meaning is not known."""
        if (
            "event" not in self.roles
            or has_other_censoring(self.roles["event"].levels)
            or self.failure_levels is None
        ):
            return None
        return self.roles["event"].is_among(self.failure_levels) | (
            self.roles["event"].blank & (self.blank == "failure")
        )

    @property
    def status_missing(self) -> Flags:
        if "event" in self.roles and self.blank not in ("censored", "failure"):
            return self.roles["event"].blank
        return np.full(len(self.sheet.rows), False)
