"""One unit may have several rows, for its endpoints, visits or repairs. Such rows are not independent."""

import re
from collections.abc import Sequence

import numpy as np

from gpustat.arrays import Flags, Floats
from gpustat.reading import names
from gpustat.reading.checks.evidence import tell_rows_apart
from gpustat.reading.checks.finding import Finding, Grade
from gpustat.reading.column import Column, option_for
from gpustat.reading.roles.interpretation import Interpretation

Rows = list[int]  # those of one unit


def repeated_units(reading: Interpretation) -> Finding | None:
    """Finds a column that names the units, and in which some unit has several rows."""
    time = reading.time_or_end
    if not time:
        return None
    for label in _possible_labels(reading, time):
        if _is_unique_within_something(label, reading):
            continue
        units = _rows_by_value(label)
        if len(units) == 1:
            grade = _grade_for_one_system(label, time, reading.failed)
        else:
            grade = _grade_for_several_units(reading, label, units, time)
        if grade and not _are_spans_of_one_life(reading, units):
            owners = "one unit has all" if len(units) == 1 else f"{len(units):,} units have"
            return Finding(
                f"{label.title} repeats: {owners} {sum(map(len, units)):,} rows, which are not independent. "
                "If they are several endpoints or visits, keep one row of each with --where. Repairs of one "
                "system, and other recurrent events, are not covered. If every row is a different unit, "
                "--unit none says so.",
                grade,
            )
    return None


def _grade_for_several_units(
    reading: Interpretation, label: Column, units: list[Rows], time: Column
) -> Grade | None:
    rows = sum(map(len, units))
    if _are_repairs(units, time.values, reading.failed):
        return "sure"
    if label.is_coded:  # 0 and 1 under "person" are a covariate
        return None
    if rows < 1.1 * len(units):  # a few labels were used twice
        return "slight"
    # One life in several rows, as with a row for each visit.
    if (
        reading.failed is not None
        and len(units) < 0.7 * rows
        and len(time.distinct) > 5
        and _is_constant_within(time, units)
    ):
        return "sure"
    if label.mentions(names.SUBJECTS) or label.words == ["id"]:
        return "suspect"
    # A matched set, a machine with many parts, or a country with many governments.
    beside_a_true_label = any(map(tell_rows_apart, _named_labels(reading)))
    is_like_a_class = rows > 8 * len(units) and not all(_rises(time.values[own]) for own in units)
    return "slight" if beside_a_true_label or is_like_a_class else "suspect"


def _rises(times: Floats) -> bool:
    """Whether the times rise from row to row, as a system's age does. Two repairs may fall on one day."""
    return len(times) > 2 and bool(np.all(np.diff(times) >= 0) and times[-1] > times[0])


def _grade_for_one_system(label: Column, time: Column, failed: Flags | None) -> Grade | None:
    """How sure it is that the rows are one system's repairs, when a label has only one value.

    The gaps between one system's failures do not rise, and may be tested.
    """
    # Sorted lifetimes rise too, and "unit" may be one of measure. So other values need more proof.
    is_serial_number = re.fullmatch(r"[A-Za-z]{0,8}[-_ #]?\d+", label.distinct[0])
    if not is_serial_number and (label.name_has("^unit$") or np.any(np.diff(time.values) <= 0)):
        return None
    # Only the first and the last row may be no failure: the start and the end of watching.
    if not _rises(time.values) or (failed is not None and not failed[1:-1].all()):
        return None
    return "suspect" if failed is None or failed[-1] else "sure"


def cumulative_times(reading: Interpretation) -> Finding | None:
    """Finds rising times that are called cumulative or repairs, or whose gaps another column has."""
    time = reading.time
    if not time or reading.settles("unit") or not _rises(time.values):
        return None
    if any(len(column.distinct) > 1 for column in _named_labels(reading)) or reading.shows_survivors:
        return None
    if reading.failed is not None and not reading.failed[:-1].all():
        return None
    gaps = np.diff(time.values)
    holders = [c for c in reading.unused if c.is_numeric and np.allclose(c.values[1:], gaps, rtol=0.01)]
    if not (holders or _is_called_a_history(reading, time)):
        return None
    return Finding(
        f"{time.title} looks like the cumulative times of one system's failures, and repairs of one system "
        "are not covered. Test the gaps between "
        f"them, from a column of their own: --time {option_for(holders)}. If every row is a different unit, "
        "--unit none says so."
    )


def _is_called_a_history(reading: Interpretation, time: Column) -> bool:
    """Whether the table calls itself a history of repairs.

    It may do so by the name of the time, by a column such as "repair no", or by a status that says "repair".
    """
    if re.search(r"\b(cum|accumul)|running total", " ".join(time.words)):
        return True
    if any(column.is_index and column.name_has("repair") for column in reading.unused):
        return True
    return reading.status is not None and any("repair" in level for level in reading.status.levels)


def _named_labels(reading: Interpretation) -> list[Column]:
    return [column for column in reading.unused if column.names_units and column.distinct]


