"""Everything but the seed that decides a replication's sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from gpustat.laws.censoring import Censoring, CensoringSpec
from gpustat.laws.law import Law, exponential

# Raise this whenever a seed would give other samples. docs/design.md lays out the stream.
STREAM_VERSION = 1
NULL_STREAM, ALTERNATIVE_STREAM = 0, 1
LIFETIMES, CENSORING_TIMES, SAMPLER_BLOCKS = 0, 1, 2  # substreams


@dataclass(frozen=True)
class Sampling:
    law: Law
    n: int
    censoring: Censoring | None = None
    stream: int = NULL_STREAM

    @classmethod
    @lru_cache(maxsize=4096)  # ttt asks for the same few many times
    def null(cls, n: int, censoring: CensoringSpec | None = None) -> Sampling:
        return cls(exponential(), n, censoring.solve(exponential(), n) if censoring else None)

    @classmethod
    def alternative(cls, law: Law, n: int, censoring: CensoringSpec | None = None) -> Sampling:
        law.check_range(n)
        return cls(law, n, censoring.solve(law, n) if censoring else None, ALTERNATIVE_STREAM)

    @property
    def key(self) -> str:
        censoring = f"{self.censoring.kind}:{self.censoring.value!r}" if self.censoring else "none"
        law = f"{self.law.key} {self.law.label}" if self.law.sampler else self.law.key
        return f"{law} n={self.n} censoring={censoring} stream={self.stream}"

    @property
    def competing_share(self) -> float | None:
        """The censored share if lifetimes and censoring are both exponential: these need no sort."""
        if not (self.censoring and self.censoring.kind == "exponential" and self.law.is_exponential):
            return None
        odds = self.censoring.value * self.law.scale
        return odds / (1 + odds) if 1e-6 < odds < 1e6 else None  # else one uniform has too few bits

    @property
    def needs_sort(self) -> bool:
        return self.censoring is not None and self.competing_share is None
