"""A lifetime distribution: a transform of unit exponentials, or a user's sampler."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gpustat import parsing, usercode
from gpustat.arrays import HOST, Flags, Floats
from gpustat.distributions.families import FAMILIES
from gpustat.distributions.hazards import CumulativeHazard
from gpustat.distributions.transform import SMALLEST_LIFETIME, Transform
from gpustat.errors import GpustatError
from gpustat.threads import users_turn

Sampler = Callable[["np.random.Generator", tuple[int, ...]], Any]
# From a seed, a first replication and a count, to those samples: their sorted times, and their events.
SampleSource = Callable[[int, int, int], tuple[Floats, Flags]]
LEAST_REACH = 8.0  # the cumulative hazard up to which theory needs to know a distribution
FIRST_DRAWS = 12_800  # by which a sampler is known. Studies' keys rest on this number


@dataclass(frozen=True)
class Distribution:
    """A distribution of lifetimes, with all that is needed to draw from it and to name it."""

    key: str  # names its samples in a study's folder
    label: str = field(compare=False)
    family: str = field(compare=False)
    shape: float | None = field(default=None, compare=False)
    scale: float = field(default=1.0, compare=False)
    transform: Transform = field(default_factory=Transform, compare=False, repr=False)
    sampler: Callable[..., Any] | None = field(default=None, repr=False)  # replaces the transform
    source: SampleSource | None = field(default=None, repr=False)  # if the sampler is a resampler of those
    n: int = 0  # the only sample size that the sampler may be called at; see `for_size`
    is_our_sampler: bool = field(default=False, compare=False)  # so threads may call it side by side
    is_design: bool = False  # its sampler returns times and events. `for_size` finds this out
    hazard: CumulativeHazard | None = field(default=None, compare=False, repr=False)  # a sampler has none

    def __getstate__(self) -> dict[str, Any]:
        """A worker only draws, and the hazard may hold a user's function that it could not load."""
        return vars(self) | {"hazard": None}

    def known_hazard(self) -> CumulativeHazard:
        """The cumulative hazard, for a job that cannot do with samples."""
        if self.hazard is None:
            raise GpustatError(
                f"{self.label} only draws samples, and this needs a distribution function: give a family, a "
                "continuous scipy.stats distribution, density(x) or survival(x)."
            )
        if self.hazard.reach < LEAST_REACH and not (self.hazard.has_cured_share and self.hazard.reach):
            raise GpustatError(
                f"{self.label} is too extreme for float64 to follow its tail: choose a milder one."
            )
        return self.hazard

    @property
    def is_exponential(self) -> bool:
        return self.sampler is None and self.transform.kind == "identity"

    @property
    def is_unit_exponential(self) -> bool:
        return self.is_exponential and self.scale == 1

    def has_the_shape_of(self, other: Distribution) -> bool:
        """Whether the two differ at most in scale. A sampler is known only by its first draws."""
        if self.sampler or other.sampler:
            return self.key == other.key
        return bool(np.allclose(self._shape, other._shape, rtol=0, atol=1e-5))

    @cached_property
    def _shape(self) -> Floats:
        """The logarithms of some quantiles, less their mean."""
        logs = np.log(np.minimum(self.outlived_by(np.array([0.999, 0.9, 0.7, 0.5, 0.3, 0.1, 0.001])), 1e300))
        return np.asarray(logs - logs.mean())

    def called(self, label: str) -> Distribution:
        return replace(self, label=label)

    def _call_sampler(
        self, generator: np.random.Generator, size: tuple[int, ...], seed: int = 0, first: int = 0
    ) -> Floats:
        assert self.sampler is not None
        arguments: tuple[Any, ...]
        if self.source:
            name, arguments = (
                f"the resampler {self.label}(rng, times, events)",
                self.source(seed, first, size[0]),
            )
        else:
            name, arguments = f"the sampler {self.label}(rng, size)", (size,)
        with usercode.running(name), nullcontext() if self.is_our_sampler else users_turn():
            drawn = self.sampler(generator, *arguments)
            if isinstance(drawn, tuple) and (shapes := [np.shape(part) for part in drawn]) != [size, size]:
                raise GpustatError(
                    f"the design {self.label} returned shapes {shapes}: return (times, events), each of "
                    f"shape {size}."
                )
            return np.array(drawn, dtype=np.float64)  # a copy, as it may be a work array

    def sample(
        self, generator: np.random.Generator, size: tuple[int, ...], seed: int = 0, first: int = 0
    ) -> Floats:
        """The sampler's draws. A lifetime may be infinite, and a design's censored times are negative.

        A resampler is given the alternative's samples of this seed, from replication `first` on.
        """
        x = self._call_sampler(generator, size, seed, first)
        if self.source and not self.is_design and x.shape == (2, *size):
            if not np.all(x[1] == 1):
                raise GpustatError(f"{self.label} censored a resample of complete data: add --censoring.")
            x = x[0]
        if x.shape != ((2, *size) if self.is_design else size):
            raise GpustatError(f"the sampler {self.label} returned shape {x.shape} for size {size}.")
        times, events = x if self.is_design else (x, 1.0)
        if not np.all(times >= 0):
            raise GpustatError(f"{self.label} drew a negative or NaN lifetime.")
        if self.is_design and not np.all(((events == 0) | (events == 1)) & (times < np.inf)):
            raise GpustatError(
                f"the design {self.label} must return (times, events): finite times, and true or 1 at each "
                "failure, false or 0 at each censored time."
            )
        return np.asarray(np.maximum(times, SMALLEST_LIFETIME) * (2 * events - 1))

    def with_its_draws_in_its_key(self) -> Distribution:
        """A copy whose key includes a sampler's first draws, so that a study notices when it has changed."""
        return replace(self, key=f"{self.key.partition(':')[0]}:{digest(self._first_draws(FIRST_DRAWS))}")

    def returns_events(self, n: int) -> bool:
        """Whether the sampler returns (times, events), and not lifetimes alone."""
        return self._call_sampler(np.random.Generator(np.random.Philox(0)), (3, n)).shape == (2, 3, n)

    def _first_draws(self, count: int) -> Floats:
        rows = math.ceil(count / self.n)
        return self.sample(np.random.Generator(np.random.Philox(0)), (rows, self.n)).ravel()[:count]

    @cached_property
    def cured_share(self) -> float:
        """The rough share of the lifetimes that are infinite."""
        return float(np.mean(self._first_draws(FIRST_DRAWS) == np.inf)) if self.sampler else 0.0

    @cached_property
    def _pilot(self) -> Floats:
        return np.sort(self._first_draws(2**20))

    def outlived_by(self, share: float | Floats) -> Floats:
        """The time that this share of lifetimes exceeds."""
        if self.sampler:
            return np.asarray(np.quantile(np.minimum(self._pilot, 1e300), 1 - share))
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

    def _is_ruled_by_its_rng(self) -> bool:
        """Whether a sampler takes all its randomness from its generator.

        One seed must give one set of samples, and another seed a set that is unrelated to it.
        """
        size = 128 if self.n <= 1000 else 2, self.n
        first, again, other = (self.sample(np.random.Generator(np.random.Philox(k)), size) for k in (0, 0, 1))
        # From one sample to the next each place rises or falls, and the two sets should agree only by chance.
        moves = [1 * (x[::2] > x[1::2]) - (x[::2] < x[1::2]) for x in (first, other)]
        agreement = np.sum(moves[0] * moves[1], axis=1)
        is_related = abs(agreement.sum()) > 6 * np.linalg.norm(agreement)
        is_repeated = moves[0].any() and np.array_equal(first, other)
        return np.array_equal(first, again) and not (is_related or is_repeated)

    def for_size(self, n: int) -> Distribution:
        """The distribution, checked for samples of n."""
        if self.sampler:
            sized = replace(self, n=n, is_design=self.returns_events(n))
            if not sized._is_ruled_by_its_rng():
                raise GpustatError(
                    f"the sampler {self.label} must take all its randomness from its rng argument, and seed "
                    "no generator of its own. For SciPy, pass random_state=rng."
                )
            return sized.with_its_draws_in_its_key()
        if self.outlived_by(-math.expm1(math.log(1e-6) / n)) <= SMALLEST_LIFETIME:
            raise GpustatError(
                f"{self.label} at n = {n} gives whole samples below {SMALLEST_LIFETIME:g}, "
                "which float64 cannot tell apart: raise the shape or n."
            )
        return self


def digest(values: Floats) -> str:
    """A short hash of some values. They are rounded first, so that every machine finds the same."""
    with np.errstate(over="ignore"):
        return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:16]


def exponential(scale: float = 1.0) -> Distribution:
    return member("exponential", None, scale)


@lru_cache(maxsize=256)
def member(name: str, shape: float | None, scale: float) -> Distribution:
    family = FAMILIES[name]
    values = {family.parameter: shape} if family.parameter and shape is not None else {}
    key = f"{name}:{parsing.spelled({**values, 'scale': scale})}"
    if shape is not None and shape == family.exponential_at:
        return Distribution(key, name, name, shape, scale, hazard=CumulativeHazard(lambda x: x / scale))
    hazard = CumulativeHazard(lambda x: family.cumulative_hazard(shape or 0.0, x / scale))
    return Distribution(key, name, name, shape, scale, family.transform(shape or 0.0), hazard=hazard)
