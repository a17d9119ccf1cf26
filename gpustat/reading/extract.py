"""From a settled interpretation of a table to its lifetimes, with notes on how they were read."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import Counts, Flags, Floats
from gpustat.errors import GpustatError, RoleQuestion
from gpustat.lifetimes.sample import Lifetimes, check_counts, refuse_first
from gpustat.notices import warn
from gpustat.parsing import MAX_N
from gpustat.reading import history, names
from gpustat.reading.ages import AgeReader
from gpustat.reading.cells import read_numbers
from gpustat.reading.column import Column, in_any_case
from gpustat.reading.factors import find_factors
from gpustat.reading.roles.interpretation import Interpretation
from gpustat.reading.status import failure_values, parts_of, speaks_of_outcome
from gpustat.reading.table import Rows

# How the notes introduce a column. The status and the groups have notes of their own.
_ROLE_TITLES = {
    "time": "times",
    "censored_times": "survivors' times",
    "entry": "entry",
    "count": "counts",
    "censored_counts": "survivors' counts",
}


class _Part(NamedTuple):
    """A set of rows, and the column that has their times."""

    column: Column | None  # None for units that are still running, which --as-of ends
    rows: Rows
    are_survivors: bool = False


class Extraction:
    """Reads the lifetimes out of a table, once the role of each column is settled."""

    def __init__(self, reading: Interpretation) -> None:
        self.reading, self.roles, self.table = reading, reading.roles, reading.table
        self.ages = AgeReader(reading)
        self.main = self.ages.main
        self.second = self.roles.get("censored_times")

    def lifetimes(self, source: Path | None) -> Lifetimes:
        """The table's units. `source` is the file that it came from, if any."""
        span = self._note_roles()
        failed = self._status()
        rows, times, events, counts = self._read_all(failed)
        if failed is None and events.all():
            self.table.note("status: none; all are failures")
        entry = self.ages.read(self.reading.entry, rows, "entry")[0] if self.reading.entry else None

        # Released code expects a time for each unit, so the rows are repeated unless there are too many.
        in_bulk = counts.sum() > MAX_N
        kept = np.flatnonzero(counts) if in_bulk else np.repeat(np.arange(len(rows)), counts)
        rows = rows[kept]
        return Lifetimes(
            times[kept],
            events[kept],
            groups=self._groups(self.roles["by"])[rows] if "by" in self.roles else None,
            notes=self.table.notes,
            entry=None if entry is None else entry[kept],
            counts=counts[kept] if in_bulk else None,
            unused_columns=self._note_unused(),
            row_numbers=self.table.row_numbers[rows],
            source=source,
            name=source.name if source and source.name != "stdin" else None,
            time_name=self._name_of("time"),
            group_name=self._name_of("by"),
            time_unit=self.ages.unit(),
            span=span,
            has_sign_of_a_clock=history.has_sign_of_a_clock(self.reading),
            running_sum_name=history.running_sum_of_times(self.reading),
            factors=[factor.of_rows(rows) for factor in find_factors(self.reading)],
        )

    def _note_roles(self) -> str | None:
        """Notes which column holds what. Returns the words for a life's span, if two columns give it."""
        span = None
        if "start" in self.roles:
            span = f"from {self.roles['start'].title} to {self.main.title}"
            self.table.note(f"times: {span}")
        for role, title in _ROLE_TITLES.items():
            if role in self.roles and not self.table.is_block:
                self.table.note(f"{title}: {self.roles[role].title}")
        return span

    def _read_all(self, failed: Flags | None) -> tuple[Rows, Floats, Flags, Counts]:
        """The row, time, status and count of each lot of like units. One row may give two lots."""
        parts = [part for part in self._parts(self._complete_rows(failed), failed) if len(part.rows)]
        if "censored_counts" in self.roles:  # wherever its time is, a row has failures and survivors
            parts += [part._replace(are_survivors=True) for part in parts]
        times, events, counts = zip(*(self._read(part, failed) for part in parts), strict=True)
        rows = np.concatenate([part.rows for part in parts])
        return rows, np.concatenate(times), np.concatenate(events), np.concatenate(counts)

    def _name_of(self, role: str) -> str | None:
        """The name of the column with this role. It is None if there is no such column, or no header."""
        column = self.roles.get(role)
        return column.name if column and column.name else None

    def _note_unused(self) -> list[str]:
        unused = [column.label for column in self.reading.all_columns if self.reading.is_unused(column)]
        if unused:
            self.table.note(f"columns not used: {', '.join(unused)}")
        return unused

    def _parts(self, rows: Rows, failed: Flags | None) -> list[_Part]:
        """Sorts these rows into parts, by where their times are to be found."""
        main, second = self.main, self.second
        running = self.reading.still_running[rows]
        if second:  # a unit's own last sighting comes first
            running &= second.blank[rows]
        if running.any():
            return [*self._parts(rows[~running], failed), _Part(None, rows[running])]
        if second and failed is None and "end" not in self.roles:  # two lists, side by side
            return [_Part(main, rows[~main.blank[rows]]), _Part(second, rows[~second.blank[rows]], True)]
        if second:
            survived = self.reading.open_ends if failed is None else ~failed
            in_second = survived[rows] & ~second.blank[rows]
            return [_Part(main, rows[~in_second]), _Part(second, rows[in_second], True)]
        return [_Part(main, rows)]

    def _read(self, part: _Part, failed: Flags | None) -> tuple[Floats, Flags, Counts]:
        """The times, the events and the counts of one part."""
        column, rows, are_survivors = part
        events = np.full(len(rows), False)
        if column is None:
            times = self.ages.until_as_of(rows)
        else:
            times, marked = self.ages.read(column, rows, "time")
            if not are_survivors:
                events = ~marked if failed is None else failed[rows]
            refuse_first(marked & events, self.table.namer(rows), lambda _: "it is marked + but has failed.")
        return times, events, self._counts(rows, are_survivors)

    def _status(self) -> Flags | None:
        """Which rows failed, or None if there is no status column."""
        reading, column, options = self.reading, self.reading.status, self.reading.options
        if column is None:
            if options.event_value is not None or options.blank:
                raise RoleQuestion("--event-value or --blank needs a status column: name it with --event.")
            if reading.lacks_status:
                warn(*self._possible_statuses())
            return None
        option, failures = f"--event {column.option}", reading.failure_levels
        if failures is None:
            raise RoleQuestion(
                f"cannot tell safely which value of {column.title} ({column.shown}) marks a failure, as "
                f"conventions differ. Add {option} --event-value V, where V marks a failure; "
                "or --event none if every time is one."
            )
        self._note_status(column, failures)
        return reading.failed

    def _note_status(self, column: Column, failures: set[str]) -> None:
        """Says which values were taken as failures, and how to correct that if it was only assumed."""
        options, option = self.reading.options, f"--event {column.option}"
        failing = self._listed(column, failures.intersection(column.levels), "failure")
        censored = self._listed(column, set(column.levels) - failures, "censored")
        self.table.note(f"status: {column.title}; failure = {failing}; censored = {censored}")
        if options.event_value is None and column.levels == ["0", "1"] and failures == {"1"}:
            self.table.note(f"1 = failure is assumed; if 0 marks a failure, add {option} --event-value 0")
        labels = [parts_of(level)[2] for level in column.levels if len(parts_of(level)) > 1]
        is_by_code = labels and failure_values(column, labels, chosen=True) is None
        if options.event_value is None and is_by_code and not any(map(speaks_of_outcome, labels)):
            warn(
                f"the labels of {column.title} do not say which is a failure, so {failing} is assumed. If "
                f"that is wrong, add {option} --event-value 0."
            )

    def _listed(self, column: Column, chosen: set[str], meaning: str) -> str:
        """The levels of the status that have one meaning, for a note."""
        levels = sorted(chosen)
        if self.reading.blank_means == meaning and column.blank.any():
            levels.insert(0, "blank")
        return ", ".join([*levels[:10], "..."] if len(levels) > 10 else levels) or "none"

    def _possible_statuses(self) -> list[str]:
        return [
            f"every time was read as a failure. If {column.title} (values {column.shown}) is a "
            f"status, add --event {column.option} --event-value V; --event none silences this."
            for column in self.reading.unused
            if not (column.is_calendar or column.is_label or column.is_named(names.CLASSES))
            and not np.any(column.numbers > 9)
            and 2 <= len(set(column.cells)) <= min(3, len(column.cells) - 1)
        ]

    def _gaps(self, failed: Flags | None) -> dict[Column, Flags]:
        """The rows in which each column that is used lacks a value that is needed."""
        # --as-of gives an end to a unit that is running, but a failure needs its own date.
        running = self.reading.still_running if failed is None else self.reading.still_running & ~failed
        if "censored_counts" in self.roles:
            running = running & ~(self.roles["count"].values > 0)
        lacks_end = (self.main.blank | self.reading.open_ends) & ~running
        gaps = {self.main: lacks_end}
        if self.second:  # a survivor's time may be in either column, but a failure's must be in the main one
            needs_main = self.second.blank if failed is None else self.second.blank | failed
            gaps[self.main] = lacks_end & needs_main
        for role, column in self.roles.items():
            if role == "by":  # a group may well be called "none" or "-"
                gaps[column] = column.holds({"", "NA", "NaN", "#N/A"})
            elif role == "event":  # its column may be the end too
                gaps[column] = self.reading.status_missing | gaps.get(column, False)
            elif role in ("start", "entry", "count", "censored_counts"):
                gaps[column] = column.blank
        return gaps

    def _complete_rows(self, failed: Flags | None) -> Rows:
        gaps = self._gaps(failed)
        beyond_the_sample = self._beyond_the_sample()
        if beyond_the_sample.any():
            self.table.note(
                f"left out {beyond_the_sample.sum():,} at the end, with nothing in the columns that are "
                f"used: {self.table.name_rows(beyond_the_sample)}"
            )
        missing = np.logical_or.reduce(list(gaps.values())) & ~beyond_the_sample
        if missing.any():
            listed = self.table.name_rows(missing)
            if not self.reading.options.drop_missing:
                column = next(column for column, gap in gaps.items() if gap[missing.argmax()])
                raise GpustatError(
                    f"{listed}: a value is missing in {column.title}. Fill it in. A unit that has not failed "
                    "must stay, with its time so far: only if values were lost by chance is it safe to use "
                    "--drop-missing."
                )
            if missing.all():
                raise GpustatError("every row has a missing value.")
            self.table.note(
                f"dropped {missing.sum():,} with a missing value: {listed}{self._units_in(missing)}"
            )
        return np.flatnonzero(~missing & ~beyond_the_sample)

    def _units_in(self, rows: Flags) -> str:
        """Words for how many units these rows stand for, if the table has counts."""
        columns = [self.roles[role] for role in ("count", "censored_counts") if role in self.roles]
        if not columns:
            return ""
        counts = np.array([column.values[rows] for column in columns])
        at_least = "at least " if np.isnan(counts).any() else ""
        return f", with {at_least}{np.nansum(counts):,.0f} units in all"

    def _beyond_the_sample(self) -> Flags:
        """The empty rows below a short sample. Samples that lie side by side may differ in length."""
        is_empty: Flags = np.logical_and.reduce([column.blank for column in self.roles.values()])
        # Under a lone column, or beside a unit's label, an empty row may be a missing time.
        if len(self.roles) == 1 or is_empty.all() or any(column.is_label for column in self.reading.unused):
            return np.zeros_like(is_empty)
        return np.logical_and.accumulate(is_empty[::-1])[::-1]

    def _counts(self, rows: Rows, survivors: bool) -> Counts:
        column = (self.roles.get("censored_counts") if survivors else None) or self.reading.count
        if column is None:
            return np.ones(len(rows), dtype=np.int64)
        where = self.table.namer(rows)
        counts, _ = read_numbers(
            [column.cells[row] for row in rows.tolist()],
            where,
            "count",
            self.ages.decimal,
            self.table.delimiter,
        )
        return check_counts(counts, where)

    def _groups(self, column: Column) -> NDArray[np.str_]:
        """Each row's group. Labels that differ only in letter case or spacing are one group."""
        spelling: dict[str, str] = {}
        label = {
            cell: spelling.setdefault(" ".join(in_any_case(cell).split()), cell)
            for cell in dict.fromkeys(column.cells)
        }
        self.table.note(f"groups: {column.title}")
        if len(spelling) < len(label):
            self.table.note("labels that differ only in letter case are one group")
        return np.array([label[cell] for cell in column.cells])
