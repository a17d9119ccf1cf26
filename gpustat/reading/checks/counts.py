"""A row may stand for several units."""

from itertools import product

import numpy as np

from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.checks.finding import Finding
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation

_KINDS_OF_WEIGHT = {"sampling", "sample", "survey", "case", "ip", "ps"}
# "size", "state", "total" and "no" may be part of a count's name, but alone they are something else.
_FILLERS = names.FAILURES_COUNTED | {"state", "total", "no"}
_NAMES_OF_COUNTS = names.OF_COUNTS - names.WEIGHTS - {"size", "state", "total", "no"}


def counts_or_weights(reading: Interpretation) -> Finding | None:
    """Finds an unused column that may count the units in each row, or weigh them."""
    if reading.settles("count") or not reading.time_or_end:
        return None
    labels = [c for c in reading.unused if c.names_units and evidence.tell_rows_apart(c)]
    if guessed := reading.count:
        return _may_be_counts(guessed) if _may_be_rate_of_loading(guessed, labels) else None
    if any(not label.is_index for label in labels):
        return None  # each row is a unit of its own
    others = [column for column in reading.unused if not (column.is_label or column.is_index)]
    findings = (_as_counts_or_weights(column, reading, others) for column in others)
    return next(filter(None, findings), None)


def _as_counts_or_weights(column: Column, reading: Interpretation, unused: list[Column]) -> Finding | None:
    """What to ask about one of the unused columns, if anything."""
    if column.kind != "number" or not len(column.numbers):
        return None
    if column.is_whole:
        return _may_be_counts(column) if _may_count_units(column, reading, unused) else None
    if _holds_weights(column):
        return Finding(
            f"{column.title} may hold weights, and fractional weights are not covered. If it is only a "
            "covariate, --count none says so."
        )
    return None


def _may_be_rate_of_loading(column: Column, labels: list[Column]) -> bool:
    """Whether a "frequency" may be that of the load, as in a table whose rows each name one specimen."""
    are_specimens = any(label.mentions(names.SUBJECTS | {"specimen"}) for label in labels)
    return are_specimens and column.name_has("freq")


def _may_be_counts(column: Column) -> Finding:
    return Finding(
        f"{column.title} may count the units that share a row: add --count {column.option} if it does, or "
        "--count none."
    )


def _holds_weights(column: Column) -> bool:
    """Whether a column holds sampling weights.

    A body's weight, unlike those, varies little and is far from 1.
    """
    if not column.is_named(names.WEIGHTS, _KINDS_OF_WEIGHT) or column.numbers.min() < 0:
        return False
    mean = column.numbers.mean()
    return bool(
        column.variation > 0.4 or 0.5 < mean < 2 or (column.name.casefold() != "weight" and mean < 10)
    )


def _may_count_units(column: Column, reading: Interpretation, unused: list[Column]) -> bool:
    if np.all(column.numbers == 1):  # then it would change nothing
        return False
    if _holds_weights(column) or column.is_named(_NAMES_OF_COUNTS, _FILLERS):
        return True
    # Whatever they are called, a table that adds numbers up, or counts down by them, treats them as counts.
    for total, counts_down in product(unused, (False, True)):
        if total.is_whole and evidence.is_running_total(total, column, counts_down=counts_down):
            return True
    # Among many covariates, one would have such values by chance.
    return (len(unused) <= 2 or column.mentions(names.COUNT)) and _has_values_of_counts(column, reading)


def _has_values_of_counts(column: Column, reading: Interpretation) -> bool:
    """Whether its values look like counts, in which failures come in small numbers and survivors in bulk."""
    time, counts, failed = reading.time, column.values, reading.failed
    if not time or column.numbers.min() < 1 or column.blank.any() or column.mentions(names.CLASSES):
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
