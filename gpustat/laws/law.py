"""A lifetime law: a named family, a scipy.stats distribution, or a user's sampler."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpustat import parsing
from gpustat.arrays import HOST, Floats
from gpustat.errors import GpustatError
from gpustat.laws.families import FAMILIES
from gpustat.laws.transform import SMALLEST_LIFETIME, Transform, interpolate, table_hazards, tabulate

MAX_SHAPE = 1e6
Sampler = Callable[["np.random.Generator", tuple[int, ...]], Any]


@dataclass(frozen=True)
class Law:
    key: str  # names its samples in a study's folder
    label: str = field(compare=False)
    family: str = field(compare=False)
    shape: float | None = field(default=None, compare=False)
    scale: float = field(default=1.0, compare=False)
    transform: Transform = field(default_factory=Transform, compare=False, repr=False)
    sampler: Sampler | None = field(default=None, repr=False)  # replaces the transform

    @property
    def is_exponential(self) -> bool:
        return self.sampler is None and self.transform.kind == "identity"

    def called(self, label: str) -> Law:
        return replace(self, label=label)

    def sample(self, generator: np.random.Generator, size: tuple[int, ...]) -> Floats:
        assert self.sampler is not None
        try:
            x = np.asarray(self.sampler(generator, size), dtype=np.float64)
        except Exception as error:
            raise GpustatError(
                f"the sampler {self.label}(rng, size) raised {type(error).__name__}: {error}"
            ) from error
        if x.shape != size:
            raise GpustatError(f"the sampler {self.label} returned shape {x.shape} for size {size}.")
        if not np.all((x >= 0) & (x < np.inf)):
            raise GpustatError(f"{self.label} drew a negative, infinite or NaN lifetime.")
        return np.maximum(x, SMALLEST_LIFETIME)

    @cached_property
    def _pilot(self) -> Floats:
        return np.sort(self.sample(np.random.Generator(np.random.Philox(0)), (2**10, 2**10)), axis=None)

    def outlived_by(self, share: float | Floats) -> Floats:
        """The time that this share of lifetimes exceeds."""
        if self.sampler:
            return np.asarray(np.quantile(self._pilot, 1 - share))
        hazard = np.clip(-np.log(np.atleast_1d(share)), 1e-16, 37.0)
        with np.errstate(over="ignore"):
            return np.reshape(self.transform.apply(HOST, hazard, self.scale), np.shape(share))

    def quadrature(self) -> tuple[Floats, Floats]:
        """Lifetimes and weights whose weighted sums are expectations."""
        if self.sampler:
            return self._pilot[8::16], np.full(2**16, 2.0**-16)
        hazard = np.exp(np.arange(-30, 3.6, 0.002))
        weights = hazard * np.exp(-hazard)
        with np.errstate(over="ignore"):
            return self.transform.apply(HOST, hazard, self.scale), weights / weights.sum()

    def check_range(self, n: int) -> None:
        """Refuse a law whose whole samples would be lost below float64's range."""
        if self.sampler is None and self.outlived_by(-math.expm1(math.log(1e-6) / n)) <= SMALLEST_LIFETIME:
            raise GpustatError(
                f"{self.label} at n = {n} gives whole samples below {SMALLEST_LIFETIME:g}, "
                "which float64 cannot tell apart: raise the shape or n."
            )


def exponential(scale: float = 1.0) -> Law:
    return _member("exponential", None, scale)


@lru_cache(maxsize=256)
def _member(name: str, shape: float | None, scale: float) -> Law:
    family = FAMILIES[name]
    values = {family.parameter: shape} if family.parameter and shape is not None else {}
    key = f"{name}:{parsing.spelled({**values, 'scale': scale})}"
    if shape is None or shape == family.exponential_at:
        return Law(key, name, name, shape, scale)
    return Law(key, name, name, shape, scale, family.transform(shape))


