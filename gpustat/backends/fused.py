"""What the `native` and `cuda` back ends share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Array, Counts, Floats
from gpustat.backends.base import Backend
from gpustat.backends.plan import Plan, make_plan
from gpustat.backends.sift import RECORD_WORDS, Sifted, Zone, pack_zones, unpack_records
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


def kernel_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


class FusedBackend(Backend, ABC):
    max_traced_n = 2**62

    @abstractmethod
    def launcher(self, entry: str, plan: Plan, sampling: Sampling) -> Launch:
        """Prepare an entry point of kernels/."""

    @abstractmethod
    def identify(self, sources: Mapping[str, str]) -> Mapping[str, int]:
        """What the kernel calls each of these routines by."""

    @abstractmethod
    def run_sift(
        self, zones: Floats, shape: tuple[int, int], table: Array, counts: Array, records: Array
    ) -> None:
        """`shape` has the number of zones, and the most replications in one."""

    def screening_table(self, rows: int, count: int) -> Array:
        """Good until this thread asks for another."""
        return self.device.xp.empty((rows, count), dtype=np.float32)

    def fuses(self, statistic: Statistic, n: int) -> bool:
        if isinstance(statistic.test, MomentTest):
            return True
        if statistic.test in self.left_to_numpy:
            return False
        from gpustat.tracing.routines import obstacle

        label = statistic.test.label
        if n > self.max_traced_n:
            note(f"above n = {self.max_traced_n:,}, {label} runs as array code")
        elif found := obstacle(statistic, n):
            note(f"{label} runs as array code, not in the kernel: it uses {found}, which cannot be traced")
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

    def sift(self, table: Array, zones: Sequence[Zone]) -> list[Sifted]:
        device, (words, starts) = self.device, pack_zones(zones)
        looked_at = [zone.count for zone in zones]
        room = sum(min(count, 8192 + count // 16) for count in looked_at)
        while True:
            counts = device.xp.zeros(starts[-1], dtype=np.int64)
            records = device.xp.empty((room, RECORD_WORDS), dtype=np.float64)
            self.run_sift(words, (len(zones), max(looked_at)), table, counts, records)
            found = device.download(counts)
            if found[0] <= room:
                return unpack_records(found, starts, device.download(records[: found[0]]))
            room = int(found[0])
