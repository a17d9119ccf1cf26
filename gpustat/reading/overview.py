"""A table's columns at a glance, so that a user who knows the data can name their roles."""

from collections import Counter
from functools import partial
from itertools import compress

import numpy as np

from gpustat.reading.column import Column, columns_of
from gpustat.reading.dates import day_number, possible_orders
from gpustat.reading.table import PREVIEW_ROWS, Table

MOST_COLUMNS, MOST_VALUES = 40, 3


def overview(table: Table) -> list[str]:
    heading = "values" if table.length <= PREVIEW_ROWS else f"values in the first {PREVIEW_ROWS:,} rows"
    columns = columns_of(table.with_rows(slice(PREVIEW_ROWS)))[:MOST_COLUMNS]
    rows = [("column", "kind", heading), *((each.label[:40], each.kind, _values(each)) for each in columns)]
    width = max(len(name) for name, _, _ in rows)
    lines = [f"  {name:{width}}  {kind:8}  {values}" for name, kind, values in rows]
    return lines + [f"  and {table.width - MOST_COLUMNS:,} more"] * (table.width > MOST_COLUMNS)


def _values(column: Column) -> str:
    """A few words on a column's values: their range, or else the commonest."""
    counts = Counter(compress(column.cells, ~column.blank))
    commonest = counts.most_common(MOST_VALUES)
    parts = [cell[:20] + f" ({count:,})" * (count > 1) for cell, count in commonest]
    if len(counts) > MOST_VALUES:
        if column.kind == "date":
            day = partial(day_number, order=possible_orders(counts)[0])
            in_order = sorted(counts, key=lambda cell: day(cell) or 0)
            parts = [f"{in_order[0]} to {in_order[-1]}"]
        elif len(column.numbers):
            parts = [f"{np.nanmin(column.values):.10g} to {np.nanmax(column.values):.10g}"]
        else:
            parts.append(f"{len(counts) - MOST_VALUES:,} more")
    return ", ".join(parts + [f"{column.blank.sum():,} blank"] * bool(column.blank.any()))
