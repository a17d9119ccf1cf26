"""What a column's values show."""

from __future__ import annotations

import re
import shlex
from functools import cached_property

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.units import Flags
from gpustat.reading import names
from gpustat.reading.cells import is_missing, is_number_like, parse_number
from gpustat.reading.dates import hours, is_date, is_duration
from gpustat.reading.formats.layout import Sheet
from gpustat.reading.status import failure_values, levels_of, looks_like_status, normalised


class Column:
    def __init__(self, sheet: Sheet, index: int) -> None:
        self.sheet, self.index = sheet, index
        self.name, self.title = sheet.name(index), sheet.title(index)

    @property
    def label(self) -> str:
        return self.name or str(self.index + 1)

    @property
    def option(self) -> str:
        """How to name this column in a shell."""
        plain = self.name and (self.sheet.header or []).count(self.name) == 1 and self.name.isprintable()
        return shlex.quote(self.name) if plain and not self.name.startswith("-") else str(self.index + 1)

    @cached_property
    def cells(self) -> list[str]:
        return self.sheet.column(self.index)

    @cached_property
    def distinct(self) -> list[str]:
        """The cells that are not missing, in order of appearance."""
        return [cell for cell in dict.fromkeys(self.cells) if cell[-1:].isdigit() or not is_missing(cell)]

    @cached_property
    def blank(self) -> Flags:
        present = set(self.distinct)
        return np.array([cell not in present for cell in self.cells], dtype=bool)

    @cached_property
    def levels(self) -> list[str]:
        return levels_of(map(normalised, self.distinct))

    @property
    def shown(self) -> str:
        more = ", ..." if len(self.levels) > 6 else ""
        return ", ".join(level[:20] for level in self.levels[:6]) + more or "nothing"

    def has_at_most(self, levels: int) -> bool:
        return len(self.distinct) <= 5 * levels and 0 < len(self.levels) <= levels

    @cached_property
    def kind(self) -> str:
        """That of most of its first values: number, duration, date, text or empty."""
        head = self.distinct[:200]
        # Dates first, as 31.12.2020 is also like a number.
        for kind, test in (("date", is_date), ("number", is_number_like), ("duration", is_duration)):
            if head and 2 * sum(map(test, head)) >= len(head):
                return kind
        return "text" if head else "empty"

    @cached_property
    def values(self) -> Floats:
        """As evidence only: NaN where a cell is not a number or a duration."""
        if self.kind not in ("number", "duration"):
            return np.full(len(self.cells), np.nan)
        try:
            return np.array(self.cells, dtype=float)
        except ValueError:
            bare = {cell: cell.removesuffix("+").removeprefix(">") for cell in self.distinct}
        comma = any("," in cell and parse_number(cell, ".") is None for cell in bare.values())
        known = {
            cell: hours(text) if self.kind == "duration" else parse_number(text, "," if comma else ".")
            for cell, text in bare.items()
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
        return float(np.std(x / x.max()) / np.mean(x / x.max())) if len(x) and x.min() >= 0 < x.max() else 0.0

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
        unnamed_first = self.index == 0 and not self.name and (self.sheet.header is not None or self.is_index)
        return (
            unnamed_first
            or names.is_named(self.name, names.ROW_NAMES, frozenset("0"))
            or names.names_units(self.name)
        )

    @property
    def is_calendar(self) -> bool:
        """Whether it holds dates or calendar years, and so no lifetimes."""
        if self.kind != "number" or not len(self.numbers):
            return self.kind == "date"
        dated = bool(re.search(r"(?<!up)dat(e|um)(?![a-z])", self.name.casefold()))
        yearly = bool(re.search(r"year(?!s)|yr(?!s)", self.name.casefold()))
        return (dated and self.numbers.min() > 1000) or (
            yearly and 1700 < self.numbers.min() <= self.numbers.max() < 2200
        )

    @property
    def may_be_status(self) -> bool:
        """Whether it has the values of one, and no covariate's name."""
        if not self.has_at_most(8) or names.is_named(self.name, names.COVARIATES):
            return False
        return (
            looks_like_status(self.levels) or failure_values(self.name, self.levels, chosen=False) is not None
        )

    def is_among(self, levels: set[str]) -> Flags:
        chosen = {cell for cell in self.distinct if normalised(cell) in levels}
        return np.array([cell in chosen for cell in self.cells], dtype=bool)
