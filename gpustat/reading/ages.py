"""From a column's cells to ages: plain numbers, durations, or spans from --start."""

from functools import cached_property

import numpy as np

from gpustat import parsing
from gpustat.arrays import Flags, Floats
from gpustat.errors import GpustatError, RoleQuestion
from gpustat.lifetimes.sample import check_times, refuse_first
from gpustat.reading import names
from gpustat.reading.cells import read_numbers, without_marks
from gpustat.reading.column import Column
from gpustat.reading.dates import (
    day_number,
    is_compact_date,
    is_date,
    possible_orders,
    read_dates,
    read_durations,
)
from gpustat.reading.roles.interpretation import Interpretation
from gpustat.reading.table import Rows
from gpustat.reading.time_units import Measure, check_one_unit

SPREADSHEET_1970 = 25569  # the number of its first day


class AgeReader:
    """Reads a table's columns of times and entries as ages, whether they are numbers, durations or dates."""

    def __init__(self, reading: Interpretation) -> None:
        self.reading, self.roles, self.table = reading, reading.roles, reading.table
        self.options = reading.options
        self.main = self.roles.get("time") or self.roles["end"]
        self.decimal = self.options.decimal or ("." if self.table.is_typed else None)

    def read(self, column: Column, rows: Rows, what: str) -> tuple[Floats, Flags]:
        """A column of times or entries, and which are marked as censored."""
        start = self.roles.get("start")
        if start is None and column.kind == "date":
            raise RoleQuestion(
                f"{column.title} holds dates, and a time is the span between two: use --start and --end."
            )
        values, marked = self._values(column, rows, what)
        # Beside dates, a plain number is an age already. So is any entry that is not a date.
        is_moment = column is self.main or self._is_dated(column)
        if start and (is_moment or (what == "time" and not self._is_dated(start))):
            values = self._since(start, column, values, rows, what)
        check_times(values, self.table.namer(rows), what)
        return values, marked

    def _since(self, start: Column, column: Column, moments: Floats, rows: Rows, what: str) -> Floats:
        if self._is_dated(start) != self._is_dated(column):
            raise RoleQuestion(
                f"of {start.title} and {column.title}, only one holds dates: name two that do."
            )
        if self.options.as_of is not None and column is self.main:
            self._check_not_after_as_of(column, moments, rows)
        # A day's number leaves room for no finer digits than these.
        ages = np.round(moments - self._values(start, rows, "start")[0], 10)
        if what == "entry":  # a unit that was installed after watching began was watched from new
            return np.maximum(ages, 0)
        refuse_first(
            ages < 0,
            self.table.namer(rows),
            lambda _: f"{column.title} is before {start.title}. Correct the row, or check --start and --end.",
        )
        return ages

    def _is_dated(self, column: Column) -> bool:
        if column is self.reading.end and self.reading.open_ends.any():
            closed = column.cells_in(~self.reading.open_ends)
            if all(is_date(cell) or is_compact_date(cell) for cell in closed):
                return bool(closed) or self._is_dated(self.roles["start"])
        return column.kind == "date" or ("start" in self.roles and column.may_be_compact_dates)

    def _values(self, column: Column, rows: Rows, what: str) -> tuple[Floats, Flags]:
        cells, where = [column.cells[row] for row in rows.tolist()], self.table.namer(rows)
        if self._is_dated(column):
            self.table.note("dates: the times are in days")
            return read_dates(cells, where, self._date_order()), np.full(len(rows), False)
        bare, marked = without_marks(cells)
        if marked.any():
            self.table.note("status: + marks a censored time")
        if column.kind == "duration":
            per_unit = 24 if self._is_dated(self.main) else 1
            kind = "durations" if self.table.is_typed else "times written as h:mm:ss"
            self.table.note(f"{kind} are in {self._read_in(column)}")
            return read_durations(bare, where) / per_unit, marked
        values, decimal = read_numbers(bare, where, what, self.decimal, self.table.delimiter)
        if decimal == ",":
            self.table.note("numbers have a decimal comma")
        return values, marked

    def _date_order(self) -> str:
        if self.options.dates:
            return self.options.dates
        cells = [cell for column in self.roles.values() if self._is_dated(column) for cell in column.distinct]
        if self.options.as_of is not None:
            cells.append(self.options.as_of)
        if len(orders := possible_orders(cells)) > 1:
            raise GpustatError(
                f"dates such as {cells[0]} may have the day or the month first: add --dates dmy or --dates "
                "mdy."
            )
        return orders[0]

    @cached_property
    def _as_of(self) -> float:
        text = str(self.options.as_of)
        if not self._is_dated(self.roles["start"]):
            if day := day_number(text, "dmy"):
                raise GpustatError(
                    "--start holds numbers, so --as-of must be one too. If they are a spreadsheet's dates, "
                    f"give {day + SPREADSHEET_1970:.0f}."
                )
            return parsing.number(text, "--as-of, like --start,")
        if (day := day_number(text, self._date_order())) is None:
            raise GpustatError(f"cannot read --as-of {text!r} as a date, such as 2020-12-31.")
        return day

    def _check_not_after_as_of(self, column: Column, moments: Floats, rows: Rows) -> None:
        # A date without a clock covers its whole day.
        slack = 1 - 1e-9 if self._is_dated(column) and self._as_of % 1 == 0 else 0.0
        refuse_first(
            moments > self._as_of + slack,
            self.table.namer(rows),
            lambda _: (
                f"{column.title} is after --as-of {self.options.as_of}. Give the day on which the "
                "table was drawn up."
            ),
        )

    def until_as_of(self, rows: Rows) -> Floats:
        start = self.roles["start"]
        began = self._values(start, rows, "start")[0]
        self._check_not_after_as_of(start, began, rows)
        self.table.note(
            f"still running on {self.options.as_of}: {len(rows):,} with no end in {self.main.title}"
        )
        return np.maximum(np.round(self._as_of - began, 10), 0)

    def _read_in(self, column: Column) -> str | None:
        """The unit of its dates or durations."""
        if self._is_dated(column) or (column.kind == "duration" and self._is_dated(self.main)):
            return "days"
        return "hours" if column.kind == "duration" else None

    def unit(self) -> str | None:
        """The unit of time, if it is known. All the columns of ages must agree on it."""
        columns = [self.roles.get(role) for role in ("time", "end", "start", "censored_times", "entry")]
        check_one_unit([Measure(each.title, each.name, self._read_in(each)) for each in columns if each])
        return self._read_in(self.main) or names.unit_in(self.main.name)
