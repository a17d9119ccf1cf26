"""What a Dask worker does with a bundle of chunks. It only computes, and never touches the folder."""

import pickle
import time
from functools import cache, lru_cache
from typing import Any, NamedTuple

from gpustat.backends.base import Backend
from gpustat.backends.costs import Simulation
from gpustat.backends.select import select_backend
from gpustat.engine.runner import Engine, Task
from gpustat.engine.summaries import Query
from gpustat.notices import Notices
from gpustat.parsing import MAX_REPS
from gpustat.study.chunks import items
from gpustat.threads import stopping_threads_on_exit


class Order(NamedTuple):
    """A task whose sampling and statistics are pickled apart, so that a worker knows them again."""

    sampling: bytes
    queries: list[tuple[bytes, list[Query]]]
    replications: int
    first: int


class Report(NamedTuple):
    """What a worker sends back: its chunks' summaries, and how they were computed."""

    summaries: list[list[Any]]  # for each order
    seconds: float
    backend: str
    passed_over: str
    warning: str
    notices: Notices


_unpickled = lru_cache(maxsize=4096)(pickle.loads)  # one object for each test keeps its traces and tables


@cache
def _backend(choices: tuple[Any, ...], own_tests: tuple[tuple[bytes, bytes], ...]) -> Backend:
    name, threads, batch = choices
    # A worker serves a whole study, so it takes the back end that is fastest in the long run.
    workload = [Simulation(_unpickled(sampling), [_unpickled(own)], MAX_REPS) for own, sampling in own_tests]
    return select_backend(name, threads, batch, workload or None)


def compute(choices: tuple[Any, ...], seed: int, orders: list[Order]) -> Report:
    tasks = [
        Task(
            _unpickled(order.sampling),
            {_unpickled(s): queries for s, queries in order.queries},
            order.replications,
            order.first,
        )
        for order in orders
    ]
    backend = _backend(choices, ())
    if backend.on_gpu:  # a user's test may not run there
        own = {
            s: order.sampling
            for order in orders
            for s, _ in order.queries
            if (found := _unpickled(s)) and not found.test.built_in
        }
        backend = _backend(choices, tuple(own.items()))
    started = time.perf_counter()
    # Notices are held back, as the user is at the client.
    with Notices(holds_back=True).listening() as heard, stopping_threads_on_exit():
        found = [
            [summaries[item] for item in items(task)]
            for task, summaries in Engine(backend, seed).execute(tasks, lambda _: None)
        ]
    seconds = time.perf_counter() - started
    return Report(found, seconds, backend.name, backend.why, backend.warning, heard)
