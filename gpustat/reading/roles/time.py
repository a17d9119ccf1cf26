"""Which column holds the times. If that is not clear, the user is asked."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gpustat.errors import RoleQuestion
from gpustat.reading import names
from gpustat.reading.column import Column
from gpustat.reading.dates import day_number, possible_orders

# Lifetimes have a standard deviation near their mean. Below this share, a column is more like an age or a
# weight.
LIFELIKE_VARIATION = 0.45


def find_time(free: Sequence[Column], columns: Sequence[Column], nothing_named: bool) -> Column:
    """The column that holds the times, among the `free` ones that have no role yet.

    It asks if that is not clear.
    """
    filled = [column for column in free if column.kind != "empty"]
    if len(filled) == 1 and nothing_named and not filled[0].is_calendar:
        return filled[0]
    measured = _without_survivors([column for column in filled if column.is_measured])
    likeliest = _likeliest(filled, measured)
    if len(likeliest) == 1 and not _has_rival(likeliest[0], filled, columns):
        return likeliest[0]
    raise RoleQuestion(f"cannot tell which column holds the times. {_how_to_name(measured, filled)}")


def _how_to_name(measured: list[Column], filled: list[Column]) -> str:
    """Advice on naming the column of times. One is recommended only if no other could be meant."""
    dates = [column for column in filled if column.is_calendar]
    with_units = [column for column in filled if column.has_units]
    is_only_one = len(measured) == 1 and len(dates) < 2 and not with_units
    option = f"--time {measured[0].option}" if is_only_one else "--time"
    advice = [f"A time is each unit's age when it failed or was last seen: name its column with {option}."]
    if dates or any(column.may_be_compact_dates for column in measured):
        advice.append(
            "Dates are not lifetimes: if a life runs from one to another, name them with --start and --end."
        )
    if with_units:
        example = with_units[0].distinct[0]
        advice.append(f"Times must be plain numbers in one unit, and not text such as {example!r}.")
    return " ".join([*advice, *_other_layouts(measured, filled)])


def _other_layouts(measured: list[Column], filled: list[Column]) -> Iterator[str]:
    """Advice for a table whose times may not all be in one column."""
    if any(column.blank.any() for column in measured):
        yield "If the survivors' times have a column of their own, name it with --censored-times."
    if filled and not filled[0].table.header:
        yield "If every number is a time, add --block."


def _without_survivors(measured: list[Column]) -> list[Column]:
    """The columns without any that list survivors beside a list of failures.

    A later check asks about those.
    """
    of_failures = names.FAILURE | names.FAILURES_COUNTED | {"ttf"}
    if not any(column.mentions(of_failures) for column in measured):
        return measured
    return [column for column in measured if not column.names_survivors] or measured


def _likeliest(filled: list[Column], measured: list[Column]) -> list[Column]:
    """The columns with the best kind of name that any has."""
    # As "time" or "duration in days". A bare "t" may be a temperature.
    called_time = [
        column
        for column in filled
        if column.is_numeric and column.is_named(names.TIME - {"t"}, names.TIME_UNITS)
    ]
    # As "hours to repair".
    mention_time = [column for column in measured if column.mentions(names.TIME_OR_UNIT)]
    # Called so, but with other values than numbers. Reading it will name the first cell at fault.
    mistyped = [column for column in filled if column.is_named(names.TIME) and column.kind != "date"]
    return called_time or mention_time or mistyped or measured


def _has_rival(column: Column, filled: Sequence[Column], columns: Sequence[Column]) -> bool:
    """Whether the lifetimes may well be elsewhere: in other numbers, in dates, or in text such as "12 h"."""
    others = [other for other in filled if other is not column]
    dates = [other for other in others if other.kind == "date"]
    if any(_is_span(column, *pair) for pair in itertools.combinations(dates[:6], 2)):
        return False  # the dates confirm it
    if _may_be_time_of_day(column, dates) or _may_be_another_t(column, others):
        return True
    if _is_plainly_named(column, columns):
        return False
    return _dates_may_give_lives(column, dates) or any(map(_is_lifelike, others))


def _may_be_time_of_day(column: Column, dates: list[Column]) -> bool:
    return bool(column.kind == "duration" and dates and column.numbers.max() < 24)


def _may_be_another_t(column: Column, others: list[Column]) -> bool:
    """Whether a column called "t" may be a temperature or an age at entry, as another is always above it."""
    return column.words == ["t"] and any(_bounds_from_above(other, column) for other in others)


def _dates_may_give_lives(column: Column, dates: list[Column]) -> bool:
    """Whether the lives may be in these dates, and not in the column.

    Two dates may be a life's start and end. One may be its start, if the column is unlike a life.
    """
    return len(dates) > 1 or (len(dates) == 1 and column.variation < LIFELIKE_VARIATION)


def _is_plainly_named(time: Column, columns: Sequence[Column]) -> bool:
    """Whether its name leaves no doubt, as "hours to failure" does.

    A bare "T" does so only beside a status.
    """
    if time.words == ["t"]:
        return any(column.may_be_status for column in columns)
    return time.is_named(names.TIME_OR_UNIT, names.OF_LIFE)


def _bounds_from_above(other: Column, column: Column) -> bool:
    """Whether it is never below the column, though their ranges overlap."""
    is_above = other.is_measured and np.all(other.values >= column.values)
    return bool(is_above and np.any(other.values < column.values.max()))


def _is_lifelike(column: Column) -> bool:
    """Whether it could hold lifetimes: text such as "12 h", or numbers that vary as much as lives do."""
    if column.has_units:
        return True
    if column.names_survivors or column.mentions(names.OF_COUNTS):
        return False
    return column.is_measured and not column.is_index and column.variation > LIFELIKE_VARIATION


def _is_span(column: Column, one: Column, other: Column) -> bool:
    """Whether its first rows are the time between two dates, in any unit, to within 2%."""
    order = possible_orders([*one.distinct[:200], *other.distinct[:200]])[0]
    first, second = (
        np.array([day_number(cell, order) for cell in dates.cells[:200]], dtype=float)
        for dates in (one, other)
    )
    spans, values = np.abs(second - first), column.values[:200]
    known = ~np.isnan(spans + values)
    spans, values = spans[known], values[known]
    if len(spans) < 5 or not values.sum() > 0:
        return False
    days_a_unit = spans.sum() / values.sum()
    return bool(np.abs(values * days_a_unit - spans).max() < 0.02 * spans.max())
