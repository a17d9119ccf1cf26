"""One column of a table: its cells, their type, and what its values show."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from gpustat import parsing
from gpustat.arrays import Flags, Floats
from gpustat.errors import GpustatError, RoleQuestion, unknown
from gpustat.reading import names
from gpustat.reading.cells import is_missing, is_number_like, parse_number, without_marks
from gpustat.reading.dates import hours, is_compact_date, is_date, is_duration
from gpustat.reading.names import Named
from gpustat.reading.status import failure_values, looks_like_status, normalised
from gpustat.reading.table import Table
from gpustat.spelling import CONNECTIVES

MOST_STATUS_LEVELS = 8  # failure, survival, and a few causes


class Column(Named):
    """One column of a table: its cells, their kind, and what its name and its values suggest."""

    def __init__(self, table: Table, index: int) -> None:
        super().__init__(table.header[index] if table.header else "")
        self.table, self.index = table, index

    @property
    def title(self) -> str:
        """The column's name for a message, as in "column 'hours'"."""
        return f"column {self.name!r}" if self.name else f"column {self.index + 1}"

    @property
    def label(self) -> str:
        """The column's name for a list of columns, or its position if it has no name."""
        return self.name or str(self.index + 1)

    @property
    def option(self) -> str:
        """How to name this column in a shell."""
        plain = self.name and (self.table.header or []).count(self.name) == 1 and self.name.isprintable()
        if plain and self.name in CONNECTIVES:  # or "--time out" would read as a part of the sentence
            return f"'{self.name}'"
        return shlex.quote(self.name) if plain and not self.name.startswith("-") else str(self.index + 1)

    @cached_property
    def cells(self) -> list[str]:
        return self.table.cells(self.index)

    @cached_property
    def distinct(self) -> list[str]:
        """The cells that are not missing, in order of appearance."""
        return [cell for cell in dict.fromkeys(self.cells) if cell[-1:].isdigit() or not is_missing(cell)]

    @cached_property
    def blank(self) -> Flags:
        return ~self.holds(set(self.distinct))

    @cached_property
    def levels(self) -> list[str]:
        """The column's different values, whatever their letter case or their spelling as numbers."""
        return sorted(set(map(normalised, self.distinct)))

    @property
    def shown(self) -> str:
        more = ", ..." if len(self.levels) > 6 else ""
        return ", ".join(level[:20] for level in self.levels[:6]) + more or "nothing"

    def has_at_most(self, levels: int) -> bool:
        # The first test spares a long column of numbers from being normalised.
        return len(self.distinct) <= 5 * levels and 0 < len(self.levels) <= levels

    @cached_property
    def kind(self) -> str:
        """The kind of most of its first values: number, duration, date, text or empty."""
        head = self.distinct[:200]
        # Dates first, as 31.12.2020 is also like a number.
        for kind, test in (("date", is_date), ("number", is_number_like), ("duration", is_duration)):
            if head and 2 * sum(map(test, head)) >= len(head):
                return kind
        return "text" if head else "empty"

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "duration")

    @cached_property
    def values(self) -> Floats:
        """The cells as numbers, with NaN where one is not.

        They serve as evidence only, and are not the data.
        """
        if not self.is_numeric:
            return np.full(len(self.cells), np.nan)
        try:
            return np.array(self.cells, dtype=float)
        except ValueError:
            bare, _ = without_marks(self.distinct)
        comma = any("," in cell and parse_number(cell, ".") is None for cell in bare)
        known = {
            cell: hours(text) if self.kind == "duration" else parse_number(text, "," if comma else ".")
            for cell, text in zip(self.distinct, bare, strict=True)
        }
        return np.array([known.get(cell) for cell in self.cells], dtype=float)

    @cached_property
    def numbers(self) -> Floats:
        """The finite values."""
        return self.values[np.isfinite(self.values)]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers of 0 or more."""
        x = self.numbers
        return self.kind == "number" and len(x) > 0 and bool(np.all((x >= 0) & (x % 1 == 0)))

    @property
    def variation(self) -> float:
        """The standard deviation over the mean. It is near 1 for lifetimes, and small for age or weight."""
        x = self.numbers
        if not x.any() or x.min() < 0:
            return 0.0
        shares = x / x.max()  # whose squares cannot overflow
        return float(shares.std() / shares.mean())

    @cached_property
    def is_coded(self) -> bool:
        return self.has_at_most(3) and set(self.levels) <= {"0", "1", "2"}

    @cached_property
    def is_index(self) -> bool:
        """Whether it numbers the rows."""
        x = self.numbers
        return self.is_whole and len(x) > 2 and x[0] <= 1 and bool(np.all(np.diff(x) == 1))

    @property
    def is_label(self) -> bool:
        """Whether it names rows or units, whatever its values."""
        unnamed_first = self.index == 0 and not self.name and (self.table.header is not None or self.is_index)
        return unnamed_first or self.is_named(names.ROW_NAMES, {"0"}) or self.names_units

    @cached_property
    def may_be_compact_dates(self) -> bool:
        """Whether every cell could be a date such as 20200131. Such a column is of the kind "number"."""
        return all(map(is_compact_date, self.distinct))

    @property
    def is_calendar(self) -> bool:
        """Whether it holds dates or calendar years, and so no lifetimes."""
        if self.kind != "number" or not len(self.numbers):
            return self.kind == "date"
        earliest = self.numbers.min()
        if self.name_has(r"(?<!up)dat(e|um)(?![a-z])") and earliest > 1000:
            return True
        return self.name_has("year(?!s)|yr(?!s)") and 1700 < earliest <= self.numbers.max() < 2200

    @property
    def may_be_status(self) -> bool:
        """Whether it has the values of one, and no covariate's name."""
        if not self.has_at_most(MOST_STATUS_LEVELS) or self.is_named(names.COVARIATES):
            return False
        return looks_like_status(self.levels) or failure_values(self, self.levels, chosen=False) is not None

    @property
    def is_measured(self) -> bool:
        """Whether it could hold lifetimes, for all that its name and type say."""
        if not self.is_numeric or self.is_coded or self.is_calendar or self.is_label:
            return False
        something_else = names.FAILURE | names.CENSORING | names.COUNT | names.COVARIATES
        return not self.is_named(something_else, {"0"})

    @property
    def has_units(self) -> bool:
        """Whether it holds text such as "412 h"."""
        if self.kind != "text" or not self.distinct[0][:1].isdigit():
            return False
        without_digits = (re.sub(r"\d", " ", cell) for cell in self.distinct[:20])
        return self.mentions_time or all(Named(text).mentions(names.UNITS) for text in without_digits)

    def is_among(self, levels: set[str]) -> Flags:
        return self.holds({cell for cell in self.distinct if normalised(cell) in levels})

    def holds(self, cells: set[str]) -> Flags:
        """The rows that have one of these."""
        return np.array([cell in cells for cell in self.cells], dtype=bool)

    def cells_in(self, rows: Flags) -> set[str]:
        return set(compress(self.cells, rows))


def columns_of(table: Table) -> list[Column]:
    return [Column(table, index) for index in range(table.width)]


def option_for(possible: Sequence[Column]) -> str:
    """The value that advice should give for a column's option.

    That is the column itself if no other could be meant, and otherwise the placeholder COL.
    """
    return possible[0].option if len(possible) == 1 else "COL"


def named_column(columns: Sequence[Column], asked: object, option: str) -> Column:
    """The column with this name, or at this position from 1."""
    asked = parsing.int_if_whole(asked)
    if not isinstance(asked, str | int | np.integer):
        raise GpustatError(
            f"with a table, {option} names one of its columns, and cannot be a {type(asked).__name__}."
        )
    text = str(asked).strip()
    # The name as it is written; then in any letter case; then with any punctuation.
    for spelling in (str, in_any_case, names.words):
        found = [column for column in columns if column.name and spelling(column.name) == spelling(text)]
        if len(found) > 1:
            raise RoleQuestion(f"several columns are called {text!r}: give {option} a position, from 1.")
        if found:
            return found[0]
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    known = [column.name for column in columns if column.name]
    choices = [*known, f"a position from 1 to {len(columns)}"]
    raise RoleQuestion(str(unknown(f"column for {option}:", text, choices)))


def in_any_case(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
