"""Which column holds what. Where that is not clear, say which option settles it."""

import re
import shlex
import unicodedata
from collections.abc import Collection
from functools import cache

from gpustat.errors import GpustatError, unknown
from gpustat.lifetimes import names
from gpustat.lifetimes.cells import is_missing, is_number_like, is_row_index
from gpustat.lifetimes.layout import Sheet
from gpustat.lifetimes.status import failure_values, levels_of, looks_like_status, normalised, spelled_out


class Columns:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.levels = cache(self._levels)

    def _levels(self, index: int) -> list[str]:
        return levels_of(normalised(cell) for cell in set(self.sheet.column(index)) if not is_missing(cell))

    def option(self, index: int) -> str:
        """How to name this column in a shell."""
        name = self.sheet.name(index)
        plain = name and (self.sheet.header or []).count(name) == 1 and name.isprintable()
        return shlex.quote(name) if plain and not name.startswith("-") else str(index + 1)

    def shown(self, index: int) -> str:
        levels = self.levels(index)
        return (
            ", ".join(level[:20] for level in levels[:6]) + (", ..." if len(levels) > 6 else "") or "nothing"
        )

    def named(self, asked: str | int, option: str) -> int:
        """The column with this name, or at this position from 1."""
        sheet, text = self.sheet, str(asked).strip()
        header = sheet.header or []
        for same in (str, lambda name: unicodedata.normalize("NFKC", name).casefold(), names.words):
            found = [index for index, name in enumerate(header) if name and same(name) == same(text)]
            if len(found) > 1:
                raise GpustatError(f"several columns are called {text!r}: give {option} a position, from 1.")
            if found:
                return found[0]
        if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= sheet.width:
            return int(text) - 1
        raise unknown(
            f"column for {option}:", text, [*filter(None, header), f"a position from 1 to {sheet.width}"]
        )

    def _others(self, taken: Collection[int | None]) -> list[int]:
        return [index for index in range(self.sheet.width) if index not in taken]

    def time(self, taken: Collection[int | None]) -> int:
        sheet = self.sheet
        head = {
            i: [row.cells[i] for row in sheet.rows[:1000] if row.cells[i : i + 1] > [""]]
            for i in self._others(taken)
        }
        filled = [index for index, cells in head.items() if cells]
        numeric = [index for index in filled if 2 * sum(map(is_number_like, head[index])) >= len(head[index])]
        if len(filled) == 1 and not any(index is not None for index in taken):
            return filled[0]
        for index in numeric:
            if names.is_named(sheet.name(index), names.ENTRY, names.TIME):
                raise GpustatError(
                    f"{sheet.title(index)} suggests delayed entry or interval censoring, which these tests "
                    "do not cover. If every time runs from 0, name its column with --time."
                )

        def measured(index: int) -> bool:
            name = sheet.name(index)
            other = names.ROW_NAMES | names.FAILURE | names.CENSORING | names.COUNT | names.COVARIATES
            unnamed_index = (
                index == 0 and not name and (sheet.header is not None or is_row_index(head[index]))
            )
            coded = set(map(normalised, head[index])) <= {"0", "1", "2"}
            return not (names.is_named(name, other, frozenset("0")) or unnamed_index or coded)

        for found in (
            [
                i
                for i in filled
                if names.is_named(sheet.name(i), names.TIME - {"t"}, names.TIME_UNITS) and i in numeric
            ],
            [
                i
                for i in numeric
                if names.mentions(sheet.name(i), names.TIME | names.TIME_UNITS) and measured(i)
            ],
            [i for i in filled if names.is_named(sheet.name(i), names.TIME)],
            [i for i in numeric if measured(i)],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                break
        choices = " or ".join(f"--time {self.option(index)}" for index in (found or numeric or filled)[:6])
        more = "" if sheet.header else " (with --event for a status), or --block if every number is a time"
        raise GpustatError(f"cannot tell which column holds the times: add {choices or '--time'}{more}.")

    def count(self, taken: Collection[int | None]) -> int | None:
        sheet = self.sheet
        others = self._others(taken)
        found = [index for index in others if names.is_named(sheet.name(index), names.COUNT)]
        if len(found) == 1:
            return found[0]
        for index in others:
            if index in found or (
                names.mentions(sheet.name(index), names.MAYBE_COUNT) and self._tallies(index)
            ):
                raise GpustatError(
                    f"{sheet.title(index)} may count the units that share a row: "
                    f"add --count {self.option(index)} if it does, or --count none."
                )
        return None

    def _tallies(self, index: int) -> bool:
        levels, cells = self.levels(index), self.sheet.column(index)
        small = all(re.fullmatch(r"\d+", level) for level in levels) and any(
            int(level) < 10 for level in levels
        )
        return small and levels != ["1"] and not is_row_index(cells)

    def status(self, taken: Collection[int | None], *, marked: bool) -> int | None:
        """`marked` says that some times carry a +, so that a mere look-alike is no cause to stop."""
        sheet = self.sheet
        others = self._others(taken)
        exact = [i for i in others if names.is_named(sheet.name(i), names.STATUS, names.STATUS_FILLERS)]
        exact += [
            i for i in others if i not in exact and names.mentions_censoring(sheet.name(i)) and self._few(i)
        ]
        worded = [
            i for i in others if self._few(i) and failure_values("", self.levels(i), chosen=False) is not None
        ]
        if found := list(dict.fromkeys(exact + worded)):
            readings = {self._reading(index) for index in found}
            if len(found) == 1 or (len(readings) == 1 and None not in readings):
                return found[0]
            choices = " or ".join(f"--event {self.option(index)}" for index in found)
            raise GpustatError(f"more than one column may hold the status: add {choices}.")
        if not marked and (suspects := [index for index in others if self._suspect(index)]):
            described = " or ".join(f"{sheet.title(i)} (values {self.shown(i)})" for i in suspects[:4])
            column = self.option(suspects[0]) if len(suspects) == 1 else "COL"
            raise GpustatError(
                f"{described} looks like a status. If it is one, add --event {column} --event-value V, "
                "where V marks a failure. If every time is a failure, add --event none."
            )
        return None

    def _suspect(self, index: int) -> bool:
        name, levels = self.sheet.name(index), self.levels(index)
        if not self._few(index) or (names.is_named(name, names.COVARIATES) and not spelled_out(levels)):
            return False
        return looks_like_status(levels) or names.mentions(name, names.STATUS)

    def _few(self, index: int) -> bool:
        return len(set(self.sheet.column(index))) <= 40 and 0 < len(self.levels(index)) <= 8

    def _reading(self, index: int) -> tuple[bool, ...] | None:
        failures = failure_values(self.sheet.name(index), self.levels(index), chosen=False)
        return (
            None
            if failures is None
            else tuple(normalised(cell) in failures for cell in self.sheet.column(index))
        )
