"""Data frames and other typed columns. Their values become text only when a column is used."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpustat.errors import GpustatError
from gpustat.lifetimes.sample import check_size
from gpustat.reading import from_r
from gpustat.reading.table import LoadColumn, Table


def is_frame(value: Any) -> bool:
    """Whether it is a frame from pandas, polars or Arrow, a structured array, or a dict of columns."""
    structured = isinstance(value, np.ndarray) and value.dtype.names is not None
    return structured or isinstance(value, Mapping) or hasattr(type(value), "columns")


def frame_table(frame: Any) -> Table:
    if hasattr(frame, "collect") and not hasattr(frame, "shape"):
        raise GpustatError("it is a lazy frame: pass frame.collect().")
    named = _named_columns(frame)
    header = [str(name) for name, _ in named]
    columns = [_sliceable(column) for _, column in named]
    if len({len(column) for column in columns}) > 1:
        raise GpustatError("its columns differ in length.")

    def load(index: int, count: int) -> list[str]:
        column = from_r.with_missing_values(columns[index], header[index])
        return column_cells(column.iloc[:count] if hasattr(column, "iloc") else column[:count])

    return typed_table(header, len(columns[0]) if columns else 0, load, "columns")


def typed_table(header: list[str], length: int, load: LoadColumn, format: str) -> Table:
    check_size(length)
    if not (header and length):
        raise GpustatError("there are no rows in it.")
    places = np.arange(length)
    return Table(header, len(header), load, places, places + 1, format, is_typed=True)


def _named_columns(frame: Any) -> list[tuple[Any, Any]]:
    if not hasattr(frame, "iloc"):
        labels = frame.dtype.names if isinstance(frame, np.ndarray) else getattr(frame, "column_names", None)
        return [(name, frame[name]) for name in labels or getattr(frame, "columns", frame)]
    columns = [(name, frame.iloc[:, index]) for index, name in enumerate(frame.columns)]
    # A pandas index that has a name, such as an id, is a column too.
    return columns + [(name, frame.index.get_level_values(name)) for name in frame.index.names if name]


def _sliceable(column: Any) -> Any:
    if isinstance(column, str) or not hasattr(column, "__iter__") or getattr(column, "ndim", 1) != 1:
        raise GpustatError("each column must be a flat sequence.")
    is_array = hasattr(column, "dtype") or hasattr(column, "to_pylist")
    return column if is_array else list(column)


def column_cells(column: Any) -> list[str]:
    if hasattr(column, "to_pylist"):
        values = column.to_pylist()
    elif isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        values = column.astype(f"{column.dtype.kind}8[us]").tolist()
    else:
        values = list(column)
    if str(getattr(column, "dtype", getattr(column, "type", ""))).lower() in ("float32", "float"):
        values = list(map(float32_as_written, values))
    return list(map(as_cell, values))


def float32_as_written(value: Any) -> Any:
    """A float32 as the decimal that was written.

    A float32's 0.1 must stay 0.1, and not become 0.100000001, so that its step can be found.
    """
    return float(str(np.float32(value))) if isinstance(value, float | np.floating) else value


def as_cell(value: Any) -> str:
    """The text that a file would have for this value. It is empty if the value is missing."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if value is None or (isinstance(value, int | np.integer) and value == from_r.INTEGER_NA):
        return ""
    if isinstance(value, dt.datetime) and value.year == 1900:
        # What pandas makes of Excel's 30:00 in a cell that shows h:mm. Excel counts a 29 February 1900.
        value = value - dt.datetime(1899, 12, 31 if value.month < 3 else 30)
    if isinstance(value, dt.timedelta) and value >= dt.timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "" if text in ("<NA>", "NaT") else text.strip()
