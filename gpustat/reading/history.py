"""Signs that a table is the history of one system, and not a list of units.

They only change what is said beside the answer. checks/repeats.py refuses the tables that leave no doubt.
"""

from gpustat.reading import names
from gpustat.reading.checks.evidence import is_running_total
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation

_OF_A_CLOCK = "clock|odomet|meter(?!s)|counter|timestamp|cumul|reading"
_OF_A_LOG = names.word_set("pm cm maintenance repair repaired overhaul service serviced restart")
_NUMBERED_IN_A_LOG = names.word_set("failure failures event fault repair stop outage breakdown incident")


def running_sum_of_times(reading: Interpretation) -> str | None:
    """The name of an unused column that adds up the times, which are then the gaps between events."""
    for column in reading.unused:
        if reading.time and column.is_numeric and is_running_total(column, reading.time):
            return column.label
    return None


def has_sign_of_a_clock(reading: Interpretation) -> bool:
    """Whether anything but their order suggests that the times were read off one machine's clock."""
    time, status = reading.time, reading.status
    if time is None or reading.settles("unit"):
        return False
    if time.name_has(_OF_A_CLOCK) or any(_is_of_a_log(column) for column in reading.unused):
        return True
    if status is None or not status.has_at_most(20):
        return False
    return any(names.Named(level).mentions(_OF_A_LOG) for level in status.levels)


def _is_of_a_log(column: Column) -> bool:
    """Whether a column numbers one system's failures, or names that system in every row."""
    if column.is_index:
        return column.mentions(_NUMBERED_IN_A_LOG)
    return column.names_units and len(column.distinct) == 1 and not column.name_has("^unit$")
