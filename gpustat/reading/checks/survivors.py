"""The survivors' times may be in a column of their own, or missing. Without them any test would be wrong."""

import numpy as np

from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation


def survivors_in_a_second_column(reading: Interpretation) -> str | None:
    """With no status, other numbers may be the survivors' times, as Weibull software lists them."""
    time, options = reading.time, reading.options
    if not time or options.settles("event") or options.settles("censored_times"):
        return None
    if reading.failed is not None or reading.shows_survivors:
        return None
    for column in evidence.unclaimed(reading):
        if column.kind != time.kind or column.is_label or not len(column.numbers) or column.may_be_status:
            continue
        fills_the_gaps = time.blank.any() and np.all(time.blank != column.blank)
        is_another_list = _length_if_short(column) != _length_if_short(time) and not options.settles("time")
        suggestive = is_another_list or names.names_survivors(column.name)
        if fills_the_gaps or (suggestive and _could_be_like(column, time)):
            return (
                f"{column.title} may be a second column of times, those of the suspensions (survivors). If "
                f"it is, add --censored-times {column.option}. If not, --censored-times none says so."
            )
    return None


def _length_if_short(column: Column) -> int:
    """Its length, if it is a list that stops before the table does; or else 0."""
    filled = int(np.count_nonzero(~column.blank))
    return filled if filled < len(column.cells) and not column.blank[:filled].any() else 0


def _could_be_like(column: Column, time: Column) -> bool:
    """Survivors may have run far longer than any failure, but seldom far less than all."""
    if not len(time.numbers):
        return False
    return bool(time.numbers.min() / 2 <= np.median(column.numbers) <= 20 * time.numbers.max())


def survivors_without_times(reading: Interpretation) -> str | None:
    """The time is blank for survivors only. Dropping those rows would drop the censoring."""
    time, failed = reading.time_or_end, reading.failed
    if not time or failed is None or reading.options.settles("censored_times"):
        return None
    known = ~reading.status_missing
    blank, survived = time.blank & known, ~failed & known
    if not blank.any() or failed[blank].any():
        return None
    chance_that_all_survived = survived.mean() ** blank.sum()
    if (survived & ~blank).any() and chance_that_all_survived > 1e-3:
        return None

    def may_hold_them(column: Column) -> bool:
        fills_the_gaps = column.kind == time.kind and not column.is_label and not column.blank[blank].any()
        return fills_the_gaps and bool(column.blank.any() or names.names_survivors(column.name))

    holders = list(filter(may_hold_them, reading.unused))
    if len(holders) == 1:
        fix = f"add --censored-times {holders[0].option}"
    else:
        fix = "fill them in, or name their column with --censored-times"
    return (
        f"{time.title} is blank in {reading.table.name_rows(blank)}, and every one of those rows is "
        "censored. Without the survivors the test would be wrong, so it needs the times at which they were "
        f"last seen: {fix}. If they are missing by chance, --censored-times none says so."
    )
