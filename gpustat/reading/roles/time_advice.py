"""What to tell a user whose table does not show which column holds the times."""

import numpy as np

from gpustat.errors import GpustatError
from gpustat.reading import names
from gpustat.reading.column import Column, labels_of
from gpustat.reading.dates import day_number, possible_orders


def cannot_find_time(
    tied: list[Column], measured: list[Column], filled: list[Column], status: Column | None
) -> GpustatError:
    """`tied` have equally good names, `measured` could hold lifetimes, and `filled` are all with no role."""
    if with_units := next((column for column in filled if column.has_units), None):
        return GpustatError(
            f"{with_units.title} holds text such as {with_units.distinct[0]!r}. If those are the times, make "
            "them plain numbers in one unit. If not, name the times with --time."
        )

    dates, measured = _dates_and_others(measured, filled)
    if len(dates) == 1 and not measured:
        return GpustatError(
            f"{dates[0].title} holds calendar dates, not lifetimes. A time is the span between two dates: "
            "give a table with both, and name them with --start and --end. If these are lifetimes after all, "
            "name the column with --time."
        )

    for_dates = _date_advice([column for column in dates if column.kind == "date"] or dates)
    likely = _likely_times(tied, measured, status)
    if for_dates and not likely:
        message = f"the times seem to be dates: {for_dates}."
        if measured:
            message += (
                f" If a column holds the lifetimes themselves ({labels_of(measured)}), name it with --time."
            )
        return GpustatError(message)

    advice = _time_options(likely, measured, filled) + _two_lists_advice(measured, status)
    if filled and not filled[0].table.header:
        advice += " (with --event for a status), or add --block if every number is a time"
    message = f"cannot tell which column holds the times: {advice}."
    return GpustatError(f"{message} For dates, {for_dates}." if for_dates else message)


def _dates_and_others(measured: list[Column], filled: list[Column]) -> tuple[list[Column], list[Column]]:
    """Numbers such as 20200131 count as dates if there are two columns of them."""
    dates = [column for column in filled if column.is_calendar]
    compact = [column for column in measured if column.may_be_compact_dates]
    if len(compact) < 2:
        return dates, measured
    return dates + compact, [column for column in measured if column not in compact]


def _likely_times(tied: list[Column], measured: list[Column], status: Column | None) -> list[Column]:
    if found := [column for column in tied if names.is_time_like(column.name)]:
        return found
    beside_status = [column for column in measured if status and abs(column.index - status.index) == 1]
    if found := [column for column in beside_status if names.is_time_like(column.name)]:
        return found
    return [column for column in measured if column.kind == "duration" or names.contains_time(column.name)]


def _time_options(likely: list[Column], measured: list[Column], filled: list[Column]) -> str:
    possible = measured or [column for column in filled if not column.is_label]
    others = labels_of([column for column in possible if column not in likely])
    if not likely:
        return f"name it with --time; it may be {others}" if others else "name it with --time"
    options = " or ".join(f"--time {column.option}" for column in likely)
    return f"add {options}; the other candidates are {others}" if others else f"add {options}"


def _two_lists_advice(measured: list[Column], status: Column | None) -> str:
    """Two columns of unequal length, and no status, may be the failures and the survivors."""
    if len(measured) != 2 or status is not None or not any(column.blank.any() for column in measured):
        return ""
    first, second = sorted(measured, key=lambda column: names.names_survivors(column.name))
    return (
        f". But if one has the failures and one the survivors, add --time {first.option} "
        f"--censored-times {second.option}, or the reverse"
    )


def _date_advice(dates: list[Column]) -> str:
    if len(dates) < 2:
        return ""
    order = possible_orders(cell for column in dates for cell in column.distinct[:200])[0]

    def typical(column: Column) -> float:
        if column.kind != "date":
            return float(np.median(column.numbers))
        days = [day_number(cell, order) for cell in column.cells[:500]]
        return float(np.median([day for day in days if day is not None] or [0]))

    in_order = sorted(dates, key=typical)
    if len(in_order) == 2:
        return f"add --start {in_order[0].option} --end {in_order[1].option}"
    return f"name two of {labels_of(in_order)} with --start and --end"
