"""Everything but the seed that decides a replication's sample."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpustat.arrays import Floats
from gpustat.distributions.censoring import Censoring, CensoringSpec
from gpustat.distributions.distribution import Distribution, exponential
from gpustat.errors import GpustatError

# A seed must keep its samples, so any change to them is a new stream. docs/design.md lays them out.
STREAMS = (1, 2)
NULL, ALTERNATIVE, PIVOT, DATA = 0, 1, 2, 3  # roles, which get independent random numbers
LIFETIMES, CENSORING_TIMES, SAMPLER_BLOCKS, CENSORING_SAMPLER_BLOCKS = 0, 1, 2, 2**62  # substreams


def unbounded(distribution: Distribution) -> GpustatError:
    return GpustatError(
        f"{distribution.label} drew an infinite lifetime, and no censoring bounded it: end the experiment at "
        "some time, as with --censoring type1:time=5."
    )


@dataclass(frozen=True)
class Sampling:
    """Everything but the seed that decides a replication's sample."""

    distribution: Distribution
    n: int
    censoring: Censoring | None = None
    role: int = NULL
    stream: int = 1

    @classmethod
    @lru_cache(maxsize=4096)  # ttt asks for the same few many times
    def null(cls, n: int, censoring: CensoringSpec | None = None, stream: int = 1) -> Sampling:
        return cls(exponential(), n, censoring.solve(exponential(), n) if censoring else None, NULL, stream)

    @classmethod
    def alternative(
        cls, distribution: Distribution, n: int, censoring: CensoringSpec | None = None, stream: int = 1
    ) -> Sampling:
        distribution = distribution.for_size(n)
        if distribution.is_design:
            return cls(distribution, n, Censoring("design"), ALTERNATIVE, stream)
        if censoring is None and distribution.cured_share:
            raise unbounded(distribution)
        return cls(
            distribution, n, censoring.solve(distribution, n) if censoring else None, ALTERNATIVE, stream
        )

    @cached_property
    def key(self) -> str:
        """The text that names it in a study's folder. That folder's format calls the role a stream."""
        distribution = (
            f"{self.distribution.key} {self.distribution.label}"
            if self.distribution.sampler
            else self.distribution.key
        )
        censoring = self.censoring.key if self.censoring else "none"
        key = f"{distribution} n={self.n} censoring={censoring} stream={self.role}"
        return key if self.stream == 1 else f"{key} random-stream={self.stream}"

    @property
    def draws(self) -> Hashable:
        """A key that is equal for samplings whose samples come from the same random numbers."""
        if self.competing_share is not None:
            return self
        return self.n, self.role, self.stream, self.censoring.kind if self.censoring else None

    @property
    def fixed_failures(self) -> int | None:
        """The number of failures in each sample, if it is always the same."""
        if self.censoring is None:
            return self.n
        if self.censoring.kind == "type2":
            return int(self.censoring.value)
        return len(self.censoring.removals) or None

    @property
    def uses_python(self) -> bool:
        """Whether a user's sampler draws the lifetimes or the censoring times, which only the host can do."""
        return bool(
            self.distribution.sampler
            or (self.censoring and self.censoring.distribution and self.censoring.distribution.sampler)
        )

    @property
    def is_ordered(self) -> bool:
        """Whether the lifetimes are drawn as order statistics, by `gaps`."""
        if self.censoring and self.censoring.follow_up:
            return bool(self.censoring.follow_up.gaps[1].any())
        by_design = self.stream == 2 or bool(self.censoring and self.censoring.removals)
        return by_design and self.distribution.sampler is None and self.competing_share is None

    @property
    def gaps(self) -> Floats:
        """The two rows, `gap` and `keep`, by which a sample is drawn in order.

        Cumulative hazard i is keep[i] * hazard[i - 1] + gap[i] * a unit exponential.
        """
        if self.censoring and self.censoring.follow_up:
            return self.censoring.follow_up.gaps
        gap = 1 / np.arange(self.n, 0.0, -1)
        if self.censoring and self.censoring.removals:
            steps = np.add(self.censoring.removals, 1)
            gap *= np.isin(np.arange(self.n), np.cumsum(steps) - steps)
        return np.stack([gap, np.ones(self.n)])

    @property
    def competing_share(self) -> float | None:
        """The censored share if lifetimes and censoring are both exponential: these need no sort."""
        if not (self.censoring and self.censoring.kind == "exponential" and self.distribution.is_exponential):
            return None
        odds = self.censoring.value * self.distribution.scale
        return odds / (1 + odds) if 1e-6 < odds < 1e6 else None  # else one uniform has too few bits

    @property
    def needs_sort(self) -> bool:
        if self.censoring is None or self.competing_share is not None:
            return False
        return not (self.is_ordered and self.censoring.kind in ("type1", "type2", "progressive"))
