"""What `native` and `cuda` share: moment tests go to the kernel, the rest to array code."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from gpustat.arrays import Array
from gpustat.backends.base import Backend, Simulator, Values, counts_failures
from gpustat.backends.plan import Plan, make_plan
from gpustat.laws.sampling import Sampling
from gpustat.stats.declare import MomentTest
from gpustat.stats.moments import Samples
from gpustat.stats.statistic import Statistic, View

Launch = Callable[[int, int], Array]  # from (first, count) to an array of shape (rows, count)


def kernel_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


class FusedBackend(Backend, ABC):
    @abstractmethod
    def launcher(self, entry: str, plan: Plan, rows: int, sampling: Sampling) -> Launch:
        """Prepare an entry point of kernels/ that writes `rows` values a replication."""

    def fuses(self, sampling: Sampling) -> bool:
        return sampling.law.sampler is None

    def sampler(self, sampling: Sampling, seed: int) -> Callable[[int, int], Samples]:
        if not self.fuses(sampling):
            return super().sampler(sampling, seed)
        xp, n = self.device.xp, sampling.n
        launch = self.launcher(
            "simulate_samples", make_plan(sampling, seed, View("equal", False), []), n, sampling
        )

        def draw(first: int, count: int) -> Samples:
            signed = xp.ascontiguousarray(launch(first, count).T)
            if sampling.censoring is None:
                return Samples(signed)
            return Samples(xp.abs(signed), xp.astype(signed > 0, xp.float64))

        return draw

    def simulator(self, sampling: Sampling, statistics: Sequence[Statistic], seed: int) -> Simulator:
        if not self.fuses(sampling):
            return super().simulator(sampling, statistics, seed)
        xp = self.device.xp
        views: dict[View, list[Statistic]] = defaultdict(list)
        others: list[Statistic] = []
        for statistic in statistics:
            (views[statistic.view] if isinstance(statistic.test, MomentTest) else others).append(statistic)
        if counts_failures(sampling, statistics) and not others:
            views.setdefault(View("ttt", True), [])
        entry = "simulate_censored" if sampling.censoring else "simulate_complete"
        launches = []
        for view, group in views.items():
            plan = make_plan(sampling, seed, view, [statistic.formula(sampling.n) for statistic in group])
            launches.append(
                (group, self.launcher(entry, plan, len(group) + (view.weighting == "ttt"), sampling))
            )
        unfused = super().simulator(sampling, others, seed) if others else None

        def simulate(first: int, count: int) -> Values:
            values, failures = unfused(first, count) if unfused else Values({})
            for group, launch in launches:
                out = launch(first, count)
                values.update({statistic: out[row] for row, statistic in enumerate(group)})
                if out.shape[0] > len(group):
                    failures = xp.astype(out[-1], xp.int64)
            return Values(values, failures)

        return simulate
