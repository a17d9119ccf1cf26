"""The survivors' times may be in a column of their own, or missing. Without them any test would be wrong."""

import numpy as np

from gpustat.reading.checks import evidence
from gpustat.reading.checks.finding import Finding
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation


def survivors_in_a_second_column(reading: Interpretation) -> Finding | None:
    """Finds a column that may hold the survivors' times, as Weibull software lists them, in a table with no
    status.
    """
    time = reading.time
    if not time or reading.settles("event", "censored_times") or _tells_survivors_apart(reading):
        return None
    for column in evidence.unclaimed(reading):
        if _may_hold_survivors(column, time, time_was_named=reading.settles("time")):
            return Finding(
                f"{column.title} may be a second column of times, those of the suspensions (survivors). If "
                f"it is, add --censored-times {column.option}. If not, --censored-times none says so."
            )
    return None


def _tells_survivors_apart(reading: Interpretation) -> bool:
    """Whether the table already has a status, or some other way to mark its survivors."""
    has_status = reading.failed is not None or (reading.status is not None and reading.status.may_be_status)
    return has_status or reading.shows_survivors


def _may_hold_survivors(column: Column, time: Column, time_was_named: bool) -> bool:
    if column.kind != time.kind or column.is_label or not len(column.numbers) or column.may_be_status:
        return False
    fills_the_gaps = time.blank.any() and np.all(time.blank != column.blank)
    if fills_the_gaps:
        return True
    is_another_list = _length_if_short(column) != _length_if_short(time) and not time_was_named
    return (is_another_list or column.names_survivors) and _could_be_like(column, time)


def _length_if_short(column: Column) -> int:
    """The length of a column that stops before the table does, or else 0."""
    filled = int(np.count_nonzero(~column.blank))
    return filled if filled < len(column.cells) and not column.blank[:filled].any() else 0


def _could_be_like(column: Column, time: Column) -> bool:
    """Whether a column's values could be the survivors' times.

    Survivors may have run far longer than any failure, but seldom far less than all.
    """
    if not len(time.numbers):
        return False
    return bool(time.numbers.min() / 2 <= np.median(column.numbers) <= 20 * time.numbers.max())


def open_ends(reading: Interpretation) -> Finding | None:
    """Finds ends that are blank or a placeholder, such as 9999-12-31. Their units may be still running."""
    options, end = reading.options, reading.end
    if end is None or options.as_of is not None or "censored_times" in reading.roles:
        return None
    suspects = reading.open_ends
    if reading.failed is not None:
        suspects = suspects & ~reading.failed
    if reading.settles("censored_times") or (options.drop_missing and _are_blank_by_chance(reading, end)):
        suspects = suspects & ~end.blank
    if not suspects.any():
        return None
    first = int(suspects.argmax())
    found = "is blank" if end.blank[first] else f"has the placeholder {end.cells[first]}"
    return Finding(
        f"{end.title} {found} in {reading.table.name_rows(suspects)}. Those units may be still running, and "
        "without them the test would be wrong. Add --as-of DATE, the day on which they were last known to "
        "run; or, if a column has that day for each, name it with --censored-times.",
        "sure",
    )


def _are_blank_by_chance(reading: Interpretation, time: Column) -> bool:
    """Whether failures lack their times too, or most survivors have theirs."""
    failed = reading.failed
    if failed is None:
        return False
    known = ~reading.status_missing
    blank, survived = time.blank & known, ~failed & known
    chance_that_all_survived = survived.mean() ** blank.sum()
    if not blank.any() or (failed[blank].any() and reading.time is not None):
        return True
    return bool((survived & ~blank).any() and (chance_that_all_survived > 1e-3 or failed[blank].any()))


def survivors_without_times(reading: Interpretation) -> Finding | None:
    """Finds times that are blank for survivors only. Dropping those rows would drop the censoring."""
    time = reading.time
    if not time or reading.failed is None or reading.settles("censored_times"):
        return None
    if _are_blank_by_chance(reading, time):
        return None
    blank = time.blank & ~reading.status_missing
    return Finding(
        f"{time.title} is blank in {reading.table.name_rows(blank)}, and every one of those rows is "
        "censored. Without the survivors the test would be wrong, so it needs the times at which they were "
        "last seen: fill them in, or name their column with --censored-times. If they are missing by "
        "chance, --censored-times none says so.",
        "sure",
    )
