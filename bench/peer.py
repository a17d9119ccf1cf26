"""The peer: scipy.stats.monte_carlo_test with hand-vectorised O(n) statistics.

Run as: python bench/peer.py WORKLOAD REPS BATCH. It prints the figures that gpustat would.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import monte_carlo_test

Array = Any
rng = np.random.Generator(np.random.SFC64(1))  # NumPy's fastest generator
LEVELS = (0.9, 0.95, 0.99)


def mean(x: Array) -> Array:
    return np.einsum("...i->...", x) / x.shape[-1]


def mean_product(x: Array, y: Array) -> Array:
    return np.einsum("...i,...i->...", x, y) / x.shape[-1]


def damped(x: Array, mu: Array, rate: float) -> Array:
    scaled = x * (-rate / mu)[..., None]
    return np.exp(scaled, out=scaled)


def odl_formula(laplace: Array, second: Array, s: float = 0.99) -> Array:
    return (1 / s**2 + 1 / s**3) * laplace + 1 / s - second / (2 * s) - 1 / s**3


def odl(x: Array, axis: int) -> Array:
    mu = mean(x)
    return odl_formula(mean(damped(x, mu, 0.99)), mean_product(x, x) / mu**2)


def rnbu_mgf(x: Array, axis: int, s: float = 1, lam: float = 0.1) -> Array:
    mu = mean(x)
    laplace, mgf = mean(damped(x, mu, s)), mean(damped(x, mu, -lam))
    return (1 - laplace) * (1 - mgf) / (s * lam) ** 2 + (mgf - laplace) / (s * lam * (s + lam))


def rnbul(x: Array, axis: int, s: float = 2) -> Array:
    mu = mean(x)
    return (mean_product(x, x) / mu**2 / (2 * s**2) + 1 / s**3) * (mean(damped(x, mu, s)) - 1) + 1 / s**2


def nrbu(x: Array, axis: int) -> Array:
    mu = mean(x)
    e = damped(x, mu, 1)
    return mean_product(x, e) / mu - mean(e) ** 2


def nbrul(x: Array, axis: int, s: float = 0.99) -> Array:
    mu = mean(x)
    at_s, at_one = mean(damped(x, mu, s)), mean(damped(x, mu, 1))
    return (s**2 - s) * (at_one + 1) * at_s + (s - s**2 - 1) * at_s + s * at_one - s + 1


def censored_sample(size: Any) -> Array:
    """20% censored. The flag rides in the lowest bit, so a plain sort replaces an argsort."""
    x, limit = rng.standard_exponential(size), rng.exponential(4.0, size)
    flags = limit < x
    bits = np.minimum(x, limit, out=x).view(np.int64)
    bits &= ~1
    bits |= flags
    return x


def odl_km(z: Array, axis: int) -> Array:
    z = np.sort(z, axis=-1)
    hazard = (~z.view(np.int64) & 1) * (1 / np.arange(z.shape[-1], 0, -1))
    hazard[..., -1] = 1
    mass = hazard.copy()
    mass[..., 1:] *= np.cumprod(1 - hazard, axis=-1)[..., :-1]
    weighted = mass * z
    mu = np.einsum("...i->...", weighted)
    laplace = np.einsum("...i,...i->...", mass, damped(z, mu, 0.99))
    return odl_formula(laplace, np.einsum("...i,...i->...", weighted, z) / mu**2)


def lfr(size: Any, theta: float = 1.0) -> Array:
    return (np.sqrt(1 + 2 * theta * rng.standard_exponential(size)) - 1) / theta


def makeham(size: Any, theta: float = 1.0) -> Array:
    """Three Newton steps from the linear-hazard root are enough for a power."""
    e = rng.standard_exponential(size)
    x = (np.sqrt(1 + 2 * theta * e) - 1) / theta
    for _ in range(3):
        rest = theta * (1 - np.exp(-x))
        x -= ((1 + theta) * x - rest - e) / (1 + rest)
    return x


ALTERNATIVES: dict[str, Callable[[Any], Array]] = {
    "weibull:1.5": lambda size: rng.standard_exponential(size) ** (1 / 1.5),
    "gamma:1.5": lambda size: rng.standard_gamma(1.5, size),
    "lfr:1": lfr,
    "makeham:1": makeham,
}


def simulate(statistic: Any, sample: Any, n: int, reps: int, batch: int) -> Array:
    rows = max(1, batch // n)
    options = {"vectorized": True, "n_resamples": reps, "batch": rows, "alternative": "greater"}
    return monte_carlo_test(sample(n), lambda size: sample(size), statistic, **options).null_distribution


def run(workload: str, reps: int, batch: int) -> list[float]:
    """`batch` is in draws."""
    null = rng.standard_exponential
    if workload in ALTERNATIVES:
        critical = np.quantile(simulate(odl, null, 30, reps, batch), 0.95)
        return [float(np.mean(simulate(odl, ALTERNATIVES[workload], 30, reps, batch) > critical))]
    jobs: dict[str, list[tuple[Any, Any, int]]] = {
        "complete": [(odl, null, 50)],
        "censored": [(odl_km, censored_sample, 50)],
        "five": [(test, null, n) for test in (rnbu_mgf, rnbul, nrbu, odl, nbrul) for n in range(5, 51, 5)],
    }
    return [float(q) for job in jobs[workload] for q in np.quantile(simulate(*job, reps, batch), LEVELS)]


if __name__ == "__main__":
    print(json.dumps(run(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