def _possible_labels(reading: Interpretation, time: Column) -> list[Column]:
    """The columns that may name the units."""
    if reading.settles("unit"):
        return [reading.roles["unit"]] if "unit" in reading.roles else []
    if reading.count:  # then a row is no one unit
        return []
    named = _named_labels(reading)
    unique = [column for column in named if tell_rows_apart(column)]
    if any(column.mentions(names.SUBJECTS) for column in unique):
        return []
    if unique:  # then a repeating case.id names a matched set
        named = [column for column in named if "case" not in column.words]
    # A label stands near the front of a table.
    others = filter(_may_be_an_unnamed_label, reading.unused[:3])
    return named + [column for column in others if _acts_as_label(column, reading, time)]


def _may_be_an_unnamed_label(column: Column) -> bool:
    return not (column.names_units or column.mentions(names.CLASSES) or _tells_the_time(column))


def _tells_the_time(column: Column) -> bool:
    """Whether it holds times, by its name or by values such as 11:02 AM. Units may well share those."""
    return column.mentions_time or all(re.search(r"\d:\d\d", cell) for cell in column.distinct)


def _is_unique_within_something(label: Column, reading: Interpretation) -> bool:
    """Whether a label tells the rows apart, alone or with one more column.

    Devices may be numbered within a system, or within a class.
    """
    groups = [reading.roles["by"]] if "by" in reading.roles else []
    if tell_rows_apart(label, *groups):
        return True
    if reading.settles("unit"):
        return False
    others = [
        column for column in _named_labels(reading) if column is not label and not tell_rows_apart(column)
    ]
    if not _has_traits(label, reading.unused):
        others += [column for column in reading.unused if column.is_named(names.CLASSES - {"type"})]
    return any(tell_rows_apart(label, other, *groups) for other in others)


def _rows_by_value(column: Column) -> list[Rows]:
    rows: dict[str, Rows] = {}
    for row in np.flatnonzero(~column.blank).tolist():
        rows.setdefault(column.cells[row], []).append(row)
    return list(rows.values())


def _acts_as_label(column: Column, reading: Interpretation, time: Column) -> bool:
    """Whether a column with no telling name behaves like a unit's label that repeats."""
    rows, distinct = len(column.cells), len(column.distinct)
    if not (column.kind == "text" or column.is_whole) or not max(3, rows / 25) <= distinct <= 0.8 * rows:
        return False
    units = _rows_by_value(column)
    if _are_repairs(units, time.values, reading.failed):
        return True
    if distinct < 6 or not _are_laid_out_by_unit(units):
        return False
    if (
        column.kind == "text"
        and distinct >= rows / 10
        and all(re.search(r"\d\d", cell) for cell in column.distinct)
    ):
        return True  # serial numbers
    traits = _traits(column, units, reading.columns)
    return len(traits) > 1 and any(len(trait.distinct) > distinct / 3 for trait in traits)


def _are_laid_out_by_unit(units: list[Rows]) -> bool:
    """Whether each unit's rows are together, or each unit has equally many."""
    together = all(rows[-1] - rows[0] == len(rows) - 1 for rows in units)
    return together or len({len(rows) for rows in units}) == 1


def _has_traits(label: Column, others: Sequence[Column]) -> bool:
    """Whether rows with one label share a value, such as an age, that varies much among the labels."""
    units = _rows_by_value(label)
    if len(units) >= 0.8 * len(label.cells):
        return False
    return any(len(trait.distinct) > max(3, len(units) / 8) for trait in _traits(label, units, others))


def _traits(label: Column, units: list[Rows], columns: Sequence[Column]) -> list[Column]:
    """The columns that describe the units, as an age does, and so are the same in all of a unit's rows."""
    return [c for c in columns if c is not label and len(c.distinct) > 1 and _is_constant_within(c, units)]


def _is_constant_within(column: Column, units: list[Rows]) -> bool:
    return all(column.cells[row] == column.cells[rows[0]] for rows in units for row in rows)


def _are_repairs(units: list[Rows], times: Floats, failed: Flags | None) -> bool:
    """Whether units fail at rising ages, and are then seen working at a last one."""
    repeated = [sorted(rows, key=times.__getitem__) for rows in units if len(rows) > 1]
    if failed is None or len(repeated) < 3:
        return False
    return all(failed[rows[:-1]].all() and not failed[rows[-1]] for rows in repeated)


def _are_spans_of_one_life(reading: Interpretation, units: list[Rows]) -> bool:
    """Whether each unit's rows are spans of one life: they do not overlap, and only the last may fail."""
    entry, time, failed = reading.entry, reading.time, reading.failed
    if not (entry and time) or failed is None:
        return False
    for rows in units:
        in_order = sorted(rows, key=time.values.__getitem__)
        earlier, later = in_order[:-1], in_order[1:]
        if failed[earlier].any() or not np.all(time.values[earlier] <= entry.values[later]):
            return False
    return True
