"""Start a local Dask cluster, or join another."""

from __future__ import annotations

import logging
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from gpustat.backends.base import Unavailable
from gpustat.backends.gpu import check_installed, count_gpus
from gpustat.errors import GpustatError, require

LOOPBACK = "127.0.0.1"
# A terminal sends Ctrl-C to the workers too. The run stops them itself, with no tracebacks.
IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


def _gpus_here() -> int:
    """The number of GPUs. It is asked in a process of its own, so that this one never starts CUDA."""
    try:
        check_installed()
    except Unavailable:
        return 0
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(count_gpus).result()


def worker_environments(workers: int, backend: str) -> list[dict[str, str]]:
    """The environment of each local worker. It gives each a GPU of its own, if the back end would use one."""
    if backend in ("native", "numpy") or not (gpus := _gpus_here()):
        return [{} for _ in range(workers)]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = visible.split(",")[:gpus] if visible else [str(index) for index in range(gpus)]
    if workers > len(devices):
        raise GpustatError(
            f"each worker takes a GPU, and there are {len(devices)}: use --workers {len(devices)}, "
            "or --backend native."
        )
    return [{"CUDA_VISIBLE_DEVICES": device.strip()} for device in devices[:workers]]


@contextmanager
def local_client(environments: Sequence[dict[str, str]]) -> Iterator[Any]:
    distributed = require("distributed", "dask", "--workers")
    import dask

    settings = {
        "distributed.worker.multiprocessing-method": "spawn",  # a fork would break CUDA
        # Dask's default makes the allocator hand back every working array, which halves NumPy's speed.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        "distributed.worker.profile.enabled": False,
    }
    private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    worker = {
        **private,
        "nthreads": 1,
        "memory_limit": 0,
        "silence_logs": logging.CRITICAL,
        "preload": [IGNORE_CTRL_C],
    }
    nannies = {
        number: {"cls": distributed.Nanny, "options": {**worker, "env": environment}}
        for number, environment in enumerate(environments)
    }
    scheduler = {"cls": distributed.Scheduler, "options": {**private, "port": 0}}
    cluster = client = None
    with dask.config.set(settings):
        try:
            with _ctrl_c_held_back():
                cluster = distributed.SpecCluster(nannies, scheduler, silence_logs=logging.CRITICAL)
                client = distributed.Client(cluster, set_as_default=False)
            yield client
        except BaseException:
            if cluster is not None:
                _stop_workers(cluster)
            raise
        finally:
            _close(client, cluster)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A worker that is still starting would answer Ctrl-C with a traceback, so it inherits this block."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _stop_workers(cluster: Any) -> None:
    """Stops the workers at once. A graceful close would wait for each one's task."""
    for nanny in list(cluster.workers.values()):
        with _quietly(), suppress(Exception):  # it times out if the killed worker is slow to die
            cluster.sync(nanny.close, timeout=0.1)


def _close(client: Any, cluster: Any) -> None:
    """Closes a client and its cluster, and ignores any failure.

    On a busy machine this can time out, which must not take the place of a result or of Ctrl-C.
    """
    for opened in (client, cluster):
        if opened is not None:
            with _quietly(), suppress(Exception):
                opened.close()


@contextmanager
def remote_client(scheduler: Any) -> Iterator[Any]:
    """A client of the user's own cluster.

    `scheduler` is an address, a cluster, or a Client, which is then left open.
    """
    distributed = require("distributed", "dask", "--scheduler")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    with _quietly():
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except Exception as error:  # something else may be listening there
            raise GpustatError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}): check the address, as in "
                "tcp://HOST:8786."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=2)


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs a lost connection with tracebacks, and the run says it in a line."""
    handlers = [
        handler for name in ("distributed", "tornado") for handler in logging.getLogger(name).handlers
    ]
    levels = [handler.level for handler in handlers]
    for handler in handlers:
        handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in zip(handlers, levels, strict=True):
            handler.setLevel(level)
