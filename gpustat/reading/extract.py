"""From a settled interpretation of a table to its lifetimes, with notes on how they were read."""

from __future__ import annotations

import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Counts, Flags, Floats
from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import Lifetimes, check_counts, refuse_first
from gpustat.notices import warn
from gpustat.parsing import MAX_N
from gpustat.reading import names
from gpustat.reading.ages import AgeReader
from gpustat.reading.cells import read_numbers
from gpustat.reading.column import Column
from gpustat.reading.factors import find_factors
from gpustat.reading.roles.interpretation import Interpretation
from gpustat.reading.status import failure_values, parts_of, speaks_of_outcome
from gpustat.reading.table import Rows


def extract_lifetimes(reading: Interpretation, source: Path | None) -> Lifetimes:
    return _Extraction(reading).lifetimes(source)


class _Part(NamedTuple):
    """Some rows, and the column that has their times."""

    column: Column
    rows: Rows
    are_survivors: bool = False
    ends_as_of: bool = False  # --as-of takes the place of its cells


class _Extraction:
    def __init__(self, reading: Interpretation) -> None:
        self.reading, self.roles, self.table = reading, reading.roles, reading.table
        self.main = self.roles.get("time") or self.roles["end"]
        self.second = self.roles.get("censored_times")
        self.decimal = reading.options.decimal or ("." if self.table.is_typed else None)
        self.notes = self.table.notes
        self.ages = AgeReader(reading, self.decimal)

    def lifetimes(self, source: Path | None) -> Lifetimes:
        before_status = len(self.notes)
        failed = self._status()
        parts = [part for part in self._parts(self._complete_rows(failed), failed) if len(part.rows)]
        rows = np.concatenate([part.rows for part in parts])
        times, events, counts = map(
            np.concatenate, zip(*(self._read(part, failed) for part in parts), strict=True)
        )
        roles = self._describe(has_marked_times=failed is None and not events.all())
        self.notes[before_status:before_status] = roles
        entry = self.ages.read(self.roles["entry"], rows, "entry")[0] if "entry" in self.roles else None
        groups = np.array(self._groups(self.roles["by"]))[rows] if "by" in self.roles else None
        unused = self._note_unused()

        # Released code expects a time for each unit, so the rows are repeated unless there are too many.
        in_bulk = counts.sum() > MAX_N
        kept = np.flatnonzero(counts) if in_bulk else np.repeat(np.arange(len(rows)), counts)
        return Lifetimes(
            times[kept],
            events[kept],
            groups=None if groups is None else groups[kept],
            notes=self.notes,
            entry=None if entry is None else entry[kept],
            counts=counts[kept] if in_bulk else None,
            unused_columns=unused,
            row_numbers=self.table.row_numbers[rows[kept]],
            source=source,
            name=source.name if source and source.name != "stdin" else None,
            time_name=None if "end" in self.roles else self._name_of("time"),
            group_name=self._name_of("by"),
            time_unit=self.ages.unit(),
            span=f"from {self.roles['start'].title} to {self.main.title}" if "end" in self.roles else None,
            factors=[factor.of_rows(rows[kept]) for factor in find_factors(self.reading)],
        )

    def _name_of(self, role: str) -> str | None:
        """None if no column has the role, or if the table has no header."""
        column = self.roles.get(role)
        return column.name if column and column.name else None

    def _note_unused(self) -> list[str]:
        unused = [column.label for column in self.reading.all_columns if self.reading.is_unused(column)]
        if unused:
            self.table.note(f"columns not used: {', '.join(unused)}")
        return unused

    def _parts(self, rows: Rows, failed: Flags | None) -> list[_Part]:
        main, second = self.main, self.second
        if (running := self.reading.still_running[rows]).any():
            if second:  # a unit's own last sighting comes first
                running &= second.blank[rows]
            if running.any():
                at_as_of = _Part(main, rows[running], are_survivors=True, ends_as_of=True)
                return [*self._parts(rows[~running], failed), at_as_of]
        if second and failed is None and "end" not in self.roles:  # two lists, side by side
            return [_Part(main, rows[~main.blank[rows]]), _Part(second, rows[~second.blank[rows]], True)]
        if second:
            survived = self.reading.open_ends if failed is None else ~failed
            in_second = survived[rows] & ~second.blank[rows]
            return [_Part(main, rows[~in_second]), _Part(second, rows[in_second], True)]
        if "censored_counts" in self.roles:  # each row of a life table has failures and survivors
            return [_Part(main, rows), _Part(main, rows, True)]
        return [_Part(main, rows)]

    def _read(self, part: _Part, failed: Flags | None) -> tuple[Floats, Flags, Counts]:
        """Its times, events and counts."""
        if part.ends_as_of:
            return (
                self.ages.until_as_of(part.rows),
                np.full(len(part.rows), False),
                self._counts(part.rows, False),
            )
        times, marked = self.ages.read(part.column, part.rows, "time")
        events = ~marked if failed is None else failed[part.rows]
        refuse_first(marked & events, self.table.namer(part.rows), lambda _: "it is marked + but has failed.")
        if part.are_survivors:
            events = np.full(len(times), False)
        return times, events, self._counts(part.rows, part.are_survivors)

    def _describe(self, has_marked_times: bool) -> list[str]:
        """Which column is which."""
        roles, lines = self.roles, []
        if "start" in roles:
            lines.append(f"times: from {roles['start'].title} to {self.main.title}")
        elif not self.table.is_block:
            lines.append(f"times: {self.main.title}")
        if self.second:
            lines.append(f"survivors' times: {self.second.title}")
        elif "event" not in roles and self.reading.still_running.any():
            lines.append("status: none; each unit with an end has failed")
        elif "event" not in roles and "censored_counts" not in roles:
            lines.append(
                "status: + marks a censored time" if has_marked_times else "status: none; all are failures"
            )
        titles = {"entry": "entry", "count": "counts", "censored_counts": "survivors' counts"}
        lines += [f"{title}: {roles[role].title}" for role, title in titles.items() if role in roles]
        return lines

    def _status(self) -> Flags | None:
        """Which rows failed, or None if there is no status column."""
        reading, column, options = self.reading, self.reading.status, self.reading.options
        if column is None:
            for option, value in (("--event-value", options.event_value), ("--blank", options.blank)):
                if value is not None:
                    raise GpustatError(f"{option} needs a status column: name it with --event.")
            if reading.lacks_status:
                warn(*self._possible_statuses())
            return None
        option, failures = f"--event {column.option}", reading.failure_levels
        if failures is None:
            raise GpustatError(
                f"cannot tell safely which value of {column.title} ({column.shown}) marks a failure, as "
                f"conventions differ. Add {option} --event-value V, where V marks a failure; "
                "or --event none if every time is one."
            )
        failing = self._listed(column, [level for level in column.levels if level in failures], "failure")
        censored = self._listed(
            column, [level for level in column.levels if level not in failures], "censored"
        )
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
        return reading.failed

    def _listed(self, column: Column, levels: list[str], meaning: str) -> str:
        """The levels of the status that have one meaning, for a note."""
        if self.reading.blank_means == meaning and column.blank.any():
            levels = ["blank", *levels]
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
        """For each column in use, the rows in which it lacks a value that is needed."""
        # --as-of gives an end to a unit that is running, but a failure needs its own date.
        running = self.reading.still_running if failed is None else self.reading.still_running & ~failed
        lacks_end = (self.main.blank | self.reading.open_ends) & ~running
        gaps = {self.main: lacks_end}
        if self.second:  # a survivor's time may be in either column, but a failure's must be in the main one
            needs_main = self.second.blank if failed is None else self.second.blank | failed
            gaps[self.main] = lacks_end & needs_main
        for role, column in self.roles.items():
            if role == "by":  # a group may well be called "none" or "-"
                gaps[column] = np.isin(column.cells, ("", "NA", "NaN", "#N/A"))
            elif role == "event":  # its column may be the end too
                gaps[column] = self.reading.status_missing | gaps.get(column, False)
            elif role in ("start", "entry", "count", "censored_counts"):
                gaps[column] = column.blank
        return gaps

    def _complete_rows(self, failed: Flags | None) -> Rows:
        gaps = self._gaps(failed)
        missing = np.logical_or.reduce(list(gaps.values()))
        # Samples that lie side by side may differ in length.
        is_empty = np.logical_and.reduce([column.blank for column in self.roles.values()])
        past_the_end = np.logical_and.accumulate(is_empty[::-1])[::-1]
        if len(self.roles) > 1 and not any(column.is_label for column in self.reading.unused):
            missing &= ~past_the_end | past_the_end.all()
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
            self.table.note(f"dropped {missing.sum():,} with a missing value: {listed}")
        return np.flatnonzero(~missing & ~past_the_end)

    def _counts(self, rows: Rows, survivors: bool) -> Counts:
        column = (self.roles.get("censored_counts") if survivors else None) or self.roles.get("count")
        if column is None:
            return np.ones(len(rows), dtype=np.int64)
        cells = [column.cells[row] for row in rows.tolist()]
        return check_counts(
            read_numbers(cells, self.table.namer(rows), "count", self.decimal, self.table.delimiter)[0],
            self.table.namer(rows),
        )

    def _groups(self, column: Column) -> list[str]:
        """Labels that differ only in letter case or spacing are one group."""
        spelling: dict[str, str] = {}
        label = {
            cell: spelling.setdefault(" ".join(unicodedata.normalize("NFKC", cell).casefold().split()), cell)
            for cell in dict.fromkeys(column.cells)
        }
        merged = (
            "; labels that differ only in letter case are one group" if len(spelling) < len(label) else ""
        )
        self.table.note(f"groups: {column.title}{merged}")
        return [label[cell] for cell in column.cells]
