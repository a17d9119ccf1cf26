"""Which calls of the kernel a simulation needs, on `native` or `cuda`."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from gpustat.arrays import HOST, Array, Counts, Floats
from gpustat.backends.base import Simulator, Unavailable, Values
from gpustat.backends.costs import MOST_TOGETHER, routine_work
from gpustat.backends.draw import ArraySampler
from gpustat.backends.fused import Call, FusedBackend, Launch, Routines
from gpustat.backends.plan import Plan, chain, make_plan
from gpustat.backends.screening import float32_expansion, suits_screening
from gpustat.distributions.sampling import Sampling
from gpustat.notices import note
from gpustat.stats.declare import MomentTest
from gpustat.stats.statistic import Preparation, Statistic

COUNT_ONLY = Preparation("count_only", True)


class FusedSimulator(Simulator):
    """A simulator that runs in the compiled kernel.

    It makes one call for each way in which the sample must be prepared. That call computes the moment tests
    and the routines that need this preparation. Array code computes any statistic that is left.
    """

    backend: FusedBackend

    def __init__(
        self, backend: FusedBackend, sampling: Sampling, statistics: Sequence[Statistic], seed: int
    ) -> None:
        super().__init__(backend, sampling, statistics, seed)
        self.moments: dict[Preparation, list[Statistic]] = {}
        self.traced: dict[Preparation, list[Statistic]] = {}
        self.unfused: list[Statistic] = []
        for statistic in statistics:
            if isinstance(statistic.test, MomentTest):
                self.moments.setdefault(statistic.preparation, []).append(statistic)
            elif backend.fuses(statistic, sampling.n):
                self.traced.setdefault(Preparation(statistic.preparation.weighting, True), []).append(
                    statistic
                )
            else:
                self.unfused.append(statistic)
        self.entry = "simulate_censored" if sampling.censoring else "simulate_complete"
        self.launches = {
            preparation: backend.launcher(self.entry, self._plan(preparation, self.failures_row), sampling)
            for preparation in {**self.moments, **self.traced}
        }
        self.routines: dict[Preparation, Routines] = {}
        self.chains: dict[Hashable, Launch] = {}  # that start with this simulator
        self.lock = threading.Lock()

    @property
    def _suits_screening(self) -> bool:
        """Whether the float32 kernel covers this sampling and every one of its statistics."""
        printed = any(preparation.weighting == "km_late" for preparation in self.moments)
        if printed or self.unfused or not suits_screening(self.sampling):
            return False
        return all(float32_expansion(s, self.sampling.n) for traced in self.traced.values() for s in traced)

    @property
    def _suits_a_chain(self) -> bool:
        """Whether it can share its random numbers with other distributions in float64.

        The exponential distribution is left out, as the kernel has a short cut for it that rounds
        differently.
        """
        sampling = self.sampling
        plain = not (sampling.censoring or sampling.uses_python or sampling.distribution.is_exponential)
        if not plain or self.unfused or sampling.n > self.backend.routine_limits.n:
            return False
        # A long routine gains nothing from sharing its draws, and a chain of them would not fit a launch.
        traced = [statistic for own in self.traced.values() for statistic in own]
        return MOST_TOGETHER * routine_work(traced, sampling.n) <= self.backend.routine_limits.work

    @property
    def can_screen(self) -> bool:
        if self._suits_screening:
            for preparation in self.traced:  # `redo` will need them, and they may fail to compile
                self._routines(preparation, [self.sampling.n])
        return self._suits_screening and all(plan.fits_float32 for plan in self._screening_plans)

    @property
    def shared_draws(self) -> Hashable | None:
        if self._suits_screening or self._suits_a_chain:
            return self.sampling.draws, tuple(self.rows)
        return None

    def _plan(self, preparation: Preparation, failures_row: int, screened: bool = False) -> Plan:
        n = self.sampling.n
        formulas = {self.rows[s]: s.formula(n) for s in self.moments.get(preparation, ())}
        expansions = {}
        for statistic in self.traced.get(preparation, ()):
            if screened and (expansion := float32_expansion(statistic, n)):
                expansions[self.rows[statistic]] = expansion
        bounds_offset = len(self.rows) if screened else None
        return make_plan(
            self.sampling, self.seed, preparation, formulas, failures_row, bounds_offset, expansions
        )

    @cached_property
    def _screening_plans(self) -> list[Plan]:
        failures_row = 2 * len(self.rows)  # below the values and their bounds
        return [
            self._plan(preparation, failures_row, screened=True)
            for preparation in self.launches or [COUNT_ONLY]
        ]

    @cached_property
    def _count(self) -> Launch:
        """A launch that only counts each replication's failures."""
        return self.backend.launcher(self.entry, self._plan(COUNT_ONLY, 0), self.sampling)

    def together(self, simulators: Sequence[Self], first: int, count: int, screen: bool) -> list[Values]:
        if len(simulators) > 1 and screen:
            return self._screen_together(simulators, first, count)
        if len(simulators) > 1 and all(simulator._suits_a_chain for simulator in simulators):
            return list(self._simulate_together(simulators, first, count))
        return super().together(simulators, first, count, screen)

    def _simulate_together(self, simulators: Sequence[Self], first: int, count: int) -> Iterator[Values]:
        """Computes the float64 values of several distributions, from one draw of the random numbers."""
        xp, height = self.backend.device.xp, len(self.rows)
        call = Call(first, count, xp.empty((len(simulators) * height, count), dtype=np.float64))
        for preparation in self.launches:
            key = preparation, *(simulator.sampling for simulator in simulators)
            if key not in self.chains:
                linked = chain([[simulator._plan(preparation, -1)] for simulator in simulators], height)
                self.chains[key] = self.backend.launcher("simulate_together", linked, self.sampling)
            self.chains[key](self._with_routines(call, preparation))
        for place, simulator in enumerate(simulators):
            table = call.out[place * height : (place + 1) * height]
            if self.unfused:  # their routines have just failed to compile
                simulator.fill_by_arrays(table, list(dict.fromkeys(self.unfused)), first)
            yield Values(table, simulator.rows)

    def screen(self, first: int, count: int) -> Values:
        return self._screen_together([self], first, count)[0]

    def _screen_together(self, simulators: Sequence[Self], first: int, count: int) -> list[Values]:
        """Screens several distributions in float32, from one draw of the random numbers.

        Each gets a table with its rows of values, as many rows of error bounds, and last its failures if they
        are counted.
        """
        failures_row = 2 * len(self.rows) if self.failures_row >= 0 else -1
        height = max(2 * len(self.rows), failures_row + 1)
        key = tuple(simulator.sampling for simulator in simulators)
        if key not in self.chains:
            linked = chain([simulator._screening_plans for simulator in simulators], height)
            entry = "simulate_screened_censored" if self.sampling.censoring else "simulate_screened"
            self.chains[key] = self.backend.launcher(entry, linked, self.sampling)
        out = self.backend.screening_table(len(simulators) * height, count)
        call = Call(first, count, out)
        for preparation in self.traced:  # a GPU's kernel has expansions only if it has routines
            call = self._with_routines(call, preparation)
        self.chains[key](call)

        found = []
        for place, simulator in enumerate(simulators):
            table = out[place * height : (place + 1) * height]
            if failures_row >= 0:
                simulator._settle_failures(table[failures_row], first)
            found.append(Values(table, simulator.rows, failures_row, screened=True))
        return found

    def _settle_failures(self, failures: Array, first: int) -> None:
        """Counts the failures again in float64, where float32 left their number in doubt.

        Those replications' values stay in doubt.
        """
        device = self.backend.device
        unsure = device.xp.nonzero(failures < 0)[0]
        if len(unsure):
            exact = device.xp.empty((1, len(unsure)), dtype=np.float64)
            self._count(Call(first, len(unsure), exact, chosen=unsure))
            failures[unsure] = device.xp.astype(exact[0], np.float32)

    def redo(self, first: int, offsets: Array) -> Values:
        values = self.allocate(len(offsets))
        call = Call(first, len(offsets), values.table, chosen=offsets)
        for preparation, launch in self.launches.items():
            launch(self._with_routines(call, preparation))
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
            for preparation, launch in self.launches.items():
                launch(self._with_routines(call, preparation))
        if self.unfused:
            self.fill_by_arrays(values.table, list(dict.fromkeys(self.unfused)), first)
        return values

    def _drawn_by_python(self, call: Call) -> Array:
        times, events = ArraySampler(HOST, self.sampling, self.seed)(call.first, call.items)
        if events is not None:  # flagged as in kernels/draw.h
            times = (times.view(np.int64) & ~1 | (events == 0)).view(np.float64)
        return self.backend.device.upload(np.ascontiguousarray(times))

    def _with_routines(self, call: Call, preparation: Preparation) -> Call:
        """The same call, with the routines that need this preparation of the sample.

        Under ttt each number of failures has its own constants, so those numbers are found first.
        """
        if preparation not in self.traced:
            return call
        sizes = [self.sampling.n]
        if preparation.weighting == "ttt":
            failures = Values(self.backend.device.xp.empty((1, call.items), dtype=np.float64), {}, 0)
            self._count(call._replace(out=failures.table, column=0))
            counts = self.backend.count_failures(failures, self.sampling.n)
            sizes = np.flatnonzero(counts).tolist()
            if self.backend.lanes > 1:
                chosen = _in_whole_vectors(failures.table[0], counts, self.backend.lanes)
                call = call._replace(items=len(chosen), chosen=chosen, scatter=True)
        return call._replace(routines=self._routines(preparation, sizes))

    def _routines(self, preparation: Preparation, sizes: list[int]) -> Routines:
        with self.lock:
            ready = self.routines.get(preparation)
            if ready is None or not ready.sizes.issuperset(sizes):
                ready = self.routines[preparation] = self._prepare(
                    preparation, {*sizes, *(ready.sizes if ready else ())}
                )
        return ready

    def _prepare(self, preparation: Preparation, sizes: set[int]) -> Routines:
        """Traces and compiles the routines for these sample sizes.

        A test that fails here goes to array code.
        """
        from gpustat.tracing.codegen import Routine
        from gpustat.tracing.graph import Untraceable
        from gpustat.tracing.routines import pack_schedule, routine_for

        schedule: dict[int, list[tuple[Routine, int]]] = {m: [] for m in sorted(sizes)}
        for statistic in self.traced[preparation]:
            try:
                found = {m: routine_for(statistic, m) for m in schedule if m >= statistic.least_n}
            except Untraceable as error:  # at some number of failures only
                note(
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
            # The compiler has built the kernel, so advice on getting one would not help.
            note(f"all but moment tests run as array code: {failure.reason}. Please report this")
            self.unfused += self.traced[preparation]
            schedule, sources, identities = {m: [] for m in schedule}, {}, {}
        return Routines(
            self.backend.device.upload(pack_schedule(schedule, identities)),
            sources,
            frozenset(sizes),
            max((routine.space for items in schedule.values() for routine, _ in items), default=0),
            max(sum(routine.work for routine, _ in items) for items in schedule.values()),
        )


def _in_whole_vectors(failures: Floats, counts: Counts, lanes: int) -> Counts:
    """The replications in order of their number of failures, so that each vector's lanes all have the same.

    The last replication with each number is repeated, to fill its vector.
    """
    order = np.argsort(failures.astype(np.uint16 if len(counts) <= 2**16 else np.int64), kind="stable")
    present = counts[counts > 0]
    ends = np.cumsum(present)
    return np.insert(order, np.repeat(ends, -present % lanes), np.repeat(order[ends - 1], -present % lanes))
