"""Calls a function of one sample, or of one pair, for each in a batch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpustat.arrays import Array, Device, Floats
from gpustat.errors import GpustatError
from gpustat.stats.generators import generators
from gpustat.threads import stop_if_job_has_ended


def call_for_each_pair(
    device: Device, label: str, call: Callable[..., Any], arrays: Sequence[Array]
) -> Array:
    """The values of a kernel that takes single numbers. Each array has one of its observations."""
    given = np.broadcast_arrays(*map(device.download, arrays))
    values = []
    for observations in zip(*(array.flat for array in given), strict=True):
        stop_if_job_has_ended()
        values.append(call(*observations))
    return device.upload(_as_floats(label, values).reshape(given[0].shape))


def call_for_each_sample(
    device: Device, label: str, call: Callable[..., Any], x: Array, more: Mapping[str, Array]
) -> Array:
    """The values of a test that takes one sample."""
    values = [call(sample, **own) for sample, own in each_sample(device, x, more)]
    return device.upload(_as_floats(label, values))


def each_sample(
    device: Device, x: Array, more: Mapping[str, Array]
) -> Iterator[tuple[Floats, dict[str, Any]]]:
    """Yields each row of x on the host, with its own `events` and `rng` if `more` has those."""
    columns: dict[str, Any] = {name: np.ascontiguousarray(device.download(more[name])) for name in more}
    if "rng" in columns:
        columns["rng"] = generators(columns["rng"])
    for sample, *others in zip(np.ascontiguousarray(device.download(x)), *columns.values(), strict=True):
        stop_if_job_has_ended()
        yield sample, dict(zip(columns, others, strict=True))


def call_for_each_generator(
    device: Device, call: Callable[..., Any], x: Array, more: Mapping[str, Array]
) -> Array:
    """The values of an array test that takes `rng`. It gets batches of one, as each has its own generator."""
    values = []
    for sample, own in each_sample(device, x, more):
        if "events" in own:
            own["events"] = own["events"][None]
        values.append(np.array(call(sample[None], **own), ndmin=1))
    return device.upload(np.concatenate(values))


def _as_floats(label: str, values: list[Any]) -> Floats:
    for kind, value in {type(value): value for value in values}.items():
        if not is_a_number(value):
            found = f"shape {value.shape}" if np.ndim(value) and hasattr(value, "shape") else kind.__name__
            raise GpustatError(
                f"test {label} has vectorized=False, so it must return one number, not {found}."
            )
    return np.array(values, dtype=float)


def is_a_number(value: Any) -> bool:
    return (
        not isinstance(value, tuple | list) and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"
    )
