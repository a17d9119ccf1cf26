"""The generator, log, exp and sort of the kernel, at each vector width that runs here."""

import ctypes

import array_api_strict
import mpmath
import numpy as np
import pytest

from gpustat.arrays import HOST, Device
from gpustat.backends.uniforms import Blocks, draw_uniforms
from support import long_cases
from support.builds import build, instruction_sets

ON_CPU = '#include "functions.cpp"'
# A card's code, with approximations that are as bad as NVIDIA allows.
ON_GPU = '#include "host_threads.h"\n#include "float32_functions.h"'


@pytest.fixture(params=[*long_cases(*instruction_sets()[:-1]), instruction_sets()[-1]])
def library(request):
    return build(ON_CPU, request.param)


@pytest.fixture(params=[ON_CPU, ON_GPU], ids=["CPU", "GPU"])
def float32_library(request):
    return build(request.param, instruction_sets()[-1])


def pointer(array):
    return ctypes.c_void_p(array.ctypes.data)


def applied(function, x):
    padded = np.resize(np.asarray(x, dtype=float), -(-len(x) // 8) * 8)
    function(pointer(padded), ctypes.c_int64(len(padded)))
    return padded[: len(x)]


def worst_ulp(found, x, name):
    """Against NumPy everywhere, then against 100-bit arithmetic where they differ most."""
    rough = getattr(np, name)(x)
    errors = np.abs(found - rough) / np.spacing(np.abs(rough))
    assert errors.max() <= 4
    with mpmath.workprec(100):
        exact = getattr(mpmath, name)
        return max(
            abs(mpmath.mpf(found[i]) - exact(x[i])) / np.spacing(abs(rough[i]))
            for i in np.argsort(errors)[-500:]
        )


def test_exp_over_its_whole_range(library):
    rng = np.random.default_rng(1)
    tiny = rng.choice([-1, 1], 10**5) * 10 ** rng.uniform(-320, 0, 10**5)
    x = np.concatenate([rng.uniform(-745.1, 709.78, 10**6), rng.uniform(-2, 2, 10**6), tiny])
    assert worst_ulp(applied(library.apply_exp, x), x, "exp") <= 3
    edges = [0, -746, -1e300, -np.inf, 709.79, 1e300, np.inf, np.nan]
    np.testing.assert_equal(applied(library.apply_exp, edges), [1, 0, 0, 0, np.inf, np.inf, np.inf, np.nan])


def test_log_over_its_whole_range(library):
    rng = np.random.default_rng(2)
    anywhere = rng.integers(1, 0x7FF0000000000000, 10**6).view(float)
    near_one = 1 + rng.choice([-1, 1], 10**5) * 10 ** rng.uniform(-15.5, -1, 10**5)
    ends = [5e-324, 2.0**-1022, np.finfo(float).max, 2**0.5, 0.5**0.5, 2.0**-1000, 2.0**1000]
    x = np.concatenate([anywhere, rng.uniform(0.3, 3, 10**6), near_one, ends])
    assert worst_ulp(applied(library.apply_log, x), x, "log") <= 3
    edges = [1, 0, -1, np.inf, -np.inf, np.nan]
    np.testing.assert_equal(applied(library.apply_log, edges), [0, -np.inf, np.nan, np.inf, np.nan, np.nan])


@pytest.mark.parametrize("name", ["expm1", "log1p", "sin", "cos"])
def test_the_functions_of_generated_code(library, name):
    rng = np.random.default_rng(5)
    x = np.concatenate([rng.uniform(-1, 1, 10**5), 10 ** rng.uniform(-300, 2.8, 10**5), [0, 1e7, np.nan]])
    with np.errstate(over="ignore"):
        expected = getattr(np, name)(x)
    found = applied(getattr(library, f"apply_{name}"), x)
    np.testing.assert_allclose(found, expected, rtol=2e-15, atol=1e-15 * (name in ("sin", "cos")))


def floats_between(low, high, step):
    return np.arange(*np.array([low, high], dtype=np.float32).view(np.int32), step, dtype=np.int32).view(
        np.float32
    )


FLOAT32_RANGES = {
    "log": [(0.5, 2, 1), (2e-38, 1e38, 997)],
    "log1p": [(-0.125, -0.5, 1), (-1e-17, -0.125, 331)],
    "exp2": [(0.25, 0.5, 1), (-0.25, -0.5, 1), (1e-30, 126, 499), (-1e-30, -125, 499)],
}


@pytest.mark.parametrize("name", FLOAT32_RANGES)
def test_float32_functions_are_within_the_errors_that_screening_assumes(float32_library, name):
    assert_within_its_error(float32_library, name, thinning=13)


@pytest.mark.long
@pytest.mark.parametrize("name", FLOAT32_RANGES)
def test_they_are_so_at_every_float_and_every_width(name):
    on_gpu = build(ON_GPU, instruction_sets()[-1])
    for library in on_gpu, *(build(ON_CPU, flags) for flags in instruction_sets()):
        assert_within_its_error(library, name, thinning=1)


def test_a_uniform_in_float32_is_rounded_only_twice(float32_library):
    rng = np.random.default_rng(1)
    small = rng.integers(2**64, size=2**16, dtype=np.uint64) >> rng.integers(64, size=2**16, dtype=np.uint64)
    words, found = np.concatenate([small, ~small]), np.empty(2**17, dtype=np.float32)
    float32_library.signed_fractions(pointer(words), pointer(found), ctypes.c_int64(len(words)))
    exact = ((words.view(np.int64) >> 12) + 0.5) / 2**52
    assert np.all(np.abs(found / exact - 1) <= 2 * 2.0**-24)


def assert_within_its_error(library, name, thinning):
    for first, last, step in FLOAT32_RANGES[name]:
        x = floats_between(first, last, step * thinning)
        found = x[: len(x) // 16 * 16].copy()
        exact = getattr(np, name)(found.astype(float))
        allowed = getattr(library, f"float32_{name}")(pointer(found), ctypes.c_int64(len(found)))
        assert np.all(np.abs(found - exact) <= allowed * 2.0**-24 * np.abs(exact))


def test_philox_against_numpy(library):
    rng = np.random.default_rng(3)
    awkward = np.array([1, 2**32 - 1, 2**32, 2**63, 2**64 - 1], dtype=np.uint64)
    for trial in range(400):
        words = rng.choice(awkward, 6) if trial % 2 else rng.integers(1, 2**64, 6, dtype=np.uint64)
        counter, key = words[:4].copy(), words[4:].copy()
        before = counter - np.array([1, 0, 0, 0], dtype=np.uint64)  # NumPy steps before it draws
        library.philox_block(pointer(counter), pointer(key))
        np.testing.assert_array_equal(counter, np.random.Philox(counter=before, key=key).random_raw(4))


def test_sorting_network(library):
    rng = np.random.default_rng(4)
    for n in [*range(1, 140), 511, 512, 513, 1025, 4097, 5000, 33_000, 70_001]:
        x = rng.integers(0, 2 * n, (n, library.lanes())).astype(float)
        expected = np.sort(x, axis=0)
        library.sort_lanes(pointer(x), ctypes.c_int64(n))
        np.testing.assert_array_equal(x, expected)


@pytest.mark.parametrize("stream", [1, 2])
def test_portable_array_generators_against_numpy(stream):
    device = Device(array_api_strict, np.from_dlpack, 1)
    blocks = Blocks(seed=2**64 - 1, role=1, substream=1, n=70, first=2**32 - 100, size=1000)
    uniforms = draw_uniforms(HOST, blocks, stream)
    np.testing.assert_array_equal(device.download(draw_uniforms(device, blocks, stream)), uniforms)
    assert np.all(uniforms * 2**53 % 2 == 1)  # an odd multiple of 2^-53 is neither 0 nor 1
