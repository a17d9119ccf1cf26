"""A row may stand for several units."""

import numpy as np

from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation

_KINDS_OF_WEIGHT = frozenset({"sampling", "sample", "survey", "case", "ip", "ps"})
# "size", "state", "total" and "no" may be part of a count's name, but alone they are something else.
_NAMES_OF_COUNTS = names.OF_COUNTS - names.WEIGHTS - {"size", "state", "total", "no"}


def life_table(reading: Interpretation) -> str | None:
    """Each row counts the failures, and perhaps the survivors, of one period."""
    time, options = reading.time, reading.options
    if not time or options.settles("event") or options.settles("censored_counts"):
        return None
    if len(time.distinct) < len(time.cells):  # each period would have one row
        return None
    tallies = [c for c in evidence.unclaimed(reading) if c.is_whole and not (c.is_index or c.is_label)]
    failures = reading.roles.get("count") or next(filter(_counts_failures, tallies), None)
    if (
        not failures
        or not names.mentions(failures.name, names.FAILURES_COUNTED)
        or reading.failed is not None
    ):
        return None
    others = [column for column in tallies if column is not failures]
    if options.settles("count") and not others:
        return None
    return _life_table_advice(time, failures, others)


def _counts_failures(column: Column) -> bool:
    """Its name says so, and its values go past those of a status. "deaths" needs less proof than "dead"."""
    if not names.mentions(column.name, names.FAILURES_COUNTED):
        return False
    largest_code = 2 if column.name.casefold().endswith("s") else 4
    return bool(column.numbers.max() > largest_code and len(column.levels) > 2)


def _life_table_advice(time: Column, failures: Column, others: list[Column]) -> str:
    finding = (
        f"{failures.title} holds counts of failures, so this looks like a life table, whose failures are "
        "interval-censored."
    )
    # A count that only ever falls is of those still at risk, and not of those who leave.
    leavers = [c for c in others if names.names_survivors(c.name) and np.any(np.diff(c.numbers) > 0)]
    has_equal_periods = len(set(np.diff(time.numbers).round(9))) == 1
    if len(leavers) == 1 and has_equal_periods:
        return (
            f"{finding} If each time ends a period, add --count {failures.option} --censored-counts "
            f"{leavers[0].option} --rounding inspection. If it is no such table, give --event."
        )
    return (
        f"{finding} That is covered only for equal periods, with the survivors who leave in each counted in "
        "a column that --censored-counts names. If the times are exact and no unit survived, say so with "
        "--count and --event."
    )


def counts_or_weights(reading: Interpretation) -> str | None:
    """An unused column may count the units in each row, or weigh them."""
    if reading.options.settles("count") or "count" in reading.roles or not reading.time_or_end:
        return None
    others = [column for column in reading.unused if not (column.is_label or column.is_index)]
    for column in others:
        if column.kind != "number" or not len(column.numbers):
            continue
        if not column.is_whole:
            if _holds_weights(column):
                return (
                    f"{column.title} may hold weights, and fractional weights are not covered. If it is only "
                    "a covariate, --count none says so."
                )
        elif _may_count_units(column, reading, few_others=len(others) <= 2):
            return (
                f"{column.title} may count the units that share a row: add --count {column.option} if it "
                "does, or --count none."
            )
    return None


def _holds_weights(column: Column) -> bool:
    """A body's weight varies little, and is far from 1."""
    if not names.is_named(column.name, names.WEIGHTS, _KINDS_OF_WEIGHT) or column.numbers.min() < 0:
        return False
    mean = column.numbers.mean()
    return bool(
        column.variation > 0.4 or 0.5 < mean < 2 or (column.name.casefold() != "weight" and mean < 10)
    )


def _may_count_units(column: Column, reading: Interpretation, few_others: bool) -> bool:
    if np.all(column.numbers == 1):  # then it would change nothing
        return False
    if _holds_weights(column):
        return True
    if names.is_named(column.name, _NAMES_OF_COUNTS, names.OF_COUNTS | names.FAILURES_COUNTED):
        return True
    if names.mentions(column.name, names.MAYBE_COUNT) and column.numbers.min() < 10:
        return True
    # Among many covariates, one would have such values by chance.
    return few_others and _has_values_of_counts(column, reading)


def _has_values_of_counts(column: Column, reading: Interpretation) -> bool:
    """Failures come singly or in small numbers, and survivors in bulk."""
    time, counts, failed = reading.time, column.values, reading.failed
    if (
        not time
        or column.numbers.min() < 1
        or column.blank.any()
        or names.mentions(column.name, names.CLASSES)
    ):
        return False
    # In a table of counts, no two rows would have the same time, status and group.
    keys = [reading.roles[role] for role in ("event", "by") if role in reading.roles]
    if not evidence.tell_rows_apart(time, *keys):
        return False
    if np.mean(counts == 1) >= 0.5 and counts.max() >= 5:
        return True
    if failed is None or failed.all() or not failed.any():
        return False
    at_a_failure = np.median(counts[failed])
    return bool(at_a_failure < 20 and np.median(counts[~failed]) >= 5 * at_a_failure)
