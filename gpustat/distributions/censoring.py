"""Censoring schemes, and the parameter that gives a wanted censored share."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, TypeAlias, assert_never, get_args

import numpy as np

from gpustat import parsing
from gpustat.arrays import Floats, bisect
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.follow_up import FollowUp, search_table
from gpustat.distributions.resolve import is_scipy_distribution, resolve_distribution
from gpustat.errors import GpustatError, unknown

# Every way in which a sample can be censored. Code that treats them differently does so in a `match` that
# ends in `assert_never`, so mypy lists the places that a new one must be added to.
Scheme: TypeAlias = Literal[
    "exponential",
    "uniform",
    "type1",
    "type2",
    "progressive",
    "law",  # censoring times from any lifetime distribution
    "empirical",  # from a step distribution, in the bootstrap of method km
    "follow_up",  # each unit has its own entry and limit, in the bootstrap of method ttt
    "design",  # a user's sampler returns the censored sample itself
]
# The schemes that a user asks for by name, with the parameter of each and what it does.
SCHEMES: dict[Scheme, tuple[str, str]] = {
    "exponential": ("rate", "censoring times are exponential"),
    "uniform": ("upper", "censoring times are uniform on (0, upper)"),
    "type1": ("time", "the experiment stops at a fixed time"),
    "type2": ("failures", "the experiment stops at a fixed number of failures"),
    "progressive": ("removals", "at each failure in turn, so many units are withdrawn, as in 0/0/3/0/5"),
}
# Under these, the ttt sample with r failures is exactly a complete sample of size r.
EXACT_UNDER_TTT: tuple[Scheme, ...] = ("exponential", "type2", "progressive")


@dataclass(frozen=True)
class Censoring:
    """A scheme with all its parameters known. Those that are not one number have a field of their own."""

    kind: Scheme
    value: float = 0.0
    table: Floats | None = field(default=None, compare=False, repr=False)
    removals: tuple[int, ...] = ()
    distribution: Distribution | None = None  # its times are multiplied by `value`
    follow_up: FollowUp | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(Scheme):
            raise unknown("censoring scheme", self.kind, get_args(Scheme))

    @classmethod
    def empirical(cls, times: Floats, cumulative: Floats) -> Censoring:
        """A step distribution. Whatever probability is left over is never censored."""
        table = search_table(cumulative, times)
        # The value only tells one table from another.
        return cls("empirical", float(hash(table.tobytes())), table)

    @property
    def key(self) -> str:
        """Names it in a study's folder."""
        detail = "/".join(map(str, self.removals)) or repr(self.value)
        return f"{self.kind}:{detail}" + (f":{self.distribution.key}" if self.distribution else "")


@dataclass(frozen=True)
class CensoringSpec:
    """A scheme as the user asked for it."""

    label: str
    kind: Scheme
    parameter: str
    value: float
    removals: tuple[int, ...] = ()
    distribution: Distribution | None = None

    @property
    def fixed_size(self) -> int | None:
        """The only n that the scheme fits, if there is one."""
        return len(self.removals) + sum(self.removals) or None

    def solve(self, distribution: Distribution, n: int) -> Censoring:
        """The scheme with all its parameters, for samples of n from this distribution."""
        match self.kind:
            case "exponential" | "uniform" | "type1" | "law":
                return self._with_censoring_times(distribution, n)
            case "type2":
                return self._with_failures(n)
            case "progressive":
                return self._with_removals(n)
            case "empirical" | "follow_up" | "design":
                raise AssertionError(f"no user can ask for {self.kind} censoring")
            case _:
                assert_never(self.kind)

    def _with_censoring_times(self, distribution: Distribution, n: int) -> Censoring:
        own = self.distribution.for_size(n) if self.distribution else None
        if own and own.is_design:
            raise GpustatError(f"{own.label} is a whole design, so give it as --alt or --null.")
        if self.parameter != "fraction":
            return Censoring(self.kind, self.value, distribution=own)
        if self.value < 1.05 * distribution.cured_share:
            raise GpustatError(
                f"about {distribution.cured_share:.0%} of the lifetimes of {distribution.label} are "
                f"infinite, so {self.label} censors too few: raise the fraction."
            )
        return Censoring(self.kind, _solve(self.kind, distribution, self.value, own), distribution=own)

    def _with_failures(self, n: int) -> Censoring:
        failures = self.value
        if self.parameter == "fraction":
            failures = math.floor(n * (1 - self.value) + 0.5 + 1e-9)
        if not 1 <= failures <= n:
            raise GpustatError(f"{self.label} means {failures:g} failures, but n = {n} allows 1 to {n}.")
        return Censoring("type2", float(failures))

    def _with_removals(self, n: int) -> Censoring:
        if n != self.fixed_size:
            raise GpustatError(
                f"{self.label} has {len(self.removals)} failures and {sum(self.removals)} withdrawals, "
                f"so n must be {self.fixed_size}, not {n}."
            )
        return Censoring("progressive", removals=self.removals)

    def as_fraction(self, distribution: Distribution, n: int) -> CensoringSpec:
        """This kind of scheme, set by the share that it censors under `distribution`."""
        if self.parameter == "fraction":
            return self
        share = _censored_share(
            self.kind, distribution, self.distribution.for_size(n) if self.distribution else None
        )(self.value)
        return replace(self, parameter="fraction", value=min(max(round(share, 4), 1e-4), 1 - 1e-4))


