"""Cut tasks into pieces, and keep every thread busy with them."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol, TypeVar

from gpustat.backends.base import LIVE_ARRAYS, Backend, Simulator
from gpustat.engine.progress import Advance, Progress
from gpustat.engine.summaries import Accumulator, Probes, Summaries, merge, summarise
from gpustat.errors import GpustatError
from gpustat.laws.sampling import Sampling
from gpustat.stats.declare import MomentTest
from gpustat.stats.statistic import Statistic

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Task:
    """Replications first .. first + count - 1 of one sampling, and what to ask of them."""

    sampling: Sampling
    probes: Probes
    count: int
    first: int = 0

    @cached_property
    def statistics(self) -> list[Statistic]:
        return [statistic for statistic in self.probes if statistic is not None]

    @cached_property
    def cost(self) -> float:
        """Rough nanoseconds a replication on one core. It sizes pieces and progress, never results."""
        n, sampling = self.sampling.n, self.sampling
        each = 2.0 + 3 * (not sampling.law.is_exponential) + 20 * bool(sampling.law.sampler)
        each += (2 + math.log2(n) / 2) * sampling.needs_sort
        for test in (statistic.test for statistic in self.statistics):
            each += 0.7 if isinstance(test, MomentTest) else 8 + 5 * n * test.quadratic
        return n * each + 8 * len(self.probes)

    @property
    def work(self) -> float:
        return self.cost * self.count


class Runner(Protocol):
    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[Task, Summaries]]:
        """Each task with its summaries, in order."""


@dataclass
class Engine:
    backend: Backend
    seed: int
    progress: Progress = field(default_factory=lambda: Progress(False))
    busy_seconds: float = 0.0  # spent simulating and reducing, summed over threads

    def run(self, tasks: Sequence[Task], title: str) -> Generator[tuple[Task, Summaries], None, None]:
        with self.progress.stage(title, sum(task.work for task in tasks)) as advance:
            yield from self.execute(tasks, advance)

    def execute(self, tasks: Sequence[Task], advance: Advance) -> Iterator[tuple[Task, Summaries]]:
        largest = max((task.sampling.n for task in tasks), default=1)
        threads = max(1, min(self.backend.threads, self.backend.memory // (8 * LIVE_ARRAYS * largest)))
        total, done = Accumulator(), 0
        for task, count, summaries, seconds in in_order(self._pieces(tasks), threads):
            self.busy_seconds += seconds
            advance(task.cost * count)
            total.add(summaries)
            done += count
            if done == task.count:
                yield task, total.total()
                total, done = Accumulator(), 0

    def _pieces(self, tasks: Iterable[Task]) -> Iterator[Callable[[], tuple[Task, int, Summaries, float]]]:
        for task in tasks:
            simulate = self.backend.simulator(task.sampling, task.statistics, self.seed)
            for span in self._spans(task, task.first, task.count, task.count):
                yield partial(self._timed, simulate, task, *span)

    def _spans(self, task: Task, first: int, count: int, most: int) -> Iterator[tuple[int, int]]:
        """Each size is settled only when it is needed, as running out of memory lowers it."""
        stop = first + count
        while first < stop:
            size = min(self._piece_size(task), most, stop - first)
            yield first, size
            first += size

    def _piece_size(self, task: Task) -> int:
        backend = self.backend
        affordable = max(
            1, min(backend.piece_values, backend.memory // (64 * backend.threads)) // len(task.probes)
        )
        if backend.batch:
            return min(backend.batch, affordable)
        pieces = max(task.work / backend.piece_work, task.count / affordable)
        size = math.ceil(task.count / math.ceil(pieces))
        # The kernel does a whole vector of replications for the price of one.
        lanes = 1 if any(statistic.test.quadratic for statistic in task.statistics) else backend.lanes
        return math.ceil(size / lanes) * lanes

    def _timed(
        self, simulate: Simulator, task: Task, first: int, count: int
    ) -> tuple[Task, int, Summaries, float]:
        started = time.perf_counter()
        summaries = self._piece(simulate, task, first, count)
        return task, count, summaries, time.perf_counter() - started

    def _piece(self, simulate: Simulator, task: Task, first: int, count: int) -> Summaries:
        try:
            return summarise(self.backend.device, task.probes, simulate(first, count), first)
        except MemoryError:  # CuPy's OutOfMemoryError is one
            if count == 1:
                raise GpustatError(
                    f"back end {self.backend.name} has no memory for even one sample of n = "
                    f"{task.sampling.n:,}: free some, or choose another back end."
                ) from None
        # Outside the handler, whose traceback would keep the failed arrays alive.
        self.backend.release_memory(count * len(task.probes))
        return merge(
            [self._piece(simulate, task, *span) for span in self._spans(task, first, count, count // 2)]
        )


def in_order(calls: Iterable[Callable[[], T]], threads: int) -> Iterator[T]:
    """The calls' results in order, with only a few queued, so that memory is flat and Ctrl-C prompt."""
    if threads == 1:
        yield from (call() for call in calls)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpustat")
    queued: deque[Future[T]] = deque()
    try:
        for call in calls:
            queued.append(pool.submit(call))
            if len(queued) > 4 * threads:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
