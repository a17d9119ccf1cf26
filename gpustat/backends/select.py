"""Choose a back end."""

import numpy as np

from gpustat import parsing, short_cuts
from gpustat.arrays import HOST
from gpustat.backends.audit import audited_simulator
from gpustat.backends.base import Backend, Unavailable
from gpustat.backends.costs import SECONDS_OF_WORK, Workload, entries_of
from gpustat.backends.estimates import TimeEstimates
from gpustat.backends.gpu import CupyBackend, check_installed
from gpustat.backends.loops import Loops
from gpustat.backends.machine import host_memory, usable_cores
from gpustat.backends.native import NativeBackend
from gpustat.errors import GpustatError
from gpustat.notices import note
from gpustat.options import BACKENDS
from gpustat.usercode import describe_failure

MAX_THREADS = 1024


def _thread_count(threads: object) -> int:
    return usable_cores() if threads is None else parsing.whole(threads, "threads", 1, MAX_THREADS)


def estimate_seconds(workload: Workload, name: object, threads: object) -> float:
    """The rough time that a job would take on the CPU, given the user's `backend` and `threads`."""
    estimates = TimeEstimates(workload, _thread_count(threads))
    if name == "numpy" or not estimates.has_compiler:  # array code traces no test, so nor does its estimate
        return SECONDS_OF_WORK * sum(simulation.array_work for simulation in workload) / estimates.cores
    return estimates.kernel_seconds


def open_backend(name: str, threads: int, workload: Workload = ()) -> Backend:
    """Starts the back end of this name. Raises Unavailable if it cannot run here."""
    # Freeing one large block makes glibc keep smaller ones, so working arrays stop page-faulting.
    np.empty(30 * 2**20, dtype=np.uint8)
    if name == "numpy":
        return Backend("numpy", HOST, f"array code, NumPy {np.__version__}", host_memory(), threads)
    if name == "native":
        return NativeBackend(threads, entries_of(workload))
    if name == "cupy":
        return CupyBackend()
    check_installed()
    from gpustat.backends.cuda import CudaBackend

    return CudaBackend()


def refusal_of(name: str, error: Unavailable) -> GpustatError:
    """The error for a back end that was asked for by name, and cannot run."""
    return GpustatError(
        f"back end {name} is not available: {error.reason}. To fix it, {error.fix}; or use --backend auto."
    )


def select_backend(
    name: object = "auto", threads: object = None, batch: object = None, workload: Workload | None = None
) -> Backend:
    """Starts the back end that the user asked for, or for `auto` the one that should finish first.

    Only `auto` falls back. The back end's `why` then says what was passed over, and its `warning` what that
    costs. With no `workload`, the job is taken to be long.
    """
    name = parsing.choice(name, "back end", ("auto", *BACKENDS))
    count = _thread_count(threads)
    size = None if batch is None else parsing.whole(batch, "batch", 1, parsing.MAX_REPS)
    if disabled := short_cuts.disabled():
        note(f"{short_cuts.VARIABLE} turns off: {', '.join(sorted(disabled))}")
    estimates = TimeEstimates(workload, count) if name == "auto" and workload is not None else None
    reasons, costly = {}, []
    for candidate in ("cuda", "native", "numpy") if name == "auto" else (name,):
        try:
            if estimates and (reason := _why_not(candidate, estimates)):
                reasons[candidate] = reason
                continue
            backend = open_backend(candidate, count, workload or ())
            if name != "numpy":  # which is asked for as the plain reference
                backend.loops = Loops(workload)
            if backend.on_gpu:
                _try_users_tests(backend, workload or ())
            break
        except Unavailable as error:
            if name != "auto":
                raise refusal_of(name, error) from None
            reasons[candidate] = error.reason
            if error.broken or candidate == "native":
                costly.append(str(error))
    backend.batch = size
    backend.why = "; ".join(f"{name}: {reason}" for name, reason in reasons.items())
    if costly:
        backend.warning = f"running on the slower back end {backend.name}: {' '.join(costly)}"
    return backend


def _why_not(name: str, estimates: TimeEstimates) -> str | None:
    """The reason for `auto` to pass over this back end, if any. Raises Unavailable if it is not installed."""
    if name == "cuda":
        check_installed()
        return estimates.why_not_cuda()
    return estimates.why_not_native() if name == "native" else None


def _try_users_tests(backend: Backend, workload: Workload) -> None:
    """Runs each user's test on a few samples on the GPU, as code that works with NumPy may not with CuPy."""
    tried = set()
    for statistic, sampling in ((own, each.sampling) for each in workload for own in each.statistics):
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
