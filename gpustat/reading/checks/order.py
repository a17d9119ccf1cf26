"""The checks, in the order in which they are made.

A check is dropped once the user has set its option. The order puts deeper causes first: a table of
repairs also has an odd status, but to say so would not help.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gpustat.errors import RoleQuestion
from gpustat.notices import warn
from gpustat.reading.checks import bounds, counts, repairs, repeats, status, summaries, survivors
from gpustat.reading.checks.finding import Finding
from gpustat.reading.roles.interpretation import Interpretation

Check = Callable[[Interpretation], Finding | None]

CHECKS: tuple[Check, ...] = (
    status.left_or_interval_status,
    bounds.right_truncation,
    bounds.open_intervals,
    summaries.at_risk_table,
    summaries.life_table,
    summaries.survival_curve,
    bounds.time_since_entry,
    bounds.named_entry_or_interval,
    repeats.repeated_units,
    repeats.cumulative_times,
    status.status_of_another_time,
    bounds.unnamed_entry,
    survivors.survivors_in_a_second_column,
    status.status_under_another_name,
    status.stray_spelling,
    status.blank_status,
    survivors.open_ends,
    survivors.survivors_without_times,
    summaries.row_numbers,
    counts.counts_or_weights,
    repairs.times_to_repair,
)

# Those that look at unused columns even when the user has named the time and the status.
OF_UNUSED_COLUMNS: tuple[Check, ...] = (
    bounds.named_entry_or_interval,
    repeats.repeated_units,
    bounds.unnamed_entry,
    counts.counts_or_weights,
)


def make_checks(reading: Interpretation, checks: Sequence[Check] = CHECKS) -> None:
    if reading.table.width == 1:  # a lone column can hardly mean anything else
        checks = [repeats.cumulative_times, summaries.row_numbers, repairs.times_to_repair]
    for check in checks:
        with np.errstate(all="ignore"):  # a column may hold infinity
            finding = check(reading)
        if not finding:
            continue
        is_overruled = finding.grade == "suspect" and reading.options.names_time_and_status
        if not (is_overruled or finding.grade == "slight"):
            raise RoleQuestion(finding.text)
        warn(finding.text)
    if reading.unsettled:
        raise reading.unsettled
