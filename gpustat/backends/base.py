"""The `numpy` back end, which runs array code. It is also the base class of all the others."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gpustat import short_cuts
from gpustat.arrays import HOST, Array, Counts, Device
from gpustat.backends.draw import ArraySampler
from gpustat.backends.loops import Loop, Loops
from gpustat.backends.sift import Interval, Redo, Sifted, sift_arrays
from gpustat.distributions.sampling import Sampling
from gpustat.errors import GpustatError
from gpustat.notices import note
from gpustat.stats.declare import LifetimeTest
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.generators import Keys, generator_keys
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic
from gpustat.threads import stop_if_job_has_ended

# Working arrays alive at once in the hungriest array code, for sizing batches.
LIVE_ARRAYS = 24


class Unavailable(GpustatError):
    """The error for a back end that cannot run here.

    If `broken`, what it needs is there but does not work.
    """

    def __init__(self, reason: str, fix: str, broken: bool = False) -> None:
        super().__init__(reason, fix, broken)
        self.reason, self.fix, self.broken = reason, fix, broken

    def _message(self) -> str:
        return f"{self.reason}. To fix it, {self.fix}."


class Values(NamedTuple):
    """One piece's simulated values: a table on the device, with a row for each statistic.

    It has a column for each replication. `rows` says which row each statistic has.
    """

    table: Array
    rows: dict[Statistic, int]
    failures_row: int = -1  # present if any statistic uses ttt, or none was asked for
    screened: bool = False  # then it is float32, and a second set of rows bounds the errors of the first


class Simulator:
    """Computes some statistics for any run of replications of one sampling. This one uses array code."""

    def __init__(
        self, backend: Backend, sampling: Sampling, statistics: Sequence[Statistic], seed: int
    ) -> None:
        self.backend, self.sampling, self.seed = backend, sampling, seed
        self.rows = {statistic: row for row, statistic in enumerate(statistics)}
        counted = sampling.censoring and (not statistics or any(s.method == "ttt" for s in statistics))
        self.failures_row = len(statistics) if counted else -1

    def __call__(self, first: int, count: int) -> Values:
        """The float64 values of `count` replications, from replication `first` on."""
        values = self.allocate(count)
        self.fill_by_arrays(values.table, list(self.rows), first)
        return values

    @property
    def can_screen(self) -> bool:
        return False

    @property
    def gave_doubtful_values(self) -> bool:
        """Whether values that it has already given may be wrong, so that all must be simulated again."""
        return False

    @property
    def shared_draws(self) -> Hashable | None:
        """A key that is equal for simulators that `together` can run from one set of random numbers."""
        return None

    def together(self, simulators: Sequence[Self], first: int, count: int, screen: bool) -> list[Values]:
        """The values of each of these simulators, of which this one must be the first.

        Screened values are valid only until the next call on the same thread, which reuses their memory.
        """
        return [each.screen(first, count) if screen else each(first, count) for each in simulators]

    def screen(self, first: int, count: int) -> Values:
        """The float32 values of these replications, each with a bound on its error."""
        raise NotImplementedError

    def redo(self, first: int, offsets: Array) -> Values:
        """The float64 values of some replications that were screened."""
        raise NotImplementedError

    def allocate(self, count: int) -> Values:
        device, height = self.backend.device, len(self.rows) + (self.failures_row >= 0)
        table = device.xp.empty((height, count), dtype=device.xp.float64, device=device.handle)
        return Values(table, self.rows, self.failures_row)

    @property
    def rows_at_once(self) -> int:
        backend = self.backend
        affordable = backend.memory // (8 * LIVE_ARRAYS * backend.threads)
        return max(1, min(backend.device.block, affordable) // self.sampling.n)

    def fill_by_arrays(self, table: Array, statistics: Sequence[Statistic], first: int) -> None:
        """Computes these statistics by array code, into their rows of the table."""
        device, censoring, count = self.backend.device, self.sampling.censoring, table.shape[1]
        statistics = [
            s for s in statistics if s.test not in self.backend.left_to_numpy
        ]  # audit.py fills those
        draw = self.backend.sampler(self.sampling, self.seed)
        hidden = censoring.follow_up.hidden_exposure if censoring and censoring.follow_up else None
        hidden = None if hidden is None else device.upload(hidden)
        takes_rng = any(statistic.test.takes_rng for statistic in statistics)
        for start in range(0, count, self.rows_at_once):
            stop_if_job_has_ended()
            size = min(self.rows_at_once, count - start)
            with np.errstate(all="ignore"):
                samples = draw(first + start, size)
            keys = generator_keys(self.seed, self.sampling.role, first + start, size) if takes_rng else None
            found = self._evaluate(statistics, samples, hidden, keys)
            for statistic, values in zip(statistics, found, strict=True):
                table[self.rows[statistic], start : start + size] = values
            if self.failures_row >= 0:
                table[self.failures_row, start : start + size] = device.row_sums(samples.events)

    def _evaluate(
        self, statistics: Sequence[Statistic], samples: Samples, hidden: Array | None, keys: Keys | None
    ) -> list[Array]:
        device, loops = self.backend.device, self.backend.loops
        if loops is None:
            return evaluate_statistics(device, statistics, samples, hidden, keys)
        fastest, began = [loops.fastest(each, self.sampling.n) for each in statistics], time.thread_time()
        found = evaluate_statistics(device, fastest, samples, hidden, keys)
        seconds = time.thread_time() - began
        for statistic in statistics:
            loops.record(statistic.test, seconds)
        return found


@dataclass
class Backend:
    """A place where simulations run: an array library on a device, with its memory and its threads."""

    name: str
    device: Device
    detail: str
    memory: int  # bytes for working arrays
    threads: int = 1
    batch: int | None = None  # replications at a time, if the user chose
    piece_work: float = 1e8  # between two summaries, in the units of Task.cost
    piece_values: int = 5 * 2**20
    why: str = ""  # what `auto` passed over
    warning: str = ""  # if that is worth mending
    # Of users' tests: those that NumPy must compute, each with a note that says why; and the routines that
    # audit.py has found to agree with it.
    left_to_numpy: dict[LifetimeTest, str] = field(default_factory=dict)
    tried_routines: set[tuple[Statistic, int]] = field(default_factory=set)
    trial_lock: threading.Lock = field(default_factory=threading.Lock)
    loops: Loops | None = None  # with none, Numba compiles nothing

    simulator_class: ClassVar[type[Simulator]] = Simulator
    lanes = 1
    on_gpu = False

    @property
    def compile_seconds(self) -> float:
        """The time that has gone into compiling its kernels since it was opened."""
        return 0.0

    def sampler(self, sampling: Sampling, seed: int) -> Callable[[int, int], Samples]:
        """A function that draws `count` samples from replication `first` on."""
        return ArraySampler(self.device, sampling, seed)

    def simulator(self, sampling: Sampling, statistics: Sequence[Statistic], seed: int) -> Simulator:
        """A simulator of these statistics.

        Use `audited_simulator` to have users' tests checked against NumPy.
        """
        return self.simulator_class(self, sampling, statistics, seed)

    def fuses(self, statistic: Statistic, n: int) -> bool:
        """Whether the compiled kernel computes this statistic at this n. If not, array code does."""
        self.explain_loop(statistic, n)
        return False

    def explain_loop(self, statistic: Statistic, n: int) -> None:
        """Tells the user how a test is computed, if it is a looped one that is not in the kernel."""
        test = statistic.test
        if not test.is_looped or test in self.left_to_numpy:
            return
        if self.loops:
            self.loops.explain(statistic, n)
        else:
            note(f"{test.label} runs in a Python loop on {self.name}. Other back ends trace it, or use Numba")

    def compiled_loop(self, statistic: Statistic) -> Loop | None:
        """How Numba has compiled a statistic's test, if it has and that code is still trusted."""
        is_trusted = statistic.test not in self.left_to_numpy
        return self.loops.compiled(statistic.test) if self.loops and is_trusted else None

    def sift(self, table: Array, intervals: Sequence[Interval], redo: Redo | None = None) -> Sifted:
        """Counts the replications that are clear of each interval, and records those that touch it.

        For a screened table, `redo` gives the float64 values of the recorded replications.
        """
        if short_cuts.is_enabled("device-sift"):
            return sift_arrays(self.device, table, intervals)
        return sift_arrays(HOST, self.device.download(table), intervals)

    def tally(self, table: Array, intervals: Sequence[Interval]) -> Sequence[Counts]:
        """The histograms of each interval, as kernels/sift.h lays them out.

        Array code makes none: they would not pay.
        """
        return []

    def count_failures(self, values: Values, n: int) -> Counts:
        """How many replications have 0, 1 .. n failures."""
        row = values.failures_row
        # Every count is above -2, even with itself for its error, which shows a table as float32.
        interval = Interval(row, 1, np.full((n + 1, 2), -2.0), row if values.screened else -1, row)
        return self.sift(values.table, [interval]).counts[0][:, 0]

    def release_memory(self, values: int) -> None:
        """Makes later pieces smaller, after one of this many values has run out of memory."""
        self.piece_values = max(1, min(self.piece_values, values // 2))
