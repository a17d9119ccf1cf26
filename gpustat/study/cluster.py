"""Run chunks on Dask workers. They only compute: the process that holds the folder stores."""

from __future__ import annotations

import itertools
import logging
import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import gpustat
from gpustat.backends.select import select_backend
from gpustat.engine.progress import Advance
from gpustat.engine.runner import Engine, Task
from gpustat.errors import GpustatError, require
from gpustat.laws.sampling import STREAM_VERSION
from gpustat.study.chunks import Finished, execute_here
from gpustat.study.fingerprint import helper_modules

LOOPBACK = "127.0.0.1"
# A terminal sends Ctrl-C to the workers too. The run stops them itself, with no tracebacks.
IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
# In the units of Task.cost: about half a second, against a scheduling cost of milliseconds.
BUNDLE_WORK = 5e8
log = logging.getLogger("gpustat")


def _release() -> tuple[str, int]:
    return gpustat.__version__, STREAM_VERSION


_worker_backend = cache(select_backend)


def run_bundle(
    release: tuple[str, int], choices: tuple[Any, ...], seed: int, payload: bytes
) -> list[Finished]:
    """What a worker does."""
    if tuple(release) != _release():
        raise GpustatError(
            f"a worker has gpustat and stream {_release()}, not {release}: install the same everywhere."
        )
    return list(
        execute_here(Engine(_worker_backend(*choices), seed), pickle.loads(payload), lambda work: None)
    )


def worker_environments(workers: int, gpus: int | None) -> list[dict[str, str]]:
    """One GPU for each worker, if the back end uses one."""
    if gpus is None:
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
    with (
        dask.config.set(settings),
        distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": {**private, "port": 0}},
            workers={
                k: {"cls": distributed.Nanny, "options": {**worker, "env": env}}
                for k, env in enumerate(environments)
            },
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        try:
            yield client
        except BaseException:
            for nanny in list(cluster.workers.values()):  # a graceful close would wait for its task
                cluster.sync(nanny.close, timeout=0.1)
            raise


@contextmanager
def remote_client(scheduler: Any) -> Iterator[Any]:
    """`scheduler` is an address, a cluster, or a Client, which is then left open."""
    distributed = require("distributed", "dask", "--scheduler")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, TypeError, ValueError) as error:
                raise GpustatError(
                    f"cannot reach a Dask scheduler at {scheduler} ({error}): check the address, as "
                    "in tcp://HOST:8786."
                ) from None
        if not client.nthreads():
            log.warning("the scheduler has no workers yet; waiting for one")
        yield client


@dataclass
class DaskExecutor:
    client: Any
    seed: int
    choices: tuple[Any, ...]  # back end, threads and batch, for each worker to open

    def __call__(self, tasks: Sequence[Task], advance: Advance) -> Iterator[Finished]:
        from distributed import as_completed

        slots = max(1, sum(self.client.nthreads().values()))
        bundles = _bundles(tasks, min(BUNDLE_WORK, sum(task.work for task in tasks) / (4 * slots)))
        spans: dict[str, slice] = {}
        running = as_completed(loop=self.client.loop)

        def submit(count: int) -> None:
            for span in itertools.islice(bundles, count):
                arguments = _release(), self.choices, self.seed, _pickled(tasks[span])
                future = self.client.submit(run_bundle, *arguments, pure=False)
                spans[future.key] = span
                running.add(future)

        submit(max(64, 4 * slots))  # a backlog, so that workers which join later find work
        for future in running:
            span = spans.pop(future.key)
            try:
                results = future.result()
            except GpustatError:
                raise
            except Exception as error:  # Dask has already tried other workers
                raise GpustatError(
                    f"the cluster failed ({type(error).__name__}: {str(error)[:300]}). "
                    "What was finished is kept: the same command resumes."
                ) from error
            future.release()
            submit(1)
            advance(sum(task.work for task in tasks[span]))
            yield from (result._replace(position=span.start + result.position) for result in results)


def _bundles(tasks: Sequence[Task], target: float) -> Iterator[slice]:
    start, work = 0, 0.0
    for stop, task in enumerate(tasks, 1):
        work += task.work
        if work >= target or stop == len(tasks):
            yield slice(start, stop)
            start, work = stop, 0.0


def _pickled(tasks: Sequence[Task]) -> bytes:
    """A user's test travels by value, with the modules beside it, so workers need none of its files."""
    import cloudpickle

    tests = {statistic.test for task in tasks for statistic in task.statistics}
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module for test in tests for module in helper_modules(test) if module.__name__ not in registered
    }
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(tasks))
    except (pickle.PicklingError, TypeError) as error:
        raise GpustatError(
            f"a test or sampler cannot be sent to workers ({error}): run without them."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
