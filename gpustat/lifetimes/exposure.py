"""The cumulative Weibull hazard that some units met, as a function of the shape."""

import math

import numpy as np

from gpustat.arrays import Counts, Floats


class Exposure:
    """The sum of exit^shape - entry^shape. It is taken over the latest exit, so that it cannot underflow."""

    def __init__(self, entry: Floats, exit: Floats, count: Counts) -> None:
        seen = exit > entry
        self.latest = exit[seen].max(initial=1e-300)
        self.count, self.exits = count[seen], np.log(exit[seen] / self.latest)
        self.delayed = entry[seen] > 0
        self.spans = np.log((entry[seen] / exit[seen])[self.delayed])

    def log(self, log_shape: float) -> float:
        shape = math.exp(log_shape)
        shares = np.exp(shape * self.exits)
        shares[self.delayed] *= -np.expm1(shape * self.spans)
        return shape * math.log(self.latest) + math.log(float(self.count @ shares) or 1e-300)
