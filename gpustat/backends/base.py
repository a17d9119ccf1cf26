"""The array back end, which the others extend."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gpustat.arrays import Array, Device
from gpustat.backends.draw import ArraySampler
from gpustat.backends.philox import Blocks, numpy_uniforms, portable_uniforms
from gpustat.errors import GpustatError
from gpustat.laws.sampling import Sampling
from gpustat.stats.evaluate import evaluate_statistics
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic

# Working arrays alive at once in the hungriest array code, for sizing batches.
LIVE_ARRAYS = 24


class Unavailable(GpustatError):
    """A back end cannot run here. If `broken`, what it needs is present but does not work."""

    def __init__(self, reason: str, fix: str, broken: bool = False) -> None:
        super().__init__(reason, fix, broken)
        self.reason, self.fix, self.broken = reason, fix, broken


class Values(NamedTuple):
    """Device arrays with one entry a replication."""

    statistics: dict[Statistic, Array]
    failures: Array | None = None  # present if any statistic uses ttt, or none was asked for


Simulator = Callable[[int, int], Values]  # from the first replication and their number


def counts_failures(sampling: Sampling, statistics: Sequence[Statistic]) -> bool:
    return sampling.censoring is not None and (not statistics or any(s.method == "ttt" for s in statistics))


def host_memory() -> int:
    """Bytes that a run may plan on: a quarter of the machine's or the container's."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        total = 2**32
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            total = min(total, int(limit.read()))
    except (OSError, ValueError):
        pass
    return total // 4


@dataclass
class Backend:
    name: str
    device: Device
    detail: str
    memory: int  # bytes for working arrays
    threads: int = 1
    batch: int | None = None  # replications at a time, if the user chose
    piece_work: float = 3e7  # between two summaries, in the units of Task.cost
    piece_values: int = 2**21
    why: str = ""  # what `auto` passed over

    lanes = 1

    def uniforms(self, blocks: Blocks) -> Array:
        return numpy_uniforms(blocks) if self.device.xp is np else portable_uniforms(self.device, blocks)

    def sampler(self, sampling: Sampling, seed: int) -> Callable[[int, int], Samples]:
        return ArraySampler(self.device, self.uniforms, sampling, seed)

    def simulator(self, sampling: Sampling, statistics: Sequence[Statistic], seed: int) -> Simulator:
        return partial(self._simulate, self.sampler(sampling, seed), sampling, statistics)

    def _simulate(
        self,
        draw: Callable[[int, int], Samples],
        sampling: Sampling,
        statistics: Sequence[Statistic],
        first: int,
        count: int,
    ) -> Values:
        device, xp = self.device, self.device.xp
        with_failures = counts_failures(sampling, statistics)
        out = xp.empty((len(statistics) + with_failures, count), dtype=xp.float64, device=device.handle)
        affordable = self.memory // (8 * LIVE_ARRAYS * self.threads)
        rows = max(1, min(device.block, affordable) // sampling.n)
        for start in range(0, count, rows):
            size = min(rows, count - start)
            with np.errstate(all="ignore"):
                samples = draw(first + start, size)
            for row, values in enumerate(evaluate_statistics(device, statistics, samples)):
                out[row, start : start + size] = values
            if with_failures:
                out[-1, start : start + size] = device.row_sums(samples.events)
        return Values(
            {statistic: out[row, :] for row, statistic in enumerate(statistics)},
            xp.astype(out[-1, :], xp.int64) if with_failures else None,
        )

    def release_memory(self, values: int) -> None:
        """A piece of this many values ran out of memory: make later ones, and their batches, smaller."""
        self.piece_values = max(1, min(self.piece_values, values // 2))
