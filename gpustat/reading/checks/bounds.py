"""Another column may bound the time: as the age at entry, or as the other end of an interval.

To ignore an entry makes exponential lifetimes look as if they aged. But many an innocent covariate is below
the time too, so the order of the values is weighed with the columns' names.
"""

import math
from functools import cached_property
from itertools import product

import numpy as np

from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.checks.finding import Finding
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation

# Few units leave as they enter. If more rows than this share have equal values, neither is an entry.
MOST_EQUAL = 0.1


def right_truncation(reading: Interpretation) -> Finding | None:
    """Finds signs that units are in the table only because they failed before some limit."""
    for column in _possible_bounds(reading):
        is_named_so = column.name_has("trunc") and not column.name_has("left")
        if is_named_so and reading.time and evidence.share_in_order(reading.time, column) == 1:
            return Finding(
                f"{column.title} is never below the time, so it looks like right truncation, which is not "
                "covered. If it is nothing of the kind, --entry none says so.",
                "sure",
            )
    return None


def open_intervals(reading: Interpretation) -> Finding | None:
    """Minitab writes * for the open end of an interval."""
    for column in reading.columns:
        if column.is_named(names.ENTRY | names.LEAVING) and "*" in column.distinct:
            return Finding(
                f"{column.title} has *, as the open end of an interval does, and interval censoring is not "
                "covered. If each unit has one age and a status, give those in two columns.",
                "sure",
            )
    return None


def time_since_entry(reading: Interpretation) -> Finding | None:
    """The entry and the time add up to another column, which is then the age at the exit."""
    time, named_entry = reading.time, reading.entry
    entries = [column for column in _possible_bounds(reading) if column.name_has("entr|enter")]
    for entry, exit in product([named_entry] if named_entry else entries, reading.unused):
        if not (time and exit is not entry and evidence.add_up(entry, time, exit)):
            continue
        finding = (
            f"{time.title} counts from {entry.title}, as the two add up to {exit.title}. To test whether "
            f"the failure rate changes with that age, add --time {exit.option} --entry {entry.option}."
        )
        if named_entry:
            return Finding(finding, "sure")
        finding += f" To test the time since entry, add --time {time.option} --entry none."
        return Finding(finding, "slight" if reading.settles("time") else "suspect")
    return None


def named_entry_or_interval(reading: Interpretation) -> Finding | None:
    """Another column bounds the time, and is named as an entry, the start of a span, or an inspection."""
    for pair in _ordered_pairs(reading):
        if pair.is_related_by_name and (refusal := pair.refusal()):
            return refusal
    if reading.settles("time", "start"):
        return None
    for column in _possible_bounds(reading):
        if column.is_named(names.ENTRY, names.TIME) and not _is_flag(column):
            return Finding(
                f"{column.title} may be the lower end of an interval, and interval censoring is not covered. "
                "If it is a delayed entry, the age at which each unit came under observation, name it with "
                "--entry. If it is neither, name the times with --time."
            )
    return None


def unnamed_entry(reading: Interpretation) -> Finding | None:
    """Finds a column that may be an entry. It is never above the time, though by chance it often would be."""
    for pair in _ordered_pairs(reading):
        if pair.is_related_by_values and (refusal := pair.refusal()):
            return refusal
    return None


def _is_flag(column: Column) -> bool:
    """Whether a column holds flags and not ages.

    A "start" may be 0 or 1, but under "left" those say whether someone left.
    """
    return column.is_coded and not column.is_named(names.ENTRY - {"left"})


def _possible_bounds(reading: Interpretation) -> list[Column]:
    if reading.settles("entry"):
        return []
    return [
        column
        for column in reading.unused
        if column.is_numeric and not (column.is_label or column.is_calendar or column.is_named(names.CLASSES))
    ]


def _ordered_pairs(reading: Interpretation) -> list["_Pair"]:
    """The time with each column that is nearly always below it, or nearly always above."""
    time = reading.time
    if time is None:
        return []
    pairs: list[_Pair] = []
    for other in _possible_bounds(reading):
        if not _is_flag(other):
            pairs += _Pair(reading, other, time), _Pair(reading, time, other)
    return [pair for pair in pairs if pair.share_in_order >= 0.95 and pair.low.numbers.any()]


