"""Lifetimes from Python objects."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from gpustat.errors import GpustatError
from gpustat.lifetimes.cells import is_missing, read_times
from gpustat.lifetimes.datasets import load_dataset
from gpustat.lifetimes.sample import Flags, Lifetimes, check_size
from gpustat.lifetimes.status import failure_values, levels_of, normalised


def as_lifetimes(times: Any, events: Any = None, by: Any = None) -> Lifetimes:
    _check_alignment(times, events, by)
    if isinstance(times, os.PathLike):
        raise GpustatError("to test a file, pass gpustat.read_lifetimes(path).")
    if isinstance(times, str | Lifetimes) or hasattr(times, "num_censored"):
        if events is not None:
            raise GpustatError("these times carry their own censoring: leave events out.")
        data = load_dataset(times) if isinstance(times, str) else times
        if not isinstance(data, Lifetimes):
            data = _from_censored_data(data, by)
    else:
        data = _from_arrays(times, events)
    return data if by is None else replace(data, groups=np.array(_texts(_vector(by, "by"), "by")))


def _check_alignment(*columns: Any) -> None:
    indexes = [column.index for column in columns if hasattr(getattr(column, "index", None), "equals")]
    if any(not indexes[0].equals(index) and len(index) == len(indexes[0]) for index in indexes[1:]):
        raise GpustatError(
            "the pandas Series have different indexes, so their rows may not match: align them."
        )


def _from_censored_data(data: Any, by: Any) -> Lifetimes:
    # SciPy offers no public way to read these back.
    if len(data._left) or len(data._interval):
        raise GpustatError(
            "only right-censored data can be tested, and this has left- or interval-censored times."
        )
    if by is not None:
        raise GpustatError(
            "CensoredData does not keep its order, so it cannot be grouped: pass times and events."
        )
    times = np.concatenate([data._uncensored, data._right]).astype(float)
    return Lifetimes(times, np.arange(times.size) < len(data._uncensored))


def _vector(values: Any, name: str) -> Any:
    if np.ma.is_masked(values):
        raise GpustatError(
            f"{name}[{np.ma.getmaskarray(values).argmax()}] is masked: remove missing values first."
        )
    if hasattr(values, "__len__") and getattr(values, "ndim", 1) != 0:
        check_size(len(values))
    try:
        array = np.asarray(values.get() if hasattr(values, "__cuda_array_interface__") else values)
    except (TypeError, ValueError) as error:
        raise GpustatError(f"{name} must be a flat sequence: {error}") from None
    if array.ndim != 1:
        raise GpustatError(
            f"{name} must be one-dimensional, such as a list or one column of a table, not of "
            f"shape {array.shape}."
        )
    return array


def _texts(array: Any, name: str) -> list[str]:
    texts = [str(value).strip() for value in array.tolist()]
    for index, (value, text) in enumerate(zip(array.tolist(), texts, strict=True)):
        if value is None or (is_missing(text) and not (name == "by" and text and isinstance(value, str))):
            raise GpustatError(f"{name}[{index}] is missing: correct or remove it.")
    return texts


def _from_arrays(times: Any, events: Any) -> Lifetimes:
    array = _vector(times, "times")
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "D")
    if array.dtype.kind in "iuf":
        values, marked = array.astype(float), np.zeros(array.shape, dtype=bool)
    elif array.dtype.kind in "OU":
        values, marked, _ = read_times(_texts(array, "times"), lambda index: f"times[{index}]", decimal=".")
    else:
        raise GpustatError(f"times must be real numbers or durations, not {array.dtype}.")
    if events is None:
        return Lifetimes(values, ~marked)
    if marked.any():
        raise GpustatError("times marked with + carry their own censoring: leave events out.")
    return Lifetimes(values, _flags(events))


def _flags(events: Any) -> Flags:
    codes = [normalised(text) for text in _texts(_vector(events, "events"), "events")]
    levels = levels_of(codes)
    name = getattr(events, "name", None)
    failures = failure_values(name if isinstance(name, str) else "", levels, chosen=True)
    if failures is None:
        source = f" (from the column {name!r})" if isinstance(name, str) else ""
        raise GpustatError(
            f"events{source} holds {', '.join(levels[:6])}, and which of them marks a failure cannot be told "
            "safely. Pass true for each failure, as in events=(status == 2).to_numpy() or "
            "np.equal(status, 2)."
        )
    return np.isin(codes, list(failures))
