"""The status may be another column than it seems, or mean the opposite, or not be right censoring at all."""

import re
from itertools import permutations

import numpy as np

from gpustat.errors import mistyped
from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.checks.finding import Finding
from gpustat.reading.column import MOST_STATUS_LEVELS, Column
from gpustat.reading.roles.event import may_be_status
from gpustat.reading.roles.interpretation import Interpretation
from gpustat.reading.status import are_a_status, has_other_censoring

# Under these names, a column says why a unit left, which need not be that it failed.
_REASONS_FOR_LEAVING = names.CAUSES - {"cause", "causes", "mode", "condition"}


def left_or_interval_status(reading: Interpretation) -> Finding | None:
    """A status says "left" or "interval"."""
    suspects = [reading.status] if reading.status else []
    if not (suspects or reading.settles("event")):
        suspects = reading.unused
    for column in suspects:
        if not column.has_at_most(MOST_STATUS_LEVELS) or column.name_has("trunc"):
            continue
        levels = set(column.levels)
        if not (column is reading.status or column.mentions_censoring):
            levels.discard("left")  # it may be a side of the body
        if has_other_censoring(levels):
            return Finding(
                f"{column.title} has left- or interval-censored rows; only right censoring is covered.",
                "sure",
            )
    return None


def status_of_another_time(reading: Interpretation) -> Finding | None:
    """Finds a status that may belong to another endpoint.

    A table may have several, such as relapse and death.
    """
    time, status = reading.time, reading.status
    if not (time and status) or reading.options.names_time_and_status:
        return None
    times, statuses = [time, *_other_endpoints(reading, time)], evidence.possible_statuses(reading)
    own_status = {column: evidence.partner(column, times, statuses) for column in times}
    if len(times) == 1 or own_status[time] is status:
        return None
    # A lone status is in doubt only if the user chose a time, and it belongs to another.
    if len(statuses) == 1 and not (reading.settles("time") and status in own_status.values()):
        return None
    return Finding(
        f"there are several times and statuses, and {status.title} may not be that of "
        f"{time.title}. Name both, with --time and --event."
    )


def _other_endpoints(reading: Interpretation, time: Column) -> list[Column]:
    """Other times that never cross this one. They are equal to it wherever neither event occurred."""
    entry, found = reading.entry, []
    for column in reading.unused:
        # A time since entry is no other endpoint.
        if not column.is_measured or (entry and evidence.add_up(entry, column, time)):
            continue
        never_crosses = max(evidence.share_in_order(column, time), evidence.share_in_order(time, column)) == 1
        if never_crosses and (column.mentions_time or evidence.share_equal(column, time) > 0.2):
            found.append(column)
    return found


def status_under_another_name(reading: Interpretation) -> Finding | None:
    """Finds a column that may be the status, in a table with none.

    It may hold a cause, a reason for removal or a date of failure.
    """
    if not reading.lacks_status:
        return None
    others = [column for column in reading.unused if not column.is_label and column.distinct]
    for column in others:
        if _may_be_blank_for_survivors(column) and not np.array_equal(column.blank, reading.still_running):
            return Finding(
                f"{column.title} is blank in some rows, which may be the survivors. If so, add --event "
                f"{column.option} --blank censored. If every time is a failure, add --event none."
            )
        if not column.has_at_most(30) or column.is_named(names.CLASSES):
            continue
        if _may_name_survivors(column, is_only_other=len(others) == 1):
            return Finding(may_be_status([column]))
    return None


def _may_be_blank_for_survivors(column: Column) -> bool:
    if not column.blank.any():
        return False
    if column.kind == "date" or column.mentions(names.FAILURE | names.CAUSES):
        return True
    # A few words that repeat, for some units only, may name the part that failed.
    words_repeat = column.kind == "text" and 3 * len(column.levels) <= np.count_nonzero(~column.blank)
    for_some_units = 0.1 < column.blank.mean() < 0.9
    return bool(words_repeat and for_some_units and not column.mentions(names.CLASSES | names.REMARKS))


def _may_name_survivors(column: Column, is_only_other: bool) -> bool:
    """Whether a column may tell the survivors from the failures.

    It may do so by words such as "in service", by a name such as "reason", or by codes of causes with 0 for
    none.
    """
    if column.kind == "text" and are_a_status(column.levels):
        return True
    if column.mentions(_REASONS_FOR_LEAVING) and not column.mentions(names.FAILURE):
        return True
    codes_from_zero = column.is_whole and column.numbers.min() == 0 and column.numbers.max() <= 9
    suggestive = column.mentions(names.CAUSES) or (is_only_other and len(column.levels) <= 5)
    return bool(codes_from_zero and suggestive)


def stray_spelling(reading: Interpretation) -> Finding | None:
    """Finds a rare status that is nearly a common one.

    It would be read as its opposite, or not understood.
    """
    column = reading.status
    if not column or column.kind != "text" or not column.has_at_most(30):
        return None
    rows = {level: column.is_among({level}) for level in column.levels}
    failures = reading.failure_levels
    for stray, usual in permutations(column.levels, 2):
        if 3 * rows[stray].sum() > rows[usual].sum() or not _is_misspelt(stray, usual):
            continue
        if failures is not None and (stray in failures) == (usual in failures):
            continue
        return Finding(
            f"{column.title} has {stray!r} in {reading.table.name_rows(rows[stray])}, and {usual!r} "
            "elsewhere. Correct it, or list every value that marks a failure, as in --event-value A,B.",
            "sure" if names.words(stray) == names.words(usual) else "suspect",
        )
    return None


def _is_misspelt(stray: str, usual: str) -> bool:
    """Whether a rare value is a slip for a usual one. "unfailed" is no slip for "failed", nor "mode b" for
    "mode a".
    """
    if names.words(stray) == names.words(usual):
        return True
    is_another = re.match(r"un|no|in", stray) or re.search(r"\d| \w$", stray) or usual.endswith(stray)
    return len(usual) > 3 and not is_another and mistyped(stray, [usual]) is not None


def blank_status(reading: Interpretation) -> Finding | None:
    """A status that is filled in for one kind of unit only. Dropping the blanks would drop the other kind."""
    column = reading.status
    if not column or reading.blank_means or not column.blank.any():
        return None
    if reading.failed is None:
        has_both_kinds = len(column.levels) > 1 and column.may_be_status
        marks_survivors = column.means_surviving
    else:
        failed = reading.failed[~column.blank]
        has_both_kinds = bool(failed.any() and not failed.all())
        marks_survivors = not failed.any()
    if has_both_kinds:
        return None
    meaning, who = ("failure", "failures") if marks_survivors else ("censored", "survivors")
    return Finding(
        f"{column.title} is blank in {reading.table.name_rows(column.blank)}, and marks no {who} otherwise. "
        f"If the blanks are the {who}, add --blank {meaning}. If nothing is known of them, --blank missing "
        "says so.",
        "sure",
    )
