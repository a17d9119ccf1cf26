"""Calls a function of one sample, or of one pair, for each in a batch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.errors import GpustatError
from gpustat.threads import stop_if_job_has_ended


def call_for_each(
    device: Device,
    label: str,
    function: Callable[..., Any],
    arrays: Sequence[Array],
    keywords: dict[str, Any],
) -> Array:
    """One array has a sample in each row. Several have the observations of a kernel."""
    given = [np.ascontiguousarray(device.download(array)) for array in arrays]
    call = partial(function, **keywords)
    values = []
    if len(given) > 1:
        given = list(np.broadcast_arrays(*given))
        for observations in zip(*(array.flat for array in given), strict=True):
            stop_if_job_has_ended()
            values.append(call(*observations))
    else:
        events = np.ascontiguousarray(device.download(keywords["events"])) if "events" in keywords else None
        for row, x in enumerate(given[0]):
            stop_if_job_has_ended()
            values.append(call(x) if events is None else call(x, events=events[row]))
    for kind, value in {type(value): value for value in values}.items():
        if not is_a_number(value):
            found = f"shape {value.shape}" if np.ndim(value) and hasattr(value, "shape") else kind.__name__
            raise GpustatError(
                f"test {label} has vectorized=False, so it must return one number, not {found}."
            )
    shape = given[0].shape if len(given) > 1 else len(values)
    return device.upload(np.array(values, dtype=float).reshape(shape))


def is_a_number(value: Any) -> bool:
    return (
        not isinstance(value, tuple | list) and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"
    )