def resolve_law(spec: Any) -> Law:
    if isinstance(spec, str):
        return _named(spec.strip())
    if hasattr(spec, "rvs") or hasattr(spec, "iccdf"):
        return _from_scipy(spec)
    if callable(spec):
        return _from_sampler(spec, getattr(spec, "__name__", "sampler"))
    raise GpustatError(
        f"alt must be text such as weibull:2, a scipy.stats distribution or a sampler, not {spec!r}."
    )


def _named(spec: str) -> Law:
    name, _, text = spec.partition(":")
    name = parsing.choice(name, "family", FAMILIES)
    family = FAMILIES[name]
    values = parsing.parameters(text, name, [family.parameter, "scale"] if family.parameter else ["scale"])
    scale = values.get("scale", 1.0)
    if not 1e-100 <= scale <= 1e100:
        raise GpustatError(f"{spec}: scale must be positive, between 1e-100 and 1e100.")
    shape = values.get(family.parameter or "")
    if family.parameter:
        if shape is None:
            raise GpustatError(f"{name} needs its parameter {family.parameter}, as in {name}:2.")
        if not (1e-12 <= shape <= MAX_SHAPE or shape == family.exponential_at):
            least = "0 or more" if family.exponential_at == 0 else "greater than 0"
            raise GpustatError(f"{spec}: {family.parameter} must be {least} (from 1e-12 to {MAX_SHAPE:g}).")
    return _member(name, shape, scale).called(spec)


def _digest(values: Floats) -> str:
    return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:16]


def _from_sampler(sampler: Sampler, label: str) -> Law:
    law = Law("", label, label, sampler=sampler)
    first, second = (law.sample(np.random.Generator(np.random.Philox(0)), (256, 50)) for _ in range(2))
    if not np.array_equal(first, second):
        raise GpustatError(f"the sampler {label} must take all its randomness from its rng argument.")
    with np.errstate(over="ignore"):
        return replace(law, key=f"sampler:{_digest(first)}")


def _from_scipy(distribution: Any) -> Law:
    classic = hasattr(distribution, "rvs")
    label = str(distribution)
    if classic:
        keywords = [f"{name}={value}" for name, value in getattr(distribution, "kwds", {}).items()]
        arguments = ", ".join([*map(str, getattr(distribution, "args", ())), *keywords])
        label = f"{getattr(getattr(distribution, 'dist', distribution), 'name', 'distribution')}({arguments})"
    try:
        lowest = float(distribution.support()[0])
    except (AttributeError, TypeError) as error:
        raise GpustatError(
            f"{label} needs one value for each parameter, as in scipy.stats.gamma(2)."
        ) from error
    if not lowest >= 0:
        raise GpustatError(f"{label} is not a law of lifetimes: its support starts at {lowest}.")
    inverses = (distribution.ppf, distribution.isf) if classic else (distribution.icdf, distribution.iccdf)
    if transform := _faithful_table(*inverses):
        assert transform.table is not None
        return Law(f"table:{_digest(transform.table[7::8])}", label, label, transform=transform)
    if classic:
        return _from_sampler(lambda rng, size: distribution.rvs(size=size, random_state=rng), label)
    return _from_sampler(lambda rng, size: distribution.sample(size, rng=rng), label)


def _faithful_table(lower: Callable[[Floats], Floats], upper: Callable[[Floats], Floats]) -> Transform | None:
    """A table of the quantile function, if it is smooth enough to be exact to 1e-9."""
    import warnings

    def log_lifetime(hazard: Floats) -> Floats:
        x, small = np.empty_like(hazard), hazard < math.log(2)
        x[small], x[~small] = lower(-np.expm1(-hazard[small])), upper(np.exp(-hazard[~small]))
        return np.log(x)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            transform = tabulate(log_lifetime)
            between = table_hazards(np.array([-0.49, 0.0, 0.49]))
            exact = log_lifetime(between)
        except (ArithmeticError, RuntimeError, ValueError):
            return None
        error = np.abs(interpolate(HOST, transform.table, np.log(between)) - exact)
        # Flat stretches are atoms, whose ties interpolation would break.
        increasing = np.all(np.diff(exact[between > 1e-2][:300]) > 0)
    return transform if increasing and np.all(error < 1e-9) else None
