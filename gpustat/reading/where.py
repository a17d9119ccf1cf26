"""--where: keep only the rows that have some values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpustat import parsing
from gpustat.errors import GpustatError
from gpustat.reading.column import Column, columns_of, named_column
from gpustat.reading.status import normalised, parts_of
from gpustat.reading.table import Table


def keep_rows(table: Table, where: Any) -> tuple[Table, set[int]]:
    """The table with fewer rows, and the indexes of the columns that chose them.

    A row must match every column that is named, in any one of the values given for that column.
    """
    columns = columns_of(table)
    wanted: dict[Column, list[str]] = {}
    for name, value in _conditions(where):
        wanted.setdefault(named_column(columns, name, "--where"), []).append(value)

    kept = np.full(table.length, True)
    for column, values in wanted.items():
        kept &= column.holds(_matching_cells(column, values))
    if not kept.any():
        raise GpustatError("no row meets every --where.")
    described = " and ".join(f"{column.label} is {' or '.join(values)}" for column, values in wanted.items())
    table.note(f"kept {kept.sum():,} of {len(kept):,} rows, where {described}")
    return table.with_rows(kept), {column.index for column in wanted}


def _conditions(where: Any) -> list[tuple[Any, str]]:
    if isinstance(where, Mapping):
        return [(name, str(value)) for name, values in where.items() for value in parsing.listed(values)]
    conditions = []
    for text in parsing.listed(where):
        name, equals, value = str(text).partition("=")
        if not equals or name.endswith(("<", ">", "!")):
            raise GpustatError(f"write --where as COL=VALUE, not {text!r}.")
        conditions.append((name, value.removeprefix("=").strip()))
    return conditions


def _matching_cells(column: Column, values: list[str]) -> set[str]:
    answers_to = {cell: parts_of(normalised(cell)) for cell in set(column.cells)}
    matching: set[str] = set()
    for value in values:
        wanted = normalised(value)
        cells = {cell for cell, answers in answers_to.items() if wanted in answers}
        if not cells:
            raise GpustatError(f"--where: {value!r} never occurs in {column.title}: it has {column.shown}.")
        matching |= cells
    return matching
