"""Which column holds the status."""

from collections.abc import Sequence

from gpustat.errors import RoleQuestion
from gpustat.reading import names
from gpustat.reading.column import MOST_STATUS_LEVELS, Column, option_for
from gpustat.reading.status import failure_values, speaks_of_outcome, spelled_out, words_tell

_HOW_TO_NAME = (
    "A status says whether each unit failed or was still working: add --event {} --event-value V, where V "
    "marks a failure (list several as 1,2)."
)


def _is_named_status(column: Column) -> bool:
    """Whether its name or its words say that it is one."""
    if column.is_named(names.STATUS, names.STATUS_FILLERS) and not (
        column.is_calendar or _holds_places(column)
    ):
        return True
    return column.has_at_most(MOST_STATUS_LEVELS) and (column.mentions_censoring or words_tell(column.levels))


def find_status(free: Sequence[Column], *, times_are_marked: bool) -> Column | None:
    """The column that holds the status, among those with no role yet. It asks if that is not clear.

    If the times show their own censoring, as 12+ does, a mere look-alike is no cause to stop.
    """
    if found := list(filter(_is_named_status, free)):
        if len(found) == 1 or _say_the_same(found):
            return found[0]
        raise RoleQuestion(f"more than one column may hold the status. {_HOW_TO_NAME.format('COL')}")
    if not times_are_marked and (suspects := list(filter(_looks_like_status, free))):
        raise RoleQuestion(may_be_status(suspects))
    return None


def may_be_status(suspects: Sequence[Column]) -> str:
    which = suspects[0].title if len(suspects) == 1 else "more than one column"
    how_to_name = _HOW_TO_NAME.format(option_for(suspects))
    return f"{which} may be a status. {how_to_name} If all failed, add --event none."


def _holds_places(column: Column) -> bool:
    """Whether a column called "state" holds places such as Ohio or NJ, and not the state of each unit."""
    if column.kind != "text" or "state" not in column.words:
        return False
    lengths, are_many = set(map(len, column.levels)), len(column.levels) > 2
    if any(map(speaks_of_outcome, column.levels)):
        return lengths == {2} and are_many  # "ok" may be Oklahoma
    # A status has two values, unless its words say otherwise. Single letters may be codes for one.
    return lengths == {2} or (len(column.levels) != 2 and 1 not in lengths)


def _looks_like_status(column: Column) -> bool:
    if not column.has_at_most(MOST_STATUS_LEVELS) or _holds_places(column):
        return False
    mentions_one = column.mentions(names.STATUS) and not column.is_named(names.COVARIATES)
    return column.may_be_status or spelled_out(column.levels) or mentions_one


def _say_the_same(statuses: list[Column]) -> bool:
    """Whether several statuses agree, as when one has Failed and Censored, and another 1 and 0 in the same
    rows.
    """
    readings = set()
    for column in statuses:
        failures = failure_values(column, column.levels, chosen=False)
        if failures is None:
            return False
        readings.add(column.is_among(failures).tobytes())
    return len(readings) == 1
