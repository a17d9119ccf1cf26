"""What the `native` and `cuda` back ends share.

Both run the fused kernel of kernels/, so called as it draws each sample and computes its statistics in one
go.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpustat import short_cuts
from gpustat.arrays import Array, Counts
from gpustat.backends.base import Backend
from gpustat.backends.plan import Plan, make_plan
from gpustat.backends.sift import (
    BINS,
    RECORD,
    TOTALS,
    BoundViolated,
    Interval,
    Redo,
    Sifted,
    Sifting,
    pack_intervals,
)
from gpustat.distributions.sampling import Sampling
from gpustat.errors import log
from gpustat.notices import note
from gpustat.stats.declare import MomentTest
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Preparation, Statistic


class Routines(NamedTuple):
    """The generated code of some tests, with its constants on the device, ready for a call of the kernel."""

    table: Array
    sources: Mapping[str, str]
    sizes: frozenset[int]
    space: int
    work: float


class Call(NamedTuple):
    """The arguments of one call of the kernel, as the Batch of kernels/plan.h.

    Results go to `out`, from `column`.
    """

    first: int
    items: int
    out: Array
    column: int = 0
    chosen: Array | None = None
    scatter: bool = False
    given: Array | None = None
    routines: Routines | None = None


Launch = Callable[[Call], None]


class RoutineLimits(NamedTuple):
    """The longest routines that a kernel takes. A CPU's kernel takes any."""

    n: float = math.inf
    work: float = math.inf  # in one replication

    def why_not_compiled(self, statistic: Statistic, n: int) -> str | None:
        """Why array code must compute this statistic, or None if the kernel can.

        The back ends and `auto` both go by this.
        """
        if isinstance(statistic.test, MomentTest):
            return None
        from gpustat.tracing.routines import obstacle, routine_for

        label = statistic.test.label
        if n > self.n:
            return f"above n = {self.n:,}, {label} runs as array code"
        if found := obstacle(statistic, n):
            return f"{label} runs as array code, not in the kernel: it uses {found}, which cannot be traced"
        if routine_for(statistic, n).work > self.work:
            return (
                f"at n = {n:,}, {label} runs as array code: a launch that filled the card would take too long"
            )
        return None


class FusedBackend(Backend, ABC):
    """A back end with a compiled kernel, which draws each sample and computes its statistics in one go."""

    routine_limits = RoutineLimits()

    @abstractmethod
    def launcher(self, entry: str, plan: Plan, sampling: Sampling) -> Launch:
        """A function that calls this entry point of kernels/ with this plan."""

    @abstractmethod
    def identify(self, sources: Mapping[str, str]) -> Mapping[str, int]:
        """The number by which the kernel calls each of these routines."""

    @abstractmethod
    def run_on_intervals(self, entry: str, job: Sifting) -> None:
        """Runs one of the three entry points of kernels/sift.h."""

    def screening_table(self, rows: int, count: int) -> Array:
        """An empty float32 table for screened values. It is valid until this thread asks for another."""
        return self.device.xp.empty((rows, count), dtype=np.float32)

    def fuses(self, statistic: Statistic, n: int) -> bool:
        if isinstance(statistic.test, MomentTest):
            return True
        if statistic.test in self.left_to_numpy:
            return False
        if (why := self.routine_limits.why_not_compiled(statistic, n)) is None:
            return True
        if statistic.test.is_looped:
            self.explain_loop(statistic, n)
        else:
            note(why)
        return False

    def sampler(self, sampling: Sampling, seed: int) -> Callable[[int, int], Samples]:
        if sampling.uses_python:
            return super().sampler(sampling, seed)
        xp = self.device.xp
        launch = self.launcher(
            "simulate_samples", make_plan(sampling, seed, Preparation("equal", False), {}), sampling
        )

        def draw(first: int, count: int) -> Samples:
            out = xp.empty((sampling.n, count), dtype=xp.float64)
            launch(Call(first, count, out))
            signed = xp.ascontiguousarray(out.T)
            if sampling.censoring is None:
                return Samples(signed)
            return Samples(xp.abs(signed), xp.astype(signed > 0, xp.float64))

        return draw

    def tally(self, table: Array, intervals: Sequence[Interval]) -> Sequence[Counts]:
        counts_at = np.cumsum(
            [TOTALS, *(1 + 2 * BINS * (interval.edges.shape[1] - 1) for interval in intervals)]
        )
        job = self._sifting(table, intervals, counts_at, room=0)
        return np.split(self._counts_after("tally", job), counts_at[:-1])[1:]

    def sift(self, table: Array, intervals: Sequence[Interval], redo: Redo | None = None) -> Sifted:
        if not short_cuts.is_enabled("device-sift"):
            return super().sift(table, intervals)
        counts_at = np.cumsum([TOTALS, *(interval.edges[:, 1:].size for interval in intervals)])
        room, found = -1, len(intervals) * min(table.shape[1], 8192 + table.shape[1] // 64)
        while found > room:  # twice, if the records overflow
            room = found
            job = self._sifting(table, intervals, counts_at, room)
            counts = self._counts_after("sift", job)
            found, chosen = counts[:2].tolist()
        records = job.records[:found]
        if redo and chosen:
            job = job._replace(table=redo(job.chosen[:chosen]), records=records)
            counts = self._counts_after("settle", job)
            settled, violations = counts[2:TOTALS]
            if violations:
                raise BoundViolated
            records = job.settled[:settled]

        words = self.device.download(records)
        # NumPy sorts 16 bits by radix, and copies rows of words faster than records.
        order = np.argsort(words.view(RECORD)["interval"][:, 0].astype(np.uint16), kind="stable")
        each_interval = zip(np.split(counts, counts_at[:-1])[1:], intervals, strict=True)
        shaped = [own.reshape(len(interval.edges), -1) for own, interval in each_interval]
        return Sifted(shaped, words.take(order, axis=0).view(RECORD)[:, 0], chosen)

    def _sifting(self, table: Array, intervals: Sequence[Interval], counts_at: Counts, room: int) -> Sifting:
        xp = self.device.xp
        records, settled = xp.empty((2, room, RECORD.itemsize // 8), dtype=np.float64)
        counts, chosen = xp.zeros(counts_at[-1], dtype=np.uint32), xp.empty(room, dtype=np.int64)
        return Sifting(*pack_intervals(intervals, counts_at), table, counts, records, chosen, settled)

    def _counts_after(self, entry: str, job: Sifting) -> Counts:
        log.debug(
            "launch of %s: %d intervals in %d replications", entry, len(job.intervals), job.table.shape[1]
        )
        with np.errstate(over="ignore"):
            self.run_on_intervals(entry, job._replace(edges=job.edges.astype(job.table.dtype)))
        return self.device.download(job.counts).astype(np.int64)
