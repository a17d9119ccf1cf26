"""A stand-in for CuPy, so that the launch code runs without a GPU. It proves nothing about one.

Kernels are the real entry points built for the host. Where CuPy is installed, every launch is
checked against the PTX, and every array call against the signature of CuPy's own function.
"""

import ctypes
import inspect
import re
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
from builds import build

from gpustat.backends import gpu

HAS_CUPY = find_spec("cupy") is not None


compile_ptx = cache(gpu.compile_offline)


@cache
def ptx_parameters(entry):
    listed = re.search(rf"\.entry {entry}\((.*?)\)", compile_ptx("sm_80")[0], re.S)[1]
    return re.findall(r"\.param \.(\w+)", listed)


def source_parameters(entry):
    """What each parameter must be given as, from the C++ declaration."""
    name = entry if entry == "fill_uniforms" else "name"
    listed = re.search(rf"__global__ void {name}\((.*?)\)", gpu.cuda_source(), re.S)[1].replace("\\", "")
    return [
        np.ndarray if "*" in p else {"u64": np.uint64, "i64": np.int64}[p.split()[0]]
        for p in listed.split(",")
    ]


class OutOfMemoryError(MemoryError):
    pass


def as_in_cupy(namespace, name, function):
    """`function`, refusing a name or arguments that the real one would."""
    if not HAS_CUPY:
        return function
    real = getattr(__import__(namespace, fromlist=[name]), name)
    with suppress(TypeError, ValueError):
        if inspect.isfunction(real):
            signature = inspect.signature(real)
            return lambda *args, **kwargs: (signature.bind(*args, **kwargs), function(*args, **kwargs))[1]
    return function


class Namespace:
    """Not NumPy itself, so the array code takes none of its NumPy short cuts."""

    def __getattr__(self, name):
        setattr(self, name, as_in_cupy("array_api_compat.cupy", name, getattr(np, name)))
        return getattr(self, name)


class FakeCupy:
    def __init__(self, free=2**30, largest_allocation=2**40, flags=()):
        self.library = build("host_threads.cpp", *flags)
        self.largest_allocation = largest_allocation
        self.launches, self.downloaded, self.refused = [], 0, 0
        runtime = SimpleNamespace(
            memGetInfo=lambda: (free, free),
            getDevice=lambda: 0,
            getDeviceCount=lambda: 2,
            getDeviceProperties=lambda device: {"name": b"host threads"},
        )
        pool = SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0, free_all_blocks=lambda: None)
        self.cuda, self.get_default_memory_pool = SimpleNamespace(runtime=runtime), lambda: pool
        self.asarray, self.empty = (
            as_in_cupy("cupy", "asarray", np.array),
            as_in_cupy("cupy", "empty", self._empty),
        )
        self.xp = Namespace()
        self.xp.empty = as_in_cupy("array_api_compat.cupy", "empty", self._empty)

    def install(self, monkeypatch):
        monkeypatch.setattr(gpu, "import_cupy", lambda: (self, self.xp))
        return self

    def _empty(self, shape, dtype, device=None):
        if 8 * np.prod(shape) > self.largest_allocation:
            self.refused += 1
            raise OutOfMemoryError
        return np.full(shape, np.nan, dtype=dtype)  # so that reading what was never written shows

    def asnumpy(self, array):
        self.downloaded += np.size(array)
        return np.array(array)

    def RawModule(self, *, code, options):
        assert (code, options) == (gpu.cuda_source(), gpu.NVRTC_OPTIONS)
        return SimpleNamespace(get_function=lambda entry: lambda *launch: self._launch(entry, *launch))

    def _launch(self, entry, grid, block, arguments):
        assert [type(argument) for argument in arguments] == source_parameters(entry)
        if HAS_CUPY:
            assert [kind[1:] for kind in ptx_parameters(entry)] == ["64"] * len(arguments)
            assert "f64" not in ptx_parameters(entry)
        assert 0 < grid[0] < 2**31
        assert 0 < block[0] <= 1024
        self.launches.append((entry, grid[0] * block[0]))
        words = np.array(
            [a.ctypes.data if isinstance(a, np.ndarray) else int(a) for a in arguments], dtype=np.uint64
        )
        getattr(self.library, f"launch_{entry}")(grid[0], block[0], ctypes.c_void_p(words.ctypes.data))
