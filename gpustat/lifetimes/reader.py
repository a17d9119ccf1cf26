"""Read lifetimes from a file, and record how it was read."""

import os
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpustat import parsing
from gpustat.errors import GpustatError, warn_all
from gpustat.lifetimes import names
from gpustat.lifetimes.cells import is_missing, read_numbers, read_times
from gpustat.lifetimes.columns import Columns
from gpustat.lifetimes.layout import Sheet, find_sheet, list_rows
from gpustat.lifetimes.sample import Flags, Lifetimes, check_size, check_times
from gpustat.lifetimes.source import read_grid
from gpustat.lifetimes.status import failure_values, has_other_censoring, normalised

Column = str | int | None


def read_lifetimes(
    path: str | os.PathLike[str],
    *,
    time: Column = None,
    event: Column = None,
    event_value: str | int | Iterable[str | int] | None = None,
    count: Column = None,
    by: Column = None,
    block: bool = False,
    drop_missing: bool = False,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Lifetimes:
    """Read delimited text or .xlsx; "-" is standard input. docs/data-files.md has the rules.

    Columns are names or positions from 1. `event` or `count` may be "none" to say that there is
    no such column. `event_value` is the status, or statuses, that mark a failure. The result's
    `description` says how the file was read.
    """
    source = "standard input" if str(path) == "-" else str(path)
    decimal = None if decimal is None else parsing.choice(decimal, "decimal mark", (".", ","))
    extra = [column for column in (event, count, by) if column is not None and not _is_none(column)]
    if block and (extra or time is not None):
        raise GpustatError("--block reads every number as a time, so no column can be named with it.")
    try:
        grid = read_grid(
            Path(path).expanduser(),
            sheet=None if sheet is None else str(sheet),
            encoding=encoding,
            decimal=decimal,
            by_column=bool(extra) or (time is not None and decimal != ","),
        )
        found = find_sheet(grid, block=block, columns_named=bool(extra) or time is not None)
        shape = "a block of numbers" if found.block else "with a header" if found.header else "no header"
        found.notes.insert(0, f"read {source}: {grid.format}, {shape}")
        reading = _Reading(found, decimal, grid.delimiter)
        reading.choose_columns(time, event, count, by)
        reading.check_missing(drop_missing)
        return reading.lifetimes(event_value, event_chosen=event is not None)
    except GpustatError as error:
        raise GpustatError(f"{source}: {error}") from None


def _is_none(column: Column) -> bool:
    return str(column).lower() == "none" and column is not None


class _Reading:
    def __init__(self, sheet: Sheet, decimal: str | None, delimiter: str) -> None:
        self.sheet, self.columns, self.notes = sheet, Columns(sheet), sheet.notes
        self.decimal, self.delimiter = decimal, delimiter
        self.roles: dict[str, int] = {}

    def where(self, index: int) -> str:
        return f"row {self.sheet.rows[index].number}"

    def choose_columns(self, time: Column, event: Column, count: Column, by: Column) -> None:
        roles, columns, sheet = self.roles, self.columns, self.sheet
        asked = {"time": time, "event": event, "count": count, "by": by}
        for role, column in asked.items():
            if column is not None and (role == "time" or not _is_none(column)):
                index = columns.named(column, f"--{role}")
                if index in roles.values():
                    raise GpustatError(f"{sheet.title(index)} is named for two options: each needs its own.")
                roles[role] = index
        if time is None:
            roles["time"] = columns.time(roles.values())
        if count is None and (found := columns.count(roles.values())) is not None:
            roles["count"] = found
        if event is None:
            marked = any(cell.endswith("+") or cell.startswith(">") for cell in sheet.column(roles["time"]))
            if (found := columns.status(roles.values(), marked=marked)) is not None:
                roles["event"] = found
            elif not marked:
                warn_all(self._doubts())

    def _doubts(self) -> list[str]:
        sheet, columns = self.sheet, self.columns
        return [
            f"every time was read as a failure. If {sheet.title(index)} (values {columns.shown(index)}) is a "
            f"status, add --event {columns.option(index)} --event-value V; --event none silences this."
            for index in range(sheet.width)
            if index not in self.roles.values()
            and not names.is_named(sheet.name(index), names.COVARIATES)
            and 2 <= len(set(sheet.column(index))) <= min(3, len(sheet.rows) - 1)
        ]

    def check_missing(self, drop: bool) -> None:
        sheet, gaps = self.sheet, {}
        for role, index in self.roles.items():
            missing = cache(is_missing if role != "by" else {"", "NA", "NaN", "#N/A"}.__contains__)
            gaps.update({row: index for row, cell in enumerate(sheet.column(index)) if missing(cell)})
        if not gaps:
            return
        listed = list_rows([sheet.rows[row].number for row in sorted(gaps)])
        if not drop:
            raise GpustatError(
                f"{listed}: a value is missing in {sheet.title(gaps[min(gaps)])}. "
                "Fill it in, or add --drop-missing to leave such rows out."
            )
        sheet.rows = [line for row, line in enumerate(sheet.rows) if row not in gaps]
        if not sheet.rows:
            raise GpustatError("every row has a missing value.")
        self.columns = Columns(sheet)
        self.notes.append(f"dropped {len(gaps):,} with a missing value: {listed}")

    def lifetimes(self, event_value: object, *, event_chosen: bool) -> Lifetimes:
        sheet, roles = self.sheet, self.roles
        times, marked, decimal = read_times(
            sheet.column(roles["time"]), self.where, self.decimal, self.delimiter
        )
        check_times(times, self.where)
        if not sheet.block:
            self.notes.append(f"times: {sheet.title(roles['time'])}")
        if decimal == ",":
            self.notes.append("numbers have a decimal comma")
        if "event" in roles:
            events = self._events(roles["event"], event_value, event_chosen)
            if np.any(marked & events):
                raise GpustatError(
                    f"{self.where(int(np.argmax(marked & events)))} is marked + but has failed."
                )
        elif event_value is not None:
            raise GpustatError("--event-value needs a status column: name it with --event.")
        else:
            events = ~marked
            self.notes.append(
                "status: " + ("+ marks a censored time" if marked.any() else "none; all are failures")
            )
        repeats = self._counts(roles["count"]) if "count" in roles else np.ones(len(times), dtype=np.int64)
        groups = np.repeat(self._groups(roles["by"]), repeats) if "by" in roles else None
        if unused := [sheet.name(i) or str(i + 1) for i in range(sheet.width) if i not in roles.values()]:
            self.notes.append(f"columns not used: {', '.join(unused[:12])}" + ", ..." * (len(unused) > 12))
        return Lifetimes(np.repeat(times, repeats), np.repeat(events, repeats), groups, self.notes)

    def _events(self, index: int, event_value: object, chosen: bool) -> Flags:
        columns, title = self.columns, self.sheet.title(index)
        levels, option = columns.levels(index), f"--event {columns.option(index)}"
        if has_other_censoring(levels):
            raise GpustatError(
                f"{title} has left- or interval-censored rows; only right censoring is covered."
            )
        failures: set[str] | None
        if event_value is None:
            failures = failure_values(self.sheet.name(index), levels, chosen=chosen)
            if failures is None:
                raise GpustatError(
                    f"cannot tell safely which value of {title} ({columns.shown(index)}) marks a failure, as "
                    f"conventions differ. Add {option} --event-value V, where V marks a failure; "
                    "or --event none if every time is one."
                )
        else:
            given = [normalised(str(value)) for value in parsing.listed(event_value)]
            failures = {
                normalised(p) for value in given for p in ([value] if value in levels else value.split(","))
            }
            if absent := sorted(failures - set(levels)):
                raise GpustatError(
                    f"--event-value {absent[0]} never occurs in {title}: it has {columns.shown(index)}."
                )
        failed, censored = (
            [level for level in levels if (level in failures) == kind] for kind in (True, False)
        )
        self.notes.append(
            f"status: {title}; failure = {', '.join(failed) or 'none'}; censored = "
            f"{', '.join(censored[:10]) or 'none'}"
        )
        if event_value is None and levels == ["0", "1"]:
            self.notes.append(f"1 = failure is assumed; if 0 marks a failure, add {option} --event-value 0")
        is_failure = cache(lambda cell: normalised(cell) in failed)
        return np.array([is_failure(cell) for cell in self.sheet.column(index)], dtype=bool)

    def _counts(self, index: int) -> NDArray[np.int64]:
        counts, _ = read_numbers(self.sheet.column(index), self.where, "count", self.decimal, self.delimiter)
        if np.any(wrong := (counts < 0) | (counts != np.floor(counts))):
            row = int(wrong.argmax())
            raise GpustatError(
                f"{self.where(row)}: the count {counts[row]:g} is not a whole number of 0 or more."
            )
        check_size(np.minimum(counts, 1e18).sum())
        self.notes.append(f"counts: {self.sheet.title(index)}")
        return counts.astype(np.int64)

    def _groups(self, index: int) -> list[str]:
        """Labels that differ only in letter case or spacing are one group."""
        cells = self.sheet.column(index)
        spelling: dict[str, str] = {}
        label = {
            cell: spelling.setdefault(" ".join(unicodedata.normalize("NFKC", cell).casefold().split()), cell)
            for cell in dict.fromkeys(cells)
        }
        merged = "; labels that differ only in letter case are one group" * (len(spelling) < len(label))
        self.notes.append(f"groups: {self.sheet.title(index)}{merged}")
        return [label[cell] for cell in cells]
