"""Choose a back end."""

import os

import numpy as np

from gpustat import parsing
from gpustat.arrays import HOST
from gpustat.backends.base import Backend, Unavailable, host_memory
from gpustat.backends.gpu import CudaBackend, CupyBackend
from gpustat.backends.native import NativeBackend
from gpustat.errors import GpustatError

BACKENDS = ("cuda", "cupy", "native", "numpy")
MAX_THREADS = 1024


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def open_backend(name: str, threads: int) -> Backend:
    """Raises Unavailable if it cannot run here."""
    # Freeing one large block makes glibc keep smaller ones, so working arrays stop page-faulting.
    np.empty(30 * 2**20, dtype=np.uint8)
    if name == "numpy":
        return Backend("numpy", HOST, f"array code, NumPy {np.__version__}", host_memory(), threads)
    if name == "native":
        return NativeBackend(threads)
    return CudaBackend() if name == "cuda" else CupyBackend()


def select_backend(name: object = "auto", threads: object = None, batch: object = None) -> Backend:
    """Only `auto` falls back, and its `why` says what it passed over."""
    name = parsing.choice(name, "back end", ("auto", *BACKENDS))
    count = usable_cores() if threads is None else parsing.whole(threads, "threads", 1, MAX_THREADS)
    size = None if batch is None else parsing.whole(batch, "batch", 1, parsing.MAX_REPS)
    passed_over = []
    for candidate in ("cuda", "native", "numpy") if name == "auto" else (name,):
        try:
            backend = open_backend(candidate, count)
            break
        except Unavailable as error:
            if name != "auto":
                raise GpustatError(
                    f"back end {name} is not available: {error.reason}. To fix it, {error.fix}; "
                    "or use --backend auto."
                ) from None
            passed_over.append(f"{candidate}: {error.reason}")
    backend.batch, backend.why = size, "; ".join(passed_over)
    return backend