class _Pair:
    """The time and another column, as the lower and the higher."""

    def __init__(self, reading: Interpretation, low: Column, high: Column) -> None:
        self.reading, self.low, self.high = reading, low, high
        self.other = low if high is reading.time else high
        self.share_in_order = evidence.share_in_order(low, high)

    @cached_property
    def crossings_by_chance(self) -> float:
        return evidence.crossings_by_chance(self.low, self.high)

    @property
    def is_named_as_entry(self) -> bool:
        """Whether the lower column is named like an entry, as "start" and "age_at_entry" are."""
        if "age" in self.low.words and not self.high.name_has("age") and self.crossings_by_chance < 1:
            return False  # an age at entry in years, beside a time in days
        return self.low.mentions(names.ENTERING) or self.low.name_has("entry")

    @property
    def is_named_as_interval(self) -> bool:
        """Whether the names are those of an interval, such as "lower" and "upper", or "last seen working"."""
        both_are_bounds = all(column.mentions(names.BOUNDS) for column in (self.low, self.high))
        is_last_inspection = "last" in self.low.words and self.low.mentions(names.SEEN_WELL)
        return both_are_bounds or is_last_inspection

    @property
    def is_plainly_named(self) -> bool:
        return self.is_named_as_entry or self.is_named_as_interval

    @property
    def is_vaguely_named(self) -> bool:
        """Whether the names only show that the columns belong together, as "time" and "time2" do.

        They may then be an entry, an interval or two endpoints.
        """
        if self.is_plainly_named:
            return False
        return evidence.are_siblings(self.low, self.high) or "inspected" in self.low.words

    @property
    def is_related_by_name(self) -> bool:
        if self.is_plainly_named or self.is_vaguely_named:
            return True
        # Many a covariate exceeds the time, so only a name such as "stop_time" shows that the time is a
        # start.
        is_an_end = self.other is self.high and self.high.mentions(names.LEAVING) and self.high.mentions_time
        return is_an_end and self.crossings_by_chance >= 1

    @property
    def is_related_by_values(self) -> bool:
        # Every unit has an entry. A time that only some have is that of a relapse or the like.
        is_for_every_unit = not self.other.is_index and self.other.blank.mean() < 0.1
        if self.other is not self.low or self.share_in_order < 1 or not is_for_every_unit:
            return False
        if self.other.mentions_time:
            return self.crossings_by_chance >= 1
        # With no hint in the name, more proof is needed the more columns and rows there are to tempt chance.
        needed = max(2 + math.log(len(self.reading.unused)), min(25, 0.08 * len(self.low.cells)))
        return self.crossings_by_chance >= needed

    @property
    def are_often_equal(self) -> bool:
        return bool(np.mean(self.low.values == self.high.values) > MOST_EQUAL)

    @property
    def are_two_endpoints(self) -> bool:
        """Whether they are two endpoints with a status each, such as the times to relapse and to death."""
        if self.is_plainly_named:
            return False
        statuses = evidence.possible_statuses(self.reading)
        own_status = evidence.partner(self.other, [self.low, self.high], statuses)
        if own_status not in (None, self.reading.status):
            return True
        return self.is_vaguely_named and self.are_often_equal and len(statuses) > 1

    @property
    def bound_an_interval(self) -> bool:
        if self.low.name_has("trunc"):
            return False
        if self.is_named_as_interval or self.low.mentions(names.BOUNDS - names.ENTRY):
            return True
        if np.isinf(self.high.values).any() or (self.is_vaguely_named and self.are_often_equal):
            return True
        # A failure lies between two inspections, and a survivor has the last one twice.
        failed, equal = self.reading.failed, self.low.values == self.high.values
        return failed is not None and not failed.all() and np.array_equal(equal, ~failed)

    @property
    def are_named_as_two_ends(self) -> bool:
        """Whether both names are those of ends, such as "start" and "stop".

        One name alone may be a covariate's.
        """
        is_span = self.is_named_as_entry and self.high.mentions(names.LEAVING)
        return self.share_in_order == 1 and (is_span or self.is_named_as_interval)

    def refusal(self) -> Finding | None:
        """The finding for two columns that are known to be related."""
        low, high = self.low, self.high
        if self.are_two_endpoints:
            return None
        if self.bound_an_interval:
            text = (
                f"{low.title} and {high.title} look like the bounds of interval-censored times. Interval "
                "censoring with visits of their own for each unit is not covered."
            )
        elif self.are_often_equal and not (self.is_plainly_named or self.is_vaguely_named):
            return None  # another endpoint, which ends with this one
        else:
            text = (
                f"{low.title} is never above {high.title}. It may be a delayed entry (left truncation) or a "
                "start: the age at which each unit came under observation. Only then add --time "
                f"{high.option} --entry {low.option}."
            )
        return Finding(
            f"{text} If {self.other.title} is nothing of the kind, --entry none says so.",
            "sure" if self.are_named_as_two_ends else "suspect",
        )
