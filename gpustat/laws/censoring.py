"""Censoring schemes, and the parameter that gives a wanted censored share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gpustat import parsing
from gpustat.arrays import Floats
from gpustat.errors import GpustatError
from gpustat.laws.law import Law

# Each scheme's own parameter, and what it does.
SCHEMES = {
    "exponential": ("rate", "censoring times are exponential"),
    "uniform": ("upper", "censoring times are uniform on (0, upper)"),
    "type1": ("time", "the experiment stops at a fixed time"),
    "type2": ("failures", "the experiment stops at a fixed number of failures"),
}


@dataclass(frozen=True)
class Censoring:
    """A scheme with its own parameter known. An "empirical" one has a table instead."""

    kind: str
    value: float
    table: Floats | None = field(default=None, compare=False, repr=False)

    @classmethod
    def empirical(cls, times: Floats, cumulative: Floats) -> Censoring:
        """A step distribution. Whatever probability is left over is never censored."""
        size = 1 << len(times).bit_length()  # the search needs a power of two
        table = np.full((2, size), np.inf)
        table[:, : len(times)] = cumulative, times
        # The value only tells one table from another.
        return cls("empirical", float(hash(table.tobytes())), table.ravel())


@dataclass(frozen=True)
class CensoringSpec:
    """A scheme as the user asked for it."""

    label: str
    kind: str
    parameter: str
    value: float

    def solve(self, law: Law, n: int) -> Censoring:
        if self.kind != "type2":
            value = _solve(self.kind, law, self.value) if self.parameter == "fraction" else self.value
            return Censoring(self.kind, value)
        failures = (
            math.floor(n * (1 - self.value) + 0.5 + 1e-9) if self.parameter == "fraction" else self.value
        )
        if not 1 <= failures <= n:
            raise GpustatError(f"{self.label} means {failures:g} failures, but n = {n} allows 1 to {n}.")
        return Censoring("type2", float(failures))


def parse_censoring(spec: object) -> CensoringSpec | None:
    """None, "none" and a fraction of 0 all mean complete data."""
    if spec is None or (isinstance(spec, str) and spec.strip().lower() == "none"):
        return None
    if not isinstance(spec, str):
        raise GpustatError(f'censoring must be text such as "exponential:fraction=0.2", not {spec!r}.')
    name, _, text = spec.strip().partition(":")
    kind = parsing.choice(name, "censoring", [*SCHEMES])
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
    return CensoringSpec(spec.strip(), kind, parameter, value)


@lru_cache(maxsize=1024)
def _solve(kind: str, law: Law, fraction: float) -> float:
    if kind == "type1":
        return float(law.outlived_by(fraction))
    if kind == "exponential" and law.is_exponential:
        return fraction / (1 - fraction) / law.scale
    x, weights = law.quadrature()
    # Bisection on the log of the censoring's scale; SciPy's solvers take longer to import than this to run.
    low, high = -700.0, 700.0
    with np.errstate(over="ignore"):
        for _ in range(55):
            middle = (low + high) / 2
            ratio = x * math.exp(-middle)
            censored = -np.expm1(-ratio) if kind == "exponential" else np.minimum(ratio, 1.0)
            low, high = (middle, high) if np.sum(censored * weights) > fraction else (low, middle)
    # Rounded, so that every machine draws the same samples and finds the same stored chunks.
    return float(f"{math.exp(-middle if kind == 'exponential' else middle):.9g}")