def parse_censoring(spec: Any, folder: Path = Path()) -> CensoringSpec | None:
    """The scheme that the user's `censoring` asks for. Files are looked for in `folder`.

    It is None for complete data, which None, "none" and a fraction of 0 all mean.
    """
    if spec is None or (isinstance(spec, str) and spec.strip().lower() == "none"):
        return None
    if is_scipy_distribution(spec) or callable(spec):
        distribution = resolve_distribution(spec)
        return CensoringSpec(distribution.label, "law", "scale", 1.0, distribution=distribution)
    if share := re.fullmatch(r"(0?\.\d+)|(\d\d?) ?%", str(spec).strip()):
        fraction = share[1] or int(share[2]) / 100
        raise GpustatError(
            f"censoring needs a scheme as well as a share: write exponential:fraction={fraction} for random "
            f"censoring, or type1:fraction={fraction} for a stop at a fixed time."
        )
    if not isinstance(spec, str):
        raise GpustatError(f'censoring must be text such as "exponential:fraction=0.2", not {spec!r}.')
    spec = spec.strip()
    name, _, text = spec.partition(":")
    if ".py" not in spec:
        name = parsing.choice(name, "censoring", dict.fromkeys([*SCHEMES, *FAMILIES, "scipy"]))
        for kind in SCHEMES:
            if kind == name:
                return _progressive(spec, text) if kind == "progressive" else _by_one_number(spec, kind, text)
    return _by_distribution(spec, folder)


def _by_one_number(spec: str, kind: Scheme, text: str) -> CensoringSpec | None:
    """A scheme that is set by its own parameter, or by the share that it censors."""
    own = SCHEMES[kind][0]
    values = parsing.parameters(text, f"{kind} censoring", ["fraction", own])
    if len(values) != 1 or "=" not in text:
        raise GpustatError(f"{kind} censoring needs either fraction= or {own}=, as in {kind}:fraction=0.2.")
    [(parameter, value)] = values.items()
    if parameter == "fraction":
        if value == 0:
            return None
        parsing.probability(value, "the censored fraction")
    elif parameter == "failures":
        parsing.whole(value, "failures", 1, parsing.MAX_N)
    elif not 1e-100 <= value <= 1e100:
        raise GpustatError(f"{spec}: {parameter} must be positive, between 1e-100 and 1e100.")
    return CensoringSpec(spec, kind, parameter, value)


def _by_distribution(spec: str, folder: Path) -> CensoringSpec | None:
    """Censoring times from a lifetime distribution.

    With fraction=, its scale is chosen to censor that share.
    """
    asked = re.search(r"([:,])\s*fraction\s*=([^,]*)(,?)", spec)
    rest = spec
    if asked:
        separator = asked[1] if asked[3] else ""  # kept only if more parameters follow
        rest = spec[: asked.start()] + separator + spec[asked.end() :]
    scheme = CensoringSpec(spec, "law", "scale", 1.0, distribution=resolve_distribution(rest, folder))
    if not asked:
        return scheme
    if parsing.number(asked[2], "the censored fraction") == 0:
        return None
    return replace(scheme, parameter="fraction", value=parsing.probability(asked[2], "the censored fraction"))


def _progressive(spec: str, text: str) -> CensoringSpec:
    name, _, listed = text.partition("=")
    if name.strip() != "removals":
        raise GpustatError(
            "progressive censoring needs the units withdrawn at each failure, as in "
            "progressive:removals=0/0/3/0/5."
        )
    removals = tuple(parsing.whole(part, "a removal", 0, parsing.MAX_N) for part in listed.split("/"))
    parsing.whole(len(removals) + sum(removals), f"the n of {spec}", 2, parsing.MAX_N)
    return CensoringSpec(spec, "progressive", "removals", 0.0, removals)


def _censored_share(
    kind: Scheme, distribution: Distribution, own: Distribution | None
) -> Callable[[float], float]:
    """The share of lifetimes that are censored, as a function of the scale of the censoring times."""
    x, weights = distribution.quadrature()
    limits, masses = own.quadrature() if own else (x, weights)
    below = np.cumsum(masses) - masses / 2

    def share(scale: float) -> float:
        with np.errstate(over="ignore"):
            ratio = x / scale
        match kind:
            case "law":
                chance_of_censoring = np.interp(ratio, limits, below)
            case "exponential":
                chance_of_censoring = -np.expm1(-ratio)
            case "uniform":
                chance_of_censoring = np.minimum(ratio, 1.0)
            case "type1":
                chance_of_censoring = np.where(ratio > 1, 1.0, 0.0)
            case "type2" | "progressive" | "empirical" | "follow_up" | "design":
                raise AssertionError(f"{kind} censoring has no scale")
            case _:
                assert_never(kind)
        return float(np.sum(chance_of_censoring * weights))

    return share


@lru_cache(maxsize=1024)
def _solve(kind: Scheme, distribution: Distribution, fraction: float, own: Distribution | None) -> float:
    """The value of a scheme's own parameter at which it censors this share of the lifetimes."""
    if kind == "type1":
        return float(distribution.outlived_by(fraction))
    if kind == "exponential" and distribution.is_exponential:
        return fraction / (1 - fraction) / distribution.scale
    share = _censored_share(kind, distribution, own)
    scale = math.exp(bisect(lambda log_scale: share(math.exp(log_scale)) > fraction, -700.0, 700.0, 55))
    # Rounded, so that every machine draws the same samples and finds the same stored chunks.
    return float(f"{1 / scale if kind == 'exponential' else scale:.9g}")
