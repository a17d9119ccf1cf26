"""Lifetimes from Python objects."""

import datetime as dt
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gpustat.arrays import Flags, Floats
from gpustat.errors import GpustatError, RefusedTable
from gpustat.lifetimes.sample import Lifetimes, check_size
from gpustat.notices import warn
from gpustat.parsing import MAX_N
from gpustat.reading import from_r
from gpustat.reading.cells import is_missing, read_numbers, without_marks
from gpustat.reading.datasets import is_dataset, load_dataset
from gpustat.reading.formats.frames import is_frame
from gpustat.reading.names import Named
from gpustat.reading.reader import read_lifetimes
from gpustat.reading.status import failure_values, normalised, words_tell
from gpustat.reading.time_units import Measure, check_one_unit

ONE_DAY = dt.timedelta(days=1)


class _Numbers(NamedTuple):
    """The numbers of an array, which of them were marked as censored, and their unit if they had one."""

    values: Floats
    marked: Flags  # as censored
    unit: str | None = None  # if they were durations


def as_lifetimes(
    times: Any, events: Any = None, *, by: Any = None, entry: Any = None, count: Any = None, time: Any = None
) -> Lifetimes:
    """A data set from whatever was passed in Python. If `times` is a table, the others name its columns."""
    others = {"by": by, "entry": entry, "count": count}
    _check_alignment(times, events, *others.values())
    named = any(isinstance(value, str) for value in (time, events, *others.values()))
    if _is_table(times) and (named or not (_is_one_column(times) or _is_survival_array(times))):
        try:
            return read_lifetimes(times, time=time, event=events, **others)
        except RefusedTable as refusal:
            refusal.add_note("gpustat.read_lifetimes takes these arguments, and its result can be tested.")
            raise
    if time is not None:
        raise GpustatError("`time` names a column, so `times` must be a frame or a file.")
    data = _with_own_censoring(times, entry, any(value is not None for value in others.values()))
    if data is None:
        data = _from_arrays(times, events)
    elif events is not None:
        raise GpustatError("these times carry their own censoring: leave events out.")
    return _with_other_arrays(data, times, by, entry, count)


def _with_other_arrays(data: Lifetimes, times: Any, by: Any, entry: Any, count: Any) -> Lifetimes:
    """The data, with the groups, entries and counts that were given as arrays beside its `times`."""
    changes: dict[str, Any] = {}
    if by is not None:
        changes["groups"] = np.array(_texts(_vector(by, "by"), "by"))
    if count is not None:
        changes["counts"] = _numbers(count, "count").values
    if entry is not None:
        changes["entry"], _, entry_unit = _numbers(entry, "entry")
        if isinstance(times, str | Lifetimes):
            of_times = Measure("times", data.time_unit or "", None)
        else:
            of_times = Measure("times", _name_of(times), data.time_unit)
        check_one_unit([of_times, Measure("entry", _name_of(entry), entry_unit)])
    return replace(data, **changes) if changes else data


def _name_of(column: Any) -> str:
    return name if isinstance(name := getattr(column, "name", None), str) else ""


def _is_table(value: Any) -> bool:
    return is_frame(value) or hasattr(value, "read") or isinstance(value, os.PathLike)


def _is_one_column(value: Any) -> bool:
    return tuple(getattr(value, "shape", ()))[1:] == (1,)


def _is_survival_array(value: Any) -> bool:
    """Whether it is an array as scikit-survival makes, with a field of booleans for the events and one for
    the times.
    """
    if not isinstance(value, np.ndarray):
        return False
    are_boolean = [value.dtype[name].kind == "b" for name in value.dtype.names or ()]
    return sorted(are_boolean) == [False, True]


def _is_surv_matrix(value: Any) -> bool:
    """Whether it is a matrix as R's Surv makes: a time and a status, with the entry before them if there is
    one.
    """
    if type(value) is not np.ndarray or value.dtype.kind not in "iuf" or value.shape[1:] not in ((2,), (3,)):
        return False
    status = value[:, -1]
    return bool(from_r.surv_types()) or bool(
        np.all(np.isin(status, (0, 1, from_r.INTEGER_NA)) | np.isnan(status))
    )


def _from_surv_matrix(matrix: Any, entry: Any) -> Lifetimes:
    for kind in set(from_r.surv_types()) - {"right", "counting"}:
        raise GpustatError(
            f"only right-censored data can be tested, and this Surv object has the type {kind}."
        )
    *entries, times, status = matrix.T
    if entries and entry is not None:
        raise GpustatError("a matrix of three columns has its own entries, in the first: leave entry out.")
    data = _from_arrays(times, status)
    return replace(data, entry=_numbers(entries[0], "entry").values) if entries else data


def _check_alignment(*columns: Any) -> None:
    indexes = [column.index for column in columns if hasattr(getattr(column, "index", None), "equals")]
    if any(not indexes[0].equals(index) and len(index) == len(indexes[0]) for index in indexes[1:]):
        raise GpustatError(
            "the pandas Series have different indexes, so their rows may not match: align them."
        )


