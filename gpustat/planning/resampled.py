"""The null that a resampler makes of an alternative, for the warp-speed power of a bootstrap test.

Its replication r is one resample of the alternative's replication r. The critical value then comes from all
the resamples together (Giacomini, Politis and White 2013).
"""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from gpustat.arrays import HOST, Flags, Floats
from gpustat.backends.draw import ArraySampler
from gpustat.distributions.censoring import Censoring
from gpustat.distributions.distribution import Distribution
from gpustat.distributions.resampling import BOOTSTRAP, Resampler
from gpustat.distributions.sampling import NULL, Sampling
from gpustat.errors import GpustatError

TRIAL_SAMPLES = 32


@dataclass(frozen=True)
class SamplesOf:
    """Draws an alternative's samples as a resampler gets them: sorted, and with true at each failure."""

    sampling: Sampling

    def __call__(self, seed: int, first: int, count: int) -> tuple[Floats, Flags]:
        with np.errstate(all="ignore"):
            times, events = ArraySampler(HOST, self.sampling, seed)(first, count)
        if events is None:
            return np.sort(times), np.full(times.shape, True)
        return times, events > 0


def resampled_null(resampler: Resampler, alternative: Sampling) -> Sampling:
    """A resampler that returns lifetimes alone has them censored as the alternative's were."""
    n, censoring = alternative.n, alternative.censoring
    identity = hashlib.sha256(f"{resampler.key} {alternative.key}".encode()).hexdigest()[:16]
    null = Distribution(
        key=f"resampler {identity}",
        label=resampler.label,
        family=resampler.label,
        sampler=resampler.function,
        source=SamplesOf(alternative),
        n=n,
        is_our_sampler=resampler is BOOTSTRAP,
    )
    if censoring and null.returns_events(n):
        null, censoring = replace(null, is_design=True), Censoring("design")
    elif alternative.distribution.is_design:
        raise GpustatError(
            f"the design {alternative.distribution.label} is censored, so {resampler.label} must return "
            "(times, events)."
        )
    if resampler is not BOOTSTRAP:
        _check_randomness(null)
    return Sampling(null.with_its_draws_in_its_key(), n, censoring, NULL, alternative.stream)


def _check_randomness(null: Distribution) -> None:
    """Refuses a resampler that takes random numbers from anywhere but its `rng`."""

    def resamples(seed: int, first: int = 0) -> Floats:
        return null.sample(np.random.default_rng(seed), (TRIAL_SAMPLES, null.n), 0, first)

    once = resamples(0)
    # A generator with a fixed seed would treat a sample differently when it comes a row earlier.
    is_frozen = np.array_equal(once, resamples(1)) and not np.allclose(once[1:], resamples(0, first=1)[:-1])
    if is_frozen or not np.array_equal(once, resamples(0)):
        raise GpustatError(
            f"the resampler {null.label} must take all its randomness from its rng argument, and seed no "
            "generator of its own. For SciPy, pass random_state=rng."
        )
