"""Calls a sorted or pairwise test on a batch, and says what is wrong with a user's test that fails."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpustat import usercode
from gpustat.arrays import HOST, Array, Device, Floats
from gpustat.errors import GpustatError
from gpustat.stats.declare import Batch, LifetimeTest
from gpustat.stats.generators import generator_keys

MOST_ADVISED_N = 50  # no larger min_n is tried


def _on_copies(device: Device, test: LifetimeTest, arrays: Sequence[Array], more: dict[str, Array]) -> Array:
    """Calls a user's test on copies of the arrays. It may overwrite its input, which other tests read too."""

    def attempt(version: LifetimeTest) -> Array:
        copy = partial(device.xp.asarray, copy=True)
        return version.apply(
            device, *map(copy, arrays), **{name: copy(array) for name, array in more.items()}
        )

    try:
        return attempt(test)
    except GpustatError as error:
        if device.numpy_stand_in is None or not isinstance(error.__cause__, TypeError):
            raise
    # CuPy will not mix its arrays with NumPy's, as in x * np.arange(n). It has the same functions, though.
    return attempt(replace(test, function=usercode.with_numpy_replaced(test.function, device.numpy_stand_in)))


def _refuse_if_written_for_one(
    device: Device, test: LifetimeTest, arrays: Sequence[Array], more: dict[str, Array]
) -> None:
    """Advises vectorized=False for a test that has failed on arrays.

    It does so only if the test works on one sample or one pair.
    """
    if device.traces or not test.vectorized:
        return
    try:
        _on_copies(
            device,
            replace(test, vectorized=False),
            [array[:1] for array in arrays],
            {name: array[:1] for name, array in more.items()},
        )
    except GpustatError:
        return
    one, decorator, otherwise = ("sample", "sorted_test", "reduce with axis=-1")
    if len(arrays) > 1:
        one, decorator, otherwise = "pair", "pairwise_test", "make it work elementwise on arrays"
    raise GpustatError(
        f"test {test.label} works on one {one} at a time, but is given many at once. Declare it with "
        f"@gpustat.{decorator}(vectorized=False), or {otherwise}."
    )


def _runs_on(test: LifetimeTest, x: Floats, events: Array) -> bool:
    more = {"events": events} if test.has_km else {}
    if test.takes_rng:
        more["rng"] = generator_keys(0, 0, 0, len(x))
    try:
        _on_copies(HOST, test, [x], more)
    except GpustatError:
        return False
    return True


def _runs_at_size(test: LifetimeTest, n: int) -> bool:
    x = -np.log1p(-(np.arange(n) + 0.5) / n)[None]
    return _runs_on(test, x, np.ones_like(x))


def _advice(device: Device, test: LifetimeTest, samples: Array, more: dict[str, Array]) -> str | None:
    """What would mend a sorted test that has just raised an error. Each remedy is tried first."""
    x = device.download(samples)
    n = x.shape[1]
    if test.has_km:
        events = device.download(more["events"])
        if _runs_on(test, x, events == 1) and not _runs_on(test, x, events):
            return "`events` holds the floats 1.0 and 0.0: to pick out the failures, write `events == 1`."
        if not events.all() and _runs_on(test, x, np.ones_like(x)):
            return (
                "It runs if every unit fails, but under method km it must give a value for any censored "
                "sample, even one with no failures. Or use --method ttt."
            )
    if not _runs_at_size(test, n):
        for least in range(n + 1, MOST_ADVISED_N + 1):
            if _runs_at_size(test, least):
                return (
                    f"That was on samples of size {n}. If the test needs more lifetimes, or more failures "
                    f"in a censored sample, declare that, as in min_n={least}."
                )
    return None


def _call_compiled(device: Device, test: LifetimeTest, samples: Array, more: dict[str, Array]) -> Array:
    assert test.compiled is not None
    x, plain = device.download(samples), replace(test, compiled=None)
    more = {name: device.download(array) for name, array in more.items()}

    def in_python(row: int) -> float:
        own = {name: array[row : row + 1] for name, array in more.items()}
        return float(call_test(HOST, plain, x[row : row + 1], **own)[0])

    return device.upload(test.compiled(Batch(x, more.get("events"), more.get("rng")), in_python))


def call_test(device: Device, test: LifetimeTest, *arrays: Array, **more: Array) -> Array:
    """A test's values. Those of a user's test are checked for their shape and their type."""
    if test.built_in:
        return test.apply(device, *arrays, **more)
    if test.compiled and len(arrays) == 1:
        return _call_compiled(device, test, arrays[0], more)
    xp = device.xp
    shape = arrays[0].shape if len(arrays) > 1 else arrays[0].shape[:1]
    try:
        value = _on_copies(device, test, arrays, more)
    except GpustatError as error:
        _refuse_if_written_for_one(device, test, arrays, more)
        if len(arrays) > 1 or device.traces or not (advice := _advice(device, test, arrays[0], more)):
            raise
        raise GpustatError(f"{error}. {advice}") from error.__cause__
    if getattr(value, "shape", None) != shape:
        _refuse_if_written_for_one(device, test, arrays, more)
        found = f"shape {value.shape}" if hasattr(value, "shape") else f"a {type(value).__name__}"
        hint = "work elementwise" if len(arrays) > 1 else "each row is a sample, so reduce with axis=-1"
        raise GpustatError(
            f"test {test.label} returned {found} for input of shape {arrays[0].shape}, "
            f"not shape {shape}: {hint}."
        )
    with usercode.running(f"test {test.label}"):
        value = xp.asarray(value)
        if not xp.isdtype(value.dtype, ("bool", "integral", "real floating")):
            raise GpustatError(f"test {test.label} returned {value.dtype} values, not real numbers.")
        return xp.astype(value, xp.float64)
