"""Null distributions that need no simulation: the exact one, and the normal one of large samples."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from typing import Literal, NamedTuple, Protocol, TypeAlias

from gpustat import parsing
from gpustat.distributions.censoring import CensoringSpec, Scheme
from gpustat.engine.progress import Progress
from gpustat.errors import GpustatError, NotApplicable
from gpustat.fields import SourceFields
from gpustat.stats.registry import TESTS
from gpustat.stats.statistic import Statistic

NullSource: TypeAlias = Literal["simulation", "exact", "normal"]

SOURCE_OPTIONS = {"exact": "--exact", "normal": "--approx"}  # for messages
NORMAL_WARNING = (
    "the normal approximation is rough for skewed statistics, even at n in the hundreds: simulate for any "
    "figure that matters. `gpustat power --approx normal` shows how rough."
)
# Under these, ttt makes a complete sample of a size that is fixed beforehand.
FIXED_FAILURES: tuple[Scheme, ...] = ("type2", "progressive")


class KnownNull(Protocol):
    """A null distribution whose tails and quantiles are known without simulating."""

    def tail(self, side: int, value: float) -> float:
        """The chance that side * statistic exceeds side * value. It is never 0."""

    def critical_value(self, side: int, tail: float) -> float: ...


class NormalNull(NamedTuple):
    """The normal null distribution of large samples."""

    mean: float
    deviation: float

    def tail(self, side: int, value: float) -> float:
        return max(0.5 * math.erfc(side * (value - self.mean) / self.deviation / math.sqrt(2)), 1e-300)

    def critical_value(self, side: int, tail: float) -> float:
        from statistics import NormalDist

        return self.mean - side * self.deviation * NormalDist().inv_cdf(tail)


def source_fields(source: NullSource) -> SourceFields:
    """What a row, or a result's `meta`, says of a null that was not simulated."""
    if source == "simulation":
        return {}
    return {"exact": True} if source == "exact" else {"approx": source}


def parse_null_source(approx: object, exact: object = False) -> NullSource:
    is_normal = approx is not None and parsing.choice(approx, "approximation", ("none", "normal")) == "normal"
    if exact not in (True, False, None):
        raise GpustatError(f"exact must be true or false, not {exact!r}.")
    if is_normal and exact:
        raise GpustatError("--exact and --approx ask for different null distributions: give only one.")
    return "exact" if exact else "normal" if is_normal else "simulation"


def check_censoring(source: NullSource, scheme: CensoringSpec | None) -> None:
    """Refuses a known null under censoring that leaves the number of failures to chance.

    A table of critical values has only one value for each n.
    """
    if source != "simulation" and scheme and scheme.kind not in FIXED_FAILURES:
        option = SOURCE_OPTIONS[source]
        raise GpustatError(
            f"{option} covers complete data, and type II and progressive censoring, which fix the number of "
            f"failures. Leave {option} out to simulate {scheme.label}."
        )


def prepare_limits(statistics: Sequence[Statistic], progress: Progress) -> None:
    """Derives each statistic's normal limit, with a progress bar. Any refusal comes later.

    A user's kernel of three can take half a minute.
    """
    from gpustat.asymptotics.normal import find_limit

    with progress.stage("deriving normal limits", len(statistics)) as advance:
        for statistic in statistics:
            with suppress(NotApplicable):
                find_limit(statistic.test, statistic.form, advance)


def known_null(source: NullSource, statistic: Statistic, n: int) -> KnownNull:
    """The exact or the normal null of a statistic at this n. Under ttt, n counts the failures."""
    if statistic.method == "km":
        option = SOURCE_OPTIONS[source]
        raise GpustatError(f"{option} covers complete data, and method ttt: use that, or leave {option} out.")
    plain = statistic.on_complete_data
    return _exact_null(plain, n) if source == "exact" else _normal_null(plain, n)


def _normal_null(statistic: Statistic, n: int) -> NormalNull:
    from gpustat.asymptotics.normal import find_limit

    try:
        limit = find_limit(statistic.test, statistic.form)
    except NotApplicable as refusal:
        raise NotApplicable(refusal.label, refusal.cause, "leave --approx out to simulate") from None
    return NormalNull(limit.centre_at(n), limit.sigma0 * n**limit.rate)


@lru_cache(maxsize=256)
def _exact_null(statistic: Statistic, n: int) -> KnownNull:
    from gpustat.stats.spacing_ratio import MAX_EXACT_N, find_ratio

    label = statistic.test.label
    if n > MAX_EXACT_N:
        raise NotApplicable(
            label,
            f"has no exact null distribution here above n = {MAX_EXACT_N:,}",
            "leave --exact out to simulate",
        )
    if not statistic.test.takes_rng and (ratio := find_ratio(statistic, n)):
        return ratio if statistic.test.built_in else replace(ratio, statistic=statistic)
    raise NotApplicable(
        label,
        "is not a ratio of linear forms in the spacings, so it has no exact null distribution here",
        f"leave --exact out to simulate, or choose from {', '.join(tests_with_exact_null())}",
    )


@cache
def tests_with_exact_null() -> list[str]:
    from gpustat.stats.spacing_ratio import find_ratio

    return [name for name, test in TESTS.items() if find_ratio(Statistic(test), 20)]
