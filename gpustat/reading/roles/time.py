"""Which column holds the times. If that is not clear, time_advice.py says which option would settle it."""

import itertools
from collections.abc import Sequence

import numpy as np

from gpustat.reading import names
from gpustat.reading.column import Column
from gpustat.reading.dates import day_number, possible_orders
from gpustat.reading.roles.time_advice import cannot_find_time

# Lifetimes have a standard deviation near their mean. Below this share, a column is more like an age or a
# weight.
LIFELIKE_VARIATION = 0.45


def find_time(free: Sequence[Column], status: Column | None, nothing_named: bool) -> Column:
    """Among the columns that have no role yet."""
    filled = [column for column in free if column.kind != "empty"]
    if len(filled) == 1 and nothing_named and not filled[0].is_calendar:
        return filled[0]
    measured = _without_survivors([column for column in filled if column.is_measured])
    likeliest = _likeliest(filled, measured)
    if len(likeliest) == 1 and not _has_rival(likeliest[0], filled):
        return likeliest[0]
    raise cannot_find_time(likeliest if len(likeliest) > 1 else [], measured, filled, status)


def _without_survivors(measured: list[Column]) -> list[Column]:
    """Beside "failures", a column of "suspensions" is no rival. A later check asks about it."""
    of_failures = names.FAILURE | names.FAILURES_COUNTED | {"ttf"}
    if not any(names.mentions(column.name, of_failures) for column in measured):
        return measured
    return [column for column in measured if not names.names_survivors(column.name)] or measured


def _likeliest(filled: list[Column], measured: list[Column]) -> list[Column]:
    """The columns with the best kind of name that any has."""
    numeric = [column for column in filled if column.is_numeric]
    # As "time" or "duration in days". A bare "t" may be a temperature.
    called_time = [
        column for column in numeric if names.is_named(column.name, names.TIME - {"t"}, names.TIME_UNITS)
    ]
    # As "hours to repair".
    mention_time = [column for column in measured if names.mentions(column.name, names.TIME_OR_UNIT)]
    # Called so, but with other values than numbers. Reading it will name the first cell at fault.
    mistyped = [
        column for column in filled if names.is_named(column.name, names.TIME) and column.kind != "date"
    ]
    return called_time or mention_time or mistyped or measured


def _has_rival(column: Column, filled: Sequence[Column]) -> bool:
    """Whether the lifetimes may well be elsewhere: in other numbers, in dates, or in text such as "12 h"."""
    others = [other for other in filled if other is not column]
    dates = [other for other in others if other.kind == "date"]
    if any(_is_span(column, *pair) for pair in itertools.combinations(dates[:6], 2)):
        return False
    if column.kind == "duration" and dates and column.numbers.max() < 24:  # it may be the time of day
        return True
    if names.is_named(column.name, names.TIME_OR_UNIT, names.OF_LIFE):
        return False
    if len(dates) > 1 or (dates and column.variation < LIFELIKE_VARIATION):
        return True
    return any(other.has_units or _is_lifelike(other) for other in others)


def _is_lifelike(column: Column) -> bool:
    if names.names_survivors(column.name) or names.mentions(column.name, names.OF_COUNTS):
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