def _with_own_censoring(data: Any, entry: Any, with_columns: bool) -> Lifetimes | None:
    """The data set in an object that carries its own censoring, or None if it holds plain times."""
    if isinstance(data, Lifetimes):
        return data
    if _is_survival_array(data):
        flags, values = sorted(data.dtype.names, key=lambda field: data.dtype[field].kind != "b")
        return _from_arrays(data[values], data[flags])
    if _is_surv_matrix(data):
        return _from_surv_matrix(data, entry)
    if isinstance(data, str):
        if not is_dataset(data) and os.path.isfile(data):
            raise GpustatError(f"to test a file, pass gpustat.read_lifetimes({data!r}).")
        return load_dataset(data)
    if not hasattr(data, "num_censored"):
        return None
    # SciPy offers no public way to read these back.
    if len(data._left) or len(data._interval):
        raise GpustatError(
            "only right-censored data can be tested, and this has left- or interval-censored times."
        )
    if with_columns:
        raise GpustatError(
            "CensoredData does not keep its order, so it cannot be grouped, or given entries or counts: "
            "pass times and events."
        )
    times = np.concatenate([data._uncensored, data._right]).astype(float)
    return Lifetimes(times, np.arange(times.size) < len(data._uncensored))


def _vector(values: Any, name: str) -> Any:
    if isinstance(values, str):
        raise GpustatError(f"{name} is the text {values!r}. To name a column, pass its frame as the times.")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise GpustatError(
            f"{name}[{np.ma.getmaskarray(values).argmax()}] is masked: remove missing values first."
        )
    if isinstance(values, Iterable) and not (isinstance(values, Sequence) or hasattr(values, "shape")):
        values = list(islice(values, MAX_N + 1))
    if hasattr(values, "__len__") and getattr(values, "ndim", 1) != 0:
        check_size(len(values))
        values = from_r.with_missing_values(values)
    try:
        array = np.asarray(values.get() if hasattr(values, "__cuda_array_interface__") else values)
    except (TypeError, ValueError) as error:
        raise GpustatError(f"{name} must be a flat sequence: {error}") from None
    if array.dtype.kind == "i" and np.any(missing := array == from_r.INTEGER_NA):
        array = np.where(missing, np.nan, array)
    if _is_one_column(array):
        return array[:, 0]
    if array.ndim != 1:
        raise GpustatError(
            f"{name} must be one-dimensional, such as a list or one column of a table, not of "
            f"shape {array.shape}. A matrix of times needs a last column of 0 and 1, for the status."
        )
    return array


def _texts(array: Any, name: str) -> list[str]:
    texts = [str(value).strip() for value in array.tolist()]
    missing = set(filter(is_missing, set(texts)))
    for index, text in enumerate(texts):
        # A group may well be called "none" or "-".
        if text in missing and not (name == "by" and text and isinstance(array[index], str)):
            raise GpustatError(f"{name}[{index}] is missing: correct or remove it.")
    return texts


def _numbers(values: Any, name: str) -> _Numbers:
    """Reads an array of numbers or of durations. Durations are in days."""
    array = _vector(values, name)
    unmarked = np.zeros(array.shape, dtype=bool)
    if array.dtype.kind == "m":
        if unit := {"Y": "years", "M": "months"}.get(np.datetime_data(array.dtype)[0]):  # of no fixed length
            return _Numbers(np.where(np.isnat(array), np.nan, array.astype(float)), unmarked, unit)
        return _Numbers(array / np.timedelta64(1, "D"), unmarked, "days")
    if array.dtype.kind in "iuf":
        return _Numbers(array.astype(float), unmarked)
    if array.dtype.kind == "M" or (
        array.dtype.kind == "O" and any(isinstance(v, dt.date) for v in array[:10])
    ):
        raise GpustatError(
            f"{name} holds dates, and a time is the span between two: subtract the dates of the start."
        )
    if array.dtype.kind not in "OU":
        raise GpustatError(f"{name} must be real numbers or durations, not {array.dtype}.")
    texts, spans = _texts(array, name), [isinstance(value, dt.timedelta) for value in array]
    if any(spans):
        if not all(spans):
            raise GpustatError(f"{name}[{spans.index(False)}] is not a duration, like the others.")
        return _Numbers(np.array([value / ONE_DAY for value in array]), unmarked, "days")
    bare, marked = without_marks(texts)
    return _Numbers(read_numbers(bare, lambda index: f"{name}[{index}]", "time", decimal=".")[0], marked)


def _from_arrays(times: Any, events: Any) -> Lifetimes:
    values, marked, unit = _numbers(times, "times")
    if events is not None and marked.any():
        raise GpustatError("times marked with + carry their own censoring: leave events out.")
    notes = [f"durations are in {unit}"] if unit else []
    return Lifetimes(values, ~marked if events is None else _flags(events), notes=notes, time_unit=unit)


def _flags(events: Any) -> Flags:
    """Reads an array of events.

    A Series keeps its name through `~`, so the name may warn but never decides.
    """
    codes = list(map(cache(normalised), _texts(_vector(events, "events"), "events")))
    levels, name = sorted(set(codes)), _name_of(events)
    failures = failure_values(Named(""), levels, chosen=True)
    if failures is None:
        raise GpustatError(
            f"events holds {', '.join(levels[:6])}, and which of them marks a failure cannot be told "
            "safely. Pass true for each failure, as in events=(status == 2)."
        )
    if Named(name).means_surviving and not words_tell(levels):
        warn(
            f"events comes from a column called {name!r}, and is read as true or 1 for a failure. If it "
            "marks the survivors instead, pass its opposite."
        )
    return np.isin(codes, list(failures))
