"""The rows of a table, each from a job of its own, in one piece and in float64."""

from functools import cache
from itertools import product
from unittest.mock import patch

import gpustat
from gpustat.engine import runner
from support import close_to


@cache
def _one_cell(kind, **options):
    with patch.object(runner, "LEAST_SCREENED", 10**12):
        return getattr(gpustat, kind)(**options, threads=1, batch=10**6).rows


def rows_alone(kind, options, **run):
    """In the table's order."""
    grid = {key: options[key] for key in ("test", "alt", "n", "levels", "alpha") if key in options}
    rows = []
    for cell in product(*grid.values()):
        rows += _one_cell(kind, **{**options, **dict(zip(grid, cell, strict=True))}, **run)
    return rows


def assert_same_rows(found, wanted):
    assert len(found) == len(wanted)
    for row, alone in zip(found, wanted, strict=True):
        assert {key: row[key] for key in alone} == close_to(alone, rel=1e-9)
