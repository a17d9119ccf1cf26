"""The table may sum up the units, and not list them: a life table, an at-risk table or a survival curve."""

from itertools import product

import numpy as np

from gpustat.arrays import Floats
from gpustat.lifetimes.sample import numbers_the_rows
from gpustat.reading import names
from gpustat.reading.checks import evidence
from gpustat.reading.checks.finding import Finding
from gpustat.reading.column import Column, option_for
from gpustat.reading.roles.interpretation import Interpretation


def row_numbers(reading: Interpretation) -> Finding | None:
    """Finds times that only count the rows.

    Beside a column of counts they may number periods, and so pass.
    """
    time = reading.time
    if not time or reading.settles("time") or reading.options.block or reading.count:
        return None
    if not numbers_the_rows(time.values):
        return None
    return Finding(
        f"{time.title} only numbers the rows. A time is each unit's age when it failed or was last seen: "
        "name its column with --time."
    )


def survival_curve(reading: Interpretation) -> Finding | None:
    """Finds a column of probabilities that falls, or climbs, from row to row as the time goes on."""
    if reading.status or reading.shows_survivors or reading.count:
        return None
    numeric = [column for column in reading.columns if column.is_numeric and not column.blank.any()]
    for curve in filter(_is_curve, numeric):
        if any(other is not curve and _rises_strictly(other) for other in numeric):
            finding = (
                f"{curve.title} looks like a survival curve, whose rows are not units. A test needs the time "
                "and status of each unit. If every row is one failure, --event none says so."
            )
            return Finding(finding, "slight" if reading.settles("event") else "suspect")
    return None


def _rises_strictly(column: Column) -> bool:
    return len(column.cells) > 3 and bool(np.all(np.diff(column.values) > 0))


def _is_curve(column: Column) -> bool:
    values = column.values
    is_named = column.mentions(names.PROBABILITIES)
    if len(set(values)) < 4 or not 0 <= values.min() <= values.max() <= (100 if is_named else 1):
        return False
    shares = values / 100 if values.max() > 1 else values
    if shares[0] < shares[-1] and not column.mentions(names.TIME_UNITS):
        shares = 1 - shares  # the share that has failed
    steps = -np.diff(shares)
    if steps.min() < 0 or shares[0] < 0.7 or not (is_named or (values[0] > 0.8 and len(values) > 7)):
        return False
    # Even steps down to 0 are plotting positions, beside a complete sample.
    return not (np.ptp(steps) < 0.4 * steps.mean() and shares[-1] < 1.5 * steps.mean())


def at_risk_table(reading: Interpretation) -> Finding | None:
    """Finds a column that counts down the units at risk, by at least the failures that another counts."""
    if not (reading.time and _rises_strictly(reading.time)) or reading.settles("censored_counts"):
        return None
    tallies = _full_columns_of_counts(reading)
    for at_risk, failures in product(filter(_falls_strictly, tallies), _failures_first(tallies)):
        if (survivors := _survivors(at_risk, failures)) is None:
            continue
        if not survivors.any() and reading.count is failures:
            return None
        leavers = [c for c in tallies if c is not failures and np.array_equal(c.values, survivors)]
        advice = _advice(reading.time, failures, leavers)
        return Finding(advice, "sure" if _is_named_for_failures(failures) else "suspect")
    return None


def _full_columns_of_counts(reading: Interpretation) -> list[Column]:
    others = (column for column in reading.columns if column is not reading.time)
    return [column for column in others if column.is_whole and not column.blank.any()]


def _falls_strictly(column: Column) -> bool:
    return bool(np.all(np.diff(column.values) < 0))


def _failures_first(tallies: list[Column]) -> list[Column]:
    """The columns of counts, with those named for survivors last. By its values, either could be failures."""
    return sorted(tallies, key=lambda column: column.names_survivors)


def _is_named_for_failures(column: Column) -> bool:
    return column.mentions(names.FAILURES_COUNTED | {"d", "event"})


def _survivors(at_risk: Column, failures: Column) -> Floats | None:
    """How many leave unfailed at each time, if the two columns can be what they are taken for."""
    are_ranks = np.all(np.diff(at_risk.values) == -1)
    if at_risk is failures or are_ranks or not failures.values.any():
        return None
    survivors = at_risk.values - np.append(at_risk.values[1:], 0) - failures.values
    fits_closely = np.any(survivors[:-1] == 0) and len(survivors) > 5
    return survivors if survivors.min() >= 0 and (_is_named_for_failures(failures) or fits_closely) else None


def life_table(reading: Interpretation) -> Finding | None:
    """Finds a table in which each row counts the failures, and perhaps the survivors, of one period."""
    time = reading.time
    if not time or not _rows_may_be_periods(reading, time):
        return None
    tallies = [c for c in evidence.unclaimed(reading) if c.is_whole and not (c.is_index or c.is_label)]
    failures = reading.count or next(filter(_counts_failures, tallies), None)
    if not (failures and failures.mentions(names.FAILURES_COUNTED)):
        return None
    if reading.settles("count") and set(tallies) <= {failures}:
        return None
    # A count that only ever falls is of those still at risk, and not of those who leave.
    leavers = [c for c in tallies if c.names_survivors and np.any(np.diff(c.numbers) > 0)]
    return Finding(_advice(time, failures, leavers))


def _rows_may_be_periods(reading: Interpretation, time: Column) -> bool:
    """Whether the rows may be periods: each time has one row, and there is no status to make them units."""
    if reading.settles("event", "censored_counts") or len(time.distinct) < len(time.cells):
        return False
    return reading.failed is None


def _counts_failures(column: Column) -> bool:
    """Whether a column counts failures: its name says so, and its values go past those of a status.

    A plural such as "deaths" needs less proof than "dead".
    """
    if not column.mentions(names.FAILURES_COUNTED):
        return False
    largest_code = 2 if column.name_has("s$") else 4
    return bool(column.numbers.max() > largest_code and len(column.levels) > 2)


def _advice(time: Column, failures: Column, leavers: list[Column]) -> str:
    options = f"--count {failures.option} --censored-counts {option_for(leavers)}"
    fix = f"If the times are exact, add {options}. Interval-censored failures need equal periods."
    if len(set(np.diff(time.numbers).round(9))) == 1:
        fix = f"If each time ends a period, add {options} --rounding inspection."
    return (
        f"{failures.title} holds counts of failures, so this looks like a life table or an at-risk table. It "
        f"needs a column that counts the survivors who leave at each time. {fix} If no unit survived, say "
        "so with --count and --event none."
    )
