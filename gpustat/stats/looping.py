"""Calls a function of one sample, or of one pair, for each in a batch."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.errors import GpustatError

# Threads would only take turns at Python, and a user's function may not expect them.
_one_at_a_time = threading.RLock()


def call_for_each(
    device: Device,
    label: str,
    function: Callable[..., Any],
    arrays: Sequence[Array],
    keywords: dict[str, Any],
) -> Array:
    """One array has a sample in each row. Several have the observations of a kernel."""
    given = [np.ascontiguousarray(device.download(array)) for array in arrays]
    with _one_at_a_time:
        if len(given) > 1:
            given = list(np.broadcast_arrays(*given))
            values = list(map(partial(function, **keywords), *(array.flat for array in given)))
        elif "events" in keywords:
            rows = zip(given[0], np.ascontiguousarray(device.download(keywords["events"])), strict=True)
            values = [function(x, **keywords | {"events": events}) for x, events in rows]
        else:
            values = [function(x, **keywords) for x in given[0]]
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
