"""One way to read a table: the role of each column, as named or inferred, and what its status means."""

from __future__ import annotations

import re
from collections.abc import Set
from functools import cached_property

import numpy as np

from gpustat import parsing
from gpustat.arrays import Flags
from gpustat.errors import RoleQuestion
from gpustat.reading import names
from gpustat.reading.cells import without_marks
from gpustat.reading.column import Column, columns_of, named_column
from gpustat.reading.dates import placeholders
from gpustat.reading.options import ReadOptions
from gpustat.reading.roles.event import find_status
from gpustat.reading.roles.time import find_time
from gpustat.reading.status import (
    failure_values,
    has_other_censoring,
    looks_like_status,
    normalised,
    parts_of,
)
from gpustat.reading.table import Table


class Interpretation:
    """One way to read a table: the role of each column, and what the values of its status mean.

    `filtering` has the indexes of the columns that --where used. Those in `passed_over` are ignored.
    """

    def __init__(
        self, table: Table, options: ReadOptions, filtering: Set[int], passed_over: Set[int] = frozenset()
    ) -> None:
        self.table = table
        self.options = options
        self.settles = options.settles
        self.filtering = filtering
        self.all_columns = columns_of(table)
        self.columns = [column for column in self.all_columns if column.index not in passed_over]
        self.roles: dict[str, Column] = {}
        for role, name in options.named_columns.items():
            self._assign(role, named_column(self.all_columns, name, f"--{role.replace('_', '-')}"))
        # Why a role could not be inferred. It waits for the checks, which may name a deeper cause.
        self.unsettled: RoleQuestion | None = None
        try:
            self._infer_other_roles()
        except RoleQuestion as error:
            self.unsettled = error

    def _assign(self, role: str, column: Column) -> None:
        for taken, other in self.roles.items():
            # A date of failure is both the end and, by its blanks, the status.
            if other is column and {role, taken} != {"end", "event"}:
                raise RoleQuestion(f"{column.title} is named for two options: each needs its own.")
        self.roles[role] = column

    def _infer_other_roles(self) -> None:
        if "time" not in self.roles and "start" not in self.roles:
            self.roles["time"] = find_time(self.unused, self.columns, nothing_named=not self.roles)
        if not self.settles("count"):
            counts = [column for column in self.unused if column.names_counts]
            if len(counts) == 1:
                self.roles["count"] = counts[0]
        if not self.settles("event") and "censored_counts" not in self.roles:
            # A status is still one after --where status=... has used it.
            filtered = [c for c in self.columns if c.index in self.filtering and c.is_named(names.STATUS)]
            if status := find_status(self.unused + filtered, times_are_marked=self.shows_survivors):
                self.roles["event"] = status

    def is_unused(self, column: Column) -> bool:
        return column not in self.roles.values() and column.index not in self.filtering

    @property
    def unused(self) -> list[Column]:
        return list(filter(self.is_unused, self.columns))

    @property
    def time(self) -> Column | None:
        return self.roles.get("time")

    @property
    def end(self) -> Column | None:
        return self.roles.get("end")

    @property
    def entry(self) -> Column | None:
        return self.roles.get("entry")

    @property
    def time_or_end(self) -> Column | None:
        return self.time or self.end

    @property
    def status(self) -> Column | None:
        return self.roles.get("event")

    @property
    def count(self) -> Column | None:
        return self.roles.get("count")

    @cached_property
    def shows_survivors(self) -> bool:
        """Whether they are told apart without a status: by a + or by a column of their own."""
        if "censored_times" in self.roles or "censored_counts" in self.roles:
            return True
        return self.time is not None and any(without_marks(self.time.distinct)[1])

    @cached_property
    def open_ends(self) -> Flags:
        """The rows whose end is blank, or a placeholder."""
        end, start = self.end, self.roles.get("start")
        if not (end and start):
            return np.full(self.table.length, False)
        if start.kind != "date" and not start.may_be_compact_dates:
            found = _numeric_placeholders(end)
        else:
            found = placeholders(end.distinct, start.distinct)
        return end.blank | end.holds(found)

    @property
    def still_running(self) -> Flags:
        """The rows that --as-of gives an end."""
        return self.open_ends & (self.options.as_of is not None)

    @property
    def lacks_status(self) -> bool:
        """Whether every time would be taken as a failure, though the user has not said so."""
        return not (self.settles("event") or self.status or self.shows_survivors or self.unsettled)

    @cached_property
    def blank_means(self) -> str | None:
        """What an empty status means: censored, failure or missing. None if the user has not said."""
        values = self.options.event_value
        if values is not None and any(str(value).strip() == "" for value in parsing.listed(values)):
            return "failure"
        status = self.status
        if status and status.blank.any() and self.still_running[status.blank].all():
            return self.options.blank or "censored"
        return self.options.blank

    @property
    def blanks_are_a_status(self) -> bool:
        return self.blank_means in ("censored", "failure")

    @cached_property
    def failure_levels(self) -> set[str] | None:
        """The values of the status that mark a failure, or None if they cannot be told safely."""
        column = self.roles["event"]
        if self.options.event_value is not None:
            return _named_levels(column, self.options.event_value)
        if column.name == "CNSR" and {"AVAL", "PARAMCD"} <= set(self.table.header or ()) and column.is_whole:
            return {"0"}  # as the CDISC standard for such tables defines
        found = failure_values(column, column.levels, chosen=self.settles("event"))
        has_both_kinds = len(column.levels) > 1 and looks_like_status(column.levels)
        name_tells = found is not None and column.mentions(names.FAILURE)
        if self.blanks_are_a_status and column.blank.any() and not (has_both_kinds or name_tells):
            # One kind of unit is left blank, so whatever is written marks the other.
            return set(column.levels) if self.blank_means == "censored" else set()
        return found

    @cached_property
    def failed(self) -> Flags | None:
        """Which rows failed, by the status column.

        It is None if there is no such column, or if its meaning is not known.
        """
        column = self.status
        if column is None or has_other_censoring(column.levels) or self.failure_levels is None:
            return None
        marked = column.is_among(self.failure_levels)
        if column is self.end:
            marked &= ~self.open_ends
        return marked | column.blank if self.blank_means == "failure" else marked

    @property
    def status_missing(self) -> Flags:
        if self.status and not self.blanks_are_a_status:
            return self.status.blank
        return np.full(self.table.length, False)


def _numeric_placeholders(end: Column) -> set[str]:
    """A row of nines far above the other ends, or 9999-12-31 as a spreadsheet counts its days."""
    suspects = {cell for cell in end.distinct if re.fullmatch(r"(9{4,}|2958465)(\.0*)?", cell)}
    others = end.values[~end.holds(suspects)]
    largest = np.max(others, initial=0, where=np.isfinite(others))
    return {cell for cell in suspects if float(cell) > 2 * largest}


def _named_levels(column: Column, event_value: object) -> set[str]:
    """The levels that --event-value names. A comma separates values, unless a level has it."""
    wanted: set[str] = set()
    for value in parsing.listed(event_value):
        if text := normalised(str(value)):
            wanted.update(map(normalised, [text] if text in column.levels else text.split(",")))
    if absent := sorted(wanted.difference(*map(parts_of, column.levels))):
        raise RoleQuestion(
            f"--event-value {absent[0]} never occurs in {column.title}: it has {column.shown}."
        )
    return {level for level in column.levels if not wanted.isdisjoint(parts_of(level))}
