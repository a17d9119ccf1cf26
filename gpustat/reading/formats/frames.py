"""Data frames and typed values, as the cells that the reader works on."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import check_size
from gpustat.reading import from_r
from gpustat.reading.formats.delimited import Grid, Line


def is_frame(value: Any) -> bool:
    """From pandas, polars or Arrow; a structured array; or a dict of columns."""
    structured = isinstance(value, np.ndarray) and value.dtype.names is not None
    return structured or isinstance(value, Mapping) or hasattr(type(value), "columns")


def as_cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, int | np.integer) and value == from_r.INTEGER_NA:
        return ""
    if isinstance(value, dt.datetime) and value.year == 1900:
        # What pandas makes of Excel's 30:00 in a cell that shows h:mm. Excel counts a 29 February 1900.
        value = value - dt.datetime(1899, 12, 31 if value.month < 3 else 30)
    if isinstance(value, dt.timedelta) and value >= dt.timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "" if value is None or text in ("<NA>", "NaT") else text.strip()


def column_cells(column: Any) -> list[str]:
    if hasattr(column, "to_pylist"):
        values = column.to_pylist()
    elif isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        values = column.astype(f"{column.dtype.kind}8[us]").tolist()
    elif isinstance(column, str) or not hasattr(column, "__iter__") or getattr(column, "ndim", 1) != 1:
        raise GpustatError("each column must be a flat sequence.")
    else:
        values = list(column)
    narrow = str(getattr(column, "dtype", getattr(column, "type", ""))).lower() in ("float32", "float")
    if narrow:  # so that 0.1 stays 0.1, and its step can be found
        values = [
            float(str(np.float32(value))) if isinstance(value, float | np.floating) else value
            for value in values
        ]
    return list(map(as_cell, values))


def frame_grid(frame: Any, format: str) -> Grid:
    if hasattr(frame, "collect") and not hasattr(frame, "shape"):
        raise GpustatError("it is a lazy frame: pass frame.collect().")
    if hasattr(frame, "iloc"):
        named = [(name, frame.iloc[:, k]) for k, name in enumerate(frame.columns)]
        if any(frame.index.names):  # such as an id
            named += [(name, frame.index.get_level_values(name)) for name in frame.index.names if name]
    else:
        labels = frame.dtype.names if isinstance(frame, np.ndarray) else getattr(frame, "column_names", None)
        named = [(name, frame[name]) for name in labels or getattr(frame, "columns", frame)]
    columns = [column_cells(from_r.with_missing_values(column, str(name))) for name, column in named]
    return columns_grid([str(name) for name, _ in named], columns, format)


def columns_grid(header: list[str], columns: Sequence[list[str]], format: str) -> Grid:
    if len({len(column) for column in columns}) > 1:
        raise GpustatError("its columns differ in length.")
    check_size(len(columns[0]) if columns else 0)
    rows = (Line(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1))
    return Grid([Line(0, header), *rows], format, "columns")
