"""From a window of null values to a critical value and its rejection rule."""

from typing import Any, NamedTuple

from gpustat.engine.quantiles import Quantile, Window
from gpustat.engine.summaries import Overflow
from gpustat.errors import GpustatError
from gpustat.laws.sampling import Sampling
from gpustat.stats.statistic import Statistic

Z_95 = 1.959963984540054


class Overflowed(GpustatError):
    """A statistic was infinite or NaN in some replications."""


def sound(summary: Any, statistic: Statistic, sampling: Sampling, reps: int) -> Any:
    if isinstance(summary, Overflow):
        fix = "use --form invariant" if statistic.form == "published" else "choose milder parameters"
        raise Overflowed(
            f"{statistic.test.label} overflowed or was undefined in {summary.replications:,} of {reps:,} "
            f"replications of {sampling.law.label} at n = {sampling.n}. Dropping them would bias the "
            f"result, so there is none: {fix}."
        )
    return summary


class Cutoff(NamedTuple):
    """Three rules for side * statistic: at the interval's low end, the estimate, and the high end.

    Each rejects above its threshold. Rejecting its share of the ties too makes its size exact.
    """

    thresholds: tuple[float, ...]
    tie_shares: tuple[float, ...]

    @classmethod
    def of(cls, window: Window, quantile: Quantile) -> "Cutoff":
        thresholds = tuple(window.at_rank(rank) for rank in quantile.ranks)
        shares = []
        for rank, threshold in zip(quantile.ranks, thresholds, strict=True):
            above, tied = window.above_and_tied(threshold)
            shares.append((quantile.reps + 1 - rank - above) / tied)
        return cls(thresholds, tuple(shares))
