"""From a settled reading of a table to its lifetimes, with notes on how they were read."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpustat.arrays import Floats
from gpustat.errors import GpustatError, warn_all
from gpustat.lifetimes.sample import Lifetimes, check_counts, check_times
from gpustat.lifetimes.units import Counts, Flags
from gpustat.parsing import MAX_N
from gpustat.reading import names
from gpustat.reading.cells import read_numbers, read_times
from gpustat.reading.column import Column
from gpustat.reading.dates import is_compact_date, possible_orders, read_dates, read_durations
from gpustat.reading.formats.layout import list_rows
from gpustat.reading.roles.interpretation import Reading, flag

Rows = Counts  # positions in the sheet


class Extraction:
    def __init__(self, reading: Reading, decimal: str | None, delimiter: str) -> None:
        self.reading, self.roles, self.notes = reading, reading.roles, reading.sheet.notes
        self.decimal, self.delimiter = decimal, delimiter
        self.numbers = np.array([row.number for row in reading.sheet.rows])

    def where(self, rows: Rows) -> Callable[[int], str]:
        return lambda index: f"row {self.numbers[rows[index]]}"

    def note(self, line: str) -> None:
        self.notes += [line] * (line not in self.notes)

    def lifetimes(self, source: Path | None) -> Lifetimes:
        roles, failed = self.roles, self._status()
        main, second = roles.get("time") or roles["end"], roles.get("censored_times")
        rows = self._complete_rows(main, second, failed)
        # Each part is a column of times, its rows, and whether they are all survivors.
        parts = [(main, rows, False)]
        if second and failed is None:  # two lists, side by side
            parts = [(main, rows[~main.blank[rows]], False), (second, rows[~second.blank[rows]], True)]
        elif second and failed is not None:
            own = ~failed[rows] & ~second.blank[rows]
            parts = [(main, rows[~own], False), (second, rows[own], True)]
        elif "censored_counts" in roles:
            parts.append((main, rows, True))
        times, events, counts = [], [], []
        for column, own_rows, survivors in (part for part in parts if len(part[1])):
            values, marked = self._ages(column, own_rows, "time")
            if failed is not None and np.any(clash := marked & failed[own_rows]):
                raise GpustatError(f"{self.where(own_rows)(int(clash.argmax()))} is marked + but has failed.")
            times.append(values)
            events.append((~marked if failed is None else failed[own_rows]) & (not survivors))
            counts.append(self._counts(own_rows, survivors))
        rows, events_found, count = (
            np.concatenate([part[1] for part in parts]),
            np.concatenate(events),
            np.concatenate(counts),
        )
        self._describe(main, second, failed is None and not events_found.all())
        entry = self._ages(roles["entry"], rows, "entry")[0] if "entry" in roles else None
        groups = np.array(self._groups(roles["by"]))[rows] if "by" in roles else None
        unused = [column.label for column in self.reading.unused]
        self.notes += [f"columns not used: {', '.join(unused)}"] * bool(unused)
        # Released code expects a time for each unit, so the rows are repeated wherever they can be.
        in_bulk = count.sum() > MAX_N
        kept = np.repeat(np.arange(len(rows)), count > 0 if in_bulk else count)
        return Lifetimes(
            np.concatenate(times)[kept],
            events_found[kept],
            None if groups is None else groups[kept],
            self.notes,
            None if entry is None else entry[kept],
            count[kept] if in_bulk else None,
            unused,
            self.numbers[rows[kept]],
            source,
        )

    def _describe(self, main: Column, second: Column | None, has_survivors: bool) -> None:
        roles, lines = self.roles, []
        if "start" in roles:
            lines.append(f"times: from {roles['start'].title} to {main.title}")
        elif not self.reading.sheet.block:
            lines.append(f"times: {main.title}")
        if second:
            lines.append(f"survivors' times: {second.title}")
        elif "event" not in roles and "censored_counts" not in roles:
            lines.append(
                "status: " + ("+ marks a censored time" if has_survivors else "none; all are failures")
            )
        titles = {"entry": "entry", "count": "counts", "censored_counts": "survivors' counts"}
        lines += [f"{title}: {roles[role].title}" for role, title in titles.items() if role in roles]
        place = next((k for k, line in enumerate(self.notes) if line.startswith("status: ")), len(self.notes))
        self.notes[place:place] = lines

    def _status(self) -> Flags | None:
        reading, column = self.reading, self.roles.get("event")
        if column is None:
            if option := next((name for name in ("event_value", "blank") if name in reading.given), None):
                raise GpustatError(f"{flag(option)} needs a status column: name it with --event.")
            if reading.lacks_status:
                warn_all(self._possible_statuses())
            return None
        option, failures = f"--event {column.option}", reading.failure_levels
        if failures is None:
            raise GpustatError(
                f"cannot tell safely which value of {column.title} ({column.shown}) marks a failure, as "
                f"conventions differ. Add {option} --event-value V, where V marks a failure; "
                "or --event none if every time is one."
            )
        failed, censored = (
            ["blank"] * (reading.blank == meaning and bool(column.blank.any()))
            + [level for level in column.levels if (level in failures) == (meaning == "failure")]
            for meaning in ("failure", "censored")
        )
        shown = (
            ", ".join(levels[:10]) + ", ..." * (len(levels) > 10) or "none" for levels in (failed, censored)
        )
        self.note("status: {}; failure = {}; censored = {}".format(column.title, *shown))
        if "event_value" not in reading.given and column.levels == ["0", "1"] and failures == {"1"}:
            self.note(f"1 = failure is assumed; if 0 marks a failure, add {option} --event-value 0")
        return reading.failed

    def _possible_statuses(self) -> list[str]:
        return [
            f"every time was read as a failure. If {column.title} (values {column.shown}) is a "
            f"status, add --event {column.option} --event-value V; --event none silences this."
            for column in self.reading.unused
            if not names.is_named(column.name, names.COVARIATES)
            and 2 <= len(set(column.cells)) <= min(3, len(column.cells) - 1)
        ]

    def _complete_rows(self, main: Column, second: Column | None, failed: Flags | None) -> Rows:
        gaps = {main: main.blank}
        if second:  # a failure's time must be in the main column
            gaps[main] = main.blank & (second.blank | (False if failed is None else failed))
        for role, column in self.roles.items():
            if role == "by":
                gaps[column] = np.isin(column.cells, ("", "NA", "NaN", "#N/A"))
            elif role not in ("time", "end", "censored_times", "unit"):
                own = self.reading.status_missing if role == "event" else column.blank
                gaps[column] = own | gaps.get(column, False)
        missing = np.logical_or.reduce(list(gaps.values()))
        if missing.any():
            listed, first = list_rows(self.numbers[missing].tolist()), int(missing.argmax())
            if not self.reading.given.get("drop_missing"):
                column = next(column for column, gap in gaps.items() if gap[first])
                raise GpustatError(
                    f"{listed}: a value is missing in {column.title}. "
                    "Fill it in, or add --drop-missing to leave such rows out."
                )
            if missing.all():
                raise GpustatError("every row has a missing value.")
            self.note(f"dropped {missing.sum():,} with a missing value: {listed}")
        return np.flatnonzero(~missing)

    def _ages(self, column: Column, rows: Rows, what: str) -> tuple[Floats, Flags]:
        """Also which are marked as censored. Under --start, a date is turned into an age."""
        start = self.roles.get("start")
        if start is None and column.kind == "date":
            raise GpustatError(
                f"{column.title} holds dates, and a time is the span between two: use --start and --end."
            )
        values, marked = self._values(column, rows, what)
        if start and (
            column is self.roles["end"]
            or self._is_dated(column)
            or (what == "time" and not self._is_dated(start))
        ):
            if self._is_dated(start) != self._is_dated(column):
                raise GpustatError(
                    f"of {start.title} and {column.title}, only one holds dates: name two that do."
                )
            # A day's number leaves room for no finer digits than these.
            values = np.round(values - self._values(start, rows, "start")[0], 10)
            values = np.maximum(values, 0) if what == "entry" else values
            if np.any(early := values < 0):
                raise GpustatError(
                    f"{self.where(rows)(int(early.argmax()))}: {column.title} is before {start.title}. "
                    "Correct the row, or check --start and --end."
                )
        check_times(values, self.where(rows), what)
        return values, marked

    def _is_dated(self, column: Column) -> bool:
        return column.kind == "date" or ("start" in self.roles and all(map(is_compact_date, column.distinct)))

    def _values(self, column: Column, rows: Rows, what: str) -> tuple[Floats, Flags]:
        cells, where = [column.cells[row] for row in rows.tolist()], self.where(rows)
        if self._is_dated(column):
            self.note("dates: the times are in days")
            return read_dates(cells, where, self._date_order()), np.full(len(rows), False)
        if column.kind == "duration":
            self.note("times written as h:mm:ss are in hours")
            marked = np.array([cell.endswith("+") for cell in cells], dtype=bool)
            return read_durations([cell.removesuffix("+") for cell in cells], where), marked
        values, marked, decimal = read_times(cells, where, self.decimal, self.delimiter, what)
        if decimal == ",":
            self.note("numbers have a decimal comma")
        return values, marked

    def _date_order(self) -> str:
        if "dates" in self.reading.given:
            return str(self.reading.given["dates"])
        cells = [cell for column in self.roles.values() if column.kind == "date" for cell in column.distinct]
        if len(orders := possible_orders(cells)) > 1:
            raise GpustatError(
                f"dates such as {cells[0]} may have the day or the month first: add --dates dmy or --dates "
                "mdy."
            )
        return orders[0]

    def _counts(self, rows: Rows, survivors: bool) -> Counts:
        column = (self.roles.get("censored_counts") if survivors else None) or self.roles.get("count")
        if column is None:
            return np.ones(len(rows), dtype=np.int64)
        cells = [column.cells[row] for row in rows.tolist()]
        return check_counts(
            read_numbers(cells, self.where(rows), "count", self.decimal, self.delimiter)[0], self.where(rows)
        )

    def _groups(self, column: Column) -> list[str]:
        """Labels that differ only in letter case or spacing are one group."""
        spelling: dict[str, str] = {}
        label = {
            cell: spelling.setdefault(" ".join(unicodedata.normalize("NFKC", cell).casefold().split()), cell)
            for cell in dict.fromkeys(column.cells)
        }
        merged = "; labels that differ only in letter case are one group" * (len(spelling) < len(label))
        self.note(f"groups: {column.title}{merged}")
        return [label[cell] for cell in column.cells]
