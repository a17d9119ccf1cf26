"""The values of each option that the plain reference covers: as a user writes them, and by definition."""

import numpy as np
from scipy import stats

from support.reference import Censoring, Resampler, Test, kaplan_meier

S = 0.99  # odl's default


def odl_kernel(x, y):
    return (x / S**2 + 1 / S**3) * np.exp(-S * y) + x * y / S - x * x / (2 * S) - 1 / S**3


def odl_as_printed(times, events):
    before, after = kaplan_meier(events)
    late_masses = np.hstack([np.zeros_like(times[:, :1]), (before - after)[:, :-1]])
    areas = before * np.diff(times, prepend=0)
    mean, second = areas.sum(axis=1), 2 * np.sum(areas * times, axis=1)
    laplace = np.sum(late_masses * np.exp(-S * times), axis=1)
    delta = (mean / S**2 + 1 / S**3) * laplace + mean**2 / S - second / (2 * S) - 1 / S**3
    return delta / times.mean(axis=1) ** 2


def gini(x, events):
    n = x.shape[1]
    return np.abs(x[:, :, None] - x[:, None, :]).sum(axis=(1, 2)) / (2 * n * (n - 1))


def kolmogorov(x, events):
    return np.max(np.abs(np.array(kaplan_meier(events)) - np.exp(-x)), axis=(0, 2))


def looped(x, events):
    return np.mean((x > 0.2 * x.mean(axis=1, keepdims=True)) / (1 + x), axis=1)


def fallible(x, events):
    uniform = 1 - (1 - x[:, 0] / x.mean(axis=1)) ** (x.shape[1] - 1)
    return np.select([uniform < 0.15, uniform > 0.98], [np.nan, np.inf], uniform)


def resampled(x, events):
    rng = np.random.default_rng(int(1e6 * x[0, 0]))  # another for each batch
    return np.take_along_axis(x, rng.integers(x.shape[1], size=(len(x), 3)), axis=1).max(axis=1)


def bootstrap(rng, times, events):
    mean_life = times.sum(axis=1) / np.maximum(events.sum(axis=1), 1)
    lives = mean_life[:, None] * rng.exponential(size=times.shape)
    _, still_watched = kaplan_meier(~events)
    is_reached = still_watched[:, None, :] <= rng.random(times.shape)[:, :, None]
    limits = np.where(is_reached, times[:, None, :], np.inf).min(axis=2)
    return np.minimum(lives, limits), lives <= limits


def weibull_resampler(rng, times, events):
    return times.mean(axis=1)[:, None] * rng.weibull(1.2, times.shape)


def stopped_at_random(shape):
    def design(rng, size):
        lives, limits = rng.weibull(shape, size), 0.5 + 2 * rng.random(size)
        return np.minimum(lives, limits), lives <= limits

    return design


TESTS = {
    "odl": Test("upper", odl_kernel, mean_power=2, printed_km=odl_as_printed),
    "gini": Test("lower", of_sample=gini, scale_free=True),
    "ks": Test("omnibus", of_sample=kolmogorov, scale_free=True),
    "mine.py:dispersion": Test("upper", lambda x, y: 2 * x * y - x * x, mean_power=2),
    "mine.py:lesser": Test("upper", lambda x, y: np.minimum(x, y) - x / 2),
    "mine.py:smooth": Test("lower", lambda x, y: np.exp(-x - y) - 0.25),
    "mine.py:spread": Test("two-sided", of_sample=lambda x, events: np.ptp(x, axis=1)),
    "mine.py:early": Test("lower", of_sample=lambda x, events: np.mean(events * np.exp(-2 * x), axis=1)),
    "mine.py:middle": Test("upper", of_sample=lambda x, events: x[:, x.shape[1] // 2]),
    "mine.py:looped": Test("upper", of_sample=looped),
    "mine.py:fallible": Test("upper", of_sample=fallible),
    "mine.py:resampled": Test("lower", of_sample=resampled),
}
MOMENT_TESTS = ("odl", "mine.py:dispersion")
SORTED_TESTS_WITH_KM = ("ks", "mine.py:early")
KM_BY_DEFAULT = (*MOMENT_TESTS, "mine.py:early")

N = 12
CENSORINGS = {
    None: None,
    "exponential:fraction=0.25": Censoring("exponential", fraction=0.25),
    "exponential:rate=0.25": Censoring("exponential", 4.0),
    "uniform:fraction=0.3": Censoring("uniform", fraction=0.3),
    "uniform:upper=4": Censoring("uniform", 4.0),
    "type1:fraction=0.5": Censoring("type1", fraction=0.5),
    "type1:time=1.6": Censoring("type1", 1.6),
    "type2:failures=7": Censoring("type2", 7),
    "type2:fraction=0.3": Censoring("type2", fraction=0.3),
    "progressive:removals=2/0/0/1/0/0/0/1": Censoring("progressive", (2, 0, 0, 1, 0, 0, 0, 1)),
    "weibull:2,fraction=0.3": Censoring("weibull:2", fraction=0.3),
}
NULLS = {
    None: None,
    "exponential": None,
    "exponential:scale=1.5": stats.expon(scale=1.5),
    "weibull:1.3": stats.weibull_min(1.3),
    "mine.py:lognormal_sampler": stats.lognorm(0.7),
    "mine.py:exponential_design": stopped_at_random(1),
    "bootstrap": Resampler(bootstrap),
    "mine.py:weibull_resampler": Resampler(weibull_resampler),
}
ALTS = {
    "weibull:1.7": stats.weibull_min(1.7),
    "weibull:0.7,scale=0.8": stats.weibull_min(0.7, scale=0.8),
    "exponential": stats.expon(),
    "mine.py:fisk": stats.fisk(3),
    "mine.py:gamma_density": stats.gamma(2),
    "mine.py:lognormal_sampler": stats.lognorm(0.7),
    "mine.py:weibull_design": stopped_at_random(1.6),
}
