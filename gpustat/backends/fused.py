"""What `native` and `cuda` share: which kernel calls a simulation needs."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpustat.arrays import HOST, Array, Floats
from gpustat.backends.base import Backend, Simulator, Unavailable, Values
from gpustat.backends.draw import ArraySampler
from gpustat.backends.plan import Plan, make_plan
from gpustat.backends.sift import RECORD_WORDS, Sifted, Zone, pack_zones, unpack_records
from gpustat.distributions.sampling import Sampling
from gpustat.stats.declare import MomentTest
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic, View

Offsets = NDArray[np.int64]
# Above this, float32 sums are too loosely bounded to settle most replications.
MAX_SCREENED_N = 1024


def kernel_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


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
    chosen: Offsets | None = None
    scatter: bool = False
    given: Array | None = None
    routines: Routines | None = None


Launch = Callable[[Call], None]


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
            self.note(f"above n = {self.max_traced_n:,}, {label} runs as array code")
        elif found := obstacle(statistic, n):
            self.note(
                f"{label} runs as array code, not in the kernel: it uses {found}, which cannot be traced"
            )
        else:
            return True
        return False

    def unaudited_simulator(
        self, sampling: Sampling, statistics: Sequence[Statistic], seed: int
    ) -> Simulator:
        return FusedSimulator(self, sampling, statistics, seed)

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


class FusedSimulator(Simulator):
    """One call for each view of the sample. Routines ride with a view, and array code does what is left."""

    backend: FusedBackend

    def __init__(
        self, backend: FusedBackend, sampling: Sampling, statistics: Sequence[Statistic], seed: int
    ) -> None:
        super().__init__(backend, sampling, statistics, seed)
        self.moments: dict[View, list[Statistic]] = {}
        self.traced: dict[View, list[Statistic]] = {}
        self.unfused: list[Statistic] = []
        for statistic in statistics:
            if isinstance(statistic.test, MomentTest):
                self.moments.setdefault(statistic.view, []).append(statistic)
            elif backend.fuses(statistic, sampling.n):
                self.traced.setdefault(View(statistic.view.weighting, True), []).append(statistic)
            else:
                self.unfused.append(statistic)
        self.entry = "simulate_censored" if sampling.censoring else "simulate_complete"
        self.launches = {
            view: backend.launcher(self.entry, self._plan(view, self.failures_row), sampling)
            for view in {**self.moments, **self.traced}
        }
        self.routines: dict[View, Routines] = {}
        self.lock = threading.Lock()

    @property
    def can_screen(self) -> bool:
        plain = not (self.sampling.censoring or self.sampling.uses_python or self.traced or self.unfused)
        return plain and self.sampling.n <= MAX_SCREENED_N and self._screens is not None

    def _plan(self, view: View, last_row: int) -> Plan:
        formulas = {self.rows[s]: s.formula(self.sampling.n) for s in self.moments.get(view, ())}
        return make_plan(self.sampling, self.seed, view, formulas, last_row)

    @cached_property
    def _screens(self) -> list[Launch] | None:
        plans = [self._plan(view, len(self.rows)) for view in self.moments]
        if not all(plan.fits_float32 for plan in plans):
            return None
        return [self.backend.launcher("simulate_screened", plan, self.sampling) for plan in plans]

    @cached_property
    def _count(self) -> Launch:
        return self.backend.launcher(self.entry, self._plan(View("count_only", True), 0), self.sampling)

    def screen(self, first: int, count: int) -> Values:
        out = self.backend.screening_table(2 * len(self.rows), count)
        for launch in self._screens or ():
            launch(Call(first, count, out))
        return Values(out, self.rows, screened=True)

    def redo(self, first: int, offsets: Offsets) -> Values:
        values = self.allocate(len(offsets))
        for launch in self.launches.values():
            launch(Call(first, len(offsets), values.table, chosen=offsets))
        return values

    def __call__(self, first: int, count: int) -> Values:
        values = self.allocate(count)
        step = self.rows_at_once if self.sampling.uses_python else count
        for start in range(0, count, step):
            call = Call(first + start, min(step, count - start), values.table, start)
            if self.sampling.uses_python and (self.launches or not self.rows):
                call = call._replace(given=self._drawn_by_python(call))
            if not self.rows:
                self._count(call)
            for view, launch in self.launches.items():
                launch(self._with_routines(call, view) if view in self.traced else call)
        if self.unfused:
            self.fill_by_arrays(values.table, list(dict.fromkeys(self.unfused)), first)
        return values

    def _drawn_by_python(self, call: Call) -> Array:
        times, events = ArraySampler(HOST, self.sampling, self.seed)(call.first, call.items)
        if events is not None:  # flagged as in kernels/draw.h
            times = (times.view(np.int64) & ~1 | (events == 0)).view(np.float64)
        return self.backend.device.upload(np.ascontiguousarray(times))

    def _with_routines(self, call: Call, view: View) -> Call:
        """Under ttt each number of failures has its own constants, so those numbers are found first."""
        sizes = [self.sampling.n]
        if view.weighting == "ttt":
            failures = Values(self.backend.device.xp.empty((1, call.items), dtype=np.float64), {}, 0)
            self._count(call._replace(out=failures.table, column=0))
            counts = self.backend.count_failures(failures, self.sampling.n)
            sizes = np.flatnonzero(counts).tolist()
            if self.backend.lanes > 1:
                chosen = _in_whole_vectors(failures.table[0], counts, self.backend.lanes)
                call = call._replace(items=len(chosen), chosen=chosen, scatter=True)
        with self.lock:
            ready = self.routines.get(view)
            if ready is None or not ready.sizes.issuperset(sizes):
                ready = self.routines[view] = self._prepare(view, {*sizes, *(ready.sizes if ready else ())})
        return call._replace(routines=ready)

    def _prepare(self, view: View, sizes: set[int]) -> Routines:
        from gpustat.tracing.codegen import Routine
        from gpustat.tracing.graph import Untraceable
        from gpustat.tracing.routines import pack_schedule, routine_for

        schedule: dict[int, list[tuple[Routine, int]]] = {m: [] for m in sorted(sizes)}
        for statistic in self.traced[view]:
            try:
                found = {m: routine_for(statistic, m) for m in schedule if m >= statistic.least_n}
            except Untraceable as error:  # at some number of failures only
                self.backend.note(
                    f"{statistic.test.label} runs as array code, not in the kernel: with some numbers of "
                    f"failures it uses {error}, which cannot be traced"
                )
                self.unfused.append(statistic)
                continue
            for m, routine in found.items():
                schedule[m].append((routine, self.rows[statistic]))
        sources = dict(sorted({r.name: r.source for items in schedule.values() for r, _ in items}.items()))
        try:
            identities = self.backend.identify(sources)
        except Unavailable as failure:
            self.backend.note(f"all but moment tests run as array code, not in the kernel: {failure}")
            self.unfused += self.traced[view]
            schedule, sources, identities = {m: [] for m in schedule}, {}, {}
        return Routines(
            self.backend.device.upload(pack_schedule(schedule, identities)),
            sources,
            frozenset(sizes),
            max((routine.space for items in schedule.values() for routine, _ in items), default=0),
            max(sum(routine.work for routine, _ in items) for items in schedule.values()),
        )


def _in_whole_vectors(failures: Floats, counts: Offsets, lanes: int) -> Offsets:
    """The replications by their number of failures, with the last of each repeated to fill its vector."""
    order = np.argsort(failures.astype(np.uint16 if len(counts) <= 2**16 else np.int64), kind="stable")
    present = counts[counts > 0]
    ends = np.cumsum(present)
    return np.insert(order, np.repeat(ends, -present % lanes), np.repeat(order[ends - 1], -present % lanes))
