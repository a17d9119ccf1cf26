"""The columns that may split the units into groups, or their failures into modes."""

import shlex
from collections.abc import Iterator

import numpy as np

from gpustat.lifetimes.sample import Factor
from gpustat.reading import names
from gpustat.reading.column import Column
from gpustat.reading.roles.interpretation import Interpretation
from gpustat.reading.status import normalised, speaks_of_outcome

MOST_MODES, MOST_GROUPS = 12, 100


def find_factors(reading: Interpretation) -> list[Factor]:
    """The unused columns with a few values or with loads, and a status that has several for failures."""
    unused = (column for column in reading.unused if not column.is_index)
    factors = [factor for column in unused for factor in _factors_in(column, reading)]
    if reading.status and reading.status.has_at_most(MOST_MODES):
        modes = sorted(reading.failure_levels or ())
        if len(modes) > 1:
            factors.append(_factor(reading.status, modes, True))
    return factors


def _factors_in(column: Column, reading: Interpretation) -> Iterator[Factor]:
    """An unused column as groups or modes, and as a load, as far as it could be each."""
    # Another endpoint's status, such as a relapse, separates the times too, but makes no groups.
    is_outcome = speaks_of_outcome(column.name.casefold())
    if column.has_at_most(MOST_GROUPS) and len(column.levels) > 1:
        are_modes = len(column.levels) <= MOST_MODES and _names_modes(column, reading)
        if are_modes or not is_outcome:
            yield _factor(column, column.levels, are_modes)
    if column.is_measured and not (is_outcome or column.mentions_time):
        yield Factor(column.label, [], column.values, f"--by {column.option}")


def _names_modes(column: Column, reading: Interpretation) -> bool:
    """Whether a column names modes of failure.

    A survivor has none, so it is blank there, or has a value that no failure has.
    """
    failed = reading.failed
    if failed is None or failed.all():
        return column.mentions(names.CAUSES | names.FAILURE)
    return column.cells_in(failed & ~column.blank).isdisjoint(column.cells_in(~failed))


def _factor(column: Column, levels: list[str], are_modes: bool) -> Factor:
    place = {cell: levels.index(level) for cell in column.distinct if (level := normalised(cell)) in levels}
    codes = np.array([place.get(cell, -1) for cell in column.cells], dtype=np.int8)
    spellings = [next(cell for cell in place if place[cell] == code) for code in range(len(levels))]
    if not are_modes:
        return Factor(column.label, spellings, codes, grouping=f"--by {column.option}")
    blanks = " --blank censored" if column.blank.any() else ""
    options = [f"--event {column.option} --event-value {shlex.quote(mode)}{blanks}" for mode in spellings]
    return Factor(column.label, spellings, codes, mode_options=options)
