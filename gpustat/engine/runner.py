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
from gpustat.distributions.sampling import Sampling
from gpustat.engine.progress import Advance, Progress
from gpustat.engine.reduce import BoundViolated, summarise
from gpustat.engine.summaries import Accumulator, Leading, Probes, Summaries, merge
from gpustat.errors import GpustatError, is_out_of_memory
from gpustat.stats.declare import MomentTest
from gpustat.stats.statistic import Statistic

T = TypeVar("T")

# Screening pays only in pieces this long, and while it leaves at most this share in doubt.
LEAST_SCREENED, MOST_IN_DOUBT = 4096, 0.4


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
        """Rough nanoseconds a replication in the kernel, on one core. It never affects results."""
        n, sampling = self.sampling.n, self.sampling
        each = 2.0  # for one draw, in nanoseconds or so
        if not sampling.distribution.is_exponential:
            each += 3
        if sampling.uses_python:
            each += 20
        each += (2 + math.log2(n) / 2) * sampling.needs_sort
        for test in (statistic.test for statistic in self.statistics):
            each += 0.5 if isinstance(test, MomentTest) else 1 + n ** (test.degree - 1) / 2
        return n * each + 4 * len(self.probes)

    @property
    def work(self) -> float:
        return self.cost * self.count


class Runner(Protocol):
    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[Task, Summaries]]:
        """Each task with its summaries."""


@dataclass
class _Run:
    """One task under way."""

    task: Task
    simulator: Simulator
    screens: bool
    violated: bool = False


@dataclass
class Engine:
    backend: Backend
    seed: int
    progress: Progress = field(default_factory=lambda: Progress(False))
    busy_seconds: float = 0.0  # spent simulating and reducing, summed over threads
    screening: bool = True

    def run(self, tasks: Sequence[Task], title: str) -> Generator[tuple[Task, Summaries], None, None]:
        """In order."""
        with self.progress.stage(title, sum(task.work for task in tasks)) as advance:
            yield from self.execute(tasks, advance)

    def execute(self, tasks: Sequence[Task], advance: Advance) -> Iterator[tuple[Task, Summaries]]:
        largest = max((task.sampling.n for task in tasks), default=1)
        threads = max(1, min(self.backend.threads, self.backend.memory // (8 * LIVE_ARRAYS * largest)))
        # Short jobs get smaller pieces, so that every thread has some.
        fair_share = max(1e7, sum(task.work for task in tasks) / (4 * threads)) if threads > 1 else math.inf
        total, done = Accumulator(), 0
        for run, count, summaries, seconds in in_order(self._pieces(tasks, fair_share), threads):
            self.busy_seconds += seconds
            advance(run.task.cost * count)
            total.add(summaries)
            done += count
            if done < run.task.count:
                continue
            if run.violated:  # so none of its screened pieces can be trusted
                self.screening = False
                self.backend.note(
                    "a float32 error bound did not hold, so float64 is used; please report this"
                )
            if run.violated or run.simulator.gave_doubtful_values:
                yield from self.execute([run.task], lambda _: None)
            else:
                yield run.task, total.total()
            total, done = Accumulator(), 0

    def _pieces(
        self, tasks: Iterable[Task], fair_share: float
    ) -> Iterator[Callable[[], tuple[_Run, int, Summaries, float]]]:
        for task in tasks:
            simulator = self.backend.simulator(task.sampling, task.statistics, self.seed)
            run = _Run(task, simulator, self.screening)
            for span in self._spans(task, task.first, task.count, self._longest_piece(task, fair_share)):
                yield partial(self._timed, run, *span)

    def _longest_piece(self, task: Task, fair_share: float) -> int:
        backend = self.backend
        if backend.batch:
            return backend.batch
        slowness = 1 if all(backend.fuses(s, task.sampling.n) for s in task.statistics) else 6
        work = task.work * slowness
        # In one piece, a quantile's window is as narrow as its interval, and far less is left to the host.
        most = work if work < 3 * backend.piece_work else backend.piece_work
        pieces = max(work / min(most, fair_share), task.count / self._affordable(task))
        # The kernel does a whole vector of replications for the price of one.
        return math.ceil(task.count / math.ceil(pieces) / backend.lanes) * backend.lanes

    def _affordable(self, task: Task) -> int:
        backend = self.backend
        return max(1, min(backend.piece_values, backend.memory // (64 * backend.threads)) // len(task.probes))

    def _spans(self, task: Task, first: int, count: int, most: int) -> Iterator[tuple[int, int]]:
        """Each size is settled only when it is needed, as running out of memory lowers it."""
        stop = first + count
        while first < stop:
            size = min(self._affordable(task), most, stop - first)
            yield first, size
            first += size

    def _timed(self, run: _Run, first: int, count: int) -> tuple[_Run, int, Summaries, float]:
        started = time.perf_counter()
        summaries = self._piece(run, first, count)
        return run, count, summaries, time.perf_counter() - started

    def _piece(self, run: _Run, first: int, count: int) -> Summaries:
        task = run.task
        kept = any(
            isinstance(p, Leading) and first < p.limit for asked in task.probes.values() for p in asked
        )
        try:
            screen = run.screens and not kept and count >= LEAST_SCREENED and run.simulator.can_screen
            summaries, redone = summarise(run.simulator, task.probes, first, count, screen)
            run.screens &= redone <= MOST_IN_DOUBT * count
            return summaries
        except BoundViolated:
            run.violated, run.screens = True, False
            return self._piece(run, first, count)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if count == 1:
                raise GpustatError(
                    f"back end {self.backend.name} has no memory for even one sample of n = "
                    f"{task.sampling.n:,}: free some, or choose another back end."
                ) from None
        # Outside the handler, whose traceback would keep the failed arrays alive.
        self.backend.release_memory(count * len(task.probes))
        return merge([self._piece(run, *span) for span in self._spans(task, first, count, count // 2)])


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
