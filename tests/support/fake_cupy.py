"""A stand-in for CuPy, so that the launch code runs without a GPU. It proves nothing about one.

Kernels are the real entry points built for the host. Where CuPy is installed, every launch is
checked against the PTX, and every array call against the signature of CuPy's own function.
"""

import ctypes
import inspect
import re
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from gpustat.backends import cuda, gpu
from support.builds import build

HAS_CUPY = find_spec("cupy") is not None


SHARED_BYTES = 48 * 1024


@cache
def compile_ptx(entry, architecture):
    return cuda.compile_offline(cuda.cuda_source("sift" if entry in cuda.SIFTING else entry), architecture)


@cache
def ptx_parameters(entry):
    listed = re.search(rf"\.entry {entry}\((.*?)\)", compile_ptx(entry, "sm_80")[0], re.S)[1]
    return re.findall(r"\.param \.(\w+)", listed)


@cache
def source_parameters(entry):
    """What each parameter must be given as, from the C++ declaration."""
    pattern = rf"#define {'SIFT_' if entry in cuda.SIFTING else ''}PARAMETERS(.*?)\n\n"
    listed = re.search(pattern, cuda.cuda_source(entry), re.S)[1].replace("\\", "")
    return [
        np.ndarray if "*" in p else {"u64": np.uint64, "i64": np.int64}[p.split()[0]]
        for p in listed.split(",")
    ]


class Launch(NamedTuple):
    entry: str
    threads: int
    shared_bytes: int
    items: int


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
    __version__ = "14.1.0"
    out_of_memory = OutOfMemoryError

    def __init__(
        self, free=2**30, largest_allocation=2**40, flags=("-O1",), capability=(8, 0), toolkit=13000
    ):
        self.flags, self.largest_allocation = flags, largest_allocation
        self.launches, self.compiled, self.downloaded, self.refused = [], set(), 0, 0
        attributes = {8: SHARED_BYTES, 16: 2, 75: capability[0], 76: capability[1], 17: 1, 87: 32}
        runtime = SimpleNamespace(
            memGetInfo=lambda: (free, free),
            getDevice=lambda: 0,
            getDeviceCount=lambda: 2,
            getDeviceProperties=lambda device: {"name": b"host threads"},
            deviceGetAttribute=lambda attribute, device: attributes.get(attribute, 0),
            driverGetVersion=lambda: 13000,
            runtimeGetVersion=lambda: toolkit,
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
        monkeypatch.setattr("gpustat.backends.select.check_installed", lambda: None)
        return self

    def _empty(self, shape, dtype, device=None):
        if 8 * np.prod(shape) > self.largest_allocation:
            self.refused += 1
            raise self.out_of_memory
        return np.full(
            shape, np.nan if np.dtype(dtype).kind == "f" else -1, dtype=dtype
        )  # so that reading what was never written shows

    def asnumpy(self, array):
        self.downloaded += np.size(array)
        return np.array(array)

    def RawModule(self, *, code, options):
        def get_function(entry):
            source = f'#include "host_threads.h"\n{code}\nLAUNCHER({entry})\n'
            kernel = partial(self._launch, entry, build(source, *self.flags))
            kernel.num_regs = 128
            return kernel

        assert options == cuda.NVRTC_OPTIONS
        self.compiled.add(code)
        return SimpleNamespace(get_function=get_function)

    def _launch(self, entry, library, grid, block, arguments, shared_mem=0):
        for argument, kind in zip(arguments, source_parameters(entry), strict=True):
            assert type(argument) is kind or (kind is np.ndarray and argument is cuda.NULL)
        if HAS_CUPY:
            assert [kind[1:] for kind in ptx_parameters(entry)] == ["64"] * len(arguments)
            assert "f64" not in ptx_parameters(entry)
        (across, down), [threads] = (*grid, 1)[:2], block
        assert (0 < across < 2**31, 0 < down < 2**16, 0 < threads <= 1024) == (True,) * 3
        assert (threads % 32, shared_mem <= SHARED_BYTES) == (0, True)
        items = 0 if entry in cuda.SIFTING else int(arguments[3] - arguments[2])
        self.launches.append(Launch(entry, across * threads, shared_mem, items))
        words = np.array(
            [a.ctypes.data if isinstance(a, np.ndarray) else int(a) for a in arguments], dtype=np.uint64
        )
        library.launch(across, down, threads, entry.endswith("by_warp"), ctypes.c_void_p(words.ctypes.data))
