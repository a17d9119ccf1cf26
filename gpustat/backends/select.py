"""Choose a back end."""

import os
from collections.abc import Iterable

import numpy as np

from gpustat import parsing
from gpustat.arrays import HOST
from gpustat.backends.audit import audited_simulator
from gpustat.backends.base import Backend, Unavailable, host_memory
from gpustat.backends.gpu import CupyBackend, check_installed
from gpustat.backends.native import NativeBackend
from gpustat.distributions.sampling import Sampling
from gpustat.errors import GpustatError
from gpustat.options import BACKENDS
from gpustat.stats.statistic import Statistic
from gpustat.usercode import describe_failure

MAX_THREADS = 1024
Workload = Iterable[tuple[Statistic, Sampling]]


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
    if name == "cupy":
        return CupyBackend()
    check_installed()
    from gpustat.backends.cuda import CudaBackend

    return CudaBackend()


def select_backend(
    name: object = "auto", threads: object = None, batch: object = None, workload: Workload = ()
) -> Backend:
    """Only `auto` falls back. Its `why` says what it passed over, and its `warning` what that costs."""
    name = parsing.choice(name, "back end", ("auto", *BACKENDS))
    count = usable_cores() if threads is None else parsing.whole(threads, "threads", 1, MAX_THREADS)
    size = None if batch is None else parsing.whole(batch, "batch", 1, parsing.MAX_REPS)
    passed_over: dict[str, Unavailable] = {}
    for candidate in ("cuda", "native", "numpy") if name == "auto" else (name,):
        try:
            backend = open_backend(candidate, count)
            if backend.on_gpu:
                _try_users_tests(backend, workload)
            break
        except Unavailable as error:
            if name != "auto":
                raise GpustatError(
                    f"back end {name} is not available: {error.reason}. To fix it, {error.fix}; "
                    "or use --backend auto."
                ) from None
            passed_over[candidate] = error
    backend.batch = size
    backend.why = "; ".join(f"{name}: {error.reason}" for name, error in passed_over.items())
    if costly := [error for name, error in passed_over.items() if error.broken or name == "native"]:
        causes = " ".join(map(str, costly))
        backend.warning = f"running on the slower back end {backend.name}: {causes}"
    return backend


def _try_users_tests(backend: Backend, workload: Workload) -> None:
    """Array code that works with NumPy may not work with CuPy."""
    tried = set()
    for statistic, sampling in workload:
        test = statistic.test
        if not test.is_users_array_code:
            continue
        if (case := (statistic, backend.fuses(statistic, sampling.n))) in tried:
            continue
        tried.add(case)
        try:
            backend.device.download(audited_simulator(backend, sampling, [statistic], 0)(0, 4).table)
        except Exception as error:
            cause = describe_failure(error.__cause__ or error)[:300]
            raise Unavailable(
                f"test {test.label} does not run on the GPU ({cause})",
                "take functions and constant arrays from the `xp` argument, not from NumPy or SciPy, and "
                "write xp.sum(x * w, axis=-1) for x @ w; or use --backend native",
                broken=True,
            ) from error
