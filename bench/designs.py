"""Data sets as experiments would record them, drawn with NumPy's own generator."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

ROUND = {"up": np.ceil, "inspection": np.ceil, "nearest": np.rint, "down": np.floor}
# Stopping times, as multiples of one limit.
STOPS = {
    "type I": np.ones(1),
    "stops within 10%": np.linspace(0.95, 1.05, 101),
    "three stops": np.array([0.5, 1.0, 1.5]),
    "uniform": np.linspace(0.0005, 0.9995, 1000),
}


class Design(NamedTuple):
    n: int
    censoring: str = "none"
    fraction: float = 0.0
    rounding: str = "none"
    step: float = 0.0  # as a share of the mean life
    entry: float = 0.0  # entry ages are uniform up to this many mean lives
    shape: float = 1.0  # Weibull; 1 is the null

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times, events and entries. Units are followed from their entry, unless all stop at one age."""
        entry = rng.uniform(0, self.entry, self.n)
        life = (entry**self.shape + rng.exponential(size=self.n)) ** (1 / self.shape)
        if self.censoring == "one age":
            limit = np.full(self.n, self.entry - math.log(self.fraction))
        else:
            limit = entry + self._limits(life - entry, rng)
        if self.rounding == "none":
            return np.minimum(life, limit), life <= limit, entry
        if self.rounding == "inspection":  # a survivor is last seen at an inspection
            limit = np.ceil(limit / self.step) * self.step
        times, events = np.minimum(life, limit), life <= limit
        exact = ~events & (self.rounding == "inspection" or self.censoring == "type I")
        return np.where(exact, times, ROUND[self.rounding](times / self.step) * self.step), events, entry

    def _limits(self, life: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        failures = max(3, round(self.n * (1 - self.fraction)))
        if self.censoring == "exponential":
            return rng.exponential((1 - self.fraction) / self.fraction, self.n)
        if self.censoring == "type II":
            return np.full(self.n, np.sort(life)[failures - 1])
        if self.censoring == "progressive":
            return _progressive(life, failures)
        if self.censoring in STOPS:
            stops = rng.choice(STOPS[self.censoring], self.n)
            return np.asarray(_scale(self.censoring, self.fraction) * stops)
        return np.full(self.n, np.inf)


@cache
def _scale(kind: str, fraction: float) -> float:
    return float(brentq(lambda b: np.exp(-b * STOPS[kind]).mean() - fraction, 1e-6, 1e6))


def _progressive(life: np.ndarray, failures: int) -> np.ndarray:
    """Half of those to be withdrawn leave at the first failure, and the rest at the last."""
    limit, first = np.full(len(life), np.inf), life.argmin()
    limit[np.delete(np.arange(len(life)), first)[: (len(life) - failures) // 2]] = life[first]
    return np.asarray(np.minimum(limit, np.sort(life[np.isinf(limit)])[failures - 1]))
