"""The engine, which runs simulations. It cuts each into pieces, and merges the pieces' summaries.

A piece is a run of consecutive replications. It is what one thread, or the GPU, simulates and summarises at a
time. docs/design.md follows one job through it.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import groupby, islice
from typing import NamedTuple, Protocol

from gpustat import short_cuts
from gpustat.backends.audit import audited_simulator
from gpustat.backends.base import LIVE_ARRAYS, Backend, Simulator, Values
from gpustat.backends.costs import MOST_TOGETHER, SECONDS_OF_WORK, replication_cost, slowness_of_arrays
from gpustat.backends.screening import LEAST_SCREENED
from gpustat.backends.sift import BoundViolated
from gpustat.distributions.sampling import Sampling
from gpustat.engine.progress import Advance, Progress
from gpustat.engine.quantiles import Window
from gpustat.engine.reduce import summarise
from gpustat.engine.reduction import QuantileBounds
from gpustat.engine.schedule import Start, in_order, one_ahead
from gpustat.engine.summaries import Accumulator, Item, Leading, Queries, Summaries, merge
from gpustat.errors import GpustatError, is_out_of_memory, log
from gpustat.notices import note
from gpustat.stats.statistic import Statistic
from gpustat.threads import is_in_users_code

LEAST_PIECE_WORK = 1e7  # a smaller piece would cost more to summarise than sharing it out could save
MOST_IN_DOUBT = 0.4  # screening pays only while it leaves at most this share to be done again


@dataclass(frozen=True, eq=False)
class Task:
    """A simulation to run, and the queries to answer. It has `count` replications, from number `first` on."""

    sampling: Sampling
    queries: Queries
    count: int
    first: int = 0

    @cached_property
    def statistics(self) -> list[Statistic]:
        return [statistic for statistic in self.queries if statistic is not None]

    @cached_property
    def cost(self) -> float:
        """The rough cost of one replication, in the units of backends/costs.py."""
        return replication_cost(self.sampling, self.statistics)

    @cached_property
    def draws(self) -> Hashable:
        """A key that is equal for tasks that use the same random numbers.

        Such tasks gain from running together.
        """
        return self.sampling.draws, self.first, self.count

    @property
    def work(self) -> float:
        return self.cost * self.count


class Runner(Protocol):
    """Anything that can run tasks: the Engine itself, or a study's runner, which stores their results."""

    def run(self, tasks: Sequence[Task], title: str) -> Iterator[tuple[Task, Summaries]]:
        """Runs the tasks, and yields each with its summaries. `title` names the work in the progress bar."""


@dataclass(eq=False)
class _Run:
    """The state of one task while it is under way."""

    task: Task
    simulator: Simulator
    screens: bool
    known: dict[Item, QuantileBounds]  # what earlier pieces have learnt of its quantiles
    violated: bool = False

    @property
    def shared_draws(self) -> Hashable:
        """A key that is equal for neighbouring runs that can be simulated from one set of random numbers."""
        shared = self.simulator.shared_draws if short_cuts.is_enabled("shared-draws") else None
        return self if shared is None else (shared, self.task.first, self.task.count)

    def may_screen(self, first: int, count: int) -> bool:
        """Whether this piece may be computed in float32 first. One whose values are kept may not."""
        queries = (query for asked in self.task.queries.values() for query in asked)
        keeps_values = any(isinstance(query, Leading) and first < query.limit for query in queries)
        return self.screens and not keeps_values and count >= LEAST_SCREENED and self.simulator.can_screen

    def summarise(self, values: Values, first: int, count: int) -> Summaries:
        """Answers the task's queries from one piece's values.

        It stops screening if that has ceased to pay.
        """
        try:
            summaries, redone = summarise(self.simulator, values, self.task.queries, first, self.known)
        except BoundViolated:
            self.violated, self.screens = True, False
            return self.summarise(self.simulator(first, count), first, count)
        log.debug("piece from %d: %d of %d replications were redone in float64", first, redone, count)
        if redone > MOST_IN_DOUBT * count:
            self.screens = False
        return summaries

    def learn(self, summaries: Summaries) -> None:
        """Keeps each quantile's window, so that later pieces need not search for it."""
        if not short_cuts.is_enabled("earlier-windows"):
            return
        for item, found in summaries.items():
            if isinstance(found, Window) and self.known.get(item, QuantileBounds()).seen < found.seen:
                self.known[item] = QuantileBounds(found.low, found.high, found.seen)


