"""The checks, in the order in which they are made.

Each returns a refusal that names the cause and the options that settle it, or None. A check is dropped once
the user has set its option. The order puts deeper causes first: a table of repairs also has an odd status,
but to say so would not help.
"""

from collections.abc import Callable, Sequence

from gpustat.errors import GpustatError
from gpustat.reading.checks import bounds, counts, repeats, status, survivors
from gpustat.reading.roles.interpretation import Interpretation

Check = Callable[[Interpretation], str | None]

CHECKS: tuple[Check, ...] = (
    status.left_or_interval_status,
    counts.life_table,
    bounds.named_entry_or_interval,
    repeats.repeated_units,
    status.status_of_another_time,
    bounds.unnamed_entry,
    survivors.survivors_in_a_second_column,
    status.status_under_another_name,
    status.blank_status,
    survivors.survivors_without_times,
    status.inverted_status,
    counts.counts_or_weights,
)

# Those that look at unused columns even when the user has named the time and the status.
OF_UNUSED_COLUMNS: tuple[Check, ...] = (
    bounds.named_entry_or_interval,
    repeats.repeated_units,
    bounds.unnamed_entry,
    counts.counts_or_weights,
)


def make_checks(reading: Interpretation, checks: Sequence[Check] = CHECKS) -> None:
    if reading.table.width > 1:  # a lone column can mean nothing else
        for check in checks:
            if refusal := check(reading):
                raise GpustatError(refusal)
    if reading.unsettled:
        raise reading.unsettled
