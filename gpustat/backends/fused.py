"""What the `native` and `cuda` back ends share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Array, Counts, Floats
from gpustat.backends.base import Backend
from gpustat.backends.plan import Plan, make_plan
from gpustat.backends.sift import BINS, RECORD, Sifted, Zone, pack_zones
from gpustat.distributions.sampling import Sampling
from gpustat.notices import note
from gpustat.stats.declare import MomentTest
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic, View


class Routines(NamedTuple):
    """Generated code, ready for a call."""

    table: Array
    sources: Mapping[str, str]
    sizes: frozenset[int]
    space: int
    work: float


class Call(NamedTuple):
    """What the Batch of kernels/plan.h holds. The results go to `out`, from `column` on."""

    first: int
    items: int
    out: Array
    column: int = 0
    chosen: Counts | None = None
    scatter: bool = False
    given: Array | None = None
    routines: Routines | None = None


Launch = Callable[[Call], None]


class FusedBackend(Backend, ABC):
    max_traced_n = 2**62
    most_routine_work = math.inf  # in one replication

    @abstractmethod
    def launcher(self, entry: str, plan: Plan, sampling: Sampling) -> Launch:
        """Prepare an entry point of kernels/."""

    @abstractmethod
    def identify(self, sources: Mapping[str, str]) -> Mapping[str, int]:
        """What the kernel calls each of these routines by."""

    @abstractmethod
    def run_on_zones(self, entry: str, zones: Array, marks: Array, table: Array, *outputs: Array) -> None:
        """`tally` or `sift` of kernels/sift.h. The outputs are its counts and its records."""

    def screening_table(self, rows: int, count: int) -> Array:
        """Good until this thread asks for another."""
        return self.device.xp.empty((rows, count), dtype=np.float32)

    def fuses(self, statistic: Statistic, n: int) -> bool:
        if isinstance(statistic.test, MomentTest):
            return True
        if statistic.test in self.left_to_numpy:
            return False
        from gpustat.tracing.routines import obstacle, routine_for

        label = statistic.test.label
        if n > self.max_traced_n:
            note(f"above n = {self.max_traced_n:,}, {label} runs as array code")
        elif found := obstacle(statistic, n):
            note(f"{label} runs as array code, not in the kernel: it uses {found}, which cannot be traced")
        elif routine_for(statistic, n).work > self.most_routine_work:
            note(
                f"at n = {n:,}, {label} runs as array code: a launch that filled the card would take too long"
            )
        else:
            return True
        return False

    def sampler(self, sampling: Sampling, seed: int) -> Callable[[int, int], Samples]:
        if sampling.uses_python:
            return super().sampler(sampling, seed)
        xp = self.device.xp
        launch = self.launcher(
            "simulate_samples", make_plan(sampling, seed, View("equal", False), {}), sampling
        )

        def draw(first: int, count: int) -> Samples:
            out = xp.empty((sampling.n, count), dtype=xp.float64)
            launch(Call(first, count, out))
            signed = xp.ascontiguousarray(out.T)
            if sampling.censoring is None:
                return Samples(signed)
            return Samples(xp.abs(signed), xp.astype(signed > 0, xp.float64))

        return draw

    def tally(self, table: Array, zones: Sequence[Zone]) -> Sequence[Counts]:
        widths = [1 + 2 * BINS * (zone.marks.shape[1] - 1) for zone in zones]
        return self._count_zones("tally", table, zones, widths, room=0)[0]

    def sift(self, table: Array, zones: Sequence[Zone]) -> Sifted:
        widths = [zone.marks[:, 1:].size for zone in zones]
        room = len(zones) * min(table.shape[1], 8192 + table.shape[1] // 64)
        counts, records = self._count_zones("sift", table, zones, widths, room)
        # NumPy sorts 16 bits by radix, and copies whole rows of words faster than records.
        order = np.argsort(records.view(RECORD)["zone"][:, 0].astype(np.uint16), kind="stable")
        shaped = [own.reshape(len(zone.marks), -1) for own, zone in zip(counts, zones, strict=True)]
        return Sifted(shaped, records.take(order, axis=0).view(RECORD)[:, 0])

    def _count_zones(
        self, entry: str, table: Array, zones: Sequence[Zone], widths: list[int], room: int
    ) -> tuple[list[Counts], Floats]:
        """Each zone has so many counts. If the records overflow their room, it runs again with enough."""
        device, counts_at = self.device, np.cumsum([1, *widths])
        counts = device.xp.zeros(counts_at[-1], dtype=np.uint32)
        records = device.xp.empty((room, RECORD.itemsize // 8), dtype=np.float64)
        self.run_on_zones(entry, *pack_zones(zones, counts_at, table.dtype), table, counts, records)
        [found], *each_zone = np.split(device.download(counts).astype(np.int64), counts_at[:-1])
        if found > room:
            return self._count_zones(entry, table, zones, widths, found)
        return each_zone, device.download(records[:found])
