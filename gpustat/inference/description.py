"""What is said of a data set beside its tests: the estimates, and doubts about what the verdict assumes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache, partial

import numpy as np

from gpustat.fields import Assumptions, Estimates
from gpustat.inference import premise
from gpustat.inference.doubts import Doubt, doubt_of_a_trend, doubt_of_pooling
from gpustat.inference.observed import batch_size
from gpustat.lifetimes.assumptions import find_hidden_ageing, trend_in_row_order
from gpustat.lifetimes.bands import Bands, Turn, find_turn, weibull_misfits
from gpustat.lifetimes.rounding import Rounding
from gpustat.lifetimes.sample import Lifetimes
from gpustat.lifetimes.spreading import Cells, Recording
from gpustat.lifetimes.units import Units
from gpustat.lifetimes.weibull import Estimate, WeibullFit, find_peak, fit_weibull


def _widest(own: Estimate, others: Iterable[Estimate | None]) -> Estimate:
    """An estimate, with an interval that covers those of all the others."""
    known = list(filter(None, others))
    return Estimate(own.value, min(each.low for each in known), max(each.high for each in known))


def mean_life(units: Units, alpha: float) -> Estimate:
    """T/r, with limits 2T/chi2(2r). It presumes a constant failure rate."""
    from scipy.special import gammainccinv, gammaincinv

    r, mean = units.failures, units.mean_life
    return Estimate(mean, *(mean * (r / float(tail(r, alpha / 2))) for tail in (gammainccinv, gammaincinv)))


def directions(units: Units, shape: Estimate | None) -> set[str]:
    """Which way the data points, by the Weibull shape and by the area under the total time on test."""
    totals = units.time_on_test
    found = {"ageing" if np.mean(totals[:-1]) > totals[-1] / 2 else "improving"}
    return found | {"ageing" if shape.value > 1 else "improving"} if shape else found


class Description:
    """The estimates of one group, and the checks of what its verdict assumes."""

    def __init__(self, data: Lifetimes, rounding: Rounding, alpha: float) -> None:
        self.data, self.rounding, self.alpha = data, rounding, alpha
        self.weibull, self.bands, self.turn = cache(self._weibull), cache(self._bands), cache(self._turn)

    def as_tested(self, recording: Recording | None) -> Units:
        return self.rounding.spread(recording) if recording else self.data.units

    def _for_weibull(self, recording: Recording | None) -> Recording | None:
        """The rounding that the Weibull fit allows for.

        It is that of the tests, unless they needed none and the fit does.
        """
        if recording is None and self.rounding.matters_to_a_fit():
            return self.rounding.recordings[0]
        return recording

    def _as_fitted(self, recording: Recording | None) -> Units | Cells:
        fitted = self._for_weibull(recording)
        return self.rounding.cells(fitted) if fitted else self.data.units

    def _weibull(self, recording: Recording | None) -> WeibullFit | None:
        return fit_weibull(self._as_fitted(recording), self.alpha)

    def _bands(self, recording: Recording | None) -> Bands:
        return Bands.of(self.as_tested(recording))

    def directions(self, recording: Recording | None) -> set[str]:
        fit = self.weibull(recording)
        return directions(self.as_tested(recording), fit.shape if fit else None)

    def fields(self, recordings: Sequence[Recording | None], used: Recording | None) -> Estimates:
        """The estimates for the rows. Each is that of the rounding `used`, and its interval covers all."""

        def of_the_fit(part: str) -> Estimate | tuple[None, None, None]:
            estimates = {each: getattr(self.weibull(each), part, None) for each in recordings}
            own = estimates[used]
            return _widest(own, estimates.values()) if own else (None, None, None)

        means = {each: mean_life(self.as_tested(each), self.alpha) for each in recordings}
        mean = _widest(means[used], means.values())
        shape, scale, weibull_mean, b10 = map(of_the_fit, ("shape", "scale", "mean", "b10"))
        turn = self.turn(tuple(recordings))
        return {
            "mean_life": mean.value,
            "mean_life_low": mean.low,
            "mean_life_high": mean.high,
            "weibull_shape": shape[0],
            "weibull_shape_low": shape[1],
            "weibull_shape_high": shape[2],
            "weibull_scale": scale[0],
            "weibull_scale_low": scale[1],
            "weibull_scale_high": scale[2],
            "weibull_mean": weibull_mean[0],
            "weibull_mean_low": weibull_mean[1],
            "weibull_mean_high": weibull_mean[2],
            "b10": b10[0],
            "b10_low": b10[1],
            "b10_high": b10[2],
            "hazard_shape": turn.shape if turn else None,
        }

    def _turn(self, recordings: Sequence[Recording | None]) -> Turn | None:
        """A turn of the failure rate that shows however the times were rounded, with its least evidence."""
        batch, turns = batch_size(self.rounding), []
        for bands in map(self.bands, recordings):
            # A batch of failures would pass for a hump, so it counts as one failure.
            if (turn := find_turn(bands._replace(failures=bands.failures / batch))) is None:
                return None
            turns.append(turn)
        is_one_shape = len({turn.shape for turn in turns}) == 1
        return min(turns, key=lambda turn: turn.evidence) if is_one_shape else None

    def assumptions(
        self,
        group: str | None,
        recordings: Sequence[Recording | None],
        used: Recording | None,
        direction: str | None,
    ) -> Assumptions:
        """What the checks find of this group. `direction` is that of its verdict, if it has one."""
        doubt = self._doubt(used, direction)
        fitted, lattice = self._for_weibull(used), self.rounding.lattice
        turn = self.turn(tuple(recordings))
        return {
            "group": group,
            "premise": premise.state_premise(self.data),
            "least_age": float(self.data.units.entry.min()),
            "largest_age": float(self.data.units.exit[-1]),
            "turn_is_firm": turn is not None and turn.is_firm,
            "weibull_misfits": all(map(self._misfits, recordings)),
            "weibull_rounding": fitted.convention if fitted else None,
            "weibull_step": lattice.step if fitted and lattice else None,
            "doubt": doubt.kind if doubt else None,
            "finding": doubt.finding if doubt else None,
            "advice": doubt.advice if doubt else None,
        }

    def _doubt(self, used: Recording | None, direction: str | None) -> Doubt | None:
        """The first doubt that holds. Those about single rows come first, as they may cause the others."""
        data, fit = self.data, self.weibull(used)
        if premise.are_times_to_repair(data):
            return Doubt("repairs", None, None)  # the reader has warned of it
        if advice := premise.survivors_taken_as_failures(data):
            return Doubt("survivors", advice, advice)
        if fit and (advice := premise.deciding_rows(data, fit.shape.value, partial(self._shape_of, used))):
            return Doubt("rows", advice, advice)
        tau = trend_in_row_order(data) if premise.may_be_gaps(data) else None
        # Pooling makes a failure rate seem to fall, so it matters only if the verdict is not ageing. But rows
        # that are listed group by group have a trend too, which is then no cause for doubt.
        is_ageing = direction == "ageing"
        hidden = find_hidden_ageing(data, direction == "improving") if tau or not is_ageing else None
        if hidden and not is_ageing:
            return doubt_of_pooling(hidden)
        return doubt_of_a_trend(tau) if tau and not hidden else None

    def _shape_of(self, used: Recording | None, part: Lifetimes) -> float | None:
        rounding = Rounding(part, self.rounding.declared)
        description = Description(part, rounding, self.alpha)
        return _shape_alone(description._as_fitted(used if rounding.lattice else None))

    def _misfits(self, recording: Recording | None) -> bool:
        """Whether the Weibull distribution misses the failure rate at some ages.

        The bands are those of the spread times, so they are set against the fit to these.
        """
        fitted = self._for_weibull(recording)
        units = self.as_tested(fitted)
        if fitted:
            shape = _shape_alone(units)
        else:  # these times have been fitted already
            fit = self.weibull(recording)
            shape = fit.shape.value if fit else None
        return shape is not None and weibull_misfits(units, self.bands(fitted), shape)


def _shape_alone(times: Units | Cells) -> float | None:
    """The Weibull shape without its interval, which is most of a fit's work."""
    peak = find_peak(times)
    return math.exp(peak[1]) if peak else None
