"""The tests and distributions of a made-up user, one of each kind."""

import math

import numpy as np
from scipy import stats

import gpustat


@gpustat.moment_test(mean_power=2)
def dispersion(m):
    return 2 * m.mean**2 - m(2)


@gpustat.pairwise_test
def lesser(x, y):
    return np.minimum(x, y) - x / 2


@gpustat.pairwise_test(vectorized=False, rejects="lower")
def smooth(x, y):
    return math.exp(-x - y) - 0.25


@gpustat.sorted_test(rejects="two-sided")
def spread(x):
    return x[:, -1] - x[:, 0]


@gpustat.sorted_test(rejects="lower")
def early(x, events):
    return np.mean(events * np.exp(-2 * x), axis=1)


@gpustat.sorted_test(vectorized=False)
def middle(x):
    return x[len(x) // 2]


def lognormal_sampler(rng, size):
    return rng.lognormal(0, 0.7, size)


def gamma_density(x):
    return x * np.exp(-x)


fisk = stats.fisk(3)


def _stopped_at_random(lives, rng):
    limits = rng.uniform(0.5, 2.5, lives.shape)
    return np.minimum(lives, limits), lives <= limits


def exponential_design(rng, size):
    return _stopped_at_random(rng.exponential(size=size), rng)


def weibull_design(rng, size):
    return _stopped_at_random(rng.weibull(1.6, size), rng)


@gpustat.sorted_test(vectorized=False)
def looped(x):
    return sum(1 / (1 + time) for time in x if time > 0.2 * x.mean()) / len(x)


@gpustat.sorted_test(may_fail=True)
def fallible(x):
    uniform = 1 - (1 - x[:, 0] / x.mean(axis=1)) ** (x.shape[1] - 1)
    return np.where(uniform < 0.15, np.nan, np.where(uniform > 0.98, np.inf, uniform))


@gpustat.sorted_test(vectorized=False, rejects="lower")
def resampled(x, rng):
    return x[rng.integers(0, len(x), 3)].max()


def weibull_resampler(rng, times, events):
    return times.mean(axis=1, keepdims=True) * rng.weibull(1.2, times.shape)
