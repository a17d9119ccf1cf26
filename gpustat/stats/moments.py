"""The moments of a batch of samples, in array code. kernels/moments.h and weights.h are the fused twins."""

import operator
from functools import reduce
from typing import NamedTuple

from gpustat.arrays import Array, Device
from gpustat.stats.expression import Moment
from gpustat.stats.statistic import Preparation


class Samples(NamedTuple):
    """A batch of samples, one in each row.

    Censored rows are sorted, with failures first at a tie. `events` is 1.0 at a failure, and 0.0 at a
    censored time.
    """

    times: Array
    events: Array | None = None


def kaplan_meier(device: Device, events: Array) -> tuple[Array, Array]:
    """The survival just before each time, and its drop there."""
    hazard = events * (1 / device.arange(events.shape[-1], 0, -1, real=True))
    before = device.shifted(device.xp.cumulative_prod(1 - hazard, axis=-1), 1.0)
    return before, before * hazard


def km_masses(device: Device, events: Array) -> Array:
    """The drops, with whatever survival is left on the largest time (Efron's rule)."""
    before, drop = kaplan_meier(device, events)
    return device.xp.concat([drop[:, :-1], before[:, -1:]], axis=-1)


def ttt_transform(device: Device, times: Array, events: Array, hidden_exposure: Array | None = None) -> Array:
    """Turns censored samples into the complete ones that have the same gaps in total time on test.

    The new values stand at the places of the failures. `hidden_exposure` is a FollowUp's table, on the
    device.
    """
    xp = device.xp
    failures_left = device.row_sums(events)[:, None] - xp.cumulative_sum(events, axis=-1) + events
    exposure = device.arange(times.shape[-1], 0, -1, real=True) * (times - device.shifted(times, 0.0))
    if hidden_exposure is not None:
        size = hidden_exposure.shape[0] // 3
        piece = xp.searchsorted(hidden_exposure[:size], xp.reshape(times, (-1,)))
        level, slope = (xp.reshape(xp.take(hidden_exposure[k * size :], piece), times.shape) for k in (1, 2))
        hidden = level + slope * times
        exposure += hidden - device.shifted(hidden, 0.0)
    # After the last failure nothing is left to share the exposure; those values are never read.
    share = xp.where(failures_left > 0, exposure / xp.maximum(failures_left, xp.ones_like(times)), 0.0)
    return xp.cumulative_sum(share, axis=-1)


class SampleMoments:
    """Call it with a Moment to get that moment of each sample. Exponentials are shared.

    Under ttt, the samples are already transformed.
    """

    def __init__(self, device: Device, samples: Samples, preparation: Preparation) -> None:
        self.device = device
        self.values: dict[Moment, Array] = {}
        self.damped: dict[float, Array] = {}
        self.mass: Array | None = None
        self.y = samples.times
        if samples.events is not None:
            self._weigh(samples.times, samples.events, preparation.weighting)
        if preparation.normalise:
            mean = self(Moment(1.0, 0.0))
            self.y = self.y * (1 / mean)[:, None]
            self.values = {Moment(1.0, 0.0): mean / mean}

    def _weigh(self, times: Array, events: Array, weighting: str) -> None:
        device, xp = self.device, self.device.xp
        if weighting == "ttt":
            self.mass = events / device.row_sums(events)[:, None]
            return
        if weighting == "km":
            self.mass = km_masses(device, events)
            return
        before, drop = kaplan_meier(device, events)
        area = before * (times - device.shifted(times, 0.0))
        self.mass = device.shifted(drop, 0.0)
        self.values = {
            Moment(1.0, 0.0): device.row_sums(area),
            Moment(2.0, 0.0): 2 * device.row_sums(area, times),
            Moment(1.0, 0.0, plain=True): xp.mean(times, axis=-1),
        }

    def __call__(self, moment: Moment) -> Array:
        if moment not in self.values:
            factors = self._factors(moment)
            if self.mass is None:
                self.values[moment] = self.device.row_sums(*factors) / self.y.shape[-1]
            else:
                self.values[moment] = self.device.row_sums(reduce(operator.mul, factors), self.mass)
        return self.values[moment]

    def _factors(self, moment: Moment) -> list[Array]:
        """One or two arrays whose product is the function of the times that this moment is the mean of."""
        xp, power, rate = self.device.xp, moment.power, moment.rate
        if power == 2 and not rate:
            return [self.y, self.y]
        factors = [self.y if power == 1 else self.y**power] if power else []
        if rate and rate not in self.damped:
            self.damped[rate] = xp.exp(self.y * -rate)
            if self.mass is not None and rate < 0:
                # A time with no mass must not count, even where its feature overflows.
                self.damped[rate] = xp.where(self.mass > 0, self.damped[rate], 0.0)
        return [*factors, self.damped[rate]] if rate else factors
