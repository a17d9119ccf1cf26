"""Which column holds what, where the user has not said. If that is not clear, say which option settles it."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from gpustat import parsing
from gpustat.errors import GpustatError, unknown
from gpustat.reading import names
from gpustat.reading.column import Column
from gpustat.reading.dates import day_number, is_compact_date, possible_orders
from gpustat.reading.status import failure_values, spelled_out

# Below this, a column varies too little to rival a lifetime.
LIFELIKE_VARIATION = 0.45


def named_column(columns: Sequence[Column], asked: object, option: str) -> Column:
    """The column with this name, or at this position from 1."""
    asked = parsing.int_if_whole(asked)
    if not isinstance(asked, str | int | np.integer):
        raise GpustatError(
            f"with a table, {option} names one of its columns, and cannot be a {type(asked).__name__}."
        )
    text = str(asked).strip()
    for same in (str, lambda name: unicodedata.normalize("NFKC", name).casefold(), names.words):
        found = [column for column in columns if column.name and same(column.name) == same(text)]
        if len(found) > 1:
            raise GpustatError(f"several columns are called {text!r}: give {option} a position, from 1.")
        if found:
            return found[0]
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    known = [column.name for column in columns if column.name]
    raise unknown(f"column for {option}:", text, [*known, f"a position from 1 to {len(columns)}"])


def is_measured(column: Column) -> bool:
    """Whether it could hold lifetimes, for all that its name and kind say."""
    other = names.FAILURE | names.CENSORING | names.COUNT | names.COVARIATES
    numeric = column.kind in ("number", "duration") and not (column.is_coded or column.is_calendar)
    return numeric and not (column.is_label or names.is_named(column.name, other, frozenset("0")))


def find_time(free: Sequence[Column], status: Column | None, alone: bool) -> Column:
    """`alone` says that no column has been named."""
    filled = [column for column in free if column.kind != "empty"]
    if len(filled) == 1 and alone and not filled[0].is_calendar:
        return filled[0]
    dates = [column for column in filled if column.is_calendar]
    measured = [column for column in filled if is_measured(column)]
    # A second column of survivors' times is no rival. Whether there is one is a doubt of its own.
    if any(names.mentions(c.name, names.FAILURE | names.FAILURES_COUNTED | {"ttf"}) for c in measured):
        measured = [column for column in measured if not names.names_survivors(column.name)] or measured
    timely = names.TIME | names.TIME_UNITS
    found: list[Column] = []
    for found in (
        [
            c
            for c in filled
            if names.is_named(c.name, names.TIME - {"t"}, names.TIME_UNITS)
            and c.kind in ("number", "duration")
        ],
        [column for column in measured if names.mentions(column.name, timely)],
        [column for column in filled if names.is_named(column.name, names.TIME) and column.kind != "date"],
        measured,
    ):
        if len(found) == 1 and not _has_rival(found[0], filled):
            return found[0]
        if found:
            break
    raise _no_time(found if len(found) > 1 else [], measured, dates, status, filled)


def _has_rival(column: Column, filled: Sequence[Column]) -> bool:
    """Whether the lifetimes may well be elsewhere: in other numbers, in dates, or in text such as "12 h"."""
    others = [other for other in filled if other is not column]
    dated = [other for other in others if other.kind == "date"]
    if any(_is_span(column, *pair) for pair in itertools.combinations(dated[:6], 2)):
        return False
    dates = len(dated)
    if column.kind == "duration" and dates and column.numbers.max() < 24:  # it may be the time of day
        return True
    timely = names.TIME | names.TIME_UNITS
    if names.is_named(column.name, timely, names.OF_LIFE):
        return False
    spelled = any(map(_has_units, others))
    lifelike = any(
        is_measured(other) and not other.is_index and other.variation > LIFELIKE_VARIATION
        for other in others
        if not (names.names_survivors(other.name) or names.mentions(other.name, names.OF_COUNTS))
    )
    return spelled or lifelike or dates > 1 or (dates == 1 and column.variation < LIFELIKE_VARIATION)


def _has_units(column: Column) -> bool:
    """Whether it holds text such as "412 h"."""
    if column.kind != "text" or not column.distinct[0][:1].isdigit():
        return False
    return names.is_time_like(column.name) or all(
        names.mentions(re.sub(r"\d", " ", cell), names.UNITS) for cell in column.distinct[:20]
    )


def _is_span(column: Column, one: Column, other: Column) -> bool:
    """Whether it is the time between two dates, in any unit."""
    order = possible_orders(cell for dates in (one, other) for cell in dates.distinct[:200])[0]
    days = np.array([[day_number(cell, order) for cell in c.cells[:200]] for c in (one, other)], dtype=float)
    spans, values = np.abs(days[1] - days[0]), column.values[:200]
    known = ~np.isnan(spans + values)
    if known.sum() < 5 or not values[known].sum() > 0:
        return False
    unit = spans[known].sum() / values[known].sum()
    return bool(np.abs(values * unit - spans)[known].max() < 0.02 * spans[known].max())


def _no_time(
    tied: list[Column],
    measured: list[Column],
    dates: list[Column],
    status: Column | None,
    filled: list[Column],
) -> GpustatError:
    def beside_status(column: Column) -> bool:
        return status is not None and abs(column.index - status.index) == 1

    if spelled := next(filter(_has_units, filled), None):
        return GpustatError(
            f"{spelled.title} holds text such as {spelled.distinct[0]!r}. If those are the times, make them "
            "plain numbers in one unit. If not, name the times with --time."
        )
    if len(compact := [c for c in measured if all(map(is_compact_date, c.distinct))]) > 1:
        dates, measured = dates + compact, [column for column in measured if column not in compact]
    spans = _date_advice([column for column in dates if column.kind == "date"] or dates)
    if len(dates) == 1 and not measured:
        return GpustatError(
            f"{dates[0].title} holds calendar dates, not lifetimes. A time is the span between two dates: "
            "give a table with both, and name them with --start and --end. If these are lifetimes after all, "
            "name the column with --time."
        )
    likely = [c for c in tied if names.is_time_like(c.name)]
    likely = likely or [c for c in measured if beside_status(c) and names.is_time_like(c.name)]
    likely = likely or [
        c for c in measured if c.kind == "duration" or re.search("time|dur", c.name.casefold())
    ]
    rest = [
        column.label for column in measured or [c for c in filled if not c.is_label] if column not in likely
    ]
    choices = " or ".join(f"--time {column.option}" for column in likely)
    if spans and not likely:
        other = (
            f" If a column holds the lifetimes themselves ({', '.join(rest)}), name it with --time."
            * bool(measured)
        )
        return GpustatError(f"the times seem to be dates: {spans}.{other}")
    advice = f"add {choices}" if likely else "name it with --time"
    advice += f"; {'the other candidates are' if likely else 'it may be'} {', '.join(rest)}" * bool(rest)
    if len(measured) == 2 and status is None and any(column.blank.any() for column in measured):
        first, second = sorted(measured, key=lambda column: names.names_survivors(column.name))
        advice += (
            f". But if one has the failures and one the survivors, add --time {first.option} "
            f"--censored-times {second.option}, or the reverse"
        )
    if filled and not filled[0].sheet.header:
        advice += " (with --event for a status), or add --block if every number is a time"
    return GpustatError(
        f"cannot tell which column holds the times: {advice}." + f" For dates, {spans}." * bool(spans)
    )


def _date_advice(dates: list[Column]) -> str:
    if len(dates) < 2:
        return ""
    order = possible_orders(cell for column in dates for cell in column.distinct[:200])[0]

    def typical(column: Column) -> float:
        days = (
            [day_number(cell, order) for cell in column.cells[:500]]
            if column.kind == "date"
            else column.numbers
        )
        return float(np.median([day for day in days if day is not None] or [0]))

    first, *later = sorted(dates, key=typical)
    if len(later) == 1:
        return f"add --start {first.option} --end {later[0].option}"
    return f"name two of {', '.join(column.label for column in (first, *later))} with --start and --end"


def find_count(free: Sequence[Column]) -> Column | None:
    found = [column for column in free if names.is_named(column.name, names.COUNT)]
    return found[0] if len(found) == 1 else None


def named_statuses(free: Sequence[Column]) -> list[Column]:
    """Those whose name or words say that they are one."""
    few = [column for column in free if column.has_at_most(8)]
    exact = [
        c for c in free if names.is_named(c.name, names.STATUS, names.STATUS_FILLERS) and not c.is_calendar
    ]
    exact += [column for column in few if names.mentions_censoring(column.name)]
    return list(
        dict.fromkeys(exact + [c for c in few if failure_values("", c.levels, chosen=False) is not None])
    )


def find_status(free: Sequence[Column], *, marked: bool) -> Column | None:
    """`marked` says that the times show their own censoring, so that a look-alike is no cause to stop."""
    if found := named_statuses(free):
        readings = set(map(_reading, found))
        if len(found) == 1 or (len(readings) == 1 and None not in readings):
            return found[0]
        choices = " or ".join(f"--event {column.option}" for column in found)
        raise GpustatError(f"more than one column may hold the status: add {choices}.")
    if not marked and (suspects := list(filter(_looks_like_status, free))):
        raise maybe_status(suspects, "looks like a status")
    return None


def maybe_status(suspects: Sequence[Column], finding: str) -> GpustatError:
    described = " or ".join(f"{column.title} (values {column.shown})" for column in suspects[:4])
    option = suspects[0].option if len(suspects) == 1 else "COL"
    return GpustatError(
        f"{described} {finding}. If it is one, add --event {option} --event-value V, "
        "where V marks a failure (list several as 1,2). If every time is a failure, add --event none."
    )


def _looks_like_status(column: Column) -> bool:
    if not column.has_at_most(8):
        return False
    return (
        column.may_be_status
        or spelled_out(column.levels)
        or (names.mentions(column.name, names.STATUS) and not names.is_named(column.name, names.COVARIATES))
    )


def _reading(column: Column) -> bytes | None:
    failures = failure_values(column.name, column.levels, chosen=False)
    return None if failures is None else column.is_among(failures).tobytes()