Group = Sequence[_Run]  # runs that draw the same random numbers


class _Finished(NamedTuple):
    """A piece that has been simulated and summarised."""

    group: Group
    replications: int
    summaries: list[Summaries]  # for each run of the group
    seconds: float


@dataclass
class Engine:
    """Runs tasks on one back end with one seed. Its results do not depend on how it cuts them into pieces."""

    backend: Backend
    seed: int
    progress: Progress = field(default_factory=lambda: Progress(False))
    busy_seconds: float = 0.0  # spent simulating and reducing, summed over threads
    screening: bool = True
    # For the latest samplings. A study runs the chunks of one simulation as tasks of their own.
    known: Callable[[Sampling], dict[Item, QuantileBounds]] = field(
        default_factory=lambda: lru_cache(64)(lambda _: {})
    )

    def run(self, tasks: Sequence[Task], title: str) -> Generator[tuple[Task, Summaries], None, None]:
        """Runs the tasks under a progress bar, and yields each with its summaries, in the order given."""
        with self.progress.stage(title, sum(task.work for task in tasks)) as advance:
            yield from self.execute(tasks, advance)

    def execute(self, tasks: Sequence[Task], advance: Advance) -> Iterator[tuple[Task, Summaries]]:
        """Runs the tasks as `run` does, and calls `advance` with the work of each piece as it is finished."""
        largest = max((task.sampling.n for task in tasks), default=1)
        threads = max(1, min(self.backend.threads, self.backend.memory // (8 * LIVE_ARRAYS * largest)))
        if is_in_users_code():
            threads = 1
        # Short jobs get smaller pieces, so that every thread has some.
        fair_share = sum(task.work for task in tasks) / (4 * threads) if threads > 1 else math.inf
        totals: dict[_Run, Accumulator] = defaultdict(Accumulator)
        done = 0
        starts = self._pieces(tasks, fair_share)
        finished = one_ahead(starts) if self.backend.on_gpu else in_order(starts, threads)
        for group, count, found, seconds in finished:
            self.busy_seconds += seconds
            for run, summaries in zip(group, found, strict=True):
                advance(run.task.cost * count)
                totals[run].add(summaries)
                run.learn(totals[run].parts[0])
            done += count
            if done == group[0].task.count:
                for run in group:
                    yield self._finished(run, totals.pop(run))
                done = 0

    def _finished(self, run: _Run, total: Accumulator) -> tuple[Task, Summaries]:
        """A task with its merged summaries. If any of its values are now in doubt, it is run again first."""
        if run.violated:  # so none of its screened pieces can be trusted
            self.screening = False
            note("a float32 error bound did not hold, so float64 is used; please report this")
        if run.violated or run.simulator.gave_doubtful_values:
            run.known.clear()
            [again] = self.execute([run.task], lambda _: None)
            return again
        return run.task, total.total()

    def _new_run(self, task: Task) -> _Run:
        simulator = audited_simulator(self.backend, task.sampling, task.statistics, self.seed)
        # Float32 may give NaN where float64 would not, so it cannot count failed fits.
        may_fail = any(statistic.test.may_fail for statistic in task.statistics)
        may_screen = self.screening and short_cuts.is_enabled("screening") and not may_fail
        screens = may_screen and task.count >= LEAST_SCREENED and simulator.can_screen
        return _Run(task, simulator, screens, self.known(task.sampling))

    def _groups(self, tasks: Iterable[Task]) -> Iterator[Group]:
        """Starts a run for each task, and groups the neighbours that can share their random numbers."""
        runs = map(self._new_run, tasks)
        for _, alike in groupby(runs, key=lambda run: run.shared_draws):
            while group := list(islice(alike, MOST_TOGETHER)):
                yield group

    def _pieces(self, tasks: Iterable[Task], fair_share: float) -> Iterator[Start[_Finished]]:
        """Cuts the tasks into pieces. Yields, for each piece, a function that starts it."""
        for group in self._groups(tasks):
            task = group[0].task
            for span in self._spans(group, task.first, task.count, self._longest_piece(group, fair_share)):
                yield partial(self._start, group, *span)

    def _longest_piece(self, group: Group, fair_share: float) -> int:
        """The most replications for one piece of this group.

        `fair_share` is the most work that a piece may have, if every thread is to get several.
        """
        backend, task = self.backend, group[0].task
        if backend.batch:
            return backend.batch
        work = self._work_of(group)
        # The share was reckoned as if the kernel computed everything.
        fair_share = max(LEAST_PIECE_WORK, fair_share * work / sum(run.task.work for run in group))
        # In one piece, a quantile's window is as narrow as its interval, and far less is left to the host.
        most = work if work < 3 * backend.piece_work else backend.piece_work
        # A group takes less time than its runs would apart, and each run has its own summaries to pay for.
        if len(group) > 1:
            most *= 3
        pieces = max(work / min(most, fair_share), task.count / self._affordable(group))
        # The kernel does a whole vector of replications for the price of one.
        return math.ceil(task.count / math.ceil(pieces) / backend.lanes) * backend.lanes

    def _work_of(self, group: Group) -> float:
        """The group's work, allowing for the statistics that the kernel does not compute."""
        task, n = group[0].task, group[0].task.sampling.n
        unfused = [statistic for statistic in task.statistics if not self.backend.fuses(statistic, n)]
        loops = {statistic: loop for statistic in unfused if (loop := self.backend.compiled_loop(statistic))}
        slowness = slowness_of_arrays([statistic for statistic in unfused if statistic not in loops], n)
        loop_seconds = sum(loop.python_seconds_at(n) / loop.gain for loop in loops.values())
        return sum(run.task.work * slowness + task.count * loop_seconds / SECONDS_OF_WORK for run in group)

    def _affordable(self, group: Group) -> int:
        """The most replications whose table of values fits in memory."""
        backend = self.backend
        return max(1, min(backend.piece_values, backend.memory // (64 * backend.threads)) // _rows(group))

    def _spans(self, group: Group, first: int, count: int, most: int) -> Iterator[tuple[int, int]]:
        """Cuts a run of replications into pieces, and yields the first replication and the size of each.

        Each size is settled only when it is needed, as running out of memory lowers it.
        """
        stop = first + count
        while first < stop:
            size = min(self._affordable(group), most, stop - first)
            yield first, size
            first += size

    def _start(self, group: Group, first: int, count: int) -> Callable[[], _Finished]:
        """Simulates a piece, and returns a function that summarises it. On a GPU the work is only queued."""
        began = time.perf_counter()
        tables: dict[_Run, Values] = {}
        with _forgiving_lack_of_memory():
            tables = _simulate_together(group, first, count)
        seconds = time.perf_counter() - began

        def finish() -> _Finished:
            began, found = time.perf_counter(), []
            with _forgiving_lack_of_memory():
                found = [run.summarise(tables[run], first, count) for run in group if tables]
            tables.clear()  # so that the next piece has their memory
            found = found or self._in_halves(group, first, count)
            return _Finished(group, count, found, seconds + time.perf_counter() - began)

        return finish

    def _in_halves(self, group: Group, first: int, count: int) -> list[Summaries]:
        """Runs a piece in smaller parts, after it has run out of memory."""
        if count == 1:
            raise GpustatError(
                f"back end {self.backend.name} has no memory for even one sample of n = "
                f"{group[0].task.sampling.n:,}: free some, or choose another back end."
            )
        self.backend.release_memory(count * _rows(group))
        parts = [
            self._start(group, *span)().summaries for span in self._spans(group, first, count, count // 2)
        ]
        return [merge(list(own)) for own in zip(*parts, strict=True)]


def _rows(group: Group) -> int:
    """Roughly the number of rows in a group's table of values."""
    return sum(len(run.task.queries) for run in group)


def _simulate_together(group: Group, first: int, count: int) -> dict[_Run, Values]:
    """One piece's table of values for each run of a group. Those that can be are screened."""
    screened = [run for run in group if run.may_screen(first, count)]
    unscreened = [run for run in group if run not in screened]
    tables: dict[_Run, Values] = {}
    for runs, screen in (screened, True), (unscreened, False):
        if simulators := [run.simulator for run in runs]:
            log.debug(
                "piece from %d: %d replications of n = %d, in %s, for %d distributions at once",
                first,
                count,
                runs[0].task.sampling.n,
                "float32" if screen else "float64",
                len(runs),
            )
            tables.update(zip(runs, simulators[0].together(simulators, first, count, screen), strict=True))
    return tables


@contextmanager
def _forgiving_lack_of_memory() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
