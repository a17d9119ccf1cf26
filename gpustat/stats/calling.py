"""Calls a sorted or pairwise test on a batch, and says what is wrong with a user's test that fails."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from gpustat import usercode
from gpustat.arrays import Array, Device
from gpustat.errors import GpustatError
from gpustat.stats.declare import LifetimeTest


def _on_copies(device: Device, test: LifetimeTest, arrays: Sequence[Array], more: dict[str, Array]) -> Array:
    """A user's test may overwrite its input, and other tests read the same samples."""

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
    """For a test that has just failed on arrays: it may work on one sample, or one pair, at a time."""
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


def call_test(device: Device, test: LifetimeTest, *arrays: Array, **more: Array) -> Array:
    if test.built_in:
        return test.apply(device, *arrays, **more)
    xp = device.xp
    shape = arrays[0].shape if len(arrays) > 1 else arrays[0].shape[:1]
    try:
        value = _on_copies(device, test, arrays, more)
    except GpustatError as error:
        _refuse_if_written_for_one(device, test, arrays, more)
        n = arrays[0].shape[-1]
        if (
            len(arrays) > 1
            or n >= 30
            or not isinstance(error.__cause__, IndexError | ValueError | ArithmeticError)
        ):
            raise
        raise GpustatError(
            f"{error}, on samples of size {n}. If the test needs more lifetimes, or more failures in a "
            f"censored sample, declare that, as in min_n={n + 1}."
        ) from error.__cause__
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
